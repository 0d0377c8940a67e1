"""How good the sampling searches' designs are, against known optima and pymoo's NSGA-II on the same budget."""

from typing import Any

import numpy as np
from _reliable_designs import PROBLEMS
from _timing import show
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy import stats

import robustlab as rl
from robustlab._checks import Array

SEEDS = range(100, 105)
SAMPLE = stats.norm.ppf((np.arange(32) + 0.5) / 32)  # what NSGA-II pays for each design
TRUE_FRONT = np.linspace([0, 1], [1, 0], 200)


def costs() -> None:
    for name, case in PROBLEMS.items():
        results = [rl.minimize_cost(case.problem(), case.cost, case.alpha, rng=seed) for seed in SEEDS]
        excess = [100 * case.excess_cost(result.x) for result in results]
        what = f"{name}: excess cost, median and worst; {sum(r.success for r in results)} of {len(SEEDS)} succeed"
        show(what, f"{np.median(excess):.2f} %, {max(excess):.2f} %", "about 1 %")


def line(x: Array, xi: Array) -> Array:
    """Its front is the line mean + std = 1."""
    return x[..., 0] + ((x[..., 1:] - 1) ** 2).sum(axis=-1) + (1 - x[..., 0]) * xi[..., 0]


class SampledLine(Problem):
    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values = line(x[:, None], SAMPLE[:, None])
        out["F"] = np.column_stack([values.mean(axis=1), values.std(axis=1)])


def distance(designs: Array) -> float:
    """The inverted generational distance of the designs' true means and deviations."""
    found = np.column_stack([line(designs, np.zeros(1)), 1 - designs[:, 0]])
    return float(np.linalg.norm(TRUE_FRONT[:, None] - found, axis=2).min(axis=1).mean())


def fronts(dim: int, budget: int) -> None:
    bounds = np.array([(0, 1)] + [(-3, 3)] * (dim - 1))
    problem, sampled = rl.Problem(line, bounds, stats.norm(), vectorized=True), SampledLine(dim, 2, 0, 0, *bounds.T)
    ours = np.median([distance(rl.mean_sigma_front(problem, max_evals=budget, rng=seed).x) for seed in SEEDS])
    show(f"Front in {dim} variables, {budget:,} calls: distance from the true one", f"{ours:.3f}", "NSGA-II's at 30")
    for size in (30, 100):
        runs = [minimize(sampled, NSGA2(size), ("n_eval", budget / len(SAMPLE)), seed=seed) for seed in SEEDS]
        show(f"    pymoo's NSGA-II with {size} designs", f"{np.median([distance(run.X) for run in runs]):.3f}")


if __name__ == "__main__":
    costs()
    for dim in (15, 30, 50):
        fronts(dim, 20_000 * dim)
