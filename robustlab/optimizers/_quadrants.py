"""The compiled loops behind the robust swarm's expected fitness."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from robustlab._checks import Array


@njit(cache=True)
def walk_quadrants(
    points: Array, values: Array, by_value: NDArray[np.intp], by_distance: NDArray[np.intp], pool_only: bool
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Steps 3 and 4 of the paper: which points lead, and in row i the common candidates of leader i.

    `by_value` lists the points from the highest down, and row i of `by_distance` from point i outward. Only
    occupied quadrants are stored, so the cost does not grow as 2^n.
    """
    size = len(points)
    leads, candidates = np.zeros(size, np.bool_), np.zeros((size, size), np.bool_)
    pooled, remaining = np.ones(size, np.bool_), size
    # For each occupied quadrant: its nearest point, the last point of its descent, and whether that has ended.
    nearest, last, ended = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size, np.bool_)
    for leader in by_value:
        if not pooled[leader] or remaining < 2:
            continue
        leads[leader], pooled[leader] = True, False
        remaining -= 1
        occupied = 0
        for point in by_distance[leader]:
            if point == leader or (pool_only and not pooled[point]):
                continue
            q = 0
            while q < occupied and not _same_quadrant(points, leader, point, nearest[q]):
                q += 1
            if q == occupied:
                nearest[q], last[q], ended[q] = point, leader, False
                occupied += 1
            if ended[q] or values[point] > values[last[q]]:
                ended[q] = True
                continue
            remaining -= pooled[last[q]]
            pooled[last[q]], candidates[leader, last[q]] = False, False
            last[q], candidates[leader, point] = point, True
    return leads, candidates


@njit(cache=True)
def _same_quadrant(points: Array, origin: int, one: int, other: int) -> bool:
    for k in range(points.shape[1]):
        if (points[one, k] >= points[origin, k]) != (points[other, k] >= points[origin, k]):
            return False
    return True


@njit(cache=True)
def narrowest_widths(tops: Array, top_logs: Array, seen: Array, seen_logs: Array, least: float, most: float) -> Array:
    """For each top, the least distance / sqrt(change) to a point whose logarithm differs by `least` or more.

    A change counts as at most `most`. The width is 0 where no point differs enough.
    """
    widths = np.zeros(len(tops))
    for i in range(len(tops)):
        squared = np.inf
        for j in range(len(seen)):
            change = min(abs(top_logs[i] - seen_logs[j]), most)
            if change >= least:
                distance = 0.0
                for k in range(tops.shape[1]):
                    distance += (seen[j, k] - tops[i, k]) ** 2
                if distance < squared * change:
                    squared = distance / change
        if squared < np.inf:
            widths[i] = np.sqrt(squared)
    return widths
