"""The check that reading has lost nothing in silence, whichever guesses it has made.

Each line of a file is a row, or a note accounts for it. Different texts in a column stay different
values, or a note names them. Two ways of writing one number or date, as 5 and 5.0, lose nothing.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io.column import Column
from cstl._io.names import TYPED_POINT
from cstl._messages import listed, require


class LineLedger:
    """The notes on a file, and the lines that are accounted for."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._is_known = np.ones(1, bool)  # by line. There is no line 0.

    def account(self, lines: Iterable[int], note: str | None = None) -> None:
        """Mark lines as accounted for. Without a note, they must be rows, header or empty."""
        numbers = np.asarray(lines if isinstance(lines, list | np.ndarray) else list(lines), int)
        if numbers.size:
            self._reach(int(numbers.max()))
            self._is_known[numbers] = True
            self.notes += [note] if note else []

    def check(self, file: str, last_line: int) -> None:
        self._reach(last_line)
        lost = np.flatnonzero(~self._is_known[: last_line + 1])
        require(
            not lost.size,
            f"{file}: line {listed(lost)} would be lost without a reason. That is a fault in cstl, "
            "which we would like to hear of. Save the table in another format.",
        )

    def _reach(self, line: int) -> None:
        if line >= self._is_known.size:
            self._is_known = np.append(self._is_known, np.zeros(line + 1, bool))


def merges(texts: np.ndarray, values: np.ndarray) -> list[str]:
    """A phrase for each value that several `texts` have become. A missing value is None or NaN."""
    codes, distinct = pd.factorize(np.asarray(texts, object))
    firsts = np.unique(codes, return_index=True)[1][int((codes < 0).any()) :]
    groups, distinct_values = pd.factorize(np.asarray(values)[firsts])
    phrases = []
    for k in np.flatnonzero(np.bincount(groups + 1) > 1) - 1:
        value = "missing" if k < 0 else _shown(distinct_values[k])
        phrases.append(f"{listed(map(repr, distinct[groups == k]), 8)} read as {value}")
    return phrases


def _shown(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.15g}"


def merges_in(column: Column, cells: pa.Array) -> list[str]:
    """A phrase for each of its values that came from several different cells."""
    values: Any = column.labels if column.is_category else column.values
    if column.is_category:
        rows = np.arange(values.size)
    else:  # zeros in front, and more digits than a number holds, may tell codes apart
        is_code = np.array(pc.match_substring_regex(cells, r"^(0\d+|\d{16,})$"))
        is_gap = column.gaps if column.strays is None else column.gaps & ~column.strays
        rows = np.flatnonzero(is_gap | np.isin(values, values[is_code]))
    texts = pc.replace_substring(cells.take(rows), TYPED_POINT, ".").to_numpy(zero_copy_only=False)
    return merges(texts, values[rows])
