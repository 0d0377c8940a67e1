"""From runs to Gaussian processes: what they take as inputs, and which limits get one."""

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array
from robustlab.design._problem import Problem
from robustlab.design._search._gaussian_process import GaussianProcess

INVALID = -1
"""The key of the process that learns where the model gives no valid output."""

_PROBES = 32  # of how parts are built; no model runs
_WIDE = 3  # the ratio of a part's ends beyond which its logarithm is the better input
_MOST_COLUMNS = 24  # of a long sweep, only the points that come closest to failing are fitted
_FAR_FROM_FAILING = 4.0  # in standard deviations over the runs


class Inputs:
    """What the processes see of a run: `design(u) + noise(xi)`.

    For parts, those are the values as built, or their logarithms where errors are relative, so that a run informs the
    designs beside it. Otherwise design and noise stand side by side.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, space = problem, problem.space
        u, z = rng.random((_PROBES, space.dim)), rng.uniform(-4, 4, (_PROBES, problem.noise.dim))
        z[0] = 0
        x, xi = space.to_design(u), problem.noise.from_normal(z)
        self._x, self._xi, self._logs = x[:1], xi[:1], None
        if (built := problem.built(x, xi)) is not None:
            linear, logs = self._adds_up(x, xi, False), self._adds_up(x, xi, True) & (built * built[0] > 0).all(axis=0)
            wide = abs(built).max(axis=0) > _WIDE * abs(built).min(axis=0)
            self._logs = logs & (wide | ~linear) if (linear | logs).all() else None
        self.dim = int((np.ptp(self.design(u) + self.noise(xi), axis=0) > 0).sum())

    def design(self, u: Array) -> Array:
        if self._logs is None:
            return np.c_[u, np.zeros((len(u), self._problem.noise.dim))]
        return self._built(self._problem.space.to_design(u), self._xi, self._logs)

    def noise(self, xi: Array) -> Array:
        if self._logs is None:
            return np.c_[np.zeros((len(xi), self._problem.space.dim)), xi - self._xi]
        return self._built(self._x, xi, self._logs) - self._built(self._x, self._xi, self._logs)

    def _built(self, x: Array, xi: Array, logs: NDArray[np.bool_] | bool) -> Array:
        n = max(len(x), len(xi))
        built = self._problem.built(np.broadcast_to(x, (n, x.shape[1])), np.broadcast_to(xi, (n, xi.shape[1])))
        assert built is not None
        return np.where(logs, np.log(abs(built) + 1e-300), built)

    def _adds_up(self, x: Array, xi: Array, logs: bool) -> NDArray[np.bool_]:
        both, by_design, by_noise = (self._built(*pair, logs) for pair in [(x, xi), (x, xi[:1]), (x[:1], xi)])
        return (abs(both - by_design - by_noise + both[0]) <= 1e-11 * abs(both).max(axis=0)).all(axis=0)


def fit(
    points: Array, excess: Array, earlier: dict[int, GaussianProcess], *, signs: bool, tune: bool
) -> dict[int, GaussianProcess]:
    """A process for each column of `excess` that may matter. With `signs`, only the side of 0 counts in the end."""
    columns, nearness = {}, np.full(excess.shape, -np.inf)
    for j, column in enumerate(excess.T):
        valid, finite = column < np.inf, column[np.isfinite(column)]
        if len(finite) > 2 and np.ptp(finite) > 0:
            values = np.maximum(column[valid], finite.min())
            if signs and len(set(values)) == 2:  # a flag
                values = np.where(values > 0, 1.0, -1.0)
            elif signs and values.min() == 0:  # cut off at the limit, which passes
                values = np.where(values > 0, values, -np.median(values[values > 0]))
            columns[j], nearness[valid, j] = (valid, values), values / (values.std() or 1.0)
    peaks, worst = nearness.max(axis=0), set(nearness[len(nearness) // 2 :].argmax(axis=1))
    close = [j for j in columns if peaks[j] >= min(peaks.max(), 0) - _FAR_FROM_FAILING]
    chosen = {j: columns[j] for j in sorted(close, key=lambda j: (j not in worst, -peaks[j]))[:_MOST_COLUMNS]}
    unfitted = ~np.isin(range(excess.shape[1]), list(columns))
    invalid = ((excess == np.inf) | ((excess > 0) & unfitted & signs)).any(axis=1)
    if invalid.any() or not chosen:
        chosen[INVALID] = np.ones(len(points), dtype=bool), np.where(invalid, 1.0, -1.0)
    return {j: GaussianProcess(points[rows], values, earlier.get(j), tune) for j, (rows, values) in chosen.items()}
