"""The only place where a user's model is called. It runs in the main process or in a worker."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robustlab._checks import Array, real_array


class Outcome(NamedTuple):
    """What became of some rows."""

    values: Array
    """(rows, outputs), with +inf for whatever was not finite. One column of +inf stands for any number of them."""
    raised: list[int]
    """The positions at which the model raised."""
    seconds: float


def call_model(model: Callable[..., Any], vectorized: bool, on_error: str, x: Array, xi: Array) -> Outcome:
    """Evaluate paired rows. The model gets copies, so it cannot harm the caller's arrays."""
    start = time.perf_counter()
    raised: list[int] = []
    if vectorized:
        values = _call_together(model, on_error, x, xi, raised)
    else:
        values = _call_singly(model, False, on_error, x, xi, raised)
    values[~np.isfinite(values)] = np.inf
    return Outcome(values, raised, time.perf_counter() - start)


def _call_together(model: Callable[..., Any], on_error: str, x: Array, xi: Array, raised: list[int]) -> Array:
    if len(x) == 1:
        return _call_singly(model, True, on_error, x, xi, raised)
    try:
        returned = model(np.array(x), np.array(xi))
    except Exception as error:
        batch_error = error
    else:
        return _read(returned, len(x))
    values = _call_singly(model, True, on_error, x, xi, raised)  # to find the rows at fault
    if not raised and on_error == "raise":
        batch_error.add_note(
            f"The model raised this for x of shape {x.shape} and xi of shape {xi.shape}, but for no row alone. "
            "With vectorized=True it must take many rows at once."
        )
        raise batch_error
    return values


def _call_singly(
    model: Callable[..., Any], as_rows: bool, on_error: str, x: Array, xi: Array, raised: list[int]
) -> Array:
    rows: list[Any] = []
    shape = (len(x), 1, -1) if as_rows else (len(x), -1)
    for k, arguments in enumerate(zip(np.array(x).reshape(shape), np.array(xi).reshape(shape), strict=True)):
        try:
            returned = model(*arguments)
        except Exception as error:
            if on_error == "raise":
                error.add_note(f"The model raised this at x = {x[k].tolist()}, xi = {xi[k].tolist()}.")
                raise
            raised.append(k)
            rows.append([np.inf])
            continue
        if as_rows:
            rows.append(_read(returned, 1)[0])
        else:
            rows.append([returned] if isinstance(returned, float) else _read_one(returned))
    return stack_rows(rows)


def _read(returned: Any, n: int) -> Array:
    expected = f"real numbers of shape ({n},) or ({n}, m), a row for each row of x, since vectorized=True"
    values = real_array(returned, "the model", expected)
    if values.ndim not in (1, 2) or len(values) != n or not values.size:
        raise ValueError(f"the model must return {expected}; got shape {values.shape}")
    return values.reshape(n, -1)


def _read_one(returned: Any) -> Array:
    expected = "one real number, or m of them in shape (m,)"
    values = real_array(returned, "the model", expected)
    if values.ndim > 1 or not values.size:
        raise ValueError(f"the model must return {expected}; got shape {values.shape}")
    return values.reshape(-1)


def stack_rows(rows: list[Any]) -> Array:
    """Rows of outputs as one array. A lone NaN or inf stands for a whole row of them."""
    if len(set(map(len, rows))) == 1:
        return np.array(rows, dtype=float)
    width = None
    for row in rows:
        width = agreed_width(width, np.array([row], dtype=float))
    return np.array([np.broadcast_to(row, width or 1) for row in rows], dtype=float)


def agreed_width(width: int | None, values: Array) -> int | None:
    """The number of outputs after seeing `values`, or None while nothing has shown it."""
    if values.shape[1] == width or (values.shape[1] == 1 and not np.isfinite(values).any()):
        return width
    if width is not None:
        raise ValueError(f"the model must always return as many outputs; expected {width}, got {values.shape[1]}")
    return values.shape[1]
