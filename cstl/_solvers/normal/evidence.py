"""The marginal likelihood of several domains that share a function, with its gradient.

For a row of domain d, and one of domain e, the working responses have the covariance

    (ρ_d ρ_e + τ_d [d = e]) · (Σ_j w_j z_j z′_j + c · Matérn(r)) + σ_d² / weight · [same row]

where r² = Σ_j v_j (u_j − u′_j)². Each domain also has an intercept with a flat prior.
Both classes return minus the log of this likelihood, up to a constant.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cstl._solvers.normal.covariances import inverted, plus_identity
from cstl._solvers.normal.matern import matern
from cstl._types import Floats

_INTERCEPT_VARIANCE = 100.0  # flat, beside responses that are centred and of unit scale


class Variances(NamedTuple):
    """Also their gradient, which is with respect to ρ and to the logs of the others."""

    relevance: Floats  # w, or one number for all columns
    loading: Floats  # ρ
    deviation: Floats  # τ
    noise: Floats  # σ²
    smooth: Floats  # c: one number, or none in a linear model
    smooth_relevance: Floats  # v


class Rows(NamedTuple):
    """Some rows of one domain."""

    Z: Floats
    U: Floats
    y: Floats
    weight: Floats


class EvidenceInColumns:
    """The marginal likelihood for the linear kernel.

    It costs the cube of the columns, however many rows there are.
    """

    def __init__(self, grams: Sequence[Floats], free_rows: Sequence[int]) -> None:
        """Each domain has the weighted and centred Gram matrix of its columns and then y."""
        self._grams, self._free_rows = grams, free_rows

    def __call__(self, at: Variances) -> tuple[float, Variances]:
        """The negative log marginal likelihood, up to a constant, and its gradient."""
        size = len(self._grams[0]) - 1
        root = np.broadcast_to(np.sqrt(at.relevance), size)
        precision = np.eye(size)
        pull = np.zeros(size)
        total = 0.0
        messages = []
        # Each domain's own deviation is integrated out, which leaves a normal likelihood of the
        # shared coefficients, with the precision ρ²H and the linear term ρh.
        for gram, n, rho, tau, noise in zip(self._grams, self._free_rows, *at[1:4], strict=True):
            scaled = gram[:-1, :-1] * root
            scaled *= root[:, None] * (tau / noise)
            inverse, log_determinant = inverted(plus_identity(scaled))
            product = gram[-1, :-1] * root / noise
            h = inverse @ product
            H = plus_identity(np.negative(inverse, out=inverse))
            H /= tau
            squares = gram[-1, -1] / noise - tau * product @ h
            precision += rho**2 * H
            pull += rho * h
            total += log_determinant + n * np.log(noise) + squares
            messages.append((H, h, squares, n, rho, tau))
        covariance, log_determinant = inverted(precision)
        mean = covariance @ pull
        by_relevance = 1 - covariance.diagonal() - mean**2
        by_domain = []
        for H, h, squares, n, rho, tau in messages:
            fitted, spread = H @ mean, H @ covariance
            rest, explained = h - rho * fitted, spread.trace()
            deviation_part = tau * (H.diagonal() - rho**2 * np.vecdot(spread, H) - rest**2)
            misfit = squares - rho * mean @ (h + rest)
            by_relevance += deviation_part
            by_noise = n - rho**2 * explained - misfit - deviation_part.sum()
            by_domain.append([2 * (rho * explained - rest @ mean), deviation_part.sum(), by_noise])
        by_relevance = by_relevance.reshape(at.relevance.size, -1).sum(axis=1)
        gradient = by_relevance, *np.array(by_domain).T, at.smooth, at.smooth_relevance
        return float(total + log_determinant - mean @ pull) / 2, Variances(
            *(g / 2 for g in gradient)
        )


class EvidenceInRows:
    """The marginal likelihood for any kernel. It costs the cube of the rows."""

    def __init__(self, domains: Sequence[Rows], fit_intercept: bool) -> None:
        self._Z, self._U, self._y, self._weight = map(np.concatenate, zip(*domains, strict=True))
        sizes = [len(rows.y) for rows in domains]
        ends = np.cumsum(sizes).tolist()
        self._blocks = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self._domain = np.repeat(np.arange(len(sizes)), sizes)
        self._members = 1.0 * (self._domain[:, None] == np.arange(len(sizes)))
        self._intercept = _INTERCEPT_VARIANCE if fit_intercept else 0.0

    @cached_property
    def _gram(self) -> Floats:
        return self._Z @ self._Z.T

    def __call__(self, at: Variances) -> tuple[float, Variances]:
        """(yᵀC⁻¹y + log det C) / 2 for the rows' covariance C, and its gradient.

        The derivative by any parameter is tr((C⁻¹ − aaᵀ) ∂C) / 2, where a = C⁻¹y.
        """
        if is_tied := at.relevance.size == 1:
            kernel = self._gram * at.relevance
        else:
            Z = self._Z * np.sqrt(at.relevance)
            kernel = Z @ Z.T
        if at.smooth.size:
            U = self._U * np.sqrt(at.smooth_relevance)
            smooth, decay = matern(U, U)
            smooth *= at.smooth
            kernel += smooth
        among = np.outer(at.loading, at.loading) + np.diag(at.deviation)
        covariance = self._by_domains(kernel.copy(), among)
        noise = at.noise[self._domain]
        for block in self._blocks:
            covariance[block, block] += self._intercept
        covariance.flat[:: noise.size + 1] += noise / self._weight
        Q, log_determinant = inverted(covariance)
        dual = Q @ self._y
        Q -= np.outer(dual, dual)  # twice the derivative with respect to the covariance

        by_noise = (Q.diagonal() * noise / self._weight) @ self._members
        kernel *= Q
        by_among = self._members.T @ kernel @ self._members
        Q = self._by_domains(Q, among)
        by_smooth, by_smooth_relevance = at.smooth, at.smooth_relevance
        if at.smooth.size:
            by_smooth = np.array([np.vdot(Q, smooth)])
            decay *= Q
            pulled = decay.sum(axis=1) @ U**2 - np.sum(decay @ U * U, axis=0)
            by_smooth_relevance = -3 * at.smooth * pulled
        by_relevance = (
            np.array([np.vdot(Q, self._gram)]) * at.relevance
            if is_tied
            else np.sum(Q @ Z * Z, axis=0)
        )
        by_domain = 2 * by_among @ at.loading, by_among.diagonal() * at.deviation, by_noise
        gradient = by_relevance, *by_domain, by_smooth, by_smooth_relevance
        return (dual @ self._y + log_determinant) / 2, Variances(*(g / 2 for g in gradient))

    def _by_domains(self, matrix: Floats, among: Floats) -> Floats:
        """Multiply each entry, in place, by that of its two rows' domains."""
        for block, factors in zip(self._blocks, among, strict=True):
            matrix[block] *= factors[self._domain]
        return matrix
