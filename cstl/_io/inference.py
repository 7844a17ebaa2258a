"""What a column's cells show of its convention. It gives them no values: the parser does that."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cstl._io import numbers as kinds
from cstl._io.categories import are_subcodes, is_category, words_among_codes
from cstl._io.cells import Cells
from cstl._io.column import Column, Doubt, Texts
from cstl._io.dates import date_form, packed_days, serial_days
from cstl._io.decimal_signs import Sign, decimal_signs
from cstl._io.numbers import MISSING, UNSAVED, Numbers, scan
from cstl._io.options import Convention
from cstl._io.parsing import Dialect
from cstl._io.quantities import HOURS, bound, clock_hours, sign_of, without_unit
from cstl._messages import listed
from cstl._types import Floats

_REGIONS = {"apac", "apj", "emea", "latam", "mea", "mena", "anz", "europe", "asia", "oceania"}
_NAMES_CODES = re.compile(
    r"zip|post|plz|code|fips|icd|phone|mrn|pat|subj|particip|record|case|(^|[\W_])(id|no|nr)$", re.I
)
_NAMES_DATES = re.compile(r"date|dob|birth|day|visit|time|datum|fecha|when|_dt$|_on$", re.I)
_CHANGES = {
    kinds.TRUTH: "true and false read as 1 and 0",
    kinds.GROUPED: "thousands separators removed",
    kinds.PER_CENT: "per cent read as a fraction, so that 50% is 0.5",
    kinds.CURRENCY: "currency signs removed",
    kinds.BRACKETS: "accounting negatives read as below zero",
    kinds.CODE: kinds.CODES_DROPPED,
}
_CONVERT = "Convert it, or name the column in --categorical"


@dataclass
class Inference:
    """A convention, and what the user should hear of it. The fields are those of a `Column`."""

    convention: Convention
    doubt: Doubt | None = None
    changes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    years: tuple[int, ...] = ()  # the first and the last, where years of two digits were placed

    def settle(self, **parts: Any) -> None:
        self.convention = replace(self.convention, **parts)


def infer(name: str, cells: Cells, sign: Sign, known: Convention, dialect: Dialect) -> Inference:
    """`sign` is the column's decimal sign, and `known` how another table reads the column."""
    numbers = cells.numbers()
    inferred = _as_numbers(cells, sign)
    if numbers.having(kinds.TEXT).any():
        texts = texts_of(cells, known.levels)
        if (is_unsaved := texts == UNSAVED).any():
            cause = "is a formula with no saved value. Open the file in a spreadsheet, and save it"
            return Inference(inferred.convention, Doubt(int(is_unsaved.argmax()), cause))
        inferred = _WithText(name, texts, numbers, inferred, known, dialect).inferred()
    if inferred.convention.kind == "number" and numbers.having(kinds.PADDED).any():
        return _with_zeros_in_front(name, cells, inferred)
    return inferred


def as_category(cells: Cells, known: Sequence[str] = ()) -> Inference:
    """Its levels are its texts. A number is left to be one of the `known` levels, as 1 is 01."""
    texts = texts_of(cells, known)
    if known:
        texts = texts[np.isnan(cells.numbers().values)]
    return Inference(Convention("text", levels=[*known, *filter(None, pd.unique(texts))]))


def texts_of(cells: Cells, levels: Sequence[str] = ()) -> Texts:
    """By row, with None for a gap. A word such as NA is none if it is among the `levels`."""
    distinct = cells.distinct
    is_gap = cells.are_among(word for word in MISSING if word not in levels)
    if _is_north_america(distinct[~is_gap], has_empty_cells="" in distinct):
        is_gap &= distinct != "NA"
    texts = cells.texts(is_gap)
    texts[cells.numbers().kinds == kinds.CODE] = None
    return texts


def _is_north_america(others: Texts, has_empty_cells: bool) -> bool:
    """Whether NA is, beside these other texts, such as EMEA, or EU and AS."""
    if any(text.casefold() in _REGIONS for text in others):
        return True
    are_initials = all(len(text) == 2 and text.isalpha() and text.isupper() for text in others)
    return len(others) > 1 and are_initials and not has_empty_cells


