"""Two of the papers' procedures, which join an optimiser to a model."""
