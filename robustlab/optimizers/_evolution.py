"""The parts that differential evolution and JADE share, each over a whole population at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from robustlab._box import Box
from robustlab._checks import Array


def donors(population: int, count: int, rng: np.random.Generator) -> list[NDArray[np.intp]]:
    """For each member, `count` random indices that differ from each other and from the member's own."""
    choices, successors = _donor_tables(population, count)
    offsets = (rng.random((count, population)) * choices).astype(np.intp)
    taken: list[NDArray[np.intp]] = []  # the offsets so far, in ascending order for each member
    for k in range(count):
        offset = offsets[k]
        for earlier in taken:
            offset += offset >= earlier
        if k < count - 1:
            for j, earlier in enumerate(taken):
                taken[j], offset = np.minimum(earlier, offset), np.maximum(earlier, offset)
            taken.append(offset)
    indices = (offsets + successors) % population
    return [indices[k] for k in range(count)]


@lru_cache(maxsize=8)
def _donor_tables(population: int, count: int) -> tuple[Array, NDArray[np.intp]]:
    """The number of choices left for each draw, and each member's successor; full size, as broadcasting is slower."""
    draw, member = np.indices((count, population))
    return (population - 1 - draw).astype(float), member + 1


def binomial_crossover(parents: Array, mutants: Array, rate: float | Array, rng: np.random.Generator) -> Array:
    """Take each component from the mutant with probability `rate`, and at least one in every row."""
    n, dim = parents.shape
    draws = rng.random((n, dim + 1))
    from_mutant = draws[:, :dim] < rate
    from_mutant[np.arange(n), (draws[:, dim] * dim).astype(np.intp)] = True
    return np.where(from_mutant, mutants, parents)


def bounce_back(points: Array, anchors: Array, box: Box, share: float | Array) -> Array:
    """Put each component that left the box `share` of the way from its anchor to the bound that it crossed."""
    walls = np.minimum(np.maximum(points, box.low), box.high)
    return np.where(walls == points, points, anchors + share * (walls - anchors))
