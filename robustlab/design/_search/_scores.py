"""How good a design looks on a sample, for each verb's goal."""

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from robustlab._checks import Array
from robustlab.design._evaluation import CHUNK, Evaluator
from robustlab.design._search._tails import Tails, TailSample, filled, noise_scales
from robustlab.design._search._task import Task

SURE = 0.999
"""How often the check should pass, on a design that is exactly on target."""

_FIRST_GUESS = 2.0  # of the reliability index of the design that fails least
_TIE_BREAK = 1e-6  # the weight of the mean beside a quantile, which gives a flag's plateau a slope
_INVALID_ALLOWED = 0.8  # the share of a quantile's tail that invalid samples may take
_ON_THE_LIMIT = -1e-3  # the margin of a value that just passes, such as a flag of 0
_TIER = 1000.0  # above the arcsinh of any objective


class Scorer:
    """Gives each design a row of scores: its objective, then constraints that must be at most 0.

    | goal | objective | constraints |
    |---|---|---|
    | quantile | the smoothed quantile | too many invalid samples |
    | failure | minus the reliability index | none |
    | cost | the cost | each margin's quantile at the level `z`, or the shortfall of its index if it `jumps` |

    A margin is an excess over a limit, in units of its noise. A design without a valid sample scores +inf.
    """

    def __init__(self, task: Task, model: Evaluator) -> None:
        self.task, self.model = task, model
        self.z = _FIRST_GUESS if task.goal == "failure" else float(ndtri(target(task)))
        self.jumps = np.zeros(1, dtype=bool)
        self.varied = False
        """Whether any two outputs so far have differed."""
        self._scales: Array | float = 0.0
        self._first: float | None = None

    def rescale(self, designs: Array, sample: TailSample) -> None:
        """Measure the noise of each output at `designs`. It decides how outputs are weighed against each other."""
        if self.task.goal != "quantile":
            excess = self.task.limits.excess(self.model.over(designs, sample.points))
            if np.isfinite(excess).any():
                self._scales = noise_scales(excess, self._scales)

    def margins(self, designs: Array, points: Array) -> Array:
        """Of shape (designs, outputs, samples), with one output for all if they count together."""
        limits, batch = self.task.limits, max(1, 4 * CHUNK // len(points))
        parts = []
        for start in range(0, len(designs), batch):
            with np.errstate(over="ignore"):
                excess = limits.excess(self.model.over(designs[start : start + batch], points))
                excess /= np.where(self._scales, self._scales, 1.0)
            parts.append(excess.max(axis=2, keepdims=True) if self.task.joint else limits.by_output(excess))
        margins = joined(parts, axis=0).transpose(0, 2, 1)
        self._first = margins.flat[0] if self._first is None else self._first
        self.varied = self.varied or bool((margins != self._first).any())
        return margins

    def tails(self, margins: Array, sample: TailSample, width: float | None = None) -> Tails:
        if self.task.goal == "quantile":
            return Tails(filled(margins, margins=False), sample.weights, width)
        return Tails(filled(np.where(margins == 0, _ON_THE_LIMIT, margins), margins=True), sample.weights, width)

    def scores(self, costs: Array, margins: Array, sample: TailSample) -> Array:
        tails, invalid = self.tails(margins, sample), margins == np.inf
        if self.task.goal == "quantile":
            level, mean = tails.quantile(self.z), filled(margins, margins=False) @ sample.weights
            lean = _TIE_BREAK * np.clip(mean - level, -1 - abs(level), 1 + abs(level))
            rows = np.hstack([level + lean, invalid @ sample.weights / ndtr(-self.z) - _INVALID_ALLOWED])
        elif self.task.goal == "failure":
            rows = -tails.reliability_index()
        else:
            chances = tails.quantile(self.z)
            if self.jumps.any():
                chances = np.where(self.jumps, self.z - tails.reliability_index(), chances)
            rows = np.column_stack([costs, chances])
        return np.where(invalid.any(axis=1).all(axis=1, keepdims=True), np.inf, rows)

    def __call__(self, designs: Array, sample: TailSample) -> Array:
        return self.scores(self.task.costs(designs), self.margins(designs, sample.points), sample)

    def passable(self, rank: float) -> bool:
        """Whether a design of that `ranking` meets its constraints, and passes more often than not."""
        return rank < (0 if self.task.goal == "failure" else _TIER / 2)

    def estimate(self, objective: float) -> float:
        """An objective in the terms of the result's `fun`."""
        return float(ndtr(objective) if self.task.goal == "failure" else objective)


def target(task: Task) -> float:
    """The probability to aim at. For a cost it lies above alpha, by just enough for the check to show alpha."""
    if task.goal == "quantile":
        return task.alpha
    passes = task.proof.passes_needed(task.alpha)
    return float(betaincinv(passes, task.n_verify - passes + 1, SURE))


def joined(parts: list[Array], axis: int, outputs: int = 2) -> Array:
    """Parts joined along `axis`. One from before the model's first valid answer has a single output for all."""
    width = max(part.shape[outputs] for part in parts)
    return np.concatenate([part.repeat(width // part.shape[outputs], axis=outputs) for part in parts], axis=axis)


def ranking(objective: Array, violation: Array, tier: int = 1) -> Array:
    """One number that puts feasible designs first, by their objective, and the others after, by their violation."""
    behind = tier * _TIER + np.log(np.clip(violation, 1e-300, 1e300)) / 10
    return np.where(np.isinf(objective), np.inf, np.where(violation <= 0, np.arcsinh(objective), behind))


def worst(constraints: Array) -> Array:
    """The largest in each row, and -1 where there are none."""
    return np.fmin(constraints, np.inf).max(axis=1) if constraints.shape[1] else np.full(len(constraints), -1.0)
