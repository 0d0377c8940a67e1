import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from robustlab.notebook import Report, _report, choice, play, slider
from robustlab.notebook._pictures import Redrawer, to_png
from robustlab.notebook._scorecard import write_scorecard
from robustlab.notebook._sliders import Panel

TAG = "<img src=x onerror=alert(1)>"


@pytest.fixture
def shown(monkeypatch):
    items = []
    monkeypatch.setattr(_report, "display", items.append)
    monkeypatch.setattr(_report, "threadpool_limits", lambda _: None)
    return items


@pytest.fixture
def report(shown, tmp_path):
    with plt.rc_context():
        yield Report(TAG, profile="quick", seed=1, interactive=False, output_dir=tmp_path / "nb")


def test_bad_claims_and_names_are_refused(report):
    with pytest.raises(ValueError, match="agrees"):
        report.claim("c", "A claim", 1, band=None, paper=1)
    with pytest.raises(ValueError, match="letters, digits"):
        report.table(pd.DataFrame(), "../up", "A table")


def test_text_stays_text(report, shown, tmp_path):
    report.figure(plt.figure(), "fig", TAG)
    report.table(pd.DataFrame({TAG: [TAG]}), "table", TAG)
    report.claim("c", TAG, 1, band=None, paper=TAG, assumed=True, note=TAG)
    report.finish()
    pages = [item.data for item in shown if isinstance(item.data, str)] + [write_scorecard(tmp_path).read_text()]
    assert len(pages) == 5
    assert all("&lt;img" in page and "<img" not in page for page in pages)


def test_a_format_1_record_is_read(tmp_path):
    (tmp_path / "nb").mkdir()
    (tmp_path / "nb" / "claims.json").write_text("""
        {"format": 1, "title": "T", "profile": "paper", "seed": 3, "changed": {}, "figures": {"fig01": "Fig. 1."},
         "tables": {}, "claims": [{"id": "c", "statement": "S", "paper": "all", "value": 0.5, "interval": [0.25, 0.75],
                                   "verdict": "differs", "note": "N", "band": [0, null]}]}""")
    assert "| S | all | 0.5 [0.25, 0.75] | differs | N |" in write_scorecard(tmp_path).read_text()


def test_map_keeps_the_order(report):
    assert report.map(lambda k: k * k, iter(range(20)), "squares") == [k * k for k in range(20)]


def test_a_slider_redraws_in_place_and_an_error_keeps_the_last_picture():
    def draw(n):
        if n == 3:
            raise ValueError(TAG)
        figure, ax = plt.subplots()
        ax.plot([0, n])
        return figure

    panel = Panel(draw, {"n": slider("n", 1, 0, 3)}, None)
    first = panel.render()
    controls, _, problem, picture = panel.widget(first).children
    track = controls.children[0].children[-1]
    track.value = 2
    second = bytes(picture.value)
    assert second != first and problem.value == ""
    track.value = 3
    assert bytes(picture.value) == second and "&lt;img" in problem.value
    track.value = 1
    assert problem.value == ""


def test_a_button_holds_back_the_redraw():
    calls = []
    panel = Panel(lambda n: calls.append(n) or plt.figure(), {"n": slider("n", 1, 0, 3)}, "Go")
    row, button = panel.widget(b"").children[0].children
    row.children[-1].value = 2
    assert calls == []
    button.click()
    assert calls == [2]


@pytest.mark.parametrize("control", [slider("a", 5.5, 0.0, 1.0, 0.1), choice("a", 5.5, [1, 2]), play("a", 5, 0, 3)])
def test_a_range_widens_to_hold_the_starting_value(control):
    assert control.build()[-1].value == control.value == control.ends[-1]


@pytest.mark.parametrize(("low", "step", "shown"), [(10.5, 1.0, ".1f"), (0.0, 0.025, ".3f"), (50.0, 5.0, ".0f")])
def test_a_slider_shows_every_digit_of_its_values(low, step, shown):
    assert slider("a", low, low, 200.0, step).build()[-1].readout_format == shown


def test_a_redrawn_picture_equals_one_drawn_from_scratch():
    def draw(top, label="y", scale="linear"):
        figure, (left, right) = plt.subplots(1, 2, layout="none")
        left.plot([1, top])
        left.set(ylabel=label, yscale=scale, title=f"up to {top}")
        right.imshow(np.ones((2, top)))
        return figure

    redrawer = Redrawer()
    for settings in [(2,), (2,), (2,), (30,), (30, "other"), (30, "other", "log"), (2,)]:
        pngs = redrawer.to_png(draw(*settings), small=False), to_png(draw(*settings), small=False)
        quick, plain = (np.asarray(Image.open(io.BytesIO(png)), dtype=int) for png in pngs)
        assert (abs(quick - plain) > 8).mean() < 1e-4
