"""The evidence for a design: its check, its explanation and the result that holds them."""
