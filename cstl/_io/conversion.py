"""From a table's cells to its columns. Each gets a convention, and is then parsed by it.

The convention is the schema's, or else is inferred. A column of nothing but plain numbers and gaps
needs neither step, as the scan of the whole table has read it.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from cstl._io import numbers as kinds
from cstl._io.cells import Cells
from cstl._io.column import PLAIN
from cstl._io.decimal_signs import Sign, decimal_signs
from cstl._io.inference import Inference, as_category, infer, may_be_packed_dates, revised, texts_of
from cstl._io.losses import merges_in
from cstl._io.numbers import Numbers, declared_numbers
from cstl._io.options import Convention, Reading
from cstl._io.parsing import Dialect, parse
from cstl._io.quantities import are_ticks
from cstl._io.sheet import Sheet

_BY_SIGN = {sign: Convention(decimal=sign) for sign in (None, ".", ",")}
_ORDINARY = kinds.POINT | kinds.COMMA | kinds.EMPTY | kinds.NA | kinds.OTHER_GAP


def may_be_plain(reading: Reading, delimiter: str) -> bool:
    """Whether a point may be taken for a decimal sign without a closer look."""
    if reading.decimal:
        return reading.decimal == "."
    return delimiter != ";" and all(known.decimal != "," for known in reading.known.values())


class Conversion:
    """`text_of` gives the cells at a position, or None where the format has stored numbers."""

    def __init__(
        self,
        sheet: Sheet,
        text_of: Callable[[int], pa.Array | None],
        reading: Reading,
        delimiter: str = "",
    ) -> None:
        self._sheet = sheet
        self._text_of = text_of
        self._reading = reading
        self._dialect = Dialect(delimiter, reading.na, reading.decimal, reading.dates)
        self._schema = reading.bound_columns(sheet.names)
        self._may_merge: set[int] = set()  # where different texts can have become one value

    def infer_columns(self, positions: Sequence[int], numbers: Numbers) -> None:
        """`numbers` is the scan of the columns of text at these `positions`."""
        sheet, reading = self._sheet, self._reading
        known = [reading.of(sheet.names[j]) or PLAIN for j in positions]
        _mark_codes(numbers, reading.na)

        def cells_at(k: int) -> Cells:
            scanned = Numbers(numbers.values[:, k], numbers.kinds[:, k])
            return Cells(lambda: self._text_of(positions[k]), scanned)

        categories = {k for k, convention in enumerate(known) if convention.kind == "text"}
        categories |= _lists_of_ticks(numbers, cells_at, reading.decimal)
        numbers.kinds[:, sorted(categories)] &= kinds.CODE  # they say nothing of the decimal sign
        expected = [convention.decimal for convention in known]
        signs = decimal_signs(numbers, reading.decimal, self._dialect.delimiter, expected)
        seen = np.bitwise_or.reduce(numbers.kinds, axis=0).tolist()
        if numbers.values is not sheet.values:
            sheet.values[:, positions] = numbers.values
        for k, j in enumerate(positions):
            if j in self._schema:
                continue
            if k in categories:
                self._read(j, cells := cells_at(k), as_category(cells, known[k].levels))
            elif _is_plain(seen[k], signs[k]):
                sheet.columns[j].convention = _BY_SIGN[signs[k].decimal]
            else:
                cells = cells_at(k)
                self._read(
                    j, cells, infer(sheet.names[j], cells, signs[k], known[k], self._dialect)
                )
            if _has_merged_spellings(seen[k]):
                self._may_merge.add(j)
        self._may_merge.update(np.flatnonzero(np.fmax.reduce(sheet.values) > 2**53).tolist())

    def finish(self) -> Sheet:
        """With the schema applied, and a note wherever different texts have become one value."""
        sheet = self._sheet
        if not self._reading.is_new:
            self._revise()
        for j, convention in self._schema.items():
            text, before = self._text_of(j), sheet.columns[j]
            cells = Cells.of_column(before) if text is None else Cells(lambda text=text: text)  # type: ignore[misc]
            sheet.put(j, column := parse(before.name, cells, convention, self._dialect))
            column.order = before.order
            if column.is_category or not self._reading.is_new:
                self._may_merge.add(j)
        for j in sorted(self._may_merge):
            column = sheet.columns[j]
            if not column.doubt and (text := self._text_of(j)) is not None:
                column.changes += merges_in(column, text)
        return sheet

    def _revise(self) -> None:
        """Apply what the numbers themselves show, and what other tables have settled."""
        sheet, reading = self._sheet, self._reading
        candidates: Iterable[int] = np.flatnonzero(may_be_packed_dates(sheet.values)).tolist()
        for j in range(len(sheet.names)) if reading.known else candidates:
            column = sheet.columns[j]
            inferred = revised(column, reading.of(column.name) or PLAIN)
            if inferred and j not in self._schema:
                self._read(j, Cells.of_column(column), inferred)

    def _read(self, j: int, cells: Cells, inferred: Inference) -> None:
        sheet = self._sheet
        dialect = self._dialect._replace(is_inferred=True)
        column = parse(sheet.names[j], cells, inferred.convention, dialect)
        column.doubt = inferred.doubt or column.doubt
        column.changes = list(dict.fromkeys([*inferred.changes, *column.changes]))
        column.cautions = inferred.cautions + column.cautions
        column.order = sheet.columns[j].order
        if column.doubt and column.texts is None:
            column.texts = texts_of(cells)
        if column.texts is not None:
            self._may_merge.add(j)
        if inferred.years:
            span = " to ".join(map(str, inferred.years))
            sheet.notes.append(f"{sheet.file}: The years of {column.name} are {span}.")
        sheet.put(j, column)


def _mark_codes(numbers: Numbers, na: Sequence[str]) -> None:
    """A declared number, however it is written, is no evidence of what its column holds."""
    if (codes := declared_numbers(na)).size:
        is_code = np.isin(numbers.values, codes) & ~numbers.having(kinds.PER_CENT)
        numbers.values[is_code], numbers.kinds[is_code] = np.nan, kinds.CODE


def _is_plain(seen: int, sign: Sign) -> bool:
    """Whether the scan has given each cell its value. `seen` has the kinds of the cells."""
    with_decimals = kinds.MAYBE & ~kinds.with_thousands(sign.decimal)
    return not sign.doubt and not seen & ~(_ORDINARY | with_decimals)


def _has_merged_spellings(seen: int) -> bool:
    """Whether gaps are spelt in several ways, or zeros in front may tell codes apart."""
    has_both = seen & kinds.EMPTY and seen & kinds.NA
    return bool(has_both or seen & (kinds.OTHER_GAP | kinds.PADDED))


def _lists_of_ticks(
    numbers: Numbers, cells_at: Callable[[int], Cells], decimal: str | None
) -> set[int]:
    """The columns whose commas part ticked answers."""
    seen = np.bitwise_or.reduce(numbers.kinds, axis=0)
    has_points = decimal == "." or (decimal is None and (seen & kinds.POINT).any())
    return {
        k
        for k in np.flatnonzero(seen & kinds.COMMA).tolist()
        if (has_points or seen[k] & kinds.TEXT) and are_ticks(pd.Series(texts_of(cells_at(k))))
    }
