"""A paper's checkable statements, and the versioned file that stores them."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from robustlab._checks import check_choice

FORMAT = 2
READABLE = (1, 2)  # format 1 has no `remark`, and no null `value` or `verdict`
FILE_NAME = "claims.json"
# Each stored verdict, with the words that a reader sees and their meaning.
VERDICTS: dict[str | None, tuple[str, str]] = {
    "reproduced": ("Reproduced", "our number bears the paper out"),
    "differs": ("Differs from the paper", "our number does not bear the paper out, and the note says how"),
    "assumed": (
        "Rests on our assumptions",
        "the number comes from a model or reading of ours, so it cannot confirm or refute the paper",
    ),
    "beyond": ("Our own finding", "the paper makes no such claim, or there is no paper"),
    None: ("No verdict", "the number is undefined, or a setting or a cell was changed"),
}

Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Claim:
    """One entry of `claims.json`. None stands for an undefined value, a withheld verdict or an open end."""

    id: str
    statement: str
    paper: float | str | None
    value: float | None
    interval: Range | None
    verdict: str | None
    note: str
    band: Range | None
    remark: str = ""

    @property
    def in_band(self) -> bool:
        if self.band is None or self.value is None:
            return self.band is None
        low, high = _closed(self.band)
        return low <= self.value <= high

    def cells(self) -> dict[str, str]:
        """The claim as a row of text, for the notebook and the scorecard."""
        ours = "undefined" if self.value is None else number(self.value)
        if self.interval:
            ours += " [{}, {}]".format(*map(number, _closed(self.interval)))
        note = f"{self.note} {self.remark}".strip()
        if not self.in_band and not self.remark:
            note = f"{note} Outside the band for default parameters.".strip()
        paper = self.paper if isinstance(self.paper, str) else "" if self.paper is None else number(self.paper)
        verdict = VERDICTS[self.verdict][0]
        return {"claim": self.statement, "paper": paper, "ours": ours, "verdict": verdict, "note": note}

    def compared(self, agrees: tuple[float, float]) -> "Claim":
        """With the verdict `differs` only if our value and its whole interval lie outside `agrees`."""
        if self.value is None:
            return self
        if agrees[0] <= self.value <= agrees[1]:
            return replace(self, verdict="reproduced")
        low, high = _closed(self.interval or (self.value, self.value))
        if high < agrees[0] or low > agrees[1]:
            return replace(self, verdict="differs")
        remark = "Only within our sampling error: the value misses the paper's range, and its interval reaches it."
        return replace(self, verdict="reproduced", remark=remark)

    def qualified(self, changed: Mapping[str, str]) -> "Claim":
        """Without whatever was written for another run than this one, and with a remark that says why."""
        if changed:
            verdict = self.verdict if self.verdict in ("assumed", "beyond") else None
            remark = f"Changed here: {settings(changed)}."
            if self.paper is not None:
                remark += " The paper's figure is for its own settings."
            return replace(self, verdict=verdict, note="", band=None, remark=remark)
        if not self.in_band:
            remark = "The notebook as shipped gives another value, so a cell or a setting has probably been edited."
            return replace(self, verdict=None, note="", remark=remark)
        return replace(self, verdict=None, note="") if self.value is None else self


def rows_of(claims: Sequence[Claim]) -> list[dict[str, str]]:
    """The claims as rows of text, with no column for the paper if none of them quotes one."""
    unused = "paper" if all(claim.paper is None for claim in claims) else None
    return [{key: text for key, text in claim.cells().items() if key != unused} for claim in claims]


def settings(knobs: Mapping[str, str]) -> str:
    return ", ".join(f"{knob} = {value}" for knob, value in knobs.items())


def stored_range(ends: Iterable[float] | None) -> Range | None:
    """A band or an interval as JSON holds it. One with an end that is NaN is none."""
    low, high = (math.nan, math.nan) if ends is None else ends
    return None if math.isnan(low) or math.isnan(high) else (plain(low), plain(high))


def _closed(ends: Range) -> tuple[float, float]:
    return -math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1]


def number(value: float) -> str:
    """Four significant digits, and counts in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def plain(value: Any) -> float | None:
    """A numpy or Python number as JSON writes it best: whole numbers as ints, and None unless it is finite."""
    value = float(value)
    return None if not math.isfinite(value) else int(value) if value.is_integer() else value


def write_record(folder: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, allow_nan=False)
    (folder / FILE_NAME).write_text(text + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """The record in a notebook's output folder, with its claims as `Claim` objects."""
    path = folder / FILE_NAME
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if record["format"] not in READABLE:
            raise ValueError(f"it has format {record['format']!r}, and this version reads up to format {FORMAT}")
        fields = {key: record[key] for key in ("title", "profile", "seed", "changed", "figures", "tables")}
        claims = [Claim(**claim) for claim in record["claims"]]
        for claim in claims:
            check_choice("a verdict", claim.verdict, tuple(VERDICTS))
        return fields | {"claims": claims}
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a claims record that can be read ({error!r})") from error
