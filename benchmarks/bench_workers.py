"""A model that keeps a core busy for 20 ms, on one worker and on two."""

import tempfile
import time
from functools import partial
from pathlib import Path

from _timing import best_seconds, show
from scipy import stats

import robustlab as rl
from robustlab._checks import Array


def model(x: Array, xi: Array) -> float:
    end = time.process_time() + 0.02
    while time.process_time() < end:
        pass
    return (x[0] - 0.3) ** 2 + 0.1 * xi[0]


def design(workers: int, *, journal: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.sqlite") if journal else None
        problem = rl.Problem(model, [(0, 1)], stats.norm(), workers=workers, journal=path)
        rl.minimize_quantile(problem, 0.9, max_evals=400, n_verify=100, rng=1, progress=False)


if __name__ == "__main__":
    contenders = partial(design, 1), partial(design, 2), partial(design, 2, journal=True)
    one, two, recorded = best_seconds(*contenders, repeats=2)
    show("A design with a 20 ms model: time on one worker over two", f"{one / two:.2f}x", "1.7x or more")
    show("The same on two workers: time with a journal over without", f"{recorded / two:.2f}x")
