"""One design on independent random samples."""

from robustlab._checks import Seed, check_count
from robustlab.design._evaluation import Evaluator
from robustlab.design._evidence import MOST_SAMPLES, Check, Proof, fresh_outputs, tally
from robustlab.design._problem import DesignLike, LimitLike, Problem, check_problem, read_limits


def verify(
    problem: Problem,
    x: DesignLike,
    limit: LimitLike = None,
    *,
    n_verify: int = 100_000,
    rng: Seed = None,
    progress: bool | None = None,
) -> Check:
    """How often design `x` keeps every output at or under `limit`, on `n_verify` independent random samples.

    `limit` is one number (by default 0), or one for each output. `x` may be given by name, and may lie outside the
    bounds. No search sees these samples, even with the same `rng`.
    """
    check_problem(problem)
    n = check_count("n_verify", n_verify, most=MOST_SAMPLES)
    design, limits = problem.space.read(x), read_limits(problem, limit)
    with Evaluator(problem, rng, progress) as model:
        model.expect(0, n)
        model.announce("check", n)
        return tally(model, fresh_outputs(model, design, n, "verify"), limits, Proof(n, problem.noise.n_rows))
