"""Finding where a function of standard normal variables fails, however seldom it does.

Three searches make up for each other's blind spots. The cross-entropy method climbs toward the limit, and finds a
region that is narrow or needs many variables at once. Rays along each margin's slope reach the corners of bounded
noise. Samples much wider than the noise fall into regions to which no slope leads. From each failure that no known
region explains, a descent finds the design point: the likeliest way to fail there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from robustlab._checks import Array
from robustlab.uncertainty._mixture import Mixture

_BATCHES = 35  # that the budget would buy
_ELITE = 0.15  # the share of a batch that the next one is fitted to, until that many fail
_COMMON = 0.05  # a failure rate for which plain sampling does as well
_CLIMBS = 8
_WIDTHS = (1.5, 2.0, 2.8, 4.0)  # of the wide samples, tried until `_ENOUGH` of one fail
_ENOUGH = 0.3
_REFITS = (2, 2)  # after each of two searches for design points; a refit takes two batches
_LOOKOUTS = 3  # points near the origin at which slopes are taken for rays
_EXPLAINED = 0.9  # a point that lies this share of the way to a known boundary, or beyond it
_ALIKE = 0.95  # the cosine between two directions that count as one
_RAY_CALLS = 12
_NEGLIGIBLE = 2e-3  # a region's share of the failure rate
_PATIENCE = 5  # descents in a row that find nothing new
_DESCENT_STEPS = 4
_STEP = 0.3  # of a finite difference, wide enough for a rough model
_ANGLES = np.geomspace(0.1, 2.5, 12)  # at which a turn is tried where there is no slope
_MOST_FOR_CENTRAL = 20  # variables
_EVEN_SHARE = 0.15  # of a proposal, spread equally over the regions whatever they seem to matter


class Regions:
    """The search, which runs when it is made and calls `margins` on at most `budget` rows. A margin above 0 fails.

    With `rate`, the limit is not 0 but the level that the largest exceeds so often.
    """

    def __init__(
        self, margins: Callable[[Array], Array], dim: int, budget: int, rng: np.random.Generator, rate: float | None
    ) -> None:
        self._margins, self._dim, self._rng, self._rate = margins, dim, rng, rate
        self._budget, self._batch, self.calls = budget, budget // _BATCHES, 0
        self._drawn: list[tuple[float, Mixture]] = []
        self._points, self._values, self._weights = np.empty((0, dim)), np.empty(0), np.empty(0)
        self._boundaries = np.empty((0, dim))  # each stands for the half-space beyond it
        self._level, self._unfinished = 0.0, False
        self.mixture = self._plain = Mixture.about(np.zeros((1, dim)))

        values = self._sample(self._plain, self._batch)
        self.plain = bool(np.mean(values > 0) >= _COMMON if rate is None else rate >= _COMMON)
        """Whether plain sampling is the best there is, since failures are common or none was found."""
        if self.plain:
            return
        self._climb(values)
        wide, self._scouts = self._widen(), self._scout(self._points[np.argsort(-values)[:_LOOKOUTS]] / 2)
        for k, refits in enumerate(_REFITS):
            self._discover(wide, spare=2 * self._batch * sum(_REFITS[k:]))
            for _ in range(refits):
                self._refit(self._sample(self._evened(), 2 * self._batch))
        self.plain = rate is None and not (self._values > 0).any()

    @property
    def complete(self) -> bool:
        """False if the budget ran out while regions were still turning up, and they carry most of the failures."""
        return not (self._unfinished and self.mixture.shares[0] < 0.5)

    def proposal(self) -> Mixture:
        """The regions, with a share of wider normals that bound the weights where the fit is poor."""
        if self.plain:
            return self._plain
        fitted, distance = self._evened(), self.mixture.shares @ (self.mixture.means**2).sum(axis=1)
        blurred = fitted._replace(scales=fitted.scales * (1 + self._dim**-0.5))
        wide = Mixture.about(self._plain.means, np.sqrt(1 + distance / self._dim))
        return Mixture.of((0.8, fitted), (0.14, blurred), (0.04, wide), (0.02, self._plain))

    def _evened(self) -> Mixture:
        shares = self.mixture.shares
        return self.mixture._replace(shares=(1 - _EVEN_SHARE) * shares / shares.sum() + _EVEN_SHARE / len(shares))

    def _columns(self, u: Array) -> Array:
        self.calls += len(u)
        return np.clip(np.nan_to_num(self._margins(u), nan=np.inf), -1e100, 1e100)

    def _call(self, u: Array) -> Array:
        return self._columns(u).max(axis=1)

    def _sample(self, mixture: Mixture, n: int) -> Array:
        """Add to the pool, whose weights treat all its samples as one from the mixture of all their sources."""
        u = mixture.draw(self._rng.standard_normal((n, self._dim)), self._rng)
        self._drawn.append((n, mixture))
        self._points, self._values = np.vstack([self._points, u]), np.append(self._values, self._call(u))
        self._weights = Mixture.of(*self._drawn).weights(self._points) / len(self._values)
        if self._rate is not None:
            self._level = level_at(self._values, self._weights, self._rate)
        return self._values[-n:]

    def _refit(self, latest: Array) -> float:
        """Fit to the pool above the limit or, if few of the `latest` reach it, above a lower level. Returns which."""
        level = min(self._level, float(np.quantile(latest, 1 - _ELITE, method="lower")))
        above = (self._values > level) & (self._weights > 0)
        if self._rate is not None and not above.any():  # the margin has a ceiling
            above = (self._values == level) & (self._weights > 0)
        if above.any():
            weights = self._weights[above]
            heaviest = np.sort(weights)[-1 - min(max(self._dim, 20), len(weights) // 4)]
            self.mixture = self.mixture.refitted(self._points[above], np.minimum(weights, heaviest))
        return level

    def _climb(self, values: Array) -> None:
        before = -np.inf
        for _ in range(_CLIMBS):
            if not before < (level := self._refit(values)) < self._level:
                return
            before, values = level, self._sample(self.mixture, self._batch)

    def _widen(self) -> Mixture:
        for width in _WIDTHS:
            wide = Mixture.about(self._plain.means, width)
            if np.mean(self._sample(wide, self._batch) > self._level) >= _ENOUGH:
                break
        return wide

    def _scout(self, lookouts: Array) -> Array:
        """The first failing points up and down the slope of each margin, nearest to its limit first."""
        ways, found, end = np.empty((0, self._dim)), [], self.calls + 3 * self._batch
        for u in lookouts:
            if self.calls + self._dim + 1 > end:
                break
            table = self._columns(np.vstack([u, u + _STEP * np.eye(self._dim)]))
            for slope in (table[1:] - table[0]).T[np.argsort(-table[0])]:
                for way in np.outer([1, -1], slope / max(np.linalg.norm(slope), 1e-300)):
                    if slope.any() and self.calls + 1 + _RAY_CALLS <= end and not (ways @ way > _ALIKE).any():
                        ways, far = np.vstack([ways, way]), way * max(9, 4 * self._dim**0.5)
                        if self._call(far[None])[0] > self._level:
                            found.append(self._crossing(far))
        return np.reshape(found, (-1, self._dim))

    def _discover(self, wide: Mixture, spare: int) -> None:
        """Add design points to the mixture, drawing more `wide` samples for as long as they lead to new ones."""
        found, tried, idle, fruitful = [], [-1], 0, False
        most = _DESCENT_STEPS * (self._dim * (1 + (self._dim <= _MOST_FOR_CENTRAL)) + 3 + _RAY_CALLS) + _RAY_CALLS + 3
        rate = self._rate or float(self._weights @ (self._values > self._level))
        while idle < _PATIENCE and self.calls + most + spare <= self._budget:
            starts = np.vstack([self._scouts, self._points[self._values > self._level]])
            rows = np.setdiff1d(np.flatnonzero(~self._explained(starts)), tried)
            if not len(rows):
                if not fruitful or self.calls + self._batch + spare > self._budget:
                    break
                self._sample(wide, self._batch)
                fruitful = False
                continue
            tried.append(rows[np.linalg.norm(starts[rows], axis=1).argmin()])
            point = self._crossing(starts[tried[-1]])
            outside, at, inside = self._call(np.outer([0.97, 1, 1.1], point))
            jumps = at - outside > abs(inside - at)
            point, settled = self._grope(point, self._budget - spare) if jumps else self._descend(point)
            if new := not self._explained(point[None])[0] and (settled or not self._covered(point, rate)):
                found.append(point)
            self._boundaries = np.vstack([self._boundaries, point])
            matters = new and ndtr(-np.linalg.norm(point)) > _NEGLIGIBLE * rate
            idle, fruitful = 0 if matters else idle + 1, fruitful or matters
        else:
            self._unfinished |= len(found) > _PATIENCE and idle < 2
        if found:
            old = len(self.mixture.shares)
            self.mixture = Mixture.of((old, self.mixture), (len(found), Mixture.about(np.array(found))))

    def _explained(self, u: Array) -> Any:
        return (u @ self._boundaries.T >= _EXPLAINED * (self._boundaries**2).sum(axis=1)).any(axis=1)

    def _covered(self, u: Array, rate: float) -> bool:
        """Whether `u` lies toward a component that is as far out as a region of its own would be."""
        squares = (self.mixture.means**2).sum(axis=1)
        return bool(((self.mixture.means @ u > 0.7 * squares) & (ndtr(-np.sqrt(squares)) < 100 * rate)).any())

    def _descend(self, u: Array) -> tuple[Array, bool]:
        """From a point on the boundary to a nearer one, by turning toward the slope; and whether it settled there."""
        steps = _STEP * np.eye(self._dim)
        for _ in range(_DESCENT_STEPS):
            if self._dim <= _MOST_FOR_CENTRAL:
                slope = np.subtract(*np.split(self._call(u + np.vstack([steps, -steps])), 2))
            else:
                values = self._call(np.vstack([u, u + steps]))
                slope = values[1:] - values[0]
            if not slope @ u > 0:
                break
            slope /= abs(slope).max()
            normal, radius = slope / np.linalg.norm(slope), np.linalg.norm(u)
            turns = u + np.outer([1, 0.4], radius * normal - u)
            turns *= 0.99 * radius / np.linalg.norm(turns, axis=1, keepdims=True)
            if not (fails := self._call(turns) > self._level).any():
                return u, bool(normal @ u > _ALIKE * radius)
            flat, u = normal @ u, self._crossing(turns[fails.argmax()])
            if fails[0] and abs(np.linalg.norm(u) / flat - 1) < 0.05:  # where a flat boundary would have it
                return u, True
        return u, False

    def _grope(self, u: Array, end: int) -> tuple[Array, bool]:
        """A descent by pass or fail alone, for a flag, a jump or a model that breaks down. It stops at `end` calls.

        It turns toward those of its neighbours that fail, half as far as it could without leaving the region.
        """
        size, idle = 2 * self._dim + 8, 0
        while idle < 2 and self.calls + size + len(_ANGLES) + _RAY_CALLS <= end and self._dim > 1:
            radius, steps = np.linalg.norm(u), self._rng.standard_normal((size, self._dim))
            steps -= np.outer(steps @ u, u / radius**2)
            fails = self._call(u + steps) > self._level
            if not (way := (fails - fails.mean()) @ steps).any():
                break
            plane = np.array([u, way * radius / np.linalg.norm(way)])
            inside = self._call(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ plane) > self._level
            angle = np.append(0, _ANGLES)[np.append(inside, False).argmin()] / 2
            u = self._crossing([np.cos(angle), np.sin(angle)] @ plane)
            idle = idle + 1 if np.linalg.norm(u) > 0.985 * radius else 0
        return u, idle == 2

    def _crossing(self, u: Array) -> Array:
        """The first failing point on the way from the origin to `u`, to within 1 % of that way."""
        low, high = 0.0, 1.0
        for _ in range(3):
            shares = np.linspace(low, high, 6)
            first = np.append(self._call(shares[1:-1, None] * u) > self._level, True).argmax()
            low, high = shares[first : first + 2]
        return high * u


def level_at(values: Array, weights: Array, rate: float) -> float:
    """The lowest of `values` above which the `weights` add up to `rate` at most."""
    order = np.argsort(-values)
    return float(values[order[min(int(np.searchsorted(np.cumsum(weights[order]), rate, "right")), len(values) - 1)]])
