"""Each slider's redraw (solve, draft and PNG) in CPU time, and a sharp picture from scratch.

It runs the notebooks that its arguments name, or all of them.
"""

import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import numpy as np
from _timing import show

from robustlab.notebook._catalog import find_notebooks
from robustlab.notebook._panel import Panel
from robustlab.notebook._pictures import to_png
from robustlab.notebook._runner import EXECUTED, run_notebook
from robustlab.notebook._sliders import Control


def positions(control: Control) -> list[Any]:
    """Seven values across a control's range, or all its options."""
    widget = control.build()[-1]
    if hasattr(widget, "options"):
        return [option[1] if isinstance(option, tuple) else option for option in widget.options]
    steps = np.linspace(0, (widget.max - widget.min) / widget.step, 7).round()
    return [type(widget.value)(widget.min + step * widget.step) for step in steps]


def measure(panel: Panel) -> None:
    """Runs in the notebook's kernel."""
    medians, ratios = {}, []
    for name, control in panel.controls.items():
        if isinstance(control.value, str):  # a drop-down list, which starts a whole new experiment
            continue
        seconds = []
        for value in positions(control):
            settings = {key: other.value for key, other in panel.controls.items()} | {name: value}
            start = time.process_time()
            panel.render(settings=settings)
            middle = time.process_time()
            to_png(panel.draw(**settings), small=False)
            seconds.append(middle - start)
            ratios.append((time.process_time() - middle) / seconds[-1])
        medians[name] = median(seconds)
    slowest = max(medians, key=lambda name: medians[name])
    what = f"  {panel.name}: {median(ratios):.1f}x faster than from scratch; slowest slider ({slowest})"
    show(what, f"{1e3 * medians[slowest]:.0f} ms", "100 ms or less")


LAST_CELL = f"""
import sys
sys.path.append({str(Path(__file__).resolve().parent)!r})
from bench_sliders import measure
for panel in report._panels.values():
    if panel.button is None and not all(isinstance(control.value, str) for control in panel.controls.values()):
        measure(panel)
"""

if __name__ == "__main__":
    for path in find_notebooks(sys.argv[1:]):
        with TemporaryDirectory() as folder:
            notebook = nbformat.read(path, as_version=4)
            notebook.cells.append(nbformat.v4.new_code_cell(LAST_CELL))
            nbformat.write(notebook, Path(folder, path.name))
            run_notebook(Path(folder, path.name), Path(folder), {"interactive": False})
            outputs = nbformat.read(Path(folder, path.stem, EXECUTED), as_version=4).cells[-1].outputs
        print(f"Sliders of {path.stem}", "".join(output.text for output in outputs), sep="\n", end="", flush=True)
