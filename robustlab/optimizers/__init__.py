"""Optimisers over plain objectives. They share `max_evals`, `rng`, `population`, `vectorized` and `callback`."""

from robustlab.optimizers._jade import jade
from robustlab.optimizers._result import Result, State

__all__ = [
    "Result",
    "State",
    "jade",
]
