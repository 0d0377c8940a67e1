"""Reading a table of measured parts."""

import re
import warnings
from typing import Any

import numpy as np

from robustlab._checks import Array, unmasked

_READING = "read_csv's sep=, decimal=, thousands= and skiprows= may help"
_LONG_COUNT = 10  # fewer whole numbers in a row may be chance


def read_table(rows: Any) -> Array:
    """Finite numbers of shape (parts, inputs), from an array, a list of rows, a Series or a DataFrame."""
    if hasattr(rows, "iloc"):
        rows = _read_frame(rows.to_frame(str(rows.name)) if rows.ndim == 1 else rows)
    try:
        if np.iscomplexobj(rows := unmasked(rows)):
            raise TypeError("give real and imaginary parts a column each")
        data = np.array(rows, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rows must be a table of numbers, one part a row ({error})") from error
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or len(data) < 2 or not data.size:
        raise ValueError(f"rows must have shape (parts, inputs) with at least 2 parts; got shape {data.shape}")
    if len(gaps := np.argwhere(~np.isfinite(data))):
        row, column = gaps[0]
        raise ValueError(f"rows must be finite and not masked; row {row}, column {column} is {data[row, column]}")
    return data


def _read_frame(frame: Any) -> Array:
    """Empty rows and empty unnamed columns, which spreadsheets leave behind, go. Any other fault is named."""
    import pandas as pd

    frame = frame.replace(r"^\s*$", np.nan, regex=True).dropna(how="all")
    columns, faults = [], []
    for label, column in frame.items():
        unnamed = str(label).startswith("Unnamed: ")
        if unnamed and column.isna().all():
            continue
        text = column.astype(str).str.replace("\N{MINUS SIGN}", "-") if column.dtype.kind not in "fiub" else column
        numbers = pd.to_numeric(text, errors="coerce")
        values = numbers.to_numpy(dtype=float, na_value=np.nan) if numbers.dtype.kind != "c" else np.nan * column.abs()
        bad = np.flatnonzero(~np.isfinite(values))
        if re.search("[;\t]", str(label)) and (len(bad) or frame.shape[1] == 1):
            faults.append(f"{label!r} looks like several columns in one")
        elif len(bad):
            found = "a gap" if pd.isna(column.iloc[bad[0]]) else repr(str(column.iloc[bad[0]]))
            faults.append(f"{label!r} has {found} in row {frame.index[bad[0]]}")
        elif unnamed and (np.diff(values) > 0).all() and (values % 1 == 0).all():
            faults.append(f"{label!r} holds row numbers (read the file with index_col=0)")
        elif doubt := _doubt(label, values, frame):
            warnings.warn(doubt, stacklevel=4)
        columns.append(values)
    if faults:
        raise ValueError(
            f"rows must be a table of numbers, but column {'; column '.join(faults[:10])}. Pass only the measured "
            f"columns, as frame[[...]], and drop rows with gaps by dropna(); {_READING}"
        )
    return np.array(columns).T


def _doubt(label: Any, values: Array, frame: Any) -> str:
    """Why a column of numbers may not be the measurements that the file holds, if there is a reason."""
    if isinstance(label, str) and re.fullmatch(r"\s*[-+]?\d*\.\d+([eE][-+]?\d+)?\s*", label):
        return f"The column name {label!r} looks like a measurement: read with header=None?"
    if len(values) >= _LONG_COUNT and (np.diff(values) == 1).all():
        return f"The column {label!r} counts up like a serial number, but is taken as an input."
    # From a lone column of "4,71", read_csv makes the index 4 and the value 71.
    split = frame.shape[1] == 1 and frame.index.dtype.kind == "i" and frame.index.name is None
    if split and (values % 1 == 0).all() and (values >= 0).all() and frame.index.has_duplicates:
        return f'The column {label!r} looks cut at decimal commas: read with sep=";", decimal=","?'
    return ""
