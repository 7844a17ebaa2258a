"""Covariance matrices of coefficients, each kept in a form that is cheap for many columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from cstl._types import Floats, Ints


class Covariance(ABC):
    """A matrix Σ. Arguments and results have one row for each vector."""

    @abstractmethod
    def times(self, rows: Floats) -> Floats:
        """rows · Σ"""

    @abstractmethod
    def gram(self, rows: Floats) -> Floats:
        """rows · Σ · rowsᵀ"""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, Σ)."""

    @abstractmethod
    def total_variance(self, rows: Floats) -> float:
        """The trace of `gram`."""


@dataclass(frozen=True)
class Diagonal(Covariance):
    deviations: Floats

    def times(self, rows: Floats) -> Floats:
        return rows * self.deviations**2

    def gram(self, rows: Floats) -> Floats:
        used = np.flatnonzero(self.deviations)
        if 2 * used.size < self.deviations.size:
            return _outer(rows[:, used] * self.deviations[used])
        return _outer(rows * self.deviations)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, self.deviations.size)) * self.deviations

    def total_variance(self, rows: Floats) -> float:
        return float(np.einsum("ij,ij->j", rows, rows) @ self.deviations**2)


@dataclass(frozen=True)
class LowRank(Covariance):
    """Σ = vectorsᵀ · vectors"""

    vectors: Floats

    def times(self, rows: Floats) -> Floats:
        return rows @ self.vectors.T @ self.vectors

    def gram(self, rows: Floats) -> Floats:
        return _outer(rows @ self.vectors.T)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.vectors))) @ self.vectors

    def total_variance(self, rows: Floats) -> float:
        return _sum_of_squares(rows @ self.vectors.T)


@dataclass(frozen=True)
class Downdated(Covariance):
    """Σ = I − VᵀV, the posterior of N(0, I) given rows U with unit noise.

    Here V = L⁻¹U, and L is the Cholesky factor of I + UUᵀ.
    """

    V: Floats
    inverse_factor: Floats  # L⁻¹

    def times(self, rows: Floats) -> Floats:
        return rows - rows @ self.V.T @ self.V

    def gram(self, rows: Floats) -> Floats:
        return _outer(rows) - _outer(rows @ self.V.T)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        prior, noise = (rng.standard_normal((count, size)) for size in self.V.shape[::-1])
        return prior - (prior @ self.V.T + noise @ self.inverse_factor.T) @ self.V

    def total_variance(self, rows: Floats) -> float:
        return _sum_of_squares(rows) - _sum_of_squares(rows @ self.V.T)


@dataclass(frozen=True)
class Embedded(Covariance):
    """Of `width` coefficients, those at `columns` are `scale` times ones that have `inner`."""

    inner: Covariance
    columns: Ints
    scale: Floats
    width: int

    def times(self, rows: Floats) -> Floats:
        return self._placed(self.inner.times(self._of_inner(rows)))

    def gram(self, rows: Floats) -> Floats:
        return self.inner.gram(self._of_inner(rows))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._placed(self.inner.draw(count, rng))

    def total_variance(self, rows: Floats) -> float:
        return self.inner.total_variance(self._of_inner(rows))

    def _of_inner(self, rows: Floats) -> Floats:
        chosen = rows.take(self.columns, axis=1)
        chosen *= self.scale
        return chosen

    def _placed(self, values: Floats) -> Floats:
        whole = np.zeros((len(values), self.width))
        whole[:, self.columns] = values * self.scale
        return whole


def standard_posterior(U: Floats, y: Floats) -> tuple[Floats, Covariance]:
    """The mean and covariance of θ ~ N(0, I) given y ~ N(Uθ, I). It may overwrite U.

    The work is in the rows or in the columns, whichever is cheaper.
    """
    if not is_wide(U):
        covariance = LowRank(inverse_factor(plus_identity(U.T @ U)))
        return covariance.times((y @ U)[None])[0], covariance
    factor = inverse_factor(plus_identity(_outer(U)))
    V = blas.dtrmm(1.0, factor, U.T, side=1, lower=1, trans_a=1, overwrite_b=True).T
    return factor @ y @ V, Downdated(V, factor)


def is_wide(U: Floats) -> bool:
    """`Downdated` costs more to use, so it pays only with clearly fewer rows than columns."""
    return len(U) < 0.7 * U.shape[1]


def plus_identity(matrix: Floats) -> Floats:
    """Add the identity to a matrix, in place."""
    matrix.flat[:: len(matrix) + 1] += 1
    return matrix


def inverse_factor(matrix: Floats) -> Floats:
    """L⁻¹, for a positive definite matrix LLᵀ, which it overwrites."""
    return lapack.dtrtri(_factor(matrix), lower=True, overwrite_c=True)[0]


def inverted(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant of a positive definite matrix, which it overwrites."""
    factor = _factor(matrix)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower.T, lower, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, log_determinant


def _factor(matrix: Floats) -> Floats:
    factor, failed_at = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed_at:
        raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return factor


def _outer(rows: Floats) -> Floats:
    return rows @ rows.T


def _sum_of_squares(values: Floats) -> float:
    return float(np.einsum("ij,ij", values, values))
