"""What the verbs return, and how it shows in a terminal and in Jupyter."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustlab._checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """A design on independent random samples. For a front, probabilities and intervals have a row for each design."""

    probability: Any
    """The share of the samples on which no output is above the limit."""
    interval: Any
    """The 99 % interval of that probability, as (low, high)."""
    per_output: Array
    """The same share for each output alone."""
    n: int
    """The number of samples, for each design."""
    n_invalid: int
    """The samples that gave NaN, +inf or a tolerated error. They count as failures."""
    failure: Any = None
    """The probability of failing, with the digits that `1 - probability` would lose."""
    failure_interval: Any = None
    """Its 99 % interval."""
    exact: bool = True
    """Whether the interval is the exact binomial one. If not, it is approximate."""
    message: str = ""
    """What else bears on the numbers, such as measured rows or tolerated errors."""

    def _rows(self) -> list[tuple[str, str]]:
        interval = _numbers(self.interval) + ("" if self.exact else ", approximate")
        rows = [("probability", _numbers(self.probability)), ("99 % interval", interval)]
        if self.per_output.shape[-1] > 1:
            rows.append(("per output", _numbers(self.per_output)))
        return [*rows, ("samples checked", f"{self.n:,}"), ("invalid samples", f"{self.n_invalid:,}")]

    def __repr__(self) -> str:
        return _text_table(self._rows() + [("message", self.message)] * bool(self.message))

    def _repr_html_(self) -> str:
        return _html_table(self._rows() + [("message", self.message)] * bool(self.message))


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """A design and the evidence for it."""

    x: Array
    """The design, exactly as it was evaluated. For a front, one design a row."""
    fun: Any
    """What the verb minimised, as its docstring says."""
    success: bool
    """True only where the check supports the verb's promise."""
    message: str
    nfev: int
    """The search's model evaluations, counted in samples. The check's are not among them."""
    history: np.ndarray
    """Records of `nfev` and of `fun` as the search then estimated it. It may rise when the sample grows."""
    check: Any
    """The `Check` of `x` on samples that the search never saw, or None after an interrupt."""
    _names: tuple[str, ...] = field(default=())

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(name, _numbers(values)) for name, values in zip(self._names, self.x.T, strict=True)]
        rows += [("fun", _numbers(self.fun)), ("success", str(self.success)), ("message", self.message)]
        rows += [("nfev", f"{self.nfev:,}")]
        return rows + (self.check._rows() if self.check else [])

    def __repr__(self) -> str:
        return _text_table(self._rows())

    def _repr_html_(self) -> str:
        return _html_table(self._rows())


def _numbers(values: Any) -> str:
    array = np.asarray(values)
    if array.ndim == 0:
        return f"{array:.6g}"
    cells = [_numbers(row) for row in array]
    return f"[{', '.join(cells if len(cells) <= 6 else [*cells[:2], f'... {len(cells) - 4} more ...', *cells[-2:]])}]"


def _text_table(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:>{width}}: {text}" for name, text in rows)


def _html_table(rows: Sequence[tuple[str, str]]) -> str:
    cells = (f'<tr><th>{html.escape(a)}</th><td style="text-align:left">{html.escape(b)}</td></tr>' for a, b in rows)
    return f"<table>{''.join(cells)}</table>"
