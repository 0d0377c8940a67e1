"""The first section of notebook 6, with its own model and with a reader's."""

import json

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from robustlab.notebook import _report
from robustlab.notebook._catalog import find_notebooks

SPRING = """
def spring(wire, coils, diameter, modulus, preload):
    rate = modulus * wire**4 / (8 * diameter**3 * coils)
    return {"rate": rate, "force": preload[:, None] + np.outer(rate, [1, 5, 10]), "mass": coils * wire**2, "tested": 1}

problem = rl.Problem.from_parts(
    spring,
    {
        "wire": rl.Part(0.1, 10, log=True, tolerance=rl.Noise.from_samples(np.linspace(-0.02, 0.03, 200))),
        "coils": rl.Part(3, 30, step=1),
        "diameter": rl.Part(values=[8, 10, 12.5], tolerance=(-0.1, 0.3)),
        "modulus": rl.Part(79e3, tolerance="2%"),
        "preload": 5,
    },
    {"rate": (9, 11), "force": ([10, None, None], [None, None, 112])},
    constraints=lambda wire, coils: wire * coils - 25,
    correlation={("wire", "diameter"): 0.5},
    vectorized=True,
)
"""
NOTHING_TO_CHOOSE = """
problem = rl.Problem.from_parts(lambda gap: {"gap": gap}, {"gap": rl.Part(1, tolerance=0.5)}, {"gap": (0.75, None)})
"""


@pytest.fixture
def run_section(tmp_path, monkeypatch):
    monkeypatch.setattr(_report, "threadpool_limits", lambda _: None)
    plt.switch_backend("agg")

    def run(replacement=None):
        names, started = {}, False
        for cell in nbformat.read(*find_notebooks(["6"]), as_version=4).cells:
            tags = cell.metadata.get("tags", ())
            started |= "template" in tags
            if cell.cell_type == "code":
                exec(replacement if replacement and "template" in tags else cell.source, names)
            elif started and cell.source.startswith("## "):
                break
            if "parameters" in tags:
                names |= {"interactive": False, "output_dir": tmp_path}
        panel = names["report"]._panels["tune"]
        for name, control in panel.controls.items():
            assert len({panel.render(settings={name: end}) for end in control.ends}) == 2
        assert json.loads((tmp_path / "design.json").read_text())["design"] == names["result"].design
        return names["result"], names["why"], list(panel.controls)

    with plt.rc_context():
        yield run


def test_a_quite_different_model_runs_through_it(run_section):
    result, why, sliders = run_section(SPRING)
    assert sliders == ["wire", "coils", "diameter"] and result.check.probability > 0.5
    assert set(why.tolerances.index) == {"wire", "diameter", "modulus"}


def test_so_does_one_with_nothing_to_choose(run_section):
    result, why, sliders = run_section(NOTHING_TO_CHOOSE)
    assert not sliders and (result.check.probability, why.probability) == pytest.approx((0.75, 0.75), abs=0.025)


@pytest.mark.ci
def test_its_own_design_is_the_best_by_brute_force(run_section):
    result, *_ = run_section()
    rng, ghz = np.random.default_rng(0), np.array([0.9, 1, 1.1, 2])[:, None]
    coil, capacitor, load = rng.uniform(0.95, 1.05, 20_000), rng.uniform(-0.1, 0.1, 20_000), rng.normal(200, 5, 20_000)

    def share(nH, pF):
        z = 2j * np.pi * ghz * nH * coil + load / (1 + 2e-3j * np.pi * ghz * (pF + capacitor) * load)
        passed = 200 * z.real / abs(z + 50) ** 2
        return np.mean((passed[:3] >= 1 - 10**-1.3).all(axis=0) & (passed[3] <= 10**-0.7))

    shares = {(nH, pF / 10): share(nH, pF / 10) for nH in (11, 12, 13, 15, 16) for pF in range(11, 19)}
    assert tuple(result.x[:2]) == max(shares, key=shares.get)
    assert result.check.probability == pytest.approx(max(shares.values()), abs=0.025)  # 3.8 standard errors
