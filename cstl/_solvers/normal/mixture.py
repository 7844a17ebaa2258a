"""The posterior of a linear model whose prior is a mixture of many normal distributions.

All work is on square matrices of the smaller of the design's two sizes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from cstl._core.numerics.batches import batches
from cstl._solvers.normal.covariances import Covariance, Diagonal
from cstl._types import Floats, Ints

_NEGLIGIBLE = 8.0  # in log weight
_LEAVE_OUT_BUDGET = 1e9  # multiplications
_BLOCK = 2**19  # cells


class MixturePrior(NamedTuple):
    """Component s is θ ~ N(means[centres[s]], σ² Σ_k scales[s, k] · covariances[k])."""

    means: Floats
    covariances: Sequence[Covariance]
    centres: Ints
    scales: Floats
    log_weights: Floats

    @classmethod
    def normal(cls, mean: Floats, covariances: Sequence[Covariance], scale: float) -> Self:
        """A single component."""
        scales = np.full((1, len(covariances)), scale)
        return cls(mean[None], covariances, np.zeros(1, int), scales, np.zeros(1))

    def components(self, index: Ints) -> "MixturePrior":
        return self._replace(
            centres=self.centres[index],
            scales=self.scales[index],
            log_weights=self.log_weights[index],
        )


class Regression(NamedTuple):
    """y on X. A tall X gives way to R of X = QR, as only y's part in the span of X matters."""

    X: Floats
    y: Floats
    basis: Floats | None  # Q

    @classmethod
    def of(cls, X: Floats, y: Floats) -> "Regression":
        """A tall X is overwritten."""
        if len(y) <= X.shape[1] or not X.any():
            return cls(X, y, None)
        basis, triangle = _factored(X)
        return cls(triangle, y, basis)

    def kernels(self, covariances: Sequence[Covariance]) -> list[Floats]:
        """X C Xᵀ for each covariance C of the coefficients."""
        return [covariance.gram(self.X) for covariance in covariances]


