"""The fitted map from one source's columns to the target's."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cstl._data.dataset import Dataset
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
    trust: Floats
    doubt: Floats
    matches: list[Match]

    def converted(self, columns: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """Some of the target's columns, as the source has them. Each must have a partner."""
        return (
            self.data.X[rows][:, self.partner[columns]] * self.scale[columns] + self.shift[columns]
        )


def match_table(names: Sequence[Hashable], maps: Sequence[ColumnMap]) -> pd.DataFrame:
    rows = [(name, *match) for name, own in zip(names, maps, strict=True) for match in own.matches]
    table = pd.DataFrame(rows, columns=["source", *Match._fields])
    return table.astype(dict.fromkeys(("probability", "scale", "shift"), float))
