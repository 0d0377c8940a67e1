"""Lower and upper limits on named outputs, with masks for sweeps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from robustlab._checks import Array, unmasked
from robustlab.design._problem._outputs import Layout, Output, columns_of, unknown_name


class Judged(NamedTuple):
    """An output, its places in a row, and its limits at each of them: -inf or +inf where a side is open."""

    output: Output
    columns: np.ndarray
    low: Array
    high: Array


class Side(NamedTuple):
    """One side of a limit, as the user gave it."""

    values: Array
    labels: list[Any] | None = None


Specification = dict[str, tuple[Side, Side]]


def read_specification(limits: Any, who: str) -> Specification:
    """Check all that can be checked before the model has shown its outputs."""
    if not (isinstance(limits, Mapping) and limits):
        raise ValueError(f'{who} must be a dict of (low, high) by output, as {{"loss": (None, 3)}}; got {limits!r:.80}')
    return {name: _read_pair(name, pair) for name, pair in limits.items()}


def _read_pair(name: str, pair: Any) -> tuple[Side, Side]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise ValueError(
            f"the limit of {name!r} must be (low, high): write (None, limit) for an upper limit, or (limit, None) for "
            f"a lower one; got {pair!r:.80}"
        )
    low, high = _read_side(name, pair[0], -np.inf), _read_side(name, pair[1], np.inf)
    if not (np.isfinite(low.values).any() or np.isfinite(high.values).any()):
        raise ValueError(f"the limit of {name!r} has no finite side; to record an output unjudged, leave its limit out")
    if (not low.values.ndim or not high.values.ndim or low.values.shape == high.values.shape) and (
        low.labels == high.labels
    ):
        _check_order(name, *np.broadcast_arrays(low.values, high.values))
    return low, high


def _read_side(name: str, given: Any, open_end: float) -> Side:
    try:
        values = np.array(open_end if given is None else unmasked(given))
        values = np.array(np.nan) if values.dtype.kind not in "fiuO" else values.astype(float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not values.ndim and np.isnan(values):
        raise ValueError(f"each side of the limit of {name!r} must be None, a number or an array; got {given!r:.80}")
    labels = given.index.tolist() if hasattr(given, "iloc") and values.ndim == 1 else None
    return Side(np.where(np.isnan(values), open_end, values), labels)


def _check_order(name: str, low: Array, high: Array) -> None:
    for k in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise ValueError(
            f"the limit of {name!r} is the wrong way round{f' at point {k}' if low.ndim else ''}: "
            f"{low.flat[k]:g} is not below {high.flat[k]:g}. Write it as (low, high)"
        )


def fit_to_layout(specification: Specification, layout: Layout, who: str) -> list[Judged]:
    """Each limit beside the output that it names."""
    known, judged = columns_of(layout), []
    for name, (low, high) in specification.items():
        if name not in known:
            raise unknown_name(who, name, "model's outputs", known)
        output, columns = known[name]
        judged.append(Judged(output, columns, _fit_side(low, output), _fit_side(high, output)))
        _check_order(name, judged[-1].low, judged[-1].high)
    return judged


def _fit_side(side: Side, output: Output) -> Array:
    values = side.values
    if values.ndim and values.shape != output.shape[-values.ndim :]:
        raise ValueError(
            f"the mask of {output.name!r} has shape {values.shape}, but the model's output has shape {output.shape}. "
            "Give one limit for each point of the sweep, with None or NaN where there is none"
        )
    if side.labels is not None and output.axis is not None and side.labels != list(output.axis):
        if set(side.labels) != set(output.axis) or len(set(side.labels)) < len(values):
            raise ValueError(
                f"the mask of {output.name!r} has other labels than the sweep; reindex it, or pass an array"
            )
        values = values[[side.labels.index(label) for label in output.axis]]
    return np.broadcast_to(values, output.shape).ravel()
