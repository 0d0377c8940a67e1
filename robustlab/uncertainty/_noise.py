"""The joint distribution of the uncertain inputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtr, ndtri

from robustlab._checks import Array

_TINY = 2.0**-53


class Noise:
    """Uncertain inputs with the given marginal distributions, tied together by a Gaussian copula.

    `marginals` is a scipy distribution, frozen or new-style, or a list of them. `correlation` is the correlation
    matrix of the underlying normal variables, which for normal marginals is that of the inputs themselves.
    """

    dim: int
    """The number of inputs."""

    def __init__(self, marginals: Any, correlation: ArrayLike | None = None) -> None:
        listed = marginals if isinstance(marginals, list | tuple) else [marginals]
        if not listed:
            raise ValueError("noise needs at least one distribution; got an empty list")
        self._marginals = [_Marginal(distribution, k) for k, distribution in enumerate(listed)]
        self.dim = len(listed)
        self._correlation = np.eye(self.dim) if correlation is None else _checked_correlation(correlation, self.dim)
        self._factor = np.linalg.cholesky(self._correlation)
        self._rows: Array | None = None

    @classmethod
    def from_samples(cls, rows: ArrayLike) -> "Noise":
        """Measured data, one part a row, drawn again with replacement. Nothing beyond the rows is ever drawn."""
        try:
            data = np.array(rows, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"rows must be a table of numbers, one part a row ({error})") from error
        data = data[:, None] if data.ndim == 1 else data
        if data.ndim != 2 or len(data) < 2 or not data.size:
            raise ValueError(f"rows must have shape (parts, inputs) with at least 2 parts; got shape {data.shape}")
        if len(gaps := np.argwhere(~np.isfinite(data))):
            raise ValueError(f"rows must be finite; row {gaps[0][0]}, column {gaps[0][1]} is {data[tuple(gaps[0])]}")
        # Ordered along their main axis, evenly spread draws cover the data evenly.
        scaled = (data - data.mean(axis=0)) / np.where(data.std(axis=0) > 0, data.std(axis=0), 1)
        main_axis = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
        noise = cls.__new__(cls)
        noise.dim, noise._marginals = data.shape[1], []
        noise._rows = data[np.argsort(scaled @ main_axis, kind="stable")]
        return noise

    def pdf(self, points: ArrayLike) -> Array:
        """The joint density at each row of `points`."""
        if self._rows is not None or not all(marginal.continuous for marginal in self._marginals):
            raise ValueError("this noise has no density: it holds measured data or a discrete distribution")
        points = np.atleast_2d(np.asarray(points, dtype=float))
        if points.shape[1:] != (self.dim,):
            raise ValueError(f"points must have shape (n, {self.dim}); got {points.shape}")
        pairs = list(zip(self._marginals, points.T, strict=True))
        z = np.column_stack([marginal.to_normal(column) for marginal, column in pairs])
        exponent = np.einsum("ni,ij,nj->n", z, np.linalg.inv(self._correlation) - np.eye(self.dim), z)
        copula = np.exp(-exponent / 2) / np.prod(np.diag(self._factor))
        return copula * np.prod([marginal.distribution.pdf(column) for marginal, column in pairs], axis=0)

    def __repr__(self) -> str:
        source = "" if self._rows is None else f", {len(self._rows)} measured rows"
        return f"Noise({self.dim} inputs{source})"

    def _from_normal(self, z: Array) -> Array:
        """Map rows of independent standard normal variables to rows of inputs."""
        if self._rows is not None:
            return self._rows[np.minimum((ndtr(z[:, 0]) * len(self._rows)).astype(int), len(self._rows) - 1)]
        z = z @ self._factor.T
        return np.column_stack([marginal.from_normal(z[:, k]) for k, marginal in enumerate(self._marginals)])


def as_noise(noise: Any) -> Noise:
    """Read a `Noise`, a frozen `multivariate_normal`, or whatever `Noise` takes as marginals."""
    if isinstance(noise, Noise):
        return noise
    if type(noise) is type(stats.multivariate_normal(0)):
        spread = np.sqrt(np.diag(noise.cov))
        if not spread.all():
            raise ValueError(f"noise must have variances above 0; got {np.diag(noise.cov)}")
        marginals = [stats.norm(mean, sd) for mean, sd in zip(noise.mean, spread, strict=True)]
        return Noise(marginals, noise.cov / np.outer(spread, spread))
    return Noise(noise)


class _Marginal:
    """One scipy distribution of either style, seen as a function of a standard normal variable."""

    def __init__(self, distribution: Any, k: int) -> None:
        self.distribution = distribution
        inverse: Any = getattr(distribution, "icdf", None) or getattr(distribution, "ppf", None)
        try:
            probe = np.array([inverse(p) for p in ndtr([0.0, 1.0, -3.0, 2.5])], dtype=float)
        except (AttributeError, TypeError) as error:
            raise TypeError(
                f"noise[{k}] must be a scipy distribution of one variable, such as stats.norm(0, 1); got "
                f"{distribution!r:.80}. For measured data, use Noise.from_samples(rows)"
            ) from error
        if probe.ndim != 1 or not np.isfinite(probe).all():
            raise ValueError(f"noise[{k}] must have one valid number for each parameter, such as a scale above 0")
        self._inverse = inverse
        self.continuous = bool(np.isclose(distribution.cdf(probe[1]), ndtr(1.0)))
        self._mean, sd = probe[0], probe[1] - probe[0]
        is_normal = sd > 0 and np.allclose((probe[2:] - self._mean) / sd, [-3.0, 2.5], rtol=0, atol=1e-7)
        self.normal_sd: float | None = sd if is_normal and np.isinf(distribution.support()).all() else None

    def from_normal(self, z: Array) -> Array:
        if self.normal_sd is not None:
            return self._mean + self.normal_sd * z
        return np.asarray(self._inverse(np.clip(ndtr(z), _TINY, 1 - _TINY)), dtype=float)

    def to_normal(self, values: Array) -> Array:
        if self.normal_sd is not None:
            return (values - self._mean) / self.normal_sd
        return ndtri(np.clip(self.distribution.cdf(values), _TINY, 1 - _TINY))


def _checked_correlation(correlation: ArrayLike, dim: int) -> Array:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"correlation must be a {dim} x {dim} matrix of numbers; got {correlation!r}") from error
    if matrix.shape != (dim, dim):
        raise ValueError(
            f"correlation must be a {dim} x {dim} matrix, a row for each marginal; got shape {matrix.shape}"
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ValueError(f"correlation must be symmetric, with ones on its diagonal; got {matrix.tolist()}")
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-12:
        raise ValueError(f"correlation must be positive definite; its least eigenvalue is {least:.3g}")
    return matrix