def revised(column: Column, known: Convention) -> Inference | None:
    """Another convention, if a column of numbers turns out to hold dates, codes or other times."""
    convention = column.convention
    if known.kind == "text" and not column.is_category:
        return Inference(replace(known, decimal=None), changes=column.changes)
    if convention.kind != "number" or column.doubt:
        return None
    if column.texts is None and are_packed_dates(column.values):
        change = "numbers such as 20201231 read as dates"
        return Inference(Convention("date", date_order="ymd"), changes=[change])
    if known.kind == "date":
        change = "a spreadsheet's day numbers read as dates, as in another table"
        return Inference(Convention("date", has_day_numbers=True), changes=[change])
    if known.unit in HOURS and convention.unit in HOURS:
        change = f"times read as {known.unit}"
        return Inference(replace(convention, unit=known.unit), changes=[change])
    return None


def may_be_packed_dates(values: Floats) -> Any:
    """By its first rows. It takes a column, or a matrix of them."""
    lowest = np.fmin.reduce(values[:100])
    return (lowest >= 19000101) & (lowest <= 20991231)


def are_packed_dates(values: Floats) -> bool:
    if not may_be_packed_dates(values):
        return False
    return bool((np.isnan(packed_days(values)) == np.isnan(values)).all())


def _as_numbers(cells: Cells, sign: Sign) -> Inference:
    """With the separators, the currency or per cent, and the true and false that they have."""
    numbers = cells.numbers()
    seen = int(np.bitwise_or.reduce(numbers.kinds))
    if seen & kinds.with_thousands(sign.decimal):
        seen |= kinds.GROUPED
    convention = Convention(
        decimal=sign.decimal,
        has_thousands=bool(seen & kinds.GROUPED),
        has_truths=bool(seen & kinds.TRUTH),
    )
    changes = [change for kind, change in _CHANGES.items() if seen & kind]
    inferred = Inference(convention, sign.doubt, changes)
    if seen & (kinds.PER_CENT | kinds.CURRENCY):
        signs = np.array(list(map(sign_of, cells.distinct)), object)[cells.codes]
        codes, units = pd.factorize(signs)
        inferred.settle(unit=units[0])
        if units.size > 1:
            cause = f"is not in {units[0]}, as others are. {_CONVERT}"
            inferred.doubt = Doubt(int(np.argmax(codes == 1)), cause)
    return inferred


def _with_zeros_in_front(name: str, cells: Cells, inferred: Inference) -> Inference:
    """Numbers such as 01234 are codes if their name says so, or if they count the rows."""
    numbers = cells.numbers()
    values = numbers.scaled(inferred.convention.decimal)
    if np.nanmax(values, initial=0) < 100:
        return inferred
    if _NAMES_CODES.search(name) or (np.diff(np.sort(values)) == 1).all():
        return as_category(cells)
    cause = (
        "has a zero in front, so it may be a code. Name the column in --categorical, or give it "
        "the type number in --schema"
    )
    inferred.doubt = inferred.doubt or Doubt(int(numbers.having(kinds.PADDED).argmax()), cause)
    return inferred


