"""Ways to stand in for a distribution with a few weighted points."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from robustlab._checks import Array, Seed, check_count, check_range
from robustlab.uncertainty._arrays import check_same_labels, plain
from robustlab.uncertainty._noise import as_noise


@dataclass(frozen=True, eq=False)
class Sample:
    """Points, one a row, with weights that sum to 1."""

    points: Array
    weights: Array
    dumped: int = 0
    """How many points truncation dropped on the way."""

    def __post_init__(self) -> None:
        check_same_labels("points and weights", self.points, self.weights)
        points, given = plain("points", self.points), np.asarray(self.points)
        object.__setattr__(self, "points", given if given.dtype.kind in "iub" else points)  # a model may index by them
        object.__setattr__(self, "weights", plain("weights", self.weights))

    @property
    def effective_size(self) -> float:
        """The number of equally weighted points that these are worth."""
        return float(1 / np.sum(self.weights**2))


def random_sample(noise: Any, n: int, *, rng: Seed = None) -> Sample:
    """`n` independent draws. `noise` is a `Noise`, or any scipy distribution or list that `Problem` takes."""
    noise = as_noise(noise)
    z = np.random.default_rng(rng).standard_normal((check_count("n", n), noise.dim))
    return _equally_weighted(noise.from_normal(z))


def sobol_sample(noise: Any, n: int, *, rng: Seed = None) -> Sample:
    """`n` scrambled Sobol points mapped through the inverse CDF. A power of 2 balances them best."""
    noise = as_noise(noise)
    return _equally_weighted(noise.from_normal(ndtri(sobol_cube(check_count("n", n), noise.dim, rng))))


def descriptive_sample(noise: Any, n: int, *, rng: Seed = None) -> Sample:
    """The quantiles at (i - 1/2) / n, shuffled for each input on its own (before any correlation is applied)."""
    noise, n = as_noise(noise), check_count("n", n)
    quantiles = np.tile(ndtri((np.arange(n) + 0.5) / n)[:, None], noise.dim)
    return _equally_weighted(noise.from_normal(np.random.default_rng(rng).permuted(quantiles, axis=0)))


def halton_sample(noise: Any, n: int, *, box: ArrayLike | None = None, f_min: float = 0.0, rng: Seed = None) -> Sample:
    """`n` random-start Halton points spread evenly over `box`, each weighted by the density there (Tagawa 2018).

    Points with a density under `f_min` are dumped and do not count toward `n`: the truncated Halton sequence.
    `box` has a `(low, high)` for each input. By default it spans what three standard deviations do for a normal one.
    """
    noise, n = as_noise(noise), check_count("n", n)
    check_range("f_min", f_min, 0)
    noise.pdf(np.zeros(noise.dim))  # refuses noise that has no density
    if box is None:
        box = [marginal.from_normal(np.array([-3.0, 3.0])) for marginal in noise._marginals]
    edges = plain("box", box)
    if edges.shape != (noise.dim, 2) or not (np.isfinite(edges).all() and (edges[:, 0] < edges[:, 1]).all()):
        raise ValueError(
            f"box must have a finite (low, high) with low < high for each of {noise.dim} inputs; got {box}"
        )
    starts = np.random.default_rng(rng).integers(2**30, size=noise.dim)

    count = 2 * n
    while True:
        cube = [
            _radical_inverse(start + np.arange(count), base) for start, base in zip(starts, _primes(), strict=False)
        ]
        points = qmc.scale(np.column_stack(cube), *edges.T)
        density = noise.pdf(points)
        kept = np.flatnonzero(density >= f_min)[:n]  # (8)
        if len(kept) == n and density[kept].sum() > 0:
            return Sample(points[kept], density[kept] / density[kept].sum(), dumped=int(kept[-1]) + 1 - n)
        if count > 500 * n:
            raise ValueError(
                f"f_min = {f_min:g} leaves almost none of the box, where the density reaches {density.max():.4g}"
            )
        count *= 4


def sobol_cube(n: int, dim: int, rng: Seed) -> Array:
    """The first `n` scrambled Sobol points, strictly inside the unit cube."""
    engine = qmc.Sobol(dim, bits=30, rng=np.random.default_rng(rng))
    return engine.random_base2((n - 1).bit_length())[:n] + 2.0**-31


def _equally_weighted(points: Array) -> Sample:
    return Sample(points, np.full(len(points), 1 / len(points)))


def _radical_inverse(indices: NDArray[np.int64], base: int) -> Array:
    """Each index with its digits in `base` mirrored about the point."""
    result, place = np.zeros(len(indices)), 1.0
    while indices.any():
        indices, digits = np.divmod(indices, base)
        place /= base
        result += digits * place
    return result


def _primes() -> Iterator[int]:
    return (p for p in itertools.count(2) if all(p % q for q in range(2, p)))
