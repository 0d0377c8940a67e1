"""The compiled loops behind the robust swarm's expected fitness."""

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array
from robustlab._compile import njit

_NONE = -1  # in place of a point


@njit()
def walk_quadrants(
    points: Array, values: Array, by_value: NDArray[np.intp], pool_only: bool
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Steps 3 and 4 of the paper: which points lead, and in row i the common candidates of leader i.

    `by_value` lists the points from the highest down. Only occupied quadrants are stored, so the cost does not grow
    as 2^n.
    """
    size = len(points)
    leads, candidates = np.zeros(size, np.bool_), np.zeros((size, size), np.bool_)
    pooled, remaining = np.ones(size, np.bool_), size
    distance, quadrant, ahead = np.empty(size), np.empty(size, np.intp), np.empty(size, np.intp)
    last, nearest = np.empty(size, np.intp), np.empty(size, np.intp)  # for each quadrant's descent
    for leader in by_value:
        if not pooled[leader] or remaining < 2:
            continue
        leads[leader], pooled[leader] = True, False
        remaining -= 1
        occupied, count = _around(points, leader, distance, quadrant), 0
        for point in range(size):
            last[point], nearest[point], ahead[count] = leader, _NONE, point
            count += point != leader and (pooled[point] or not pool_only)
        while count:  # one step of every descent; most end at their first, so this beats sorting by distance
            for point in ahead[:count]:
                q = quadrant[point]
                if nearest[q] == _NONE or distance[point] < distance[nearest[q]]:
                    nearest[q] = point
            for q in range(occupied):
                point, nearest[q] = nearest[q], _NONE
                if point == _NONE or values[point] > values[last[q]]:
                    last[q] = _NONE
                    continue
                remaining -= pooled[last[q]]
                pooled[last[q]], candidates[leader, last[q]] = False, False
                last[q], candidates[leader, point] = point, True
            before, count = count, 0
            for point in ahead[:before]:
                ahead[count] = point
                count += last[quadrant[point]] != _NONE and last[quadrant[point]] != point
    return leads, candidates


@njit()
def _around(points: Array, origin: int, distance: Array, quadrant: NDArray[np.intp]) -> int:
    """Fill in each point's squared distance from point `origin` and its quadrant, and count the occupied ones."""
    occupied = 1
    for point in range(len(points)):
        distance[point], quadrant[point] = 0, 0
    for k in range(points.shape[1]):
        halves, occupied = np.zeros(2 * occupied, np.intp), 0  # each half's new number, from 1
        for point in range(len(points)):
            distance[point] += (points[point, k] - points[origin, k]) ** 2
            half = 2 * quadrant[point] + (points[point, k] >= points[origin, k])
            if not halves[half]:
                halves[half] = occupied = occupied + 1
            quadrant[point] = halves[half] - 1
    return occupied


@njit()
def least_squared_widths(tops: Array, seen: Array, least: float, most: float) -> Array:
    """For each top, the least distance^2 / change to a seen point whose logarithm differs by `least` or more.

    A row is a point followed by its logarithm, by which `seen` is sorted. A change counts as at most `most`.
    The answer is inf where no point differs enough.
    """
    widths, dim = np.empty(len(tops)), tops.shape[1] - 1
    for i in range(len(tops)):
        squared = np.inf
        for way in range(-1, 2, 2):  # from both ends, until the values come too close to the top's
            for step in range(len(seen)):
                j = step if way > 0 else len(seen) - 1 - step
                distance, change = 0.0, min(way * (tops[i, dim] - seen[j, dim]), most)
                if change < least:
                    break
                for k in range(dim):
                    distance += (seen[j, k] - tops[i, k]) ** 2
                if distance < squared * change:
                    squared = distance / change
        widths[i] = squared
    return widths
