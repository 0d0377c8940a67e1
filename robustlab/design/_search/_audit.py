"""The last word on a design: one large sample, the same for every candidate."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from robustlab._checks import Array
from robustlab.design._search._scores import SURE, Scorer, ranking, worst
from robustlab.design._search._tails import TailSample

_PARTS = 8  # of the sample, whose scatter gives its own error
_SHARP = 0.02  # the width in z over which a quantile is read, where no smoothness is needed


class Audit(NamedTuple):
    x: Array
    objective: float
    rank: tuple[float, ...]
    """The lowest is the best. The first entry is 0 for a design that should pass its check."""
    constraints: Array
    """For a cost: what the scorer's constraints should have said."""
    parts: Array
    """For the other goals: the ranking on each quarter of the sample alone."""

    @property
    def accepted(self) -> bool:
        return self.rank[0] == 0

    def beats(self, other: "Audit", *, clearly: bool = False) -> bool:
        """`clearly` asks that no part of the sample says otherwise."""
        return self.rank < other.rank and not (clearly and other.accepted and (self.parts > other.parts).any())


def audit(scorer: Scorer, x: Array, sample: TailSample) -> Audit:
    margins = scorer.margins(x[None], sample.points)
    if scorer.task.goal == "cost":
        return _audit_chances(scorer, x, margins, sample)
    quarters = [
        TailSample(sample.points[rows], sample.weights[rows] / sample.weights[rows].sum(), sample.normals[rows])
        for rows in np.split(np.arange(len(sample.weights)), 4)
    ]
    pieces = zip([margins, *np.split(margins, 4, axis=2)], [sample, *quarters], strict=True)
    scores = np.vstack([scorer.scores(np.empty(0), *piece) for piece in pieces])
    violations = worst(scores[:, 1:])
    ranks = ranking(scores[:, 0], violations)
    return Audit(x, scores[0, 0], (not (violations[0] <= 0 and ranks[0] < np.inf), ranks[0]), np.empty(0), ranks[1:])


def _audit_chances(scorer: Scorer, x: Array, margins: Array, sample: TailSample) -> Audit:
    """The aim is raised by the sample's own error, and a design is accepted a little short of it."""
    cost, tails = float(scorer.task.costs(x[None])[0]), scorer.tails(margins[0], sample, _SHARP)
    allowed, probability = float(ndtr(-scorer.z)), tails.passing_share()
    failing = ((margins[0] > 0) * sample.weights).reshape(len(probability), _PARTS, -1).sum(axis=2)
    own_error = failing.std(axis=1, ddof=1) * np.sqrt(_PARTS * allowed / np.maximum(1 - probability, allowed))
    check_error = np.sqrt(allowed * (1 - allowed) / scorer.task.n_verify)
    extra = np.minimum(ndtri(SURE) * (np.hypot(check_error, own_error) - check_error), allowed / 2)
    aim, tolerance = 1 - allowed + extra, min(check_error, allowed / 4) / 2 + extra / 4

    scorer.jumps = scorer.jumps | tails.jumps_at_zero()
    shortfall = ndtri(aim) - np.clip(ndtri(probability), -6, 6)
    constraints = np.where(scorer.jumps, shortfall, tails.quantile(ndtri(aim)))
    if (probability >= aim - tolerance).all() and np.isfinite(cost):
        return Audit(x, cost, (0, cost), constraints, np.empty(0))
    rank = (1 + np.isinf(cost), -probability.min(), tails.quantile(0.0).max())
    return Audit(x, cost, rank, constraints, np.empty(0))
