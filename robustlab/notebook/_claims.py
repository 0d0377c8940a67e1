"""A paper's checkable statements, and the versioned file that stores them."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMAT = 1
FILE_NAME = "claims.json"


@dataclass(frozen=True)
class Claim:
    """One entry of `claims.json`. An open end of `band` is None."""

    id: str
    statement: str
    paper: float | str | None
    value: float
    interval: tuple[float, float] | None
    verdict: str
    note: str
    band: tuple[float | None, float | None] | None

    @property
    def in_band(self) -> bool:
        low, high = self.band or (None, None)
        return (low is None or low <= self.value) and (high is None or self.value <= high)

    def cells(self) -> dict[str, str]:
        """The claim as a row of text, for the notebook and the scorecard."""
        ours = number(self.value)
        if self.interval:
            ours += f" [{number(self.interval[0])}, {number(self.interval[1])}]"
        note = self.note if self.in_band else f"{self.note} Outside the band for default parameters.".strip()
        paper = self.paper if isinstance(self.paper, str) else "" if self.paper is None else number(self.paper)
        return {"claim": self.statement, "paper": paper, "ours": ours, "verdict": self.verdict, "note": note}


def number(value: float) -> str:
    """Four significant digits, and counts in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def plain(value: Any) -> float:
    """A numpy or Python number as JSON writes it best: whole numbers as ints."""
    value = float(value)
    return int(value) if math.isfinite(value) and value.is_integer() else value


def write_record(folder: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, allow_nan=False)
    (folder / FILE_NAME).write_text(text + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """The record in a notebook's output folder, with its claims as `Claim` objects."""
    path = folder / FILE_NAME
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if record["format"] != FORMAT:
            raise ValueError(f"it has format {record['format']!r}, and this version reads format {FORMAT}")
        fields = {key: record[key] for key in ("title", "profile", "seed", "changed", "figures", "tables")}
        return fields | {"claims": [Claim(**claim) for claim in record["claims"]]}
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a claims record that can be read ({error!r})") from error
