"""Hermite least squares against Py-BOBYQA, in the time that each spends for a call of a cheap objective."""

from functools import partial

import numpy as np
import pybobyqa
from _timing import best_seconds, show
from scipy.optimize import rosen

from robustlab.optimizers import hermite_ls

CALLS = 150  # neither solver has converged by then


def compare(dim: int) -> None:
    start, bounds = np.full(dim, -1.2), np.array([(-5.0, 5.0)] * dim)
    ours = partial(hermite_ls, rosen, start, bounds, max_evals=CALLS)
    theirs = partial(pybobyqa.solve, rosen, start, bounds=tuple(bounds.T), maxfun=CALLS)
    own, peer = np.divide(best_seconds(ours, theirs, repeats=3), [ours().nfev, theirs().nf])
    show(
        f"Hermite, {dim} variables ({1e3 * own:.2f} ms a call): Py-BOBYQA's time a call over ours", f"{peer / own:.1f}x"
    )


if __name__ == "__main__":
    compare(4)
    compare(10)
