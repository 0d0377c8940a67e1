"""Running the model: calls, workers and the journal."""
