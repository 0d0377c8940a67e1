"""`surrogate=True` on seven reliability problems, beside OpenTURNS' FORM; on a low-pass filter; and on a waveguide.

The arguments name the parts to run: costs, form, filter, waveguide. No constant was tuned on these seeds.
"""

import sys
import time
from importlib.util import find_spec

import numpy as np
from _reliable_designs import PROBLEMS, Reliable
from _timing import show
from scipy import optimize, stats
from scipy.special import ndtri

import robustlab as rl
from robustlab._checks import Array
from robustlab.devices import sallen_key, waveguide

SEEDS = range(1000, 1010)


def costs() -> None:
    runs, hits, seconds = [], [], []
    for name, case in PROBLEMS.items():
        for seed in SEEDS:
            start = time.process_time()
            result = rl.minimize_cost(case.problem(), case.cost, case.alpha, surrogate=True, max_evals=150, rng=seed)
            seconds.append(time.process_time() - start)
            runs.append(result.nfev)
            hits.append(case.excess_cost(result.x) <= 0.01 and case.true_failure(result.x) <= 1.25 * (1 - case.alpha))
        own = slice(-len(SEEDS), None)
        figures = f"{np.median(runs[own]):.0f}; {sum(hits[own])} of {len(SEEDS)}; {max(seconds[own]):.1f} s"
        show(f"{name}: median runs; within target; longest time", figures)
    show("All: cost within 1 %, and failure within 1.25 times the allowed", f"{np.mean(hits):.0%}", "90 %")
    show("All: runs, median and most", f"{np.median(runs):.0f}, {max(runs)}", "60, 150")
    show("All: CPU time, median and most", f"{np.median(seconds):.1f} s, {max(seconds):.1f} s", "10 s")


def by_form(case: Reliable) -> tuple[Array, int]:
    """SLSQP from the middle of the box, on each output's reliability index. Equal calls of the model count once."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    dim, known = len(case.deviations), dict[bytes, Array]()

    def outputs(x: Array, u: Array) -> Array:
        if (key := np.r_[x, u].tobytes()) not in known:
            known[key] = case.model(x[None], (case.means + u * case.deviations)[None])[0]
        return known[key]

    def index(x: Array, j: int) -> float:
        margin = ot.PythonFunction(dim, 1, lambda u: [outputs(x, np.array(u))[j]])
        margin.setGradient(ot.NonCenteredFiniteDifferenceGradient([1e-6] * dim, margin.getEvaluation()))
        event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(dim))), ot.Greater(), 0)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint([0.0] * dim)
        form = ot.FORM(solver, event)
        try:
            form.run()
            distance = form.getResult().getHasoferReliabilityIndex()
        except (RuntimeError, TypeError):  # it found no boundary, so that is taken to be far away
            distance = 40.0
        return float(-np.sign(outputs(x, np.zeros(dim))[j]) * distance)

    middle = np.mean(case.bounds, axis=1)
    columns = range(len(outputs(middle, np.zeros(dim))))
    chance = {"type": "ineq", "fun": lambda x: [index(x, j) - ndtri(case.alpha) for j in columns]}
    settings = {"bounds": case.bounds, "constraints": chance, "options": {"eps": 1e-4, "ftol": 1e-4, "maxiter": 40}}
    return optimize.minimize(case.cost, middle, method="SLSQP", **settings).x, len(known)


def form() -> None:
    if not find_spec("openturns"):
        print("To compare with OpenTURNS, install the `bench` extra.")
        return
    for name, case in PROBLEMS.items():
        x, calls = by_form(case)
        figures = f"{calls:,}; {case.excess_cost(x):+.1%}; x{case.true_failure(x) / (1 - case.alpha):.2f}"
        show(f"FORM in SLSQP, {name}: calls; excess cost; failure over allowed", figures)


def low_pass() -> None:
    def model(**values: Array) -> dict[str, Array]:
        passband = sallen_key.gain_db(sallen_key.PASSBAND_HZ, **values)
        return {"passband": passband, "stopband": sallen_key.gain_db(sallen_key.STOPBAND_HZ, **values)}

    resistor = rl.Part(values=rl.e_series(24, 1e3, 1e5), tolerance="1%")
    capacitor = rl.Part(values=rl.e_series(12, 1e-11, 1e-8), tolerance="5%")
    parts = {name: resistor if name.startswith("R") else capacitor for name in sallen_key.TEXTBOOK}
    problem = rl.Problem.from_parts(model, parts, {"passband": (-1, 1), "stopband": (None, -36)}, vectorized=True)
    start = rl.verify(problem, sallen_key.TEXTBOOK, rng=0).probability
    for budget, target in (300, "90 %"), (1000, "94 %"):
        found = [
            rl.minimize_failure(problem, x0=sallen_key.TEXTBOOK, surrogate=True, max_evals=budget, rng=seed)
            for seed in SEEDS
        ]
        yields = [rl.verify(problem, result.design, rng=0).probability for result in found]
        what = f"Filter from {start:.1%}, in {np.median([r.nfev for r in found]):.0f} of {budget} runs: median, worst"
        show(what, f"{np.median(yields):.1%}, {min(yields):.1%}", f"{target}, {start - 0.02:.1%}")


def guide() -> None:
    def model(x: Array, xi: Array) -> Array:
        return waveguide.s11_db(x[0] + xi[0], x[2], x[3])

    cut = waveguide.TRUNCATION / waveguide.SIGMA
    problem = rl.Problem(model, waveguide.BOUNDS, [stats.truncnorm(-cut, cut, scale=waveguide.SIGMA)] * 2)
    found = [
        rl.minimize_failure(problem, waveguide.LIMIT_DB, x0=waveguide.START, surrogate=True, max_evals=200, rng=seed)
        for seed in SEEDS
    ]
    rates = [waveguide.exact_failure(r.x[0], r.x[2], r.x[3])[0] for r in found]
    what = f"Waveguide, at most {max(r.nfev + r.check.n for r in found if r.check)} runs with the check: median, worst"
    show(what, f"{np.median(rates):.4f}, {max(rates):.4f}", "0.005 in 300")


if __name__ == "__main__":
    parts = {"costs": costs, "form": form, "filter": low_pass, "waveguide": guide}
    for part in sys.argv[1:] or parts:
        parts[part]()
