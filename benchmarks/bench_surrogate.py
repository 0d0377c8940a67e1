"""`surrogate=True` on seven reliability problems, beside OpenTURNS' FORM; on a low-pass filter; and on a waveguide.

The arguments name the parts to run: costs, form, filter, waveguide. No constant was tuned on these seeds.
"""

import sys
import time
from functools import cache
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
_STEP, _FAR = 1e-6, 8.0  # for FORM: of a difference, and the reliability index beyond which it is not run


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

    def slopes(x: Array, u: Array, j: int) -> list[Array]:
        """Of output j along x and along u, by forward differences."""
        moved = np.r_[x, u] + _STEP * np.eye(len(x) + dim)
        changes = np.array([outputs(row[: len(x)], row[len(x) :])[j] for row in moved]) - outputs(x, u)[j]
        return np.split(changes / _STEP, [len(x)])

    @cache
    def index(design: tuple[float, ...], j: int) -> tuple[float, Array]:
        """The index and its design point. A limit that is far off, or on which FORM fails, is taken to be linear."""
        x, origin = np.array(design), np.zeros(dim)
        slope = slopes(x, origin, j)[1]
        linear = -outputs(x, origin)[j] / max(np.linalg.norm(slope), 1e-12)
        if not abs(linear) < _FAR:
            return linear, origin
        margin = ot.PythonFunction(dim, 1, lambda u: [outputs(x, np.array(u))[j]])
        margin.setGradient(ot.NonCenteredFiniteDifferenceGradient([_STEP] * dim, margin.getEvaluation()))
        event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(dim))), ot.Greater(), 0)
        solver = ot.AbdoRackwitz()
        solver.setMaximumIterationNumber(50)
        solver.setMaximumConstraintError(1e-2 * np.linalg.norm(slope))
        for set_error in solver.setMaximumAbsoluteError, solver.setMaximumRelativeError, solver.setMaximumResidualError:
            set_error(1e-2)
        solver.setStartingPoint(origin)
        form = ot.FORM(solver, event)
        try:
            form.run()
        except (RuntimeError, TypeError):
            return linear, origin
        point = np.array(form.getResult().getStandardSpaceDesignPoint())
        return np.sign(linear) * np.linalg.norm(point), point

    def gradient(x: Array, j: int) -> Array:
        along_x, along_u = slopes(x, index(tuple(x), j)[1], j)
        return -along_x / max(np.linalg.norm(along_u), 1e-12)

    middle, widths = np.mean(case.bounds, axis=1), np.ptp(case.bounds, axis=1)
    columns = range(len(outputs(middle, np.zeros(dim))))
    chance = {
        "type": "ineq",
        "fun": lambda t: [index(tuple(t * widths), j)[0] - ndtri(case.alpha) for j in columns],
        "jac": lambda t: [gradient(t * widths, j) * widths for j in columns],
    }
    settings = {"bounds": case.bounds / widths[:, None], "constraints": chance, "tol": 1e-3, "options": {"maxiter": 25}}
    end = optimize.minimize(
        lambda t: case.cost(t * widths) / abs(case.best_cost), middle / widths, method="SLSQP", **settings
    )
    return end.x * widths, len(known)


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
