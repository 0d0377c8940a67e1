"""The local search: implicit filtering, with a quadratic model of the objective and of each constraint.

Slopes come from a stencil as wide as the trust region. It starts wide and narrows only as progress does, so that ripple
and rounding in a model are averaged out instead of differentiated. Each variable has a radius of its own.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from robustlab._checks import Array
from robustlab.design._problem import Space

_REACHES = (2.0, 0.5)  # of a step, in radii; the second is tried if the first gains nothing
_WIDEST = 0.25  # radius, as a share of the cube
_LEAST_STEP = 0.02  # in radii; a shorter one is no progress
_PENALTIES = (4.0, 40.0, 400.0, 4000.0)  # on a violation; the least that makes a step feasible is used
_INSIDE = 1e-3  # how far within its constraints a step aims, in radii
_MEMORY = 5  # the stencils that a model is fitted to
_ROUNDINGS = 256  # of a step to its neighbours on a grid


def points_per_iteration(dim: int) -> int:
    return 2 * dim + 3


def descend(
    measure: Callable[[Array], Array], space: Space, start: Array, radius: Array, calls: float, patience: int
) -> tuple[Array, Array]:
    """Minimise from `start`, measuring at most `calls` points of the cube. Returns the best one and its scores.

    `measure` gives a row of scores for each point: the objective, then constraints that must be at most 0. A score that
    is not finite marks a point to keep away from. It stops after `patience` iterations in a row without progress.
    """
    known: dict[bytes, tuple[Array, Array]] = {}

    def look(points: Array) -> Array:
        new = {u.tobytes(): u for u in points if u.tobytes() not in known}
        fresh = list(new.values())[: max(int(calls) - len(known), 0 if known else 1)]
        if fresh:
            known.update({u.tobytes(): (u, row) for u, row in zip(fresh, measure(np.array(fresh)), strict=True)})
        unseen = np.full_like(next(iter(known.values()))[1], np.inf)
        return np.array([known.get(u.tobytes(), (u, unseen))[1] for u in points])

    centre, idle, rng = space.snap(start), 0, np.random.default_rng(0)
    here = look(centre[None])[0]
    while len(known) < int(calls) and idle < patience and np.isfinite(here).all() and space.dim:
        radius = np.clip(radius, np.maximum(space.grain(centre), 1e-15), np.maximum(space.grain(centre), _WIDEST))
        tried = _stencil(space, centre, radius)
        rows = look(tried)
        recent = list(known.values())[-_MEMORY * points_per_iteration(space.dim) :]
        recent += zip(tried, rows, strict=True)
        model = _Model(space, centre, radius, here, rows, *map(np.array, zip(*recent, strict=True)))
        for reach in _REACHES:
            error = np.zeros(len(here))
            for _ in range(2):  # the second is a correction for what the model missed about the constraints
                point = model.best_point(reach, error, rng)
                tried, rows = np.vstack([tried, point]), np.vstack([rows, look(point[None])])
                error = np.where(np.isfinite(rows[-1]), rows[-1] / model.norms - model.at(point), 0.0)
                if (rows[-1, 1:] <= 0).all() or not error.any():
                    break
            merits = model.merit(np.vstack([here, rows]) / model.norms)
            if merits[-1] < merits[0]:
                break
        step = np.zeros(space.dim)
        if best := merits.argmin():
            step, centre, here = abs(tried[best - 1] - centre) / radius, tried[best - 1], rows[best - 1]
        idle = idle + 1 if step.max() < _LEAST_STEP else 0
        radius = radius * (0.25 if idle else np.clip(step, 0.5, 2.0))
    return centre, here


def _stencil(space: Space, centre: Array, radius: Array) -> Array:
    """A point on either side along each axis. Where one side has too little room, both are on the other."""
    ahead = np.where(1 - centre < radius / 4, -2 * radius, radius)
    behind = np.where(centre < radius / 4, 2 * radius, -radius)
    return space.snap(centre + np.vstack([np.diag(ahead), np.diag(behind)]))


class _Model:
    """Quadratics in the step from `centre`, measured in radii. Each score is in units of its change over the stencil.

    They are fitted by least squares with the least curvature, allowing each point the error of Taylor's third term.
    """

    def __init__(
        self, space: Space, centre: Array, radius: Array, here: Array, stencil: Array, points: Array, rows: Array
    ) -> None:
        self._space, self._centre, self._radius = space, centre, radius
        changes = np.clip(np.where(np.isfinite(stencil), stencil - here, 0.0), -1e100, 1e100)
        norms = np.sqrt((changes**2).sum(axis=0) / 2)
        self.norms = np.where(norms > 0, norms, np.where(here != 0, abs(here), 1.0))
        self._here, self._moves = here / self.norms, norms > 0
        self.penalty = _PENALTIES[-1 if space.stepped.all() else 0]  # on a grid no small step mends a violation

        steps = (points - centre) / radius
        near = abs(steps).max(axis=1) < 20
        self._steps, values = steps[near], rows[near] / self.norms - self._here
        products = self._steps @ self._steps.T
        kernel = 1e3 * products + products**2 + np.diag(1e-4 + 1e-3 * np.diag(products) ** 3)
        self._weights = np.zeros(values.shape)
        usable = np.isfinite(values)
        for pattern in np.unique(usable, axis=1).T:
            block = np.ix_(pattern, (pattern == usable.T).all(axis=1))
            if pattern.any():
                self._weights[block] = linalg.lu_solve(linalg.lu_factor(kernel[pattern][:, pattern]), values[block])

    def at(self, points: Array) -> Array:
        return self._value((points - self._centre) / self._radius)

    def merit(self, scores: Array) -> Array:
        violation = scores[..., 1:].max(axis=-1, initial=0.0)
        return np.where(np.isfinite(scores).all(axis=-1), scores[..., 0] + self.penalty * violation, np.inf)

    def best_point(self, reach: float, error: Array, rng: np.random.Generator) -> Array:
        """The model's best point within `reach`, with `error` added to its constraints."""
        offset = np.append(0.0, error[1:] + _INSIDE)
        low = np.maximum(-reach, -self._centre / self._radius)
        high = np.minimum(reach, (1 - self._centre) / self._radius)
        point = self._solve(low, high, offset)
        stepped = self._space.stepped
        if not stepped.any():
            return point
        shake = rng.uniform(-1, 1, (_ROUNDINGS, len(point))) * self._space.grain(point)
        options = self._space.snap(np.vstack([point, point + shake]))
        options = options[[0, int(self.merit(self.at(options) + offset).argmin())]]
        if not stepped.all():  # the continuous variables make up for the rounding
            held = (options - self._centre) / self._radius
            solved = [self._solve(np.where(stepped, s, low), np.where(stepped, s, high), offset) for s in held]
            options = np.where(stepped, options, solved)
        return options[self.merit(self.at(options) + offset).argmin()]

    def _value(self, step: Array) -> Array:
        products = step @ self._steps.T
        return self._here + (1e3 * products + products**2) @ self._weights

    def _slopes(self, step: Array) -> Array:
        return ((1e3 + 2 * self._steps @ step)[:, None] * self._weights).T @ self._steps

    def _solve(self, low: Array, high: Array, offset: Array) -> Array:
        """SLSQP on the model. Its last variable is the largest violation, so that there is always a solution."""
        judged = np.flatnonzero(self._moves[1:]) + 1
        room = {
            "type": "ineq",
            "fun": lambda v: v[-1] - (self._value(v[:-1]) + offset)[judged],
            "jac": lambda v: np.column_stack([-self._slopes(v[:-1])[judged], np.ones(len(judged))]),
        }
        step = np.clip(0.0, low, high)
        for penalty in _PENALTIES:
            end = optimize.minimize(
                lambda v, weight: self._value(v[:-1])[0] - self._here[0] + weight * v[-1],
                np.append(step, (self._value(step) + offset)[judged].max(initial=0.0)),
                args=(penalty,),
                jac=lambda v, weight: np.append(self._slopes(v[:-1])[0], weight),
                method="SLSQP",
                bounds=optimize.Bounds(np.append(low, 0), np.append(high, np.inf)),
                constraints=[room] if len(judged) else [],
                options={"maxiter": 30, "ftol": 1e-7},
            )
            self.penalty = max(self.penalty, penalty)
            step = np.clip(end.x[:-1], low, high) if np.isfinite(end.x).all() else step
            if end.x[-1] < _INSIDE / 2:
                break
        return np.clip(self._centre + step * self._radius, 0, 1)
