"""Which limit a design breaks, and which tolerance is to blame."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from robustlab._checks import Array
from robustlab.design._evidence._check import Proof
from robustlab.design._evidence._export import Shown, Table, as_json, figures
from robustlab.design._evidence._spread import OutputSpread, Spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_Z_99 = stats.norm.isf(0.005)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Shown):
    """Why one design fails. Columns that end in `_low` and `_high` hold 99 % intervals."""

    outputs: "DataFrame"
    """By output: its `failure` rate; the shares `below`, `above` and `invalid`; the `side` that fails more; and `where`
    in its sweep it fails most. `median` is at that point, or over the whole sweep if it never fails."""
    tolerances: "DataFrame"
    """By part, most important first: `yield_if_halved`, `yield_if_exact` and `sobol_total`."""
    probability: float
    """The yield as the design is."""
    interval: tuple[float, float]
    nfev: int
    message: str

    def plot(self) -> "Figure":
        """Ranked bars: how often each output fails, and the yield with each tolerance halved."""
        from robustlab.design._evidence._plots import plot_explanation

        return plot_explanation(self.outputs, self.tolerances, self.probability)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Strict JSON, as in docs/formats.md. With `path`, it is also written there."""
        record = {key: getattr(self, key) for key in ("probability", "interval", "nfev", "message")}
        tables = {key: getattr(self, key).to_dict("index") for key in ("outputs", "tolerances")}
        return as_json("explanation", record | tables, path)

    def _tables(self) -> tuple[Table, dict[str, list[str]]]:
        rows = [("yield", f"{figures(self.probability, 4, True)}, in {figures(self.interval, 4, True)}")]
        for name, row in self.outputs[self.outputs["failure"] > 0].iterrows():
            side = {"low": "too low", "high": "too high"}.get(row["side"], "invalid")
            where = "" if row["where"] is None else f", most often at point {row['where']}"
            rows.append((name, f"{100 * row['failure']:.3g} % fail, mostly {side}{where}"))
        columns = {"tolerance of": list(self.tolerances.index)}
        for name in ("yield_if_halved", "yield_if_exact", "sobol_total"):
            cells = self.tolerances[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            columns[name] = ["{:.4f} [{:.4f}, {:.4f}]".format(*cell) for cell in cells]
        return [*rows, ("message", self.message), ("nfev", f"{self.nfev:,}")], columns


def outputs_table(spread: Spread, proof: Proof) -> "DataFrame":
    import pandas as pd

    names = pd.Index([output.judged.output.name for output in spread.outputs], name="output")
    columns = ["failure", "failure_low", "failure_high", "below", "above", "invalid", "side", "where", "median"]
    table = pd.DataFrame([_output_row(output, proof) for output in spread.outputs], names, columns, dtype=object)
    return table.astype({column: float for column in columns if column not in ("side", "where")})


def _output_row(output: OutputSpread, proof: Proof) -> list[Any]:
    judged, values, side, where = output.judged, output.values, None, None
    if output.failed:
        side = ("low", "high", "invalid")[np.argmax([output.below, output.above, output.invalid])]
        place, (_, shape, axis, _) = int(output.failed_at.argmax()), judged.output
        values = values[:, place]
        if shape:
            where = (
                axis[place] if axis else place if len(shape) == 1 else tuple(map(int, np.unravel_index(place, shape)))
            )
    low, high = proof.interval(proof.n - output.failed)
    shares = [output.failed / proof.n, 1 - high, 1 - low, output.below / proof.n, output.above / proof.n]
    if not np.isfinite([judged.low, judged.high]).any():
        shares = [np.nan] * len(shares)
    valid = values[~np.isnan(values)]
    median = np.percentile(valid, 50, method="nearest") if valid.size else np.nan
    return [*shares, output.invalid / proof.n, side, where, median]


def total_indices(first: Array, second: Array, mixed: Array) -> Array:
    """Each input's total Sobol index and its 99 % interval, as rows. NaN if nothing varies.

    `first` and `second` are values on two independent samples, and row k of `mixed` is on the first sample with input
    k from the second. The interval is by the delta method, which unlike scipy's bootstrap takes no time.
    """
    both = np.concatenate([first, second])
    if not (len(mixed) and np.isfinite(both).any() and np.ptp(finite := both[np.isfinite(both)]) > 0):
        return np.full((len(mixed), 3), np.nan)
    a, b, ab = (
        (np.nan_to_num(values, posinf=finite.max(), neginf=finite.min()) - finite.mean()) / finite.std()
        for values in (first, second, mixed)
    )
    padded = np.vstack([ab, a])[:, None]  # scipy loses an axis if there is only one input
    total = stats.sobol_indices(func={"f_A": a[None], "f_B": b[None], "f_AB": padded}, n=len(a)).total_order[:-1]
    variance = ((a - np.mean([a, b])) ** 2 + (b - np.mean([a, b])) ** 2) / 2
    error = _Z_99 * ((a - ab) ** 2 / 2 - total[:, None] * variance).std(axis=1) / variance.mean() / np.sqrt(len(a))
    return np.clip(np.column_stack([total, total - error, total + error]), 0, 1)
