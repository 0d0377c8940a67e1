"""The test problem of Tagawa (2018): four narrow valleys and one wide one."""

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array

__all__ = ["BOUNDS", "g", "h"]

BOUNDS = [(0.0, 1.0), (0.0, 1.0)]


def h(x: ArrayLike) -> Array:
    """Equation (20), with its envelope read as exp(-2 ln 2 ((x - 0.1) / 0.8)^2). It goes on outside [0, 1]."""
    x = np.asarray(x, dtype=float)
    sine = np.abs(np.sin(5 * np.pi * x))
    cube = sine * sine * sine
    shape = np.where((x > 0.4) & (x <= 0.6), np.sqrt(sine), cube * cube)
    return 1 - np.exp(-2 * np.log(2) / 0.8**2 * (x - 0.1) ** 2) * shape


def g(x: ArrayLike, xi: ArrayLike) -> Array:
    """Equation (22): the geometric mean of `h` at the two coordinates of `x + xi`. Rows are points."""
    heights = h(np.add(x, xi))
    if heights.shape[-1:] != (2,):
        raise ValueError(f"x and xi must have 2 numbers a row; got shapes {np.shape(x)} and {np.shape(xi)}")
    return np.sqrt(heights[..., 0] * heights[..., 1])
