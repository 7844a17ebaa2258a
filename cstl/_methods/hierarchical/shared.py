"""The posterior of the shared function and of each source's own, given the variances."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cstl._core.numerics.batches import batches
from cstl._core.numerics.columns import centre_of
from cstl._methods.hierarchical.design import Source
from cstl._methods.hierarchical.smooth import SmoothFeatures
from cstl._solvers.normal.covariances import (
    inverse_factor,
    is_wide,
    plus_identity,
    standard_posterior,
)
from cstl._solvers.normal.evidence import Variances
from cstl._solvers.normal.propagation import WorkingData
from cstl._types import Floats

_BLOCK = 2**20  # cells


class SharedPosterior:
    """The features are each source's Z, and then those of the Matérn kernel.

    Attributes
    ----------
    prior_sd : ndarray
        Of each shared coefficient.
    mean : ndarray
    covariance : Covariance
        Of the shared coefficients over their `prior_sd`.
    coefs, intercepts : ndarray
        Each source's own.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        working: Sequence[WorkingData],
        at: Variances,
        smooth: SmoothFeatures | None,
        fit_intercept: bool,
    ) -> None:
        self._sources, self._smooth, self._at = sources, smooth, at
        self._fit_intercept = fit_intercept
        self._kept_block = dict[int, Floats]()
        linear = np.broadcast_to(at.relevance, sources[0].Z.shape[1])
        n_landmarks = len(smooth.landmarks) if smooth else 0
        self.prior_sd = sd = np.sqrt(np.append(linear, at.smooth.repeat(n_landmarks)))

        # Whitening a source's rows by its own deviation and noise leaves one ridge regression.
        ends = np.cumsum([min(source.data.n, sd.size + 1) for source in sources])
        U = np.zeros((ends[-1], sd.size))
        y = np.zeros(ends[-1])
        self._parts = []
        for k, end in enumerate(ends):
            condensed, centre = self._condensed(k, working[k])
            scaled = condensed[:, :-1] * sd
            rows = slice(end - len(condensed), end)
            factor = inverse_factor(plus_identity(at.deviation[k] * (scaled @ scaled.T)))
            np.matmul(at.loading[k] * factor, scaled, out=U[rows])
            y[rows] = factor @ condensed[:, -1]
            self._parts.append(_Part(rows, factor, centre))
        shared, covariance = standard_posterior(U.copy() if is_wide(U) else U, y)
        self.mean = shared * sd
        self.covariance = covariance
        self._U = U
        # A source's deviation is τ/ρ · Uᵀ(y − U · mean) over its own rows of U.
        residuals = y - U @ shared
        self.coefs = sd * np.array(
            [
                rho * shared + tau / rho * residuals[part.rows] @ U[part.rows]
                for part, rho, tau in zip(self._parts, at.loading, at.deviation, strict=True)
            ]
        )
        centres = np.array([part.centre for part in self._parts])
        self.intercepts = centres[:, -1] - np.vecdot(centres[:, :-1], self.coefs)

    def fitted(self, k: int) -> tuple[Floats, float]:
        """Source k's linear predictors, and the degrees of freedom that they take."""
        blocks = self._blocks(k)
        eta = np.concatenate([self._features(k, rows) @ self.coefs[k] for rows in blocks])
        rows, factor, _ = self._parts[k]
        shared = self.covariance.total_variance(factor.T @ self._U[rows])
        degrees = len(factor) - np.vdot(factor, factor) + shared + self._fit_intercept
        return eta + self.intercepts[k], float(degrees)

    def _blocks(self, k: int) -> list[slice]:
        size = max(_BLOCK // self.prior_sd.size, self.prior_sd.size + 1)
        return batches(self._sources[k].data.n, size)

    def _features(self, k: int, rows: slice) -> Floats:
        source = self._sources[k]
        if self._smooth is None:
            return source.Z[rows]
        if k in self._kept_block:
            return self._kept_block[k]
        features = np.hstack([source.Z[rows], self._smooth.of_kernel(source.U[rows])])
        if len(features) == source.data.n:
            self._kept_block[k] = features
        return features

    def _condensed(self, k: int, working: WorkingData) -> tuple[Floats, Floats]:
        """Few rows of features and y, with unit noise, and the means that were removed."""
        at, width = self._at, self._sources[k].Z.shape[1]

        def block(rows: slice) -> tuple[Floats, Floats]:
            features = self._features(k, rows)
            noise = at.noise[k] / working.weight[rows]
            if self._smooth:  # the part of the kernel that the landmarks miss counts as noise
                missed = np.maximum(1 - np.vecdot(features[:, width:], features[:, width:]), 0)
                noise = noise + missed * at.smooth * (at.loading[k] ** 2 + at.deviation[k])
            return np.column_stack([features, working.y[rows]]), 1 / noise

        if self._sources[k].data.n <= self.prior_sd.size + 1:
            values, weight = block(slice(None))
            centre = centre_of(values, self._fit_intercept, weight)
            values -= centre
            values *= np.sqrt(weight)[:, None]
            return values, centre
        gram, centre = weighted_gram(block, self._blocks(k), self._fit_intercept)
        root, pivots, rank, _ = lapack.dpstrf(gram)
        return np.triu(root[: max(rank, 1)])[:, np.argsort(pivots)], centre


class _Part(NamedTuple):
    rows: slice  # of U
    factor: Floats  # that whitened them
    centre: Floats  # of the features and y


def weighted_gram(
    block: Callable[[slice], tuple[Floats, Floats]], blocks: Sequence[slice], is_centred: bool
) -> tuple[Floats, Floats]:
    """Σ w (x − m)(x − m)ᵀ, and the weighted mean m. `block` gives a copy of some rows, and w."""
    gram = sums = shift = np.zeros(())
    total = 0.0
    for rows in blocks:
        values, weight = block(rows)
        if not total:  # near the mean, so that a large one costs no precision
            shift = centre_of(values, is_centred, weight)
        values -= shift
        if is_centred:
            sums = sums + weight @ values
        total = total + weight.sum()
        values *= np.sqrt(weight)[:, None]
        gram = gram + values.T @ values
    return gram - np.outer(sums, sums) / total, shift + sums / total
