"""The test function of Luan, Choi and Jung (2012), eq. (4): five Gaussian peaks on a square, to be maximised."""

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array

__all__ = ["BOUNDS", "CENTRES", "HEIGHTS", "WIDTHS", "five_peaks"]

BOUNDS = {"x": (0, 5), "y": (0, 5)}
CENTRES = np.array([[1.0, 1.0], [1.0, 3.0], [3.0, 1.0], [3.0, 4.0], [5.0, 2.0]])
"""The third is the broad, robust peak, and the fourth the highest. Overlap moves each maximum slightly."""
HEIGHTS = np.array([0.7, 0.75, 1.0, 1.2, 1.0])
WIDTHS = np.array([0.3, 0.4, 1.0, 0.4, 0.6])
"""Each peak's standard deviation, the paper's a."""


def five_peaks(points: ArrayLike) -> Array:
    """The function at one point (x, y), or at each point of an array whose last axis holds x and y."""
    points = np.asarray(points, dtype=float)
    if points.shape[-1:] != (2,):
        raise ValueError(f"points must hold x and y along their last axis; got shape {points.shape}")
    squared = (points[..., :1] - CENTRES[:, 0]) ** 2 + (points[..., 1:] - CENTRES[:, 1]) ** 2
    return np.exp(squared / (-2 * WIDTHS**2)) @ HEIGHTS
