"""The one parser: from a column's cells and its convention to its values.

It reads training rows, new rows and printed tables alike. A cell's value never depends on the other
cells, so neither does a row's prediction.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io import numbers as kinds
from cstl._io.answers import yes_no_among_others
from cstl._io.cells import Cells
from cstl._io.codes import NO_ANSWER, drop_codes
from cstl._io.column import Column, Doubt
from cstl._io.dates import (
    HALF_CONVERTED,
    UNCLEAR_ORDER,
    dates_in_order,
    first_swapped,
    packed_days,
    serial_days,
)
from cstl._io.names import TYPED_POINT, folded, tidy
from cstl._io.numbers import MISSING, MISSING_NUMBER, Numbers, classify, declared_numbers
from cstl._io.options import Convention
from cstl._io.quantities import HOURS, UNITS_AS_SIGNS, bound, clock_time, sign_of, split_unit
from cstl._messages import listed
from cstl._types import Flags, Floats

_ORDERS = {"dmy": "day", "mdy": "month"}


class Dialect(NamedTuple):
    """What the file and the command say of all columns.

    With `is_inferred`, the convention was found from these very cells, and has heard the options.
    Otherwise it is a schema's, which the options outrank.
    """

    delimiter: str = ""
    na: Sequence[str] = ()
    decimal: str | None = None
    dates: str | None = None
    is_inferred: bool = False


def parse(name: str, cells: Cells, convention: Convention, dialect: Dialect) -> Column:
    parsers = {"number": _Numbers, "date": _Dates, "text": _Levels, "yes/no": _Answers}
    if convention.kind in ("text", "yes/no"):
        cells = cells.as_text()
    column = parsers[convention.kind](cells, convention, dialect).column(name)
    column.convention = convention
    column.is_in_schema = not dialect.is_inferred
    return column


class _Parser:
    def __init__(self, cells: Cells, convention: Convention, dialect: Dialect) -> None:
        self.cells = cells
        self.convention = convention
        self.dialect = dialect
        self.codes = [code.strip().lower() for code in (*dialect.na, *convention.na)]

    def column(self, name: str) -> Column:
        raise NotImplementedError

    def code_ranges(self) -> list[Sequence[float]]:
        """The ends of each range of numbers that mean missing."""
        declared = declared_numbers(self.codes).tolist()
        return [*self.convention.missing, *((code, code) for code in declared)]

    def are_gaps(self) -> Flags:
        """Which distinct cells are, in a column that is no category."""
        is_no_answer = [bool(NO_ANSWER.fullmatch(folded(text))) for text in self.cells.distinct]
        return self.cells.are_among([*MISSING_NUMBER, *self.codes]) | np.array(is_no_answer, bool)

    def finish(self, column: Column, is_lost: Flags) -> Column:
        """Keep the cells for a message, and name the words that were taken for gaps."""
        column.texts = self.cells.texts(self.cells.are_among([*MISSING, *self.codes]))
        if column.strays is not None:
            is_lost = is_lost & ~column.strays
        is_plain_gap = self.cells.are_among([*MISSING_NUMBER, *self.codes])[self.cells.codes]
        if words := pd.unique(column.texts[is_lost & ~is_plain_gap]).tolist():
            column.changes.append(f"{listed(map(repr, words))} read as missing")
        return column


class _Numbers(_Parser):
    def column(self, name: str) -> Column:
        convention = self.convention
        dialect = self.dialect
        stored = self.cells.stored
        self._sign = convention.decimal or ("." if dialect.delimiter == "," else None)
        if not dialect.is_inferred:
            self._sign = dialect.decimal or self._sign
        # A plain cast would take 0.5 among per cents, and 2.125 among decimal commas, for granted.
        scanned = self.cells.numbers(self.codes, self._sign == ".")
        numbers = Numbers(scanned.values.copy(), scanned.kinds.copy())
        column = Column(name, numbers.values)
        if stored and stored.kind == "date":
            column.texts = self.cells.texts(self.cells.are_among([""]))
            column.note_doubt(
                ~np.isnan(column.values), "is a date, unlike the column in the schema"
            )
            return column

        is_word = numbers.having(kinds.TEXT)
        if convention.replace:
            is_word |= np.array(pc.is_in(self.cells.array, self._replaced_cells()))
        column.strays = self._strays = np.zeros(is_word.size, bool)
        if is_word.any():
            self._read_words(column, numbers, is_word)
        self._check_signs(column, numbers, is_word)
        column.values = numbers.scaled(self._sign)
        if stored and stored.unit in HOURS and convention.unit in HOURS:
            column.values *= HOURS[stored.unit] / HOURS[convention.unit]
        column.values[self._strays] = np.nan
        is_lost = is_word & np.isnan(column.values)
        drop_codes(column, self.code_ranges())
        is_plain = not (column.doubt or is_word.any() or self._strays.any())
        return column if is_plain else self.finish(column, is_lost)

    def _replaced_cells(self) -> pa.Array:
        return pa.array(self.convention.replace, self.cells.array.type)

    def _read_words(self, column: Column, numbers: Numbers, is_word: Flags) -> None:
        """Cells such as <5, 3:30 or 70 kg get their numbers, and any other is astray or a gap."""
        convention, rows = self.convention, np.flatnonzero(is_word)
        words = self.cells.at(rows)
        values = np.full(words.distinct.size, np.nan)
        kinds_of_words = np.zeros(words.distinct.size, np.uint16)
        digits = {}
        units = {}
        limits = []
        for k, text in enumerate(words.distinct):
            if text in convention.replace:
                values[k] = convention.replace[text]
            elif (
                convention.unit in HOURS
                and (hours := clock_time(text, convention.clock)) is not None
            ):
                values[k] = hours / HOURS[convention.unit]
            elif (limit := bound(text, convention.unit, self._sign)) is not None:
                values[k] = limit
                limits.append(f"{text!r} as {limit:g}")
            elif parts := split_unit(text):
                digits[k], units[k] = parts
            elif not NO_ANSWER.fullmatch(folded(text)):
                kinds_of_words[k] = kinds.TEXT
        if digits:
            bare = classify(pa.array(digits.values(), pa.large_string()), [])
            if self.dialect.is_inferred and self.dialect.decimal:
                bare.refuse_other_sign(self.dialect.decimal)
            values[list(digits)], kinds_of_words[list(digits)] = bare
        numbers.values[rows], numbers.kinds[rows] = values[words.codes], kinds_of_words[words.codes]
        self._strays |= numbers.having(kinds.TEXT)
        self._check_units(column, rows, words, units)
        if limits:
            column.cautions.append(f"has limits, which were read as numbers: {listed(limits)}")

    def _check_signs(self, column: Column, numbers: Numbers, is_word: Flags) -> None:
        """Those for decimals, thousands, per cent and currencies, and true and false."""
        convention = self.convention
        seen = np.bitwise_or.reduce(numbers.kinds)
        if seen & (kinds.PER_CENT | kinds.CURRENCY):
            rows = np.flatnonzero(numbers.having(kinds.PER_CENT | kinds.CURRENCY))
            signed = self.cells.at(rows)
            self._check_units(column, rows, signed, dict(enumerate(map(sign_of, signed.distinct))))
        if convention.unit == "%" and not self.cells.stored:  # where 0.5 could mean two things
            is_bare = ~numbers.having(kinds.PER_CENT) & ~is_word & ~self.cells.contain(TYPED_POINT)
            cause = "lacks the per cent sign that this column has in the schema"
            column.note_doubt(is_bare & (np.nan_to_num(numbers.values) != 0), cause)
        # A schema may leave both the unit and true and false unsaid.
        if seen & kinds.TRUTH and not convention.has_truths and convention.unit is not None:
            self._strays |= numbers.having(kinds.TRUTH)
        if seen & kinds.INFINITE:
            column.note_doubt(numbers.having(kinds.INFINITE), "is infinite")
        if seen & kinds.MAYBE and not self._is_sign_certain():
            other = {".": kinds.MAYBE_COMMA, ",": kinds.MAYBE_POINT}.get(self._sign or "")
            cause = "may have a decimal sign or a thousands separator. Give --decimal"
            column.note_doubt(numbers.having(other or kinds.MAYBE), cause)

    def _is_sign_certain(self) -> bool:
        """Whether the other sign, as in 2,125 or 2.125, surely groups thousands in this file."""
        signs = self._sign, self.dialect.delimiter
        if self._sign is None:
            return False
        if self.dialect.is_inferred or self.dialect.decimal or signs in ((".", ","), (",", ";")):
            return True
        return self.convention.has_thousands and signs not in ((",", ","), (".", ";"))

    def _check_units(
        self, column: Column, rows: np.ndarray, cells: Cells, units: Mapping[int, str | None]
    ) -> None:
        """`units` has that of some of the distinct `cells`, which are those of the `rows`."""
        expected = self.convention.unit
        is_foreign = np.zeros(column.values.size, bool)
        others = [
            k
            for k, unit in units.items()
            if expected not in (unit, f"{unit}s")
            and (expected is not None or unit not in UNITS_AS_SIGNS)
        ]
        is_foreign[rows] = np.isin(cells.codes, others)
        if self.dialect.is_inferred:  # so it is a slip, such as 12O for 120
            self._strays |= is_foreign
        elif expected:
            cause = f"is not in the schema's unit, {expected}"
            column.note_doubt(is_foreign, f"{cause}. Convert it to a plain number")
        else:
            cause = "has a unit, but the column in the schema has none"
            column.note_doubt(is_foreign, f"{cause}. Convert it to a plain number")


class _Dates(_Parser):
    def column(self, name: str) -> Column:
        cells = self.cells
        convention = self.convention
        order = self.convention.date_order
        if order != "ymd" and not self.dialect.is_inferred:
            order = self.dialect.dates or order
        if cells.stored and not cells.numbers().having(kinds.TEXT).any():
            return self._from_stored(name, order)

        numbers, is_gap = cells.distinct_numbers(), self.are_gaps()
        is_gap |= np.isin(numbers, declared_numbers(self.codes))
        days, is_unclear = dates_in_order(list(cells.distinct), order, convention.first_year)
        days = np.where(np.isnan(numbers), days, self._days_of(numbers, order))
        days[is_gap] = np.nan
        column = Column(name, days[cells.codes], strays=(np.isnan(days) & ~is_gap)[cells.codes])
        column.note_doubt(is_unclear[cells.codes], UNCLEAR_ORDER)
        if order in _ORDERS and not self.dialect.is_inferred:
            cause = f"is no date with the {_ORDERS[order]} first. Correct it, or give --dates"
            column.note_doubt((np.isnan(days) & ~is_gap)[cells.codes], cause)
        if (swapped := first_swapped(cells.distinct)) is not None:
            column.doubt = Doubt(int(np.argmax(cells.codes == swapped)), HALF_CONVERTED)
        return self.finish(column, is_gap[cells.codes])

    def _from_stored(self, name: str, order: str | None) -> Column:
        numbers = self.cells.numbers().values
        if self.cells.stored and self.cells.stored.kind == "date":
            return Column(name, numbers)
        column = Column(name, self._days_of(numbers, order))
        kind = (
            "no date of the form 20201231"
            if order == "ymd"
            else "no date, unlike the column in the schema"
        )
        column.note_doubt(np.isnan(column.values) & ~np.isnan(numbers), f"is {kind}")
        if column.doubt:
            column.texts = self.cells.texts(self.cells.are_among([""]))
        return column

    def _days_of(self, numbers: Floats, order: str | None) -> Floats:
        if order == "ymd":
            return packed_days(numbers)
        return serial_days(numbers) if self.convention.has_day_numbers else np.nan * numbers


class _Levels(_Parser):
    """A level is its own text. Failing that, it is the only one in that letter case or number."""

    def column(self, name: str) -> Column:
        cells, convention = self.cells, self.convention
        numbers = cells.distinct_numbers()
        levels = cells.distinct.copy()
        is_code = cells.are_among(self.codes)
        for low, high in self.code_ranges():
            is_code |= (low <= numbers) & (numbers <= high)
        known = set(convention.levels) - convention.replace.keys()
        unknown = [k for k, text in enumerate(cells.distinct) if text not in known]
        if unknown:
            levels[unknown] = self._nearest_levels(unknown, numbers)
        levels[is_code] = None
        is_word = pd.notna(levels) & np.isnan(numbers)
        values = np.where(is_code, np.nan, numbers)
        return Column(
            name, values[cells.codes], convention, levels[cells.codes], is_word[cells.codes]
        )

    def _nearest_levels(self, unknown: list[int], numbers: Floats) -> list[str | None]:
        convention = self.convention
        levels = set(self.convention.levels)
        keys: list[str | float] = list(map(folded, convention.levels))
        if np.isfinite(numbers[unknown]).any():
            keys += classify(pa.array(convention.levels, pa.large_string()), []).values.tolist()
        alike = pd.Series(
            np.resize(np.array(convention.levels, object), len(keys)),
            pd.Index(keys, object),
            object,
        )
        nearest = alike[~alike.index.duplicated(keep=False) & alike.index.notna()].to_dict()
        is_gap = self.cells.are_among(self._gap_words())

        def level(k: int) -> str | None:
            text = tidy(self.cells.distinct[k])
            text = tidy(convention.replace.get(text, text))
            if text in levels or folded(text) in nearest:
                return text if text in levels else nearest[folded(text)]
            if is_gap[k]:
                return None
            return convention.labels.get(f"{numbers[k]:.15g}") or nearest.get(numbers[k], text)

        return list(map(level, unknown))

    def _gap_words(self) -> list[str]:
        if self.convention.levels or self.dialect.is_inferred:
            return MISSING
        # Without levels, text is kept as it is. R writes a gap as NA, and leaves no cell empty.
        return [""] if "" in self.cells.distinct else ["", "na"]


class _Answers(_Parser):
    """A third word is a level that the training rows lacked, so it is missing, and gets a note."""

    def column(self, name: str) -> Column:
        cells, numbers = self.cells, self.cells.distinct_numbers()
        is_gap = self.are_gaps() | np.isin(numbers, declared_numbers(self.codes))
        is_binary = np.isin(numbers, (0, 1))
        answers = np.where(is_binary, numbers, yes_no_among_others(cells.distinct)[0])
        answers[is_gap] = np.nan
        column = Column(name, answers[cells.codes])
        is_other_number = ~np.isnan(numbers) & ~is_binary & ~is_gap
        cause = "is neither yes nor no. Correct it, declare it with --na, or change the schema"
        column.note_doubt(is_other_number[cells.codes], cause)
        self.finish(column, np.isnan(column.values) & ~is_other_number[cells.codes])
        if not column.doubt:
            words = np.array(["no", "yes", None])
            column.texts = words[np.nan_to_num(column.values, nan=2).astype(int)]
        return column
