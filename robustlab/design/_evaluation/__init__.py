"""Running the model: calls, workers and the journal."""

from robustlab.design._evaluation._evaluator import CHUNK, BudgetSpent, Evaluator

__all__ = ["CHUNK", "BudgetSpent", "Evaluator"]
