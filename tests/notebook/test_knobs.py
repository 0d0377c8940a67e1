"""Each notebook away from its defaults. Its file in knobs/ gives the values, and checks what was said."""

import html
import json
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

from robustlab.notebook import Report, _report
from robustlab.notebook._catalog import default_parameters, find_notebooks
from robustlab.notebook._runner import EXECUTED, new_kernel, run_notebook

CELL_SECONDS = 600
COMMON = {"profile", "seed", "interactive", "output_dir"}


def knobs_of(path):
    return {name: value for name, value in default_parameters(path).items() if name not in COMMON}


def plan_of(path):
    """The notebook's file in knobs/, with OTHER as a list."""
    file = Path(__file__).with_name("knobs") / f"{path.stem}.py"
    plan = {"OTHER": [], "USELESS": {}} | (runpy.run_path(str(file)) if file.exists() else {})
    return plan | {"OTHER": [plan["OTHER"]] if isinstance(plan["OTHER"], dict) else plan["OTHER"]}


def text_of(executed):
    """All that the outputs say, without markup."""
    parts = []
    for output in (output for cell in executed.cells for output in cell.get("outputs", ())):
        data = output.get("data", {})
        marked_up = html.unescape(re.sub(r"</?\w[^>]*>", "", data.get("text/html", "")))
        parts.append(output.get("text") or marked_up or data.get("text/markdown") or data.get("text/plain", ""))
    return "\n".join(parts)


PLANS = {path: plan_of(path) for path in find_notebooks()}
OTHERS = [
    pytest.param(path, other, id=f"{path.stem}-{k}")
    for path, plan in PLANS.items()
    for k, other in enumerate(filter(None, plan["OTHER"]), 1)
]
USELESS = [
    pytest.param(path, name, value, id=f"{path.stem}-{name}")
    for path, plan in PLANS.items()
    for name, value in plan["USELESS"].items()
]


@pytest.mark.parametrize("path", PLANS, ids=lambda path: path.stem)
def test_every_knob_is_tried_at_another_value(path):
    defaults = knobs_of(path)
    tried = {name for other in PLANS[path]["OTHER"] for name, value in other.items() if value != defaults[name]}
    assert tried == set(defaults)
    assert PLANS[path]["USELESS"] or not defaults


@pytest.mark.ci
@pytest.mark.parametrize(("path", "other"), OTHERS)
def test_with_other_knobs_nothing_false_is_said(path, other, tmp_path):
    kernel = new_kernel({"LOKY_MAX_CPU_COUNT": "1"})  # other tests are running
    run_notebook(path, tmp_path, other | {"interactive": False}, CELL_SECONDS, kernel)
    record = json.loads((tmp_path / path.stem / "claims.json").read_text(encoding="utf-8"))
    executed = nbformat.read(tmp_path / path.stem / EXECUTED, as_version=4)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert set(record["changed"]) == {name for name, value in other.items() if value != knobs_of(path)[name]}
    PLANS[path]["check"](record, text_of(executed))


@pytest.mark.ci
@pytest.mark.parametrize(("path", "name", "value"), USELESS)
def test_a_useless_knob_is_refused_at_once_by_name(path, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_report, "threadpool_limits", lambda _: None)
    for method in ("figure", "table", "claim", "explore", "map"):
        monkeypatch.setattr(Report, method, lambda *_, **__: pytest.fail(f"{name} = {value!r} was not refused"))
    names = {}
    with plt.rc_context(), pytest.raises(ValueError, match=rf"\b{name}\b"):
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", ()):
                names |= {"interactive": False, name: value}
