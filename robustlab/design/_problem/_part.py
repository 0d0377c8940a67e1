"""A part: the values that it may be given, and how far it strays from them."""

import math
import re
import unicodedata
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from robustlab._checks import Array, check_choice, check_positive, check_range, unmasked
from robustlab.uncertainty import Noise

# IEC 60063. Eight values of E24 and one of E192 are not the rounded powers of ten that the rest are.
_E24 = [10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91]
_E192 = [920 if k == 185 else round(100 * 10 ** (k / 192)) for k in range(192)]
_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?)"
_UNITS = {"%": 1e-2, "ppm": 1e-6}


def e_series(series: int, low: float, high: float) -> Array:
    """The preferred values of E3, E6, E12, E24, E48, E96 or E192 from `low` to `high`, both included."""
    check_choice("series", series, (3, 6, 12, 24, 48, 96, 192))
    low, high = check_positive("low", low), check_positive("high", high)
    decade = _E24[:: 24 // int(series)] if series <= 24 else _E192[:: 192 // int(series)]
    powers = range(math.floor(math.log10(low)) - 2, math.ceil(math.log10(high)))
    values = np.array([float(f"{digits}e{power}") for power in powers for digits in decade])
    values = values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]
    if not values.size:
        raise ValueError(f"E{series} has no value from low = {low:g} to high = {high:g}")
    return values


class Part:
    """`Part(value)` is fixed, `Part(low, high)` is designed, and `Part(values=...)` is picked from a catalogue.

    A range may have a `step`, or be searched on a `log` scale. `tolerance` is the error, as built minus nominal:

    - `"5%"` or `"100 ppm"`: uniform within that share of the value. `"+80/-20%"` is lopsided.
    - `1.5`: uniform within 1.5 units. `(-0.1, 0.3)` is lopsided.
    - a scipy distribution, or `Noise.from_samples` of one column of measured errors.

    With `relative`, numbers, distributions and measurements are shares of the value too: 0.01 is 1 %.
    """

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        step: float | None = None,
        log: bool = False,
        values: ArrayLike | None = None,
        tolerance: Any = None,
        relative: bool = False,
    ) -> None:
        check_choice("log", log, (False, True))
        check_choice("relative", relative, (False, True))
        if (
            (values is None) == (low is None)
            or np.iterable(low)
            or (values is not None and (high, step) != (None, None))
        ):
            raise ValueError("write Part(value), Part(low, high) with an optional step=, or Part(values=[...])")
        self.values = None if values is None else _read_catalogue(values)
        if self.values is not None:
            low, high = self.values[[0, -1]]
        self.low = check_range("a part's value", low)
        self.high = self.low if high is None else check_range("high", high)
        if self.low > self.high:
            raise ValueError(f"a part needs low <= high; got {low:g} and {high:g}. For a tolerance, write tolerance=")
        if log and self.low <= 0:
            raise ValueError(f"log=True needs values above 0; got {self.low:g}")
        self.step, self.log = None if step is None else check_positive("step", step), bool(log)
        if self.step and self.step > (self.high - self.low) * (1 + 1e-9) > 0:
            raise ValueError(f"step = {step:g} allows only {self.low:g}. For a catalogue, write Part(values=[...])")
        self.tolerance, self.relative = tolerance, bool(relative) or isinstance(tolerance, str)
        self.error = None if tolerance is None else _read_tolerance(tolerance)
        if self.error is not None and (doubt := self._doubt(self.error)):
            warnings.warn(doubt, stacklevel=2)

    def _doubt(self, error: Noise) -> str:
        """Why the tolerance may not mean what its writer thinks, if there is a reason."""
        below, middle, above = error.from_normal([[-2.0], [0.0], [2.0]])[:, 0]
        least, most = (1, 1) if self.relative else sorted(np.abs([self.low, self.high]))
        if self.relative and self.low == self.high == 0 and below < above:
            return "A share of 0 is 0, so this part never varies. Give its tolerance in its own units."
        if below * above > 0 and self.low * self.high > 0 and 0.8 * least <= abs(middle) <= 1.25 * most:
            return (
                f"This tolerance centres on {middle:g}, like the part's own value. It is added to that value, so give "
                "the errors: as built minus nominal."
            )
        if self.relative and below < -0.9 and not isinstance(self.tolerance, str):
            return "With relative=True, 1 is 100 %, so this tolerance is as large as the part. For 5 %, write 0.05."
        if not self.relative and -1 < below < -10 * most < 0:
            return (
                'This tolerance is in the part\'s units, and dwarfs its value. For a share, use "5%" or relative=True.'
            )
        return ""

    def __repr__(self) -> str:
        span = f"{self.low:g}" if self.low == self.high else f"{self.low:g} to {self.high:g}"
        words = [span if self.values is None else f"{len(self.values)} values, {span}"]
        words += [f"{key}={value!r}" for key in ("step", "log") if (value := getattr(self, key))]
        if isinstance(self.tolerance, str):
            words.append(f"tolerance={self.tolerance!r}")
        elif self.tolerance is not None:
            words.append(f"tolerance={_in_words(self.tolerance)}" + ", relative=True" * self.relative)
        return f"Part({', '.join(words)})"