class MixturePosterior:
    """The posterior of θ in the model y ~ N(Xθ, σ² I).

    Unless σ² is known to be 1, it has the prior 1 / σ². `kernels` are the regression's, for the
    prior's covariances.

    Attributes
    ----------
    coef : ndarray
        The posterior mean.
    parts : ndarray
        The terms whose sum that is: the prior's means, and then one for each covariance.
    variance : float
        Of the noise.
    """

    def __init__(
        self,
        regression: Regression,
        prior: MixturePrior,
        kernels: Sequence[Floats],
        is_noise_known: bool,
    ) -> None:
        self.regression = regression
        self._prior = prior
        self._is_noise_known = is_noise_known
        self._X, y, basis = regression
        self._inside = y if basis is None else y @ basis
        outside = max(y @ y - self._inside @ self._inside, 0.0)
        self._kernels = np.array(kernels)
        self._residuals = self._inside - (prior.means @ self._X.T)[prior.centres]

        self._duals, diagonals = np.zeros((2, *self._residuals.shape))
        for component, residual in enumerate(self._residuals):
            if (root := self._root(component)) is None:
                diagonals[component] = np.inf
                continue
            self._duals[component] = lapack.dpotrs(root, residual)[0]
            diagonals[component] = root.diagonal()
        self._squares = np.maximum(np.vecdot(self._duals, self._residuals) + outside, 1e-30)
        misfit = self._squares if is_noise_known else len(y) * np.log(self._squares)
        self._log_weights = prior.log_weights - np.log(diagonals).sum(axis=1) - misfit / 2
        self.weights = weights = softmax(self._log_weights)

        self.variance = 1.0 if is_noise_known else weights @ self._squares / max(len(y) - 2, 1)
        pulls = (weights[:, None] * prior.scales).T @ self._duals @ self._X
        changes = (
            covariance.times(pull[None])
            for covariance, pull in zip(prior.covariances, pulls, strict=True)
        )
        mean = np.bincount(prior.centres, weights, len(prior.means)) @ prior.means
        self.parts = np.vstack([mean, *changes])
        self.coef = self.parts.sum(axis=0)

    def plausible(self, margin: float = _NEGLIGIBLE) -> Ints:
        """The components whose log weight is within `margin` of the largest, from that one down."""
        order = np.argsort(-self._log_weights, kind="stable")
        return order[self._log_weights[order] > self._log_weights.max() - margin]

    def degrees(self) -> float:
        """Of freedom, for the prior covariance that the components have on average."""
        covariance = np.tensordot(self.weights @ self._prior.scales, self._kernels, 1)
        values = np.maximum(np.linalg.eigvalsh(covariance), 0)
        return float(np.sum(values / (1 + values)))

    def leave_one_out(self) -> Floats:
        """Each row's residual from the posterior mean of the other rows."""
        n = len(self.regression.y)
        size = self._inside.size
        basis = self.regression.basis
        chosen = self.plausible()[: 1 + int(_LEAVE_OUT_BUDGET / (n * size**2))]
        residuals = self._duals[chosen]
        precisions = np.empty((chosen.size, n))
        for precision, component in zip(precisions, chosen, strict=True):
            inverse = lapack.dtrtri(self._root(component), overwrite_c=True)[0]
            for rows in batches(n, 1 + _BLOCK // size):
                rotated = inverse[rows] if basis is None else basis[rows] @ inverse
                precision[rows] = np.vecdot(rotated, rotated)
        if basis is not None:
            residuals = self.regression.y - (self._inside - residuals) @ basis.T
            precisions += 1 - np.vecdot(basis, basis)
        errors = residuals / (precisions := np.maximum(precisions, 1e-300))
        # A component's weight is worked out anew without the row, which must not choose it.
        surprise = residuals * errors
        squares = self._squares[chosen, None]
        if not self._is_noise_known:
            rest = np.maximum(squares - surprise, 1e-30)
            surprise = n * np.log(squares / rest) + np.log(rest)
        log_weights = self._log_weights[chosen, None] + (surprise - np.log(precisions)) / 2
        return np.sum(softmax(log_weights, axis=0) * errors, axis=0)

    def sample(self, count: int, rng: np.random.Generator, log_factors: Floats) -> Floats:
        """Draws about `coef`, with each component's weight multiplied by a factor.

        Each is a draw of the prior, corrected by how far y lies from a response that it would give.
        The second half are the mirror images of the first, which halves the work.
        """
        count //= 2
        prior = self._prior
        weights = softmax(self._log_weights + log_factors)
        picks = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        noise_variances = self._squares[picks] / rng.chisquare(len(self.regression.y), count)
        noise = np.sqrt(noise_variances)[:, None]
        noise = np.ones_like(noise) if self._is_noise_known else noise
        scales = prior.scales[picks]
        coefs = prior.means[prior.centres[picks]]
        others = []
        variances = np.zeros((len(prior.covariances), coefs.shape[1]))
        for k, covariance in enumerate(prior.covariances):
            if isinstance(covariance, Diagonal):  # their sum is diagonal too, which saves time
                variances[k] = covariance.deviations**2
            else:
                others.append((covariance, scales[:, k, None]))
                coefs += noise * np.sqrt(scales[:, k, None]) * covariance.draw(count, rng)
        variances = scales @ variances
        coefs += noise * np.sqrt(variances) * rng.standard_normal(coefs.shape)
        duals = self._inside - coefs @ self._X.T
        duals -= noise * rng.standard_normal(duals.shape)
        for component in np.unique(picks):
            is_picked = picks == component
            duals[is_picked] = lapack.dpotrs(self._root(component), duals[is_picked].T)[0].T
        coefs += variances * (duals @ self._X)
        for covariance, scale in others:
            coefs += scale * duals @ covariance.times(self._X)
        coefs -= coefs.mean(axis=0)
        return np.vstack([self.coef + coefs, self.coef - coefs])

    def _root(self, component: int) -> Floats | None:
        """The upper Cholesky factor of y's covariance over σ². None if rounding hides the noise."""
        size = self._inside.size
        covariance = self._prior.scales[component] @ self._kernels.reshape(-1, size**2)
        covariance[:: size + 1] += 1
        root, failed_at = lapack.dpotrf(covariance.reshape(size, size).T, overwrite_a=True)
        return None if failed_at else root


def _factored(X: Floats) -> tuple[Floats, Floats]:
    """Q with orthonormal columns, in the place of X, and R such that X = QR."""
    gram = X.T @ X
    lengths = np.sqrt(gram.diagonal()) + 1e-300
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    is_kept = values >= 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[is_kept]), vectors[:, is_kept]
    rotation = vectors / (roots + 1e-300) / lengths[:, None] * (lengths > 1e-300)[:, None]
    for rows in batches(len(X), 1 + _BLOCK // X.shape[1]):
        X[rows, : roots.size] = X[rows] @ rotation
    return X[:, : roots.size], roots[:, None] * vectors.T * lengths
