"""Sums and spreads within many groups of rows at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sims._contracts import Floats


@dataclass(frozen=True, eq=False)
class Groups:
    """For each row the number of its group, from 0 to `size` − 1. An empty group gives NaN."""

    index: np.ndarray
    size: int

    @cached_property
    def count(self) -> np.ndarray:
        return np.bincount(self.index, minlength=self.size)

    def only(self, rows: np.ndarray) -> "Groups":
        return Groups(self.index[rows], self.size)

    def sum(self, x: Floats) -> Floats:
        return np.bincount(self.index, x, self.size).astype(float, copy=False)

    def mean(self, x: Floats) -> Floats:
        """A second pass takes out the rounding, so that equal values have no spread."""
        count = np.where(self.count, self.count, np.nan)
        rough = self.sum(x) / count
        return rough + np.nan_to_num(self.sum(x - rough[self.index]) / count)

    def centred(self, x: Floats) -> Floats:
        return x - self.mean(x)[self.index]

    def max(self, x: Floats) -> Floats:
        largest = np.full(self.size, -np.inf)
        with np.errstate(invalid="ignore"):  # a NaN makes its group's NaN
            np.maximum.at(largest, self.index, x)
        return np.where(self.count, largest, np.nan)

    def min(self, x: Floats) -> Floats:
        return -self.max(-x)

    def sorted(self, x: Floats) -> Floats:
        """By group, and within each by size."""
        order = np.argsort(x)
        return x[order[np.argsort(self.index[order], kind="stable")]]

    def quantile(self, x: Floats, share: float) -> Floats:
        quantiles = pd.Series(x).groupby(self.index).quantile(share)
        return quantiles.reindex(range(self.size)).to_numpy()

    def median(self, x: Floats) -> Floats:
        return self.quantile(x, 0.5)

    def unit(self, x: Floats) -> Floats:
        """The largest size in each group. In that unit no power of x overflows."""
        largest = self.max(np.abs(x))
        return np.where(largest > 0, largest, 1.0)

    def sd(self, x: Floats) -> Floats:
        deviations = self.centred(x)
        unit = self.unit(deviations)
        squares = self.sum((deviations / unit[self.index]) ** 2)
        return unit * np.sqrt(squares / np.where(self.count > 1, self.count - 1, np.nan))

    def standard_error(self, x: Floats) -> Floats:
        """Of the mean: sd(x) / √n."""
        return self.sd(x) / np.sqrt(np.maximum(self.count, 1))
