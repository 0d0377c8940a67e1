"""Store the outputs of a default run in notebooks/, so that they read well on GitHub.

Usage: python tools/store_outputs.py RESULTS [NAME ...]
"""

import sys
from pathlib import Path

import nbformat

from robustlab.notebook._catalog import find_notebooks
from robustlab.notebook._runner import EXECUTED


def store(source: Path, results: Path) -> None:
    executed = nbformat.read(results / source.stem / EXECUTED, as_version=4)
    executed.cells = [cell for cell in executed.cells if "injected-parameters" not in cell.metadata.get("tags", ())]
    if [cell.source for cell in executed.cells] != [cell.source for cell in nbformat.read(source, as_version=4).cells]:
        sys.exit(f"{source.name} has changed since it was run; run it again first")
    for count, cell in enumerate((cell for cell in executed.cells if cell.cell_type == "code"), 1):
        for numbered in [cell, *cell.outputs]:
            if "execution_count" in numbered:
                numbered.execution_count = count
    nbformat.write(executed, source)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for notebook in find_notebooks(sys.argv[2:]):
        store(notebook, Path(sys.argv[1]))