class _WithText:
    """A column in which some cells are text. `as_numbers` is what its other cells show."""

    def __init__(
        self,
        name: str,
        texts: Texts,
        numbers: Numbers,
        as_numbers: Inference,
        known: Convention,
        dialect: Dialect,
    ) -> None:
        self._name = name
        self._texts = texts
        self._as_numbers = as_numbers
        self._known, self._dialect = known, dialect
        self._values = numbers.scaled(as_numbers.convention.decimal)
        self._is_text = numbers.having(kinds.TEXT)
        self._is_number = np.isfinite(self._values)
        self._is_mostly_text = self._is_text.sum() > self._is_number.sum()

    def inferred(self) -> Inference:
        """The first reading that fits. If none does, it is numbers among which text is astray."""
        return (
            self._as_dates()
            or self._as_times()
            or self._as_quantities()
            or self._as_category()
            or self._with_limits(self._as_numbers, self._values, self._is_text)
        )

    def _as_dates(self) -> Inference | None:
        n_numbers = self._is_number.sum()
        are_day_numbers = np.isfinite(serial_days(self._values)).sum() == n_numbers
        # A few dates among numbers are a slip of the format, unless the column is named for dates.
        may_be_dates = self._is_text.sum() == n_numbers or _NAMES_DATES.search(self._name)
        if not (self._is_mostly_text or (are_day_numbers and may_be_dates)):
            return None
        order = self._dialect.dates or self._known.date_order
        form = date_form(self._texts[self._is_text], order, self._known.first_year)
        if form is None:
            return None
        convention = Convention(
            "date",
            date_order=form.order,
            first_year=form.first_year,
            has_day_numbers=bool(n_numbers),
        )
        return Inference(convention, years=form.short_years)

    def _as_times(self) -> Inference | None:
        if not self._is_mostly_text or (clock := clock_hours(self._texts)) is None:
            return None
        hours, form = clock
        convention = replace(self._as_numbers.convention, unit="hours", clock=form)
        inferred = Inference(convention, changes=["times read as hours"])
        if form == "m:ss":
            inferred.changes.append("times such as 59:10 read as minutes and seconds")
        if self._is_number.any():
            cause = f"is no time on the clock, as others are. {_CONVERT}"
            inferred.doubt = Doubt(int(self._is_number.argmax()), cause)
        return self._with_limits(inferred, hours, self._is_text & np.isnan(hours))

    def _as_quantities(self) -> Inference | None:
        """Numbers that have one unit, as in 70 kg."""
        if not (quantities := without_unit(self._texts, self._known.unit)):
            return None
        dialect, convention = self._dialect, self._as_numbers.convention
        bare = scan([pa.array(quantities.cells, pa.large_string())], 1, dialect.na, False)
        expected = [convention.decimal or self._known.decimal]
        (sign,) = decimal_signs(bare, dialect.decimal, dialect.delimiter, expected)
        convention = replace(
            convention, unit=quantities.unit, decimal=sign.decimal or convention.decimal
        )
        inferred = Inference(convention, sign.doubt, [f"the unit {quantities.unit} removed"])
        if quantities.other is not None:
            cause = f"is not in {quantities.unit}, as others are. {_CONVERT}"
            inferred.doubt = Doubt(quantities.other, cause)
        values = bare.scaled(sign.decimal)[:, 0]
        is_text = bare.having(kinds.TEXT)[:, 0]
        return self._with_limits(inferred, values, is_text)

    def _as_category(self) -> Inference | None:
        words = self._texts[self._is_text]
        numbers = self._values[self._is_number]
        inferred = Inference(Convention("text", levels=[*filter(None, pd.unique(self._texts))]))
        if is_category(words, numbers) or are_subcodes(words, numbers):
            return inferred
        if not (named := words_among_codes(words, numbers)):
            return None
        inferred.cautions.append(
            f"has {listed(map(repr, named))} among a few whole numbers, and is read as a category. "
            "To read it as numbers, declare that text with --na, or edit the schema for --schema"
        )
        return inferred

    def _with_limits(self, inferred: Inference, values: Floats, is_open: np.ndarray) -> Inference:
        """Among numbers, a cell such as <5 or 3+ is the nearest number that it allows."""
        convention = inferred.convention
        step = 0.0 if np.any(values[np.isfinite(values)] % 1) else 1.0
        limits = {
            text: limit
            for text in filter(None, pd.unique(self._texts[is_open]))
            if (limit := bound(text, convention.unit, convention.decimal, step)) is not None
        }
        if limits:
            inferred.settle(replace=limits)
            read = listed(f"{text!r} as {limit:g}" for text, limit in limits.items())
            inferred.cautions.append(
                f"has limits, which were read as numbers: {read}. For another reading, name it in "
                "--categorical, or edit the schema for --schema"
            )
        return inferred
