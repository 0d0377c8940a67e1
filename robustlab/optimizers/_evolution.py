"""The parts that differential evolution and JADE share, each over a whole population at once."""

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array
from robustlab.optimizers._box import Box


def donors(population: int, count: int, rng: np.random.Generator) -> list[NDArray[np.intp]]:
    """For each member, `count` random indices that differ from each other and from the member's own."""
    draws = rng.random((count, population))
    offsets: list[NDArray[np.intp]] = []
    for k in range(count):
        offset = 1 + (draws[k] * (population - 1 - k)).astype(np.intp)
        for taken in np.sort(offsets, axis=0) if k > 1 else offsets:
            offset += offset >= taken
        offsets.append(offset)
    members = np.arange(population)
    return [(members + offset) % population for offset in offsets]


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
