"""The search box: bounds, optional steps and optional names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds

from robustlab._checks import Array


@dataclass(frozen=True, eq=False)
class Box:
    """Checked bounds. A step of 0 marks a continuous variable."""

    low: Array
    high: Array
    step: Array
    names: tuple[str, ...]

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def width(self) -> Array:
        return self.high - self.low

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Uniform points, not yet on the grid."""
        return self.low + rng.random((n, self.dim)) * self.width

    def snap(self, points: Array) -> Array:
        """A copy with every stepped variable on its nearest grid value `low + k * step` inside the bounds."""
        if not self.step.any():
            return points.copy()
        step = np.where(self.step > 0, self.step, 1.0)
        last = np.floor(self.width / step + 1e-9)
        grid = self.low + step * np.clip(np.round((points - self.low) / step), 0, last)
        return np.where(self.step > 0, np.minimum(grid, self.high), points)


BoundsLike: TypeAlias = Sequence[Sequence[float]] | Mapping[str, Sequence[float]] | Bounds | Array | Box


def as_box(bounds: BoundsLike) -> Box:
    """Read a list or dict of `(low, high)` or `(low, high, step)`, or scipy's `Bounds`."""
    if isinstance(bounds, Box):
        return bounds
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, Mapping):
        entries = {str(name): entry for name, entry in bounds.items()}
    elif np.iterable(bounds) and not isinstance(bounds, str):
        entries = {f"x[{j}]": entry for j, entry in enumerate(bounds)}
    else:
        entries = {}
    if not entries:
        raise ValueError(f"bounds must be a list or dict with a (low, high) for each variable; got {bounds!r}")
    low, high, step = np.array([_read_entry(name, entry) for name, entry in entries.items()]).T.copy()
    return Box(low, high, step, tuple(entries))


def _read_entry(name: str, entry: Any) -> tuple[float, float, float]:
    try:
        numbers = np.array(entry, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in ((2,), (3,)):
        raise ValueError(f"bounds of {name} must be (low, high) or (low, high, step); got {entry!r}")
    low, high, *step = numbers.tolist()
    if not np.isfinite(numbers).all():
        raise ValueError(f"bounds of {name} must be finite numbers; got {entry!r}")
    if low > high:
        raise ValueError(f"bounds of {name} must have low <= high; got low {low:g} and high {high:g}")
    if step and step[0] <= 0:
        raise ValueError(f"bounds of {name} must have a step above 0, or none; got step {step[0]:g}")
    return low, high, step[0] if step else 0.0