def _in_words(tolerance: Any) -> str:
    """A frozen distribution's own repr holds only its address."""
    if not hasattr(tolerance, "kwds"):
        return f"{tolerance!s:.80}"
    arguments = [*map(str, tolerance.args), *(f"{key}={value}" for key, value in tolerance.kwds.items())]
    return f"{tolerance.dist.name}({', '.join(arguments)})"


def _read_catalogue(values: Any) -> Array:
    try:
        listed = np.array(unmasked(list(values) if isinstance(values, set) else values), dtype=float)
    except (TypeError, ValueError):
        listed = np.empty(0)
    if listed.ndim != 1 or not listed.size or not np.isfinite(listed).all():
        raise ValueError(
            f"values must be a list of finite numbers, none masked, such as [1e3, 4.7e3]; got {values!r:.80}"
        )
    return np.unique(listed)


def _read_tolerance(tolerance: Any) -> Noise:
    if isinstance(tolerance, str):
        tolerance = _read_shares(tolerance)
    elif isinstance(tolerance, Real):
        tolerance = (-check_range("tolerance", tolerance, 0), tolerance)
    if isinstance(tolerance, tuple | list) and len(tolerance) == 2:
        below, above = sorted(check_range("each end of a tolerance", end) for end in tolerance)
        if below > 0:
            raise ValueError(f"a lopsided tolerance needs its signs, as in (-0.1, 0.3); got {tolerance!r}")
        tolerance = stats.uniform(below, above - below)
    try:
        error = Noise([tolerance])
    except (TypeError, ValueError) as cause:
        raise type(cause)(
            'tolerance must be a number, a share such as "5%", a valid scipy distribution such as stats.norm(0, 1), '
            f"or Noise.from_samples(errors); got {_in_words(tolerance)}"
        ) from cause
    if error.dim != 1:
        raise ValueError(f"a part's tolerance must have one column; got {error.dim}. Give each part its own")
    return error


def _read_shares(text: str) -> tuple[float, float]:
    bare = "".join(unicodedata.normalize("NFKC", text).split()).replace("\N{MINUS SIGN}", "-")
    if found := re.fullmatch(rf"(?:±|\+/?-)?{_NUMBER}(%|ppm)", bare):
        return -float(found[1]) * _UNITS[found[2]], float(found[1]) * _UNITS[found[2]]
    if found := re.fullmatch(rf"([-+]){_NUMBER}%?/?(?!\1)([-+]){_NUMBER}%", bare):
        return float(found[1] + found[2]) / 100, float(found[3] + found[4]) / 100
    raise ValueError(
        f'a tolerance in words must be like "5%", "±0.5 %", "+80/-20%" or "100 ppm"; got {text!r}. '
        "One in the part's own units is a plain number"
    )
