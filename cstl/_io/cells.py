"""One column's cells, before anyone has said what they mean."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io.column import Column, Texts
from cstl._io.names import TYPED_POINT
from cstl._io.numbers import INFINITE, TEXT, Numbers, classify, scan
from cstl._io.options import Convention
from cstl._types import Flags, Floats, Ints


class Cells:
    """Their text is fetched only when it is needed, as most columns hold nothing but numbers.

    Parameters
    ----------
    fetch : callable
        It gives the trimmed cells.
    numbers : Numbers, optional
        What each cell is by itself, if the whole table has been scanned.
    stored : Convention, optional
        What those numbers stand for, if they were not read from text.
    """

    def __init__(
        self,
        fetch: Callable[[], pa.Array],
        numbers: Numbers | None = None,
        stored: Convention | None = None,
    ) -> None:
        self._fetch, self._numbers, self.stored = fetch, numbers, stored

    @classmethod
    def of_column(cls, column: Column) -> Self:
        """So that a column of stored numbers, dates or durations can be read in another way."""
        kinds = np.where(np.isinf(column.values), INFINITE, 0).astype(np.uint16)
        if column.strays is not None and not column.is_category:
            kinds[column.strays] = TEXT

        def as_text() -> pa.Array:
            return pa.array([text or "" for text in column.labels.tolist()], pa.large_string())

        return cls(as_text, Numbers(column.values.copy(), kinds), column.convention)

    def as_text(self) -> "Cells":
        return Cells(self._fetch) if self.stored else self

    @cached_property
    def array(self) -> pa.Array:
        cells = self._fetch()
        return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells

    def numbers(self, na: Sequence[str] = (), is_plain: bool = False) -> Numbers:
        """What each cell is by itself. The arguments are those of `scan`."""
        if self._numbers is None:
            values, kinds = scan([self.array], 1, na, is_plain)
            self._numbers = Numbers(values[:, 0], kinds[:, 0])
        return self._numbers

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return self.array.dictionary_encode()

    @cached_property
    def codes(self) -> Ints:
        """For each row, the place of its cell among the `distinct` ones."""
        return self._encoded.indices.to_numpy()

    @cached_property
    def distinct(self) -> Texts:
        cells = pc.replace_substring(self._encoded.dictionary, TYPED_POINT, ".")
        return cells.to_numpy(zero_copy_only=False)

    def distinct_numbers(self) -> Floats:
        """The number in each distinct cell, or NaN."""
        if self._numbers is None:
            return classify(self._encoded.dictionary, []).values
        numbers = np.empty(self.distinct.size)
        numbers[self.codes] = self._numbers.values
        return numbers

    def are_among(self, words: Iterable[str]) -> Flags:
        """Which distinct cells are one of these words, which are in lower case."""
        cells = self._encoded.dictionary
        return np.array(pc.is_in(pc.utf8_lower(cells), pa.array(words, cells.type)))

    def contain(self, text: str) -> Flags:
        """By row."""
        return np.array(pc.match_substring(self.array, text))

    def at(self, rows: Ints) -> "Cells":
        return Cells(lambda: self.array.take(rows))

    def texts(self, is_gap: Flags) -> Texts:
        """By row, with None for those distinct cells that are gaps."""
        return np.where(is_gap, None, self.distinct)[self.codes]  # type: ignore[call-overload]
