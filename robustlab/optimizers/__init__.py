"""Optimisers over plain objectives. They share `max_evals`, `rng`, `population`, `vectorized` and `callback`."""

from robustlab.optimizers._dfmoss import dfmoss
from robustlab.optimizers._differential_evolution import differential_evolution
from robustlab.optimizers._hermite import hermite_ls
from robustlab.optimizers._jade import jade
from robustlab.optimizers._mopso import mopso
from robustlab.optimizers._pareto import non_dominated
from robustlab.optimizers._pso import pso
from robustlab.optimizers._result import Result, State
from robustlab.optimizers._rpso import expected_fitness, rpso

__all__ = [
    "Result",
    "State",
    "dfmoss",
    "differential_evolution",
    "expected_fitness",
    "hermite_ls",
    "jade",
    "mopso",
    "non_dominated",
    "pso",
    "rpso",
]
