"""The one object through which a notebook shows and stores its figures, tables, claims and sliders."""

import html
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import HTML, Image, display
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from tqdm import tqdm
from tqdm.auto import tqdm as notebook_tqdm

from robustlab._checks import check_choice, check_count
from robustlab.notebook._claims import Claim, number, plain, write_record
from robustlab.notebook._look import apply_look
from robustlab.notebook._pictures import to_png
from robustlab.notebook._sliders import Control, Panel

PROFILES = ("quick", "paper")
NO_BARS = "ROBUSTLAB_NO_BARS"  # set for notebooks that share a terminal, where their bars would overwrite each other
_DPI = 130


class Report:
    """Collects what one run of a notebook finds, in `output_dir`.

    `knobs` maps each of the paper's own parameters to `(its value now, the value that the bands were set for)`.
    While all of them agree, a claim outside its band stops the run; otherwise it is only reported.
    """

    def __init__(
        self,
        title: str,
        *,
        profile: str,
        seed: int,
        interactive: bool,
        output_dir: str | Path,
        knobs: Mapping[str, tuple[Any, Any]] | None = None,
    ) -> None:
        check_choice("profile", profile, PROFILES)
        changed = {name: str(now) for name, (now, default) in (knobs or {}).items() if now != default}
        self._header = {"title": title, "profile": profile, "seed": check_count("seed", seed, 0), "changed": changed}
        self._interactive = interactive
        self._folder = Path(output_dir)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._claims: dict[str, Claim] = {}
        self._figures: dict[str, str] = {}
        self._tables: dict[str, str] = {}
        self._panels: dict[str, Panel] = {}
        apply_look()
        threadpool_limits(1)  # the matrices here are small, and threads only slow them down

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        """Show a figure above its caption, and store it as `name`.png."""
        png = to_png(figure, small=True, dpi=_DPI)
        self._path(name, ".png").write_bytes(png)
        self._figures[name] = caption
        _show_png(png, round(figure.get_figwidth() * 100), caption)
        display(HTML(_caption(caption)))

    def table(self, table: pd.DataFrame, name: str, caption: str) -> None:
        """Show a table under its caption, and store it as `name`.csv. The index is kept only if it has a name."""
        index = any(table.index.names)
        table.to_csv(self._path(name, ".csv"), index=index, lineterminator="\n")
        self._tables[name] = caption
        display(HTML(_caption(caption) + table.to_html(index=index, border=0, float_format=number, na_rep="")))

    def claim(
        self,
        id: str,
        statement: str,
        value: float,
        *,
        band: tuple[float, float] | None,
        paper: float | str | None = None,
        agrees: tuple[float, float] | None = None,
        assumed: bool = False,
        interval: tuple[float, float] | None = None,
        note: str = "",
    ) -> None:
        """Record and show a statement with our `value` for it.

        The verdict is `beyond` if `paper` is None, and `assumed` if the value rests on a model or reading of ours.
        Otherwise it is `reproduced` if the value lies in `agrees`, the range that bears the paper out, or `differs`.
        `band` is the regression range for our own value, or None for a timing.
        """
        if not math.isfinite(value):
            raise ValueError(f"claim {id} needs a finite value; got {value}")
        if paper is None or assumed:
            verdict = "beyond" if paper is None else "assumed"
        elif agrees is None:
            raise ValueError(f"claim {id} quotes the paper, so it needs agrees=(low, high) or assumed=True")
        else:
            verdict = "reproduced" if agrees[0] <= value <= agrees[1] else "differs"
        claim = self._claims[id] = Claim(
            id=id,
            statement=statement,
            paper=paper if paper is None or isinstance(paper, str) else plain(paper),
            value=plain(value),
            interval=None if interval is None else (plain(interval[0]), plain(interval[1])),
            verdict=verdict,
            note=note,
            band=None if band is None else (_open_end(band[0]), _open_end(band[1])),
        )
        display(HTML(_claim_line(claim)))
        if not claim.in_band and not self._header["changed"]:
            raise AssertionError(f"claim {id} = {value:g} is outside its regression band {band}")

    def explore(self, draw: Callable[..., Figure], /, *, button: str | None = None, **controls: Control) -> None:
        """Show the figure that `draw` returns, under one control for each of its arguments.

        It is redrawn when a control moves or, given a `button` label, when that is pressed. `draw` is always
        called directly first, since an exception inside a widget would not fail the run.
        """
        panel = self._panels[draw.__name__] = Panel(draw, controls, button)
        png = panel.render(small=not self._interactive)
        if self._interactive:
            display(panel.widget(png))
        else:
            _show_png(png, None, f"{draw.__name__} at the starting values of its controls")

    def progress(self, items: Iterable[Any] | None, label: str, total: int | None = None) -> Any:
        """A tqdm bar that leaves no trace: in the notebook if interactive, and otherwise on the runner's terminal."""
        if self._interactive:
            return notebook_tqdm(items, label, total, leave=False)
        hidden = True if NO_BARS in os.environ else None
        return tqdm(items, label, total, leave=False, file=sys.__stderr__, disable=hidden, position=1)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any], label: str) -> list[Any]:
        """`function` of each item, in order, computed on all cores under a progress bar."""
        items = items if isinstance(items, Sized) else list(items)
        results = Parallel(n_jobs=-1, return_as="generator")(delayed(function)(item) for item in items)
        return list(self.progress(results, label, len(items)))

    def finish(self) -> None:
        """Write `claims.json`, and show all claims in one table."""
        claims = list(self._claims.values())
        files = {"figures": self._figures, "tables": self._tables}
        write_record(self._folder, self._header | {"claims": [asdict(claim) for claim in claims]} | files)
        table = pd.DataFrame([claim.cells() for claim in claims], columns=["claim", "paper", "ours", "verdict"])
        display(HTML(re.sub("<(t[dh])>", r'<\1 style="text-align:left">', table.to_html(index=False, border=0))))

    def _path(self, name: str, suffix: str) -> Path:
        if not re.fullmatch(r"[\w-]+", name):
            raise ValueError(f"name may hold letters, digits, _ and - only; got {name!r}")
        return self._folder / (name + suffix)


def _open_end(end: float) -> float | None:
    return plain(end) if math.isfinite(end) else None


def _show_png(png: bytes, width: int | None, alt: str) -> None:
    display(Image(png, format="png", width=width, alt=alt))


def _caption(text: str) -> str:
    return f"<p><em>{html.escape(text)}</em></p>"


def _claim_line(claim: Claim) -> str:
    cells = {key: html.escape(text) for key, text in claim.cells().items()}
    paper = f"; paper: {cells['paper']}" if cells["paper"] else ""
    return (
        f"<blockquote><b>{cells['verdict'].capitalize()}.</b> {cells['claim']} "
        f"(ours: <b>{cells['ours']}</b>{paper}). {cells['note']}</blockquote>"
    )
