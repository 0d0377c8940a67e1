"""A search that starts wide on a small sample, and narrows while the sample grows.

JADE explores the box. Its best designs, one from each valley, then race: each is polished by Hermite least
squares, and the better ones go on to a larger sample. A small sample often ranks the valleys wrongly, so it is
never asked to choose among them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robustlab._box import Box
from robustlab._checks import Array
from robustlab.design._evaluation._evaluator import CHUNK, Evaluator
from robustlab.design._search._tails import least_size, power_of_two
from robustlab.optimizers import State, hermite_ls, jade

_ROUNDS = ((6, 0.03), (2, 0.015), (1, 0.008))  # the runners in each, and their first step as a share of the box
_APART = 0.1  # the share of the box that separates two valleys
_MOST_FOR_A_MODEL = 20  # free variables; a quadratic model of more costs too much


def first_size(model: Evaluator, z: float, budget: float) -> int:
    """The size of the exploring sample: enough to see level `z`, if `budget` then pays for enough designs."""
    per_variable = budget / model.problem._box.dim
    wanted = max(least_size(model.problem.noise, z), min(power_of_two(per_variable / 1000), 256))
    return max(4, min(wanted, power_of_two(per_variable / 50)))


def explore(
    model: Evaluator,
    objective: Callable[[Array], Array],
    size: int,
    budget: float,
    note: Callable[[Array, float], None],
    *,
    pretest: Callable[[Array, Array], Array] | None = None,
    box: Box | None = None,
) -> tuple[Array, Array]:
    """Run JADE until `budget` more evaluations are spent, at up to `size` a design.

    Returns every design that was ever in the population, and its value, best first.
    """
    box = box or model.problem._box
    end = model.nfev + budget
    population = int(np.clip(budget / size / 25, 4, min(30 + 6 * box.dim, 120)))
    seen: dict[bytes, tuple[Array, float]] = {}

    def watch(state: State) -> bool:
        seen.update({x.tobytes(): (x, value) for x, value in zip(state.population, state.values, strict=True)})
        note(state.x, state.fun)
        collapsed = np.isfinite(state.fun) and (np.ptp(state.population, axis=0) <= 1e-3 * box.width).all()
        return bool(collapsed or model.nfev + population * size > end)

    settings: dict[str, Any] = {"population": population, "max_evals": population + 10 * int(budget / size)}
    rng = model.stream(f"explore {model.nfev}")
    jade(objective, box, **settings, greediness=0.15, pretest=pretest, vectorized=True, rng=rng, callback=watch)
    ranked = sorted(seen.values(), key=lambda pair: pair[1])
    return np.array([x for x, _ in ranked]), np.array([value for _, value in ranked])


def race(
    model: Evaluator,
    designs: Array,
    size: int,
    objective_for: Callable[[int], Callable[[Array], Any]],
    note: Callable[[Array, float], None],
    known: Sequence[int] = (),
) -> None:
    """Spend the rest of the budget on the best of `designs`, which come best first from a sample of `size`.

    `objective_for(n)` draws n points, and gives the objective of one design on them as `hermite_ls` takes it.
    """
    box = model.problem._box
    free = int((box.width > 0).sum())
    unknown = free - len(known)
    calls = (unknown + 1) * (unknown + 2) // 2 + len(known) + 8 * free + 4 if free <= _MOST_FOR_A_MODEL else 100 * free
    runners = _one_per_valley(designs, box, _ROUNDS[0][0])
    for k, (most, radius) in enumerate(_ROUNDS):
        left = model.cap - model.nfev
        share = left / (len(_ROUNDS) - k)
        runners_now = runners[: min(most, int(share / (2 * size * calls)))]
        if k < len(_ROUNDS) - 1 and len(runners_now) < 2:
            continue
        runners_now = runners_now or runners[:1]
        size = min(max(size, power_of_two(share / (len(runners_now) * calls))), CHUNK)
        allowance = min(int(share / len(runners_now) / size), 6 * calls)
        if allowance < 1:
            return
        objective = objective_for(size)
        ends = [_polish(model, objective, x, radius, allowance, known) for x in runners_now]
        ends.sort(key=lambda end: end[1])
        note(*ends[0])
        runners = _one_per_valley(np.array([x for x, _ in ends]), box, most)


def around(box: Box, x: Array, reach: float) -> Box:
    """The part of `box` within `reach` of `x`, as a share of its width, and at least two steps of any grid."""
    half = np.maximum(reach * box.width, 2 * box.step)
    return Box(box.snap(np.maximum(box.low, x - half)), np.minimum(box.high, x + half), box.step, box.names)


def _one_per_valley(designs: Array, box: Box, most: int) -> list[Array]:
    chosen: list[Array] = []
    while len(designs) and len(chosen) < most:
        chosen.append(designs[0])
        designs = designs[(abs(designs - designs[0]) > _APART * box.width).any(axis=1)]
    return chosen


def _polish(
    model: Evaluator, objective: Callable[[Array], Any], x: Array, radius: float, calls: int, known: Sequence[int]
) -> tuple[Array, float]:
    """A local search from `x`, in coordinates that make the box a unit cube."""
    box = model.problem._box
    width = np.where(box.width > 0, box.width, 1.0)
    cube = Box(np.zeros(box.dim), box.width / width, box.step / width, box.names)
    start = np.clip((x - box.low) / width, 0, cube.high)

    def design(u: Array) -> Array:
        return box.snap(np.minimum(box.low + u * width, box.high))

    def f(u: Array) -> tuple[float, Array]:
        value, partials = objective(design(u))
        return value, partials * width[list(known)]

    if (box.width > 0).sum() <= _MOST_FOR_A_MODEL or calls < 100:
        end = hermite_ls(f, start, cube, known, max_evals=calls, initial_radius=radius, final_radius=radius * 1e-4)
        return design(end.x), end.fun
    nearby = around(cube, start, 2 * radius)
    end = jade(lambda u: f(u)[0], nearby, max_evals=calls - 1, population=30, rng=model.stream(f"polish {model.nfev}"))
    return min((design(end.x), end.fun), (x, f(start)[0]), key=lambda pair: pair[1])
