"""The smooth part of the kernel, as features: a linear model in them is the Gaussian process."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cstl._core.data.sharing import averaged_quantiles
from cstl._solvers.normal.covariances import inverse_factor
from cstl._solvers.normal.matern import matern
from cstl._types import Floats, Ints

_LEVELS = np.linspace(0, 1, 33)  # of the quantiles
_JITTER = 1e-6  # lets landmarks coincide


@dataclass(frozen=True)
class Warp:
    """Each column as the mean of its standardised value and its standardised rank.

    That keeps a skewed column's tail from deciding all distances. Beyond its range it is constant.
    """

    knots: Floats  # a row of quantiles for each column
    values: Floats  # what they become
    bent: Ints  # the columns that also enter the linear kernel in this form

    @classmethod
    def fitted(cls, X: Floats, is_also_linear: bool = True) -> Self:
        """NaN marks the rows of a domain that lacks the column."""
        knots, values = np.empty((2, X.shape[1], _LEVELS.size))
        for j, column in enumerate(X.T):
            column = column[~np.isnan(column)]
            knots[j] = averaged_quantiles(column, _LEVELS)
            tied = np.unique(knots[j], return_inverse=True)[1]
            ranks = (np.bincount(tied, _LEVELS) / np.bincount(tied))[tied]
            pairs = (knots[j], column), (ranks, np.interp(column, knots[j], ranks))
            values[j] = sum((at - form.mean()) / (form.std() or 1) for at, form in pairs) / 2
        is_bent = np.count_nonzero(np.diff(knots), axis=1) > 1  # two values lie on a line
        return cls(knots, values, np.flatnonzero(is_bent & is_also_linear))

    def __call__(self, X: Floats) -> Floats:
        return np.array(list(map(np.interp, X.T, self.knots, self.values))).T


@dataclass(frozen=True)
class SmoothFeatures:
    """The warped columns that bend, and then Nyström's features of the Matérn kernel.

    Their inner products equal that kernel wherever one of the two rows is a landmark.
    """

    warp: Warp
    inverse_lengths: Floats  # √v
    landmarks: Floats  # points among the warped training rows
    whitening: Floats  # L⁻¹, where LLᵀ is the kernel among the landmarks

    @classmethod
    def through(cls, warp: Warp, relevance: Floats, landmarks: Floats) -> Self:
        scaled = landmarks * np.sqrt(relevance)
        kernel = matern(scaled, scaled)[0] + _JITTER * np.eye(len(scaled))
        return cls(warp, np.sqrt(relevance), landmarks, inverse_factor(kernel))

    def __call__(self, X: Floats) -> Floats:
        U = self.warp(X)
        return np.hstack([U[:, self.warp.bent], self.of_kernel(U)])

    def of_kernel(self, U: Floats) -> Floats:
        kernel = matern(U * self.inverse_lengths, self.landmarks * self.inverse_lengths)[0]
        return kernel @ self.whitening.T
