"""The peaks function, a small landscape with three minima on which a search can be watched."""

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array

__all__ = ["peaks"]


def peaks(points: ArrayLike) -> Array:
    """The height at a point (x1, x2), or at each point along the last axis. It is usually shown on [-3, 3]²."""
    points = np.asarray(points, dtype=float)
    if points.shape[-1:] != (2,):
        raise ValueError(f"points must have 2 coordinates along the last axis; got shape {points.shape}")
    x, y = points[..., 0], points[..., 1]
    return (
        3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2)
        - 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)
        - np.exp(-((x + 1) ** 2) - y**2) / 3
    )
