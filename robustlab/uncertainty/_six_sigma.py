"""The two objectives of design for six sigma, and the sigma level that they reach within specification limits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, check_range, real_array
from robustlab.uncertainty._arrays import check_same_labels, plain
from robustlab.uncertainty._samplers import Sample


def mean_and_std(f: Callable[..., Any], x: ArrayLike, sample: Sample, *, vectorized: bool = False) -> Array:
    """The weighted mean and standard deviation of `f(x + offset)`, over the offsets in `sample`.

    `x` is one design, or many along its leading axes, and the pair takes the place of its last axis. `f` returns one
    number for a point or, if `vectorized`, one for each row. A design where it gives NaN or inf gets NaN for both.
    """
    if not isinstance(sample, Sample):
        raise TypeError(f"sample must be a Sample, such as descriptive_sample returns; got {type(sample).__name__}")
    x, (size, dim) = plain("x", x), sample.points.shape
    if x.shape[-1:] != (dim,):
        raise ValueError(f"x must have {dim} variables on its last axis, as the sample does; got shape {x.shape}")

    moments = np.full((x.size // dim, 2), np.nan)
    for design, pair in zip(x.reshape(-1, dim), moments, strict=True):
        points = design + sample.points
        values = real_array(f(points) if vectorized else [f(point) for point in points], "f", "real numbers")
        if values.shape not in ((size,), (size, 1)):
            raise ValueError(f"f must return one number for each of {size} points; got shape {values.shape}")
        if np.isfinite(values).all():
            mean = sample.weights @ values.ravel()
            pair[:] = mean, np.sqrt(sample.weights @ (values.ravel() - mean) ** 2)
    return moments.reshape(*x.shape[:-1], 2)


def sigma_level(mean: ArrayLike, std: ArrayLike, *, lower: float | None = None, upper: float | None = None) -> Any:
    """How many standard deviations fit between the mean and the nearer specification limit, element by element.

    The level is negative where the mean lies outside the limits. With no deviation it is inf within the limits, which
    count as within, and -inf outside.
    """
    if lower is None and upper is None:
        raise ValueError("sigma_level needs a lower limit, an upper limit or both; got neither")
    low = -np.inf if lower is None else check_range("lower", lower)
    high = np.inf if upper is None else check_range("upper", upper)
    if low >= high:
        raise ValueError(f"lower must be below upper; got lower {low:g} and upper {high:g}")
    for axis in (0, -1):
        check_same_labels("mean and std", mean, std, (axis, axis))
    mean, std = plain("mean", mean), plain("std", std)
    if (std < 0).any():
        raise ValueError(f"std must be 0 or more; got {std[std < 0][0]:g}")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        margin = np.minimum(mean - low, high - mean)
        return np.where((margin == 0) & (std == 0), np.inf, margin / np.abs(std))[()]
