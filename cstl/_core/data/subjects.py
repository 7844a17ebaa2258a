"""Repeated measures: the noise of two rows of one subject has the correlation ρ.

With m rows, a subject's mean has the variance σ² (1 + (m − 1) ρ) / m, and each contrast σ² (1 − ρ).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from cstl._types import Floats, Ints

_MOST_CORRELATION = 0.99


@dataclass(frozen=True, eq=False)
class Subjects:
    labels: np.ndarray  # of each row
    correlation: float = 0.0

    @classmethod
    def checked(cls, values: Any, name: str, n: int) -> Self:
        labels = np.asarray(values, object)
        if labels.shape != (n,):
            raise ValueError(f"{name} must have shape {(n,)}, but has shape {labels.shape}.")
        if pd.isna(labels).any():
            raise ValueError(f"{name} has a missing value, but each row needs its subject.")
        return cls(labels)

    @cached_property
    def codes(self) -> Ints:
        return pd.factorize(self.labels)[0]

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def design_effects(self) -> Floats:
        """For each subject, the rows that are worth one independent row."""
        return 1 + (self.sizes - 1) * self.correlation

    @property
    def n_effective(self) -> float:
        return float(np.sum(self.sizes / self.design_effects))

    @property
    def ranks(self) -> Ints:
        """Each row's position among the rows of its subject."""
        return pd.Series(self.codes).groupby(self.codes).cumcount().to_numpy()

    def rows(self, index: Any) -> Self:
        return replace(self, labels=self.labels[index])

    def sums(self, values: Floats) -> Floats:
        rows = np.arange(self.codes.size)
        return sparse.csr_array((np.ones(rows.size), (self.codes, rows))) @ values

    def means(self, values: Floats) -> Floats:
        """For each row, the mean over the rows of its subject."""
        return (self.sums(values).T / self.sizes).T[self.codes]

    def whitened(self, values: Floats) -> Floats:
        """Multiplied by the inverse root of the rows' correlation matrix."""
        means = self.means(values)
        between = self.design_effects[self.codes] ** -0.5
        return (values - means) * (1 - self.correlation) ** -0.5 + (means.T * between).T

    def correlated_as(self, residuals: Floats) -> Self:
        """Estimate the correlation within subjects by the analysis of variance.

        It is 1 − (within subjects) / (between rows of two).
        """
        n, count = residuals.size, self.sizes.size
        if not 1 < count < n or not np.ptp(residuals):
            return self
        within = np.sum((residuals - self.means(residuals)) ** 2) / (n - count)
        between = (n * residuals.var() - (n - count) * within) / (count - 1)
        size = (n - self.sizes @ self.sizes / n) / (count - 1)
        correlation = (between - within) / (between + (size - 1) * within)
        return replace(self, correlation=float(np.clip(correlation, 0, _MOST_CORRELATION)))
