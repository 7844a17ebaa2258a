"""The fitted map from one source's columns to the target's."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._types import Floats, Ints


class Match(NamedTuple):
    """Two columns of the user's tables. target ≈ scale · source + shift, or else by `levels`."""

    target_column: str
    source_column: str
    probability: float
    scale: float = np.nan
    shift: float = np.nan
    levels: str = ""


@dataclass(frozen=True)
class ColumnMap:
    """Column j of the target's design ≈ scale[j] · (column partner[j] of `data`) + shift[j]."""

    data: Dataset  # the source, with any further indicators that its levels imply
    partner: Ints  # -1 where there is none
    scale: Floats  # 0 where there is none
    shift: Floats
    # The mean and variance of the factor by which doubt about the match changes its coefficient.
    factor_mean: Floats
    factor_variance: Floats
    matches: list[Match]
    entries: Sequence[tuple[int, int, float]] = ()  # for a source without rows: (j, partner, scale)

    def linear_predictor(self, coef: Floats) -> Floats:
        """Of the source's rows, by the target's coefficients of the columns that it has."""
        source_coef = np.bincount(self.partner % self.data.d, coef * self.scale, self.data.d)
        return self.data.X @ source_coef + coef @ self.shift

    def converted(self, columns: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """Some of the target's columns, as the source has them. One that it lacks is zero."""
        values = self.data.X[np.ix_(np.arange(self.data.n)[rows], self.partner[columns])]
        values *= self.scale[columns]
        values += self.shift[columns]
        return values


def in_target_columns(target: Dataset, column_map: ColumnMap) -> Dataset:
    """A column that the source lacks holds the target's mean."""
    is_same = (
        np.array_equal(column_map.partner, np.arange(column_map.data.d))
        and (column_map.scale == 1).all()
    )
    if is_same and not column_map.shift.any():
        return column_map.data  # with its Lasso, which the fit has already worked out
    X = column_map.converted(np.arange(target.d))
    X[:, column_map.scale == 0] = target.X[:, column_map.scale == 0].mean(axis=0)
    return replace(column_map.data, X=X, labels=target.labels)


def match_table(names: Sequence[Hashable], maps: Sequence[ColumnMap]) -> pd.DataFrame:
    rows = [
        (name, *match)
        for name, column_map in zip(names, maps, strict=True)
        for match in column_map.matches
    ]
    table = pd.DataFrame(rows, columns=["source", *Match._fields])
    return table.astype(dict.fromkeys(("probability", "scale", "shift"), float))
