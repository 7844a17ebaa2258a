"""The posterior under a normal prior, averaged over the prior's draws by their marginal likelihood.

All work is on square matrices of the smaller of the target's two sizes.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax
from sklearn.utils import gen_batches

from cstl._aligned.prior import Along, Prior
from cstl._aligned.ridge import Spectrum
from cstl._types import Floats, Ints

_NEGLIGIBLE = 8.0  # in log weight
_LEAVE_OUT_BUDGET = 1e9  # multiplications
_BLOCK = 32  # draws of the coefficients
_CELLS = 2**19  # of the basis at once


class DensePosterior:
    """For a centred design and response on the prior's scale. A tall design is overwritten.

    Rows with a `weight` come multiplied by its root. If they only stand in for another loss,
    `excess` gives for each row of residuals how far that loss exceeds their sum of squares.

    Attributes
    ----------
    X : ndarray
        The design. A tall one is rotated into few rows, which have the same inner products.
    coef : ndarray
        The posterior mean.
    borrowed : ndarray
        Its part that is a combination of the sources' coefficients.
    variance : float
        Of the noise.
    """

    def __init__(
        self,
        X: Floats,
        y: Floats,
        prior: Prior,
        fit_intercept: bool,
        weight: Floats | None = None,
        is_noise_known: bool = False,
        excess: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self._prior, self._y, self._is_noise_known = prior, y, is_noise_known
        self._intercept_leverage = fit_intercept * (
            1 / len(y) if weight is None else weight / weight.sum()
        )
        self._free_rows = len(y) - fit_intercept
        self._basis: Floats | None = None
        self.X, self._inside = X, y
        if len(y) > X.shape[1] and X.any():  # only the response's part in the span of X matters
            spectrum = Spectrum(X)
            self.X = np.multiply(spectrum.right().T, np.sqrt(spectrum.values)[:, None], order="C")
            self._basis = spectrum.left_in_place()
            self._inside = y @ self._basis
        self._outside = max(y @ y - self._inside @ self._inside, 0.0)

        size = self._inside.size
        self._kernels = np.empty((len(prior.factors), size * (size + 1) // 2))  # upper triangles
        sizes = np.empty(len(prior.factors))
        for k, factor in enumerate(prior.factors):
            gram = factor.gram(self.X)
            self._kernels[k], sizes[k] = lapack.dtrttp(gram.T)[0], gram.trace() / len(y)
        sizes[-prior.n_absolute :] = 1.0
        self._scales = prior.scales / np.where(sizes > 1e-14, sizes, np.inf)
        self._residuals = self._inside - np.outer(prior.centres, self.X @ prior.mean)

        self._duals, diagonals = np.empty((2, *self._residuals.shape))
        for draw, residual in enumerate(self._residuals):
            root = self._root(draw)
            self._duals[draw] = lapack.dpotrs(root, residual)[0]
            diagonals[draw] = root.diagonal()
        log_determinants = 2 * np.log(diagonals).sum(axis=1)
        self._squares = np.maximum(np.vecdot(self._duals, self._residuals) + self._outside, 1e-30)
        misfit = self._squares
        if excess is not None:
            residuals = self._duals
            if self._basis is not None:
                residuals = y - (self._inside - residuals) @ self._basis.T
            misfit = misfit + excess(residuals)
        if not is_noise_known:
            misfit = self._free_rows * np.log(np.maximum(misfit, self._squares / 2))
        evidence = -(log_determinants + misfit) / 2
        self._log_weights = prior.log_weights + evidence
        self._weights = softmax(self._log_weights)

        self.variance = float(self._weights @ self._squares / max(self._free_rows - 2, 1))
        self.variance = 1.0 if is_noise_known else self.variance
        self.coef, self.borrowed = np.tile(self._weights @ prior.centres * prior.mean, (2, 1))
        pulls = (self._weights[:, None] * self._scales).T @ self._duals @ self.X
        for factor, pull in zip(prior.factors, pulls, strict=True):
            part = factor.times_kernel(pull[None])[0]
            self.coef += part
            self.borrowed += part * isinstance(factor, Along)

    def plausible_prior(self) -> Prior:
        """Without the draws that the data have ruled out by far, with or without their weights."""
        prior, evidence = self._prior, self._log_weights - self._prior.log_weights
        spread = np.where(prior.scales[:, 0] > 0, evidence, -np.inf)
        kept = np.any([v >= v.max() - 2 * _NEGLIGIBLE for v in (self._log_weights, spread)], axis=0)
        return prior._replace(
            scales=prior.scales[kept],
            centres=prior.centres[kept],
            log_weights=prior.log_weights[kept],
        )

    @cached_property
    def leave_one_out(self) -> tuple[Floats, float]:
        """Each row's residual when it is left out, and the effective degrees of freedom."""
        n, size = len(self._y), self._inside.size
        order = np.argsort(-self._log_weights)[: 1 + int(_LEAVE_OUT_BUDGET / (n * size**2))]
        chosen = order[self._log_weights[order] > self._log_weights.max() - _NEGLIGIBLE]
        residuals, freedom = self._duals[chosen], np.empty((chosen.size, n))
        degrees, basis = np.empty(chosen.size), self._basis
        batches = list(gen_batches(n, 1 + _CELLS // size))
        for i, draw in enumerate(chosen):
            inverse = lapack.dtrtri(self._root(draw), overwrite_c=True)[0]
            diagonal = np.vecdot(inverse, inverse)
            degrees[i] = size - diagonal.sum()
            if basis is None:
                freedom[i] = diagonal
                continue
            for rows in batches:
                rotated = basis[rows] @ inverse
                freedom[i, rows] = np.vecdot(rotated, rotated)
        if basis is not None:
            residuals = self._y - (self._inside - residuals) @ basis.T
            freedom += 1 - np.vecdot(basis, basis)
        freedom = np.maximum(freedom - self._intercept_leverage, 1e-12)
        errors = residuals / freedom
        # A draw's weight is worked out anew without the row, which must not choose it.
        surprise, squares = residuals * errors, self._squares[chosen, None]
        if not self._is_noise_known:
            rest = np.maximum(squares - surprise, 1e-30)
            surprise = self._free_rows * np.log(squares / rest) + np.log(rest)
        log_weights = self._log_weights[chosen, None] + (surprise - np.log(freedom)) / 2
        del self._basis  # it is as large as the data, and nothing else needs it
        residuals = np.sum(softmax(log_weights, axis=0) * errors, axis=0)
        return residuals, float(softmax(self._log_weights[chosen]) @ degrees)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws around `coef`. Each is a draw of the prior, corrected by the data.

        The prior's taste for few and small deviations steadies the mean, but would make the
        intervals too narrow. So the draws go by the evidence alone, among the priors in which
        every coefficient may deviate by itself.
        """
        evidence = self._log_weights - self._prior.log_weights
        weights = softmax(np.where(self._prior.scales[:, 0] > 0, evidence, -np.inf))
        picks = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        coefs = np.empty((count, self.coef.size), np.float32)
        duals = np.empty((count, self._inside.size))
        blocks = list(gen_batches(count, _BLOCK))
        for block in blocks:
            coefs[block], duals[block] = self._from_prior(picks[block], rng)
        for draw in np.unique(picks):
            duals[picks == draw] = lapack.dpotrs(self._root(draw), duals[picks == draw].T)[0].T
        pulls = np.empty_like(self.X)
        for factor, scale in zip(self._prior.factors, self._scales[picks].T, strict=True):
            for rows in gen_batches(len(pulls), _BLOCK):
                pulls[rows] = factor.times_kernel(self.X[rows])
            for block in blocks:
                coefs[block] += scale[block, None] * duals[block] @ pulls
        coefs += self.coef - coefs.mean(axis=0, dtype=float)
        return coefs

    def _from_prior(self, picks: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients, and how far the response lies from one that they might have given."""
        noise = np.sqrt(self._squares[picks] / rng.chisquare(self._free_rows, picks.size))[:, None]
        noise = np.ones_like(noise) if self._is_noise_known else noise
        prior, coefs = self._prior, np.zeros((picks.size, self.coef.size))
        for factor, scale in zip(prior.factors, self._scales[picks].T, strict=True):
            width = len(factor.vectors) if isinstance(factor, Along) else self.coef.size
            used = np.flatnonzero(scale)
            normal = rng.standard_normal((used.size, width))
            coefs[used] += factor.expand(noise[used] * np.sqrt(scale[used, None]) * normal)
        misfit = self._residuals[picks] - coefs @ self.X.T
        misfit -= noise * rng.standard_normal(misfit.shape)
        return coefs + np.outer(prior.centres[picks], prior.mean), misfit

    def _root(self, draw: int) -> Floats:
        """The upper Cholesky factor of the response's covariance, in units of the noise."""
        size = self._inside.size
        covariance = lapack.dtpttr(size, self._scales[draw] @ self._kernels)[0]
        covariance.T.ravel()[:: size + 1] += 1
        return lapack.dpotrf(covariance, overwrite_a=True, clean=False)[0]
