"""How sure a Monte Carlo estimate of a probability is."""

import math

from scipy.special import betaincinv, ndtri

from robustlab._checks import check_count, check_positive, check_probability


def binomial_interval(successes: int, n: int, confidence: float = 0.99) -> tuple[float, float]:
    """The exact (Clopper-Pearson) two-sided interval for a probability, from `successes` in `n` independent trials."""
    k, n = check_count("successes", successes, 0), check_count("n", n)
    if k > n:
        raise ValueError(f"successes must be at most n = {n}; got {k}")
    tail = (1 - check_probability("confidence", confidence)) / 2
    low = float(betaincinv(k, n - k + 1, tail)) if k else 0.0
    return low, float(betaincinv(k + 1, n - k, 1 - tail)) if k < n else 1.0


def verification_size(alpha: float, margin: float = 1e-3, confidence: float = 0.99) -> int:
    """The samples that pin a probability near `alpha` to within `margin`: equation (19) of Tagawa (2018)."""
    alpha, margin = check_probability("alpha", alpha), check_positive("margin", margin)
    z = ndtri((1 + check_probability("confidence", confidence)) / 2)
    return math.ceil((z / margin) ** 2 * alpha * (1 - alpha))
