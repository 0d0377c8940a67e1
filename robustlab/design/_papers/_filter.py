"""From a tolerance scheme to a fixed-point IIR filter that was checked on a dense grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array, Seed, check_count
from robustlab._progress import progress_bar
from robustlab.optimizers import differential_evolution

if TYPE_CHECKING:
    from robustlab.devices.iir import Cascade, FilterProblem, ToleranceScheme, Verdict

_GENERATIONS = 500  # of one search
_REACH = 0.5  # of a local search, in decades


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """What `design_filter` found. `integers / 2 ** (bits - 2)` is `sos` exactly, but for `gain` in its first row."""

    sos: Array = field(repr=False)
    """Second-order sections for `scipy.signal.sosfilt`."""
    integers: NDArray[np.int64] = field(repr=False)
    """The coefficients (b0, b1, b2, a0, a1, a2) of each section, as two's complement words."""
    gain: float
    """The overall factor, which is not rounded."""
    cascade: Cascade = field(repr=False)
    """The filter, with its poles, zeros and response."""
    verdict: Verdict
    success: bool
    """Whether the rounded filter meets the scheme on the dense grid."""
    message: str
    nfev: int


def design_filter(
    scheme: ToleranceScheme | Iterable[Sequence[Any]],
    order: int = 8,
    bits: int = 32,
    *,
    max_evals: int = 400_000,
    rng: Seed = None,
    progress: bool | None = None,
) -> FilterDesign:
    """Find a stable cascade of biquads of `order`, with `bits`-bit coefficients, whose gain stays within `scheme`.

    `scheme` is a `robustlab.devices.iir.ToleranceScheme`, or just its bands `(start, stop, lower_db, upper_db)` in
    cycles per sample: `design_filter([(0, 0.1, -0.5, 0), (0.15, 0.5, None, -60)], order=6, bits=12)`.

    Differential evolution searches the poles and zeros with the rounding inside its cost. It starts from an elliptic
    filter where the scheme has a textbook shape, and otherwise from scratch. It restarts until the scheme is met or
    `max_evals` is spent; the best filter is returned either way, so look at `success`.
    """
    from robustlab.devices.iir import FilterProblem, ToleranceScheme, elliptic_designs  # these load numba

    scheme = scheme if isinstance(scheme, ToleranceScheme) else ToleranceScheme(scheme)
    new_problem = partial(FilterProblem, scheme, order, check_count("bits", bits, least=4))
    order = new_problem().order
    max_evals = check_count("max_evals", max_evals, least=1000)
    textbook = elliptic_designs(scheme, order)
    found: list[tuple[Cascade, Verdict]] = []
    with progress_bar("design", max_evals, progress) as advance:
        searches = _Searches(max_evals, order, np.random.default_rng(rng), advance)
        while searches.affords_one() and not (found and found[-1][1].meets):
            problem = new_problem()  # without the samples that the last attempt added
            if len(textbook) and len(found) % 3 < 2:  # every third attempt ignores the textbook
                start = searches.pick(problem, textbook, rank=len(found) - len(found) // 3)
            else:
                start = searches.from_scratch(problem)
            found.append(searches.polish(problem, start))

    cascade, verdict = min(found, key=lambda pair: pair[1].worst_db)
    cascade = _in_running_order(cascade)
    message = _message(verdict)
    return FilterDesign(
        cascade.sos, cascade.integers, cascade.gain, cascade, verdict, verdict.meets, message, searches.nfev
    )


class _Searches:
    """Runs of differential evolution that draw on one budget and one random stream."""

    def __init__(self, max_evals: int, order: int, rng: np.random.Generator, advance: Callable[[int], Any]) -> None:
        self.max_evals, self.population, self.rng = max_evals, max(30, 4 * order), rng
        self.nfev, self._advance = 0, advance

    def affords_one(self) -> bool:
        return self.nfev + 2 * self.population <= self.max_evals

    def pick(self, problem: FilterProblem, designs: Array, rank: int) -> Array:
        """The design of that `rank` after rounding, where 0 is the best."""
        self.nfev += len(designs)
        return designs[np.argsort(problem.worst_db(designs))[rank % len(designs)]]

    def from_scratch(self, problem: FilterProblem) -> Array:
        """The paper's search: least squares over the whole box."""
        return self._run(problem.cost, problem.bounds, callback=lambda state: state.fun == 0)

    def polish(self, problem: FilterProblem, design: Array) -> tuple[Cascade, Verdict]:
        """Lessen the worst violation near `design`, round after round, while that pays."""
        best = _judged(problem, design)
        while self.affords_one():
            problem.refine_grid(design)
            spread = _REACH * 10 ** self.rng.uniform(-2.5, 0, (self.population, 1))
            cloud = design + spread * self.rng.uniform(-1, 1, (self.population, len(design)))
            cloud[0] = design
            design = self._run(problem.worst_db, np.column_stack([design - _REACH, design + _REACH]), x0=cloud)
            before, judged = best[1].worst_db, _judged(problem, design)
            best = min(best, judged, key=lambda pair: pair[1].worst_db)
            promising = problem.worst_db([design])[0] < 0.9 * before
            if best[1].meets or not promising:
                break
        return best

    def _run(self, f: Callable[[Array], Array], bounds: Array, **options: Any) -> Array:
        result = differential_evolution(
            f,
            bounds,
            max_evals=min(_GENERATIONS * self.population, self.max_evals - self.nfev),
            population=self.population,
            base="best",
            crossover=0.95,
            jitter=0.001,
            vectorized=True,
            rng=self.rng,
            **options,
        )
        self.nfev += result.nfev
        self._advance(result.nfev)
        return result.x


def _judged(problem: FilterProblem, design: Array) -> tuple[Cascade, Verdict]:
    cascade = problem.scheme.refit_gain(problem.cascade(design))
    return cascade, problem.scheme.judge(cascade)


def _in_running_order(cascade: Cascade) -> Cascade:
    """The same response with the sharpest poles last, each beside its nearest zeros, so that signals stay small."""
    poles, zeros = cascade.poles.reshape(-1, 2), cascade.zeros.reshape(-1, 2)
    by_sharpness = np.argsort(np.abs(poles).max(axis=1))
    free, partners = list(range(len(zeros))), []
    for section in by_sharpness[::-1]:
        partners.append(free.pop(np.abs(zeros[free, :, None] - poles[section]).min(axis=(1, 2)).argmin()))
    return replace(
        cascade, numerators=cascade.numerators[partners[::-1]], denominators=cascade.denominators[by_sharpness]
    )


def _message(verdict: Verdict) -> str:
    if verdict.worst_db <= 0:
        return f"The filter meets the scheme with {-verdict.worst_db:.3g} dB to spare."
    miss = f"{verdict.worst_db:.3g} dB outside the limits at frequency {verdict.worst_frequency:.4g}"
    if verdict.meets:
        return f"The filter meets the scheme within its slack: at worst it lies {miss}."
    return f"The best filter found lies {miss}. Try a higher order, more bits or a larger max_evals."
