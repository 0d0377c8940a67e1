"""Rare failures by importance sampling, over standard normal variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from robustlab._checks import Array
from robustlab.uncertainty._intervals import binomial_interval
from robustlab.uncertainty._mixture import Mixture
from robustlab.uncertainty._regions import Regions, level_at

REACH = 9.0
"""No variable is taken farther out than this. The interval allows for the 2e-19 that lie beyond."""

_SEARCH_SHARE, _LARGEST_SEARCH = 0.7, 100_000  # at most; what the search leaves goes to the estimate
_FEWEST_EFFECTIVE = 50  # failures, for an interval to mean anything; or the root of the sample's size if more
_TAIL = 0.005  # on each side of the 99 % interval
_CHUNK = 8192


class RareSample(NamedTuple):
    """Fresh samples from `proposal`. The sum of `weights` over any of them estimates the probability of their event."""

    margins: Array
    """A row for each sample."""
    weights: Array
    proposal: Mixture
    plain: bool
    """Whether these are plain random samples, since failures are common or the search found none."""
    complete: bool
    """False if there were more failure regions than the search could afford."""

    def effective(self, level: float = 0.0) -> float:
        """How many equally weighted samples would say as much as those with a margin above `level`."""
        weights = self.weights[(self.margins > level).any(axis=1)]
        return float(1 / np.sum((weights / weights.sum()) ** 2)) if weights.any() else 0.0

    def interval(self, level: float = 0.0, column: int | None = None) -> tuple[float, float]:
        """An approximate 99 % interval of the chance that any margin, or that of one `column`, is above `level`.

        It is the gamma interval of Fay and Feuer (1997), whose upper end allows for one more of the heaviest failures.
        It is (0, 1) if the sample cannot support one.
        """
        failing = (self.margins > level).any(axis=1)
        failed = failing if column is None else self.margins[:, column] > level
        if self.plain:
            low, high = binomial_interval(int(failed.sum()), len(self.weights))
            return float(low), float(high)
        if self.effective(level) < max(_FEWEST_EFFECTIVE, len(self.weights) ** 0.5) or not self.complete:
            return 0.0, 1.0
        heaviest, beyond = self.weights[failing].max(), 2 * ndtr(-REACH) * self.proposal.means.shape[1]
        total, variance = (np.sum((self.weights[failed] / heaviest) ** power) for power in (1, 2))
        low = _gamma_quantile(total, variance, _TAIL) if variance else 0.0
        high = _gamma_quantile(total + 1, variance + 1, 1 - _TAIL)
        return max(float(heaviest * low - beyond), 0.0), min(float(heaviest * high + beyond), 1.0)

    def level(self, rate: float) -> float:
        """The level that the largest margin exceeds with probability `rate`."""
        return level_at(self.margins.max(axis=1), self.weights, rate)


def rare_sample(
    margins: Callable[[Array], Array],
    dim: int,
    n: int,
    rng: np.random.Generator,
    *,
    rate: float | None = None,
    keep: Callable[[Array], Array] = np.asarray,
) -> RareSample:
    """Sample where `margins` fails, in `n` calls in all. It maps rows of `dim` standard normals to rows of margins.

    A row fails if any of its margins is above 0, so they should be in comparable units. With `rate`, the sample is
    aimed instead at the level that is exceeded so often. The search for failure regions only shapes the proposal: the
    samples returned are independent of it, and so their estimate has no bias. `keep` may merge their columns.
    """

    def within_reach(u: Array) -> Array:
        return margins(np.clip(u, -REACH, REACH))

    budget = min(int(_SEARCH_SHARE * n), _LARGEST_SEARCH)
    regions = Regions(within_reach, dim, budget, rng, rate)
    proposal, left, rows, weights = regions.proposal(), n - regions.calls, [], []
    for start in range(0, left, _CHUNK):
        u = proposal.draw(rng.standard_normal((min(_CHUNK, left - start), dim)), rng)
        rows.append(keep(within_reach(u)))
        weights.append(proposal.weights(u) / left)
    width = max(part.shape[1] for part in rows)  # a model that has not answered yet has one margin for all
    table = np.vstack([np.broadcast_to(part, (len(part), width)) for part in rows])
    return RareSample(table, np.concatenate(weights), proposal, regions.plain, regions.complete)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return gammaincinv(mean**2 / variance, level) * variance / mean
