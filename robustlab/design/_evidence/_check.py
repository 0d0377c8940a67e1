"""Checking one design on independent random samples, and what such a check can prove."""

import bisect
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from robustlab._checks import Array, check_count
from robustlab.design._evaluation import CHUNK, Evaluator
from robustlab.design._evidence._results import Check
from robustlab.design._evidence._spread import SpreadCounter
from robustlab.design._problem import Limits
from robustlab.uncertainty import random_sample

MOST_SAMPLES = 10**9
MOST_HELD = 10**8
"""The largest check whose samples are all kept in memory."""

_TAIL = 0.005  # on each side of the 99 % interval
_LARGEST_DEFAULT = 2_000_000
_FAILURES_TO_SEE = 2000


class Proof(NamedTuple):
    """What `n` random samples can show about a probability, at 99 % confidence.

    Where they are drawn from `rows` measured parts, those are themselves only a sample of what the factory makes, and
    their own binomial interval is laid around the check's. A search can shape its design to suit about one row for each
    variable, so that `fitted` rows count as no evidence. That part is approximate.
    """

    n: int
    rows: int | None = None
    fitted: int = 0

    def interval(self, passed: float) -> tuple[float, float]:
        low, high = _lowest(passed, self.n), 1 - _lowest(self.n - passed, self.n)
        if self.rows is None:
            return low, high
        low = _lowest(low * self.rows - self.fitted, self.rows - self.fitted)
        return low, 1 - _lowest((1 - high) * self.rows, self.rows)

    def passes_needed(self, alpha: float) -> int:
        """The fewest passes that show `alpha`. If the rows cannot, it is shown for those rows alone."""
        proof = self if self.interval(self.n)[0] >= alpha else Proof(self.n)
        return bisect.bisect_left(range(self.n), True, key=lambda passed: proof.interval(passed)[0] >= alpha)

    def caveat(self, alpha: float | None = None) -> str:
        """What the measured rows can prove, or nothing if there are none."""
        if self.rows is None:
            return ""
        most = self.interval(self.n)[0]
        text = (
            f"The interval allows for having only {self.rows:,} measured rows, which can show no more than {most:.4g}"
        )
        if alpha is None or most >= alpha:
            return f"{text}."
        return f"{text}: showing {alpha:g} takes at least {samples_needed(alpha) + self.fitted:,} rows."


def _lowest(passed: float, n: int) -> float:
    """The lower end of Clopper and Pearson's interval."""
    return float(betaincinv(passed, n - passed + 1, _TAIL)) if passed > 0 else 0.0


def samples_needed(alpha: float) -> int:
    """The fewest samples that can show `alpha`, if none of them fails."""
    return math.ceil(math.log(_TAIL) / math.log(alpha))


def check_size(alpha: float, n_verify: int | None, least_default: int, most: int = MOST_SAMPLES) -> int:
    """The size of a check that must support `alpha`."""
    default = min(max(least_default, round(_FAILURES_TO_SEE / (1 - alpha))), _LARGEST_DEFAULT)
    n = default if n_verify is None else check_count("n_verify", n_verify, most=most)
    if n < samples_needed(alpha):
        raise ValueError(
            f"alpha = {alpha} cannot be shown at 99 % confidence with {n:,} samples, even if none fails: "
            f"n_verify must be at least {samples_needed(alpha):,}. For rare failures, use rare=True"
        )
    return n


def fresh_outputs(model: Evaluator, x: Array, n: int, purpose: str = "check") -> Iterator[Array]:
    """The outputs on `n` random samples of the stream for `purpose`, a chunk at a time."""
    rng = model.stream(purpose)
    for start in range(0, n, CHUNK):
        yield model(x, random_sample(model.problem.noise, min(CHUNK, n - start), rng=rng).points)


def tally(
    model: Evaluator,
    chunks: Iterable[Array],
    limits: Limits,
    proof: Proof,
    *,
    level: float = 0.0,
    alpha: float | None = None,
) -> Check:
    """Count the samples whose excess over every limit is at most `level`. `alpha` is what the verb wants to show."""
    passed = invalid = 0
    per_output, counter = np.zeros(1), SpreadCounter(limits, level)
    for outputs in chunks:
        within = limits.by_output(limits.excess(outputs)) <= min(level, np.finfo(float).max)
        counter.add(outputs)
        passed += int(within.all(axis=1).sum())
        invalid += int(limits.invalid(outputs).sum())
        per_output = per_output + within.sum(axis=0)
    n, (low, high) = proof.n, proof.interval(passed)
    remarks = [proof.caveat(alpha), model.error_summary()]
    if passed == n and proof.rows is None:
        remarks.append("For a failure rate too small for these samples to show, use rare=True.")
    return Check(
        passed / n,
        (low, high),
        per_output / n,
        n,
        invalid,
        failure=(n - passed) / n,
        failure_interval=(1 - high, 1 - low),
        exact=proof.rows is None,
        message=" ".join(filter(None, remarks)),
        names=limits.names,
        _spread=counter.spread(),
    )
