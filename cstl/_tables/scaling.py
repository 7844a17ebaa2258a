"""Filling and standardising a domain by its training rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cstl._types import Floats

Sample = tuple[Floats, Floats]


@dataclass(frozen=True)
class Scaling:
    median: Floats
    x_mean: Floats
    x_scale: Floats  # infinite for a column that is constant in training, which then reads as zero
    y_mean: float
    y_scale: float

    @classmethod
    def learn(cls, X: Floats, y: Floats, standardize: bool) -> Self:
        median, gappy = np.median(X, axis=0), np.isnan(X).any(axis=0)
        median[gappy] = np.ma.median(np.ma.masked_invalid(X[:, gappy]), axis=0).filled(0.0)
        X = np.where(np.isnan(X), median, X)
        if not standardize:
            return cls(median, np.zeros_like(median), np.ones_like(median), 0.0, 1.0)
        x_scale = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
        return cls(median, X.mean(axis=0), x_scale, y.mean(), y.std() if np.ptp(y) else 1.0)

    def design(self, X: Floats) -> Floats:
        return (np.where(np.isnan(X), self.median, X) - self.x_mean) / self.x_scale

    def sample(self, X: Floats, y: Floats) -> Sample:
        return self.design(X), (y - self.y_mean) / self.y_scale

    @property
    def coef_unit(self) -> Floats:
        """Turns coefficients of the scaled data into the data's own units."""
        return self.y_scale / self.x_scale
