"""The robust particle swarm of Luan, Choi and Jung (2012), as printed and with our repair."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustlab._box import BoundsLike, Box, as_box
from robustlab._checks import Array, Seed, by_label, check_choice, check_count, check_range, unmasked
from robustlab.optimizers._pso import fly
from robustlab.optimizers._result import Callback, Result

_Mode = Literal["repaired", "printed"]
_FLANK = (0.1, 0.9)  # the ratios of two values between which the repair reads a width
_RESOLUTION = 1e-3  # measured widths never settle exactly, so smaller moves than this share of the box are no progress
_MOST_PARTICLES = 10_000  # the candidates take a table of all pairs
_TINY = np.finfo(float).tiny


class Fitness(NamedTuple):
    """What `expected_fitness` finds, with one entry for each point."""

    score: Array
    """f R^beta for a leader. The other points score their f as printed, and -inf with the repair."""
    width: Array
    """R, in the units of the points. It is NaN for a point that does not lead."""
    candidates: NDArray[np.bool_]
    """Row i marks the points at which the descents from leader i ended, at most one in each quadrant."""


def expected_fitness(points: Any, values: Any, *, beta: float = 1.0, mode: _Mode = "repaired") -> Fitness:
    """Score one swarm, whose `values` are to be maximised, by eq. (1): a leader's height f times its width R^beta.

    The highest point leads. In each of the 2^n quadrants around it, a descent visits the other points by distance
    for as long as their values do not rise. Those that it passes drop out, and the highest of the rest leads next.
    A point at distance d with the share s of the leader's value suggests the width r = d / sqrt(-ln s).

    "printed": descents see only the points still in play, and R is the mean of r over the points where they ended.
    This grows without limit as s nears 1, so it favours slopes. A leader with no lower candidate scores its f.

    "repaired" (ours): descents see all points, and only leaders are scored. R is the least r over all points with
    s <= 0.9, or 0 if there is none. Here s is the lower of the two values over the higher, and counts as at least 0.1.
    """
    _check_rule(beta, mode)
    if hasattr(points, "iloc") and hasattr(values, "iloc") and not points.index.equals(values.index):
        raise ValueError("points and values must have the same labels, in the same order")
    points, values = np.array(unmasked(points), dtype=float, order="C"), np.array(unmasked(values), dtype=float)
    if points.ndim != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError(f"points must be two or more rows of finite numbers; got shape {points.shape}")
    check_count("the number of points", len(points), most=_MOST_PARTICLES)
    if values.shape != (len(points),):
        raise ValueError(f"values must hold one number for each of the {len(points)} points; got shape {values.shape}")
    values[~np.isfinite(values)] = -np.inf
    if mode == "printed":
        return _printed(points, values, beta)
    leads, candidates = _walk(points, values, pool_only=False)
    memory = _Memory(np.ones(points.shape[1]), beta)
    memory.add(points, values)
    width = np.where(leads, memory.widths(points, values), np.nan)
    return Fitness(np.where(leads, np.maximum(values, 0) * width**beta, -np.inf), width, candidates)


def rpso(
    f: Callable[..., Any],
    bounds: BoundsLike,
    *,
    beta: float = 1.0,
    mode: _Mode = "repaired",
    units: ArrayLike | None = None,
    max_evals: int = 20_000,
    population: int = 36,
    inertia: float = 0.6,
    cognitive: float = 1.5,
    social: float = 1.5,
    patience: int | None = 50,
    vectorized: bool = False,
    rng: Seed = None,
    callback: Callback | None = None,
) -> Result:
    """Maximise `f` times the width of its peak to the power `beta`, with no evaluations beyond the swarm's own.

    `f` must be a repeatable figure of merit, positive for good designs and falling toward 0 for bad ones, because
    widths are read from ratios of its values. Turn a cost into one by `exp(-cost / c)`, where a rise of `c / 10`
    is a loss that matters. Subtract any baseline: a raised plateau is the widest peak of all. Zero, negative
    values and NaN count as a total loss. The bounds are not a loss, so a peak may lie on them.

    `beta=0` seeks the highest peak, and at `beta=1` twice the width is worth half the height. Distances are counted
    in `units`, one length for each variable (give the manufacturing tolerances); by default, the ranges of `bounds`.
    The result's `fun`, `values` and `history` are plain values of `f`. Nothing here estimates a yield.

    `mode` names the rule in `expected_fitness`. "printed" is the paper's, and does not find robust peaks. With
    "repaired", widths are measured against every point evaluated so far, and each particle's best point is measured
    anew in each iteration, so that a lucky score does not last. `patience` then ignores moves below 0.1 % of the
    box. The other arguments are those of `pso`, but a wall only stops a particle, so keep the bounds snug.
    """
    box = as_box(bounds)
    _check_rule(beta, mode)
    check_count("population", population, least=2, most=_MOST_PARTICLES)
    lengths = _read_units(units, box)
    memory = _Memory(lengths, beta)
    repaired = mode == "repaired"
    result = fly(
        f,
        box,
        memory.score if repaired else lambda points, values: _printed(points / lengths, values, beta).score,
        rescore=memory.rank if repaired else None,
        worst=-np.inf,
        resolution=_RESOLUTION if repaired else 0.0,
        max_evals=max_evals,
        population=population,
        weights=(inertia, cognitive, social),
        patience=patience,
        vectorized=vectorized,
        rng=rng,
        callback=callback,
    )
    if result.success and result.fun <= 0:
        message = f"rpso maximises a positive f, but its best value was {result.fun:g}. Try exp(-cost / c) for a cost."
        return replace(result, success=False, status="no_positive_value", message=message)
    if result.success and repaired and memory.rank(result.x[None], np.array([result.fun]))[0] < 0:
        message = "f never fell a tenth below its best value, so no width was measured. Subtract its baseline."
        return replace(result, success=False, status="no_width", message=message)
    return result


class _Memory:
    """Every point that a repaired swarm has evaluated, as the evidence for its widths."""

    def __init__(self, lengths: Array, beta: float) -> None:
        self.lengths, self.beta = lengths, beta
        self.latest = self.seen = np.empty((0, len(lengths) + 1))  # rows of a point and its logarithm, sorted by that
        self.measured: dict[bytes, float] = {}  # the squared widths that are up to date
        self.stale: dict[bytes, float] = {}  # and those that lack only the latest swarm

    def add(self, points: Array, values: Array) -> None:
        self.latest = np.column_stack([points / self.lengths, _logs(values)])[np.argsort(_logs(values))]
        self.seen = np.insert(self.seen, np.searchsorted(self.seen[:, -1], self.latest[:, -1]), self.latest, axis=0)
        self.stale, self.measured = self.measured, {}

    def widths(self, points: Array, values: Array) -> Array:
        from robustlab.optimizers._quadrants import least_squared_widths

        tops = np.column_stack([points / self.lengths, _logs(values)])
        keys = [top.tobytes() for top in tops]
        squared = np.array([self.stale.get(key, np.nan) for key in keys])
        for rows, seen in (~np.isnan(squared), self.latest), (np.isnan(squared), self.seen):
            squared[rows] = np.fmin(squared[rows], least_squared_widths(tops[rows], seen, *-np.log(_FLANK[::-1])))
        self.measured.update(zip(keys, squared.tolist(), strict=True))
        return np.sqrt(np.where(np.isinf(squared), 0, squared))

    def score(self, points: Array, values: Array) -> Array:
        """Remember a swarm, and rank its leaders."""
        self.add(points, values)
        leads, _ = _walk(points / self.lengths, values, pool_only=False)
        scores = np.full(len(points), -np.inf)
        scores[leads] = self.rank(points[leads], values[leads])
        return scores

    def rank(self, points: Array, values: Array) -> Array:
        """The expected fitness. Where that is 0, a negative number that rises with f, so the swarm still climbs."""
        if self.beta == 0:
            return values
        fitness = np.maximum(values, 0) * self.widths(points, values) ** self.beta
        return np.where(fitness > 0, fitness, np.arcsinh(values) - 1000)  # arcsinh of a float is below 711


def _printed(points: Array, values: Array, beta: float) -> Fitness:
    leads, candidates = _walk(points, values, pool_only=True)
    logs = _logs(values)
    leader, candidate = np.nonzero(candidates & (logs[:, None] > logs))
    r = np.linalg.norm(points[leader] - points[candidate], axis=1) / np.sqrt(logs[leader] - logs[candidate])
    count = np.bincount(leader, minlength=len(points))
    width = np.bincount(leader, r, len(points)) / np.maximum(count, 1)
    score = values * np.where(count > 0, width, 1.0) ** beta
    return Fitness(score, np.where(leads, width, np.nan), candidates)


def _walk(points: Array, values: Array, *, pool_only: bool) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    from robustlab.optimizers._quadrants import walk_quadrants

    return walk_quadrants(points, values, np.argsort(-values, kind="stable"), pool_only)


def _logs(values: Array) -> Array:
    return np.log(np.maximum(values, _TINY))


def _check_rule(beta: float, mode: str) -> None:
    check_range("beta", beta, 0, 10)
    check_choice("mode", mode, ("repaired", "printed"))


def _read_units(units: ArrayLike | None, box: Box) -> Array:
    if units is None:
        return np.where(box.width > 0, box.width, 1.0)
    lengths = np.asarray(by_label(units, box.names, "units"))
    numeric = lengths.dtype.kind in "fiu" and lengths.shape in ((), (box.dim,))
    if not (numeric and np.all(np.isfinite(lengths) & (lengths > 0))):
        raise ValueError(f"units must be one length above 0, or one for each of the {box.dim} variables; got {units!r}")
    return np.broadcast_to(lengths, box.dim).astype(float)
