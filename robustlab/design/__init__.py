"""From your own model to a verified robust design."""
