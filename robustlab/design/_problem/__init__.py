"""What the user states: the model, its variables, its noise and its limits."""
