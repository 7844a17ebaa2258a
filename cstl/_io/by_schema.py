"""Reading a column by its schema alone. A cell's value never depends on the other cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io import numbers as kinds
from cstl._io.answers import yes_no_among_others
from cstl._io.codes import NO_ANSWER, drop_codes
from cstl._io.dates import HALF_CONVERTED, dates_in_order, first_swapped, packed_days
from cstl._io.names import TYPED_POINT, folded, tidy
from cstl._io.numbers import MISSING, Numbers, classify, declared_numbers, plain_numbers
from cstl._io.options import Convention, Reading
from cstl._io.quantities import HOURS, UNITS_AS_SIGNS, bound, clock_time, sign_of, split_unit
from cstl._io.sheet import Sheet, Texts
from cstl._messages import listed
from cstl._types import Flags

_REMEDY = "Correct it, declare it with --na, or change the schema"


class _Distinct:
    """A column's distinct cells, each with its value and, if it does not fit, the cause."""

    def __init__(self, cells: pa.Array, schema: Convention, reading: Reading) -> None:
        encoded = cells.dictionary_encode()
        self.cells, self.places = encoded.dictionary, encoded.indices.to_numpy()
        self.texts: Texts = self.cells.to_numpy(zero_copy_only=False)
        self.codes = [code.strip().lower() for code in (*reading.na, *schema.na)]
        self.values = np.full(self.texts.size, np.nan)
        self.causes: Texts = np.full(self.texts.size, None, object)

    def among(self, words: list[str]) -> Flags:
        return np.array(pc.is_in(pc.utf8_lower(self.cells), pa.array(words, self.cells.type)))


def read_cells(
    sheet: Sheet, j: int, cells: pa.Array, schema: Convention, reading: Reading, delimiter: str
) -> None:
    """Fill in column j from its trimmed cells of text."""
    schema, rows = _reset(sheet, j, schema, reading), np.arange(len(cells))
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if schema.kind == "number" and schema.unit != "%" and not schema.replace:
        sheet.values[:, j] = plain_numbers(cells)
        is_open = ~np.isfinite(sheet.values[:, j])
        if _decimal_sign(schema, delimiter) != ".":  # then the point in 2.125 may group thousands
            is_open |= np.array(pc.match_substring_regex(cells, r"\.\d{3}$"))
        rows = np.flatnonzero(is_open)
    if rows.size:
        found = _Distinct(cells if rows.size == len(cells) else cells.take(rows), schema, reading)
        if schema.kind == "text":
            _read_levels(sheet, j, found, schema)
        elif schema.kind == "yes/no":
            _read_answers(found)
        elif schema.kind == "date":
            _read_dates(found, schema)
        else:
            _read_numbers(sheet, j, found, schema, reading, delimiter)
        sheet.values[rows, j] = found.values[found.places]
        is_word = np.isnan(found.values) & pd.isna(found.causes)
        is_word &= ~found.among([*kinds.MISSING_NUMBER, *found.codes]) & (schema.kind != "text")
        if is_word.any():
            sheet.retyped[j] = [f"{listed(map(repr, found.texts[is_word]))} read as missing"]
        if (is_bad := pd.notna(found.causes)[found.places]).any():
            first = int(is_bad.argmax())
            sheet.texts[j] = pc.replace_substring(cells, TYPED_POINT, ".").to_numpy(False)
            sheet.doubts[j] = int(rows[first]), found.causes[found.places[first]]
    _finish(sheet, j, schema, reading)


def read_values(sheet: Sheet, j: int, schema: Convention, reading: Reading) -> None:
    """For a column that its format has stored as numbers, dates or durations."""
    values, is_date, found = sheet.values[:, j], j in sheet.dates, sheet.convention(j)
    if schema.kind in ("text", "yes/no"):
        texts = [text or "" for text in sheet.labels(j).tolist()]
        read_cells(sheet, j, pa.array(texts, pa.large_string()), schema, reading, ",")
        return
    schema = _reset(sheet, j, schema, reading)
    if schema.kind == "date" and schema.date_order == "ymd" and not is_date:
        is_bad = np.isnan(days := packed_days(values)) & ~np.isnan(values)
        values[:] = values if is_bad.any() else days
        cause = "is no date of the form 20201231"
    else:
        is_bad = ~np.isnan(values) & (is_date != (schema.kind == "date"))
        cause = f"is {'a' if is_date else 'no'} date, unlike the column in the schema"
        if found.unit in HOURS and schema.unit in HOURS:
            values *= HOURS[found.unit] / HOURS[schema.unit]
    if np.isinf(values).any():
        is_bad, cause = np.isinf(values), "is infinite"
    if is_bad.any():
        sheet.doubts[j] = int(is_bad.argmax()), cause
        sheet.dates |= {j} if is_date else set()
    else:
        _finish(sheet, j, schema, reading)


def _reset(sheet: Sheet, j: int, schema: Convention, reading: Reading) -> Convention:
    """Forget any guess about the column. The options of a command outrank the schema."""
    for found in (sheet.texts, sheet.strays, sheet.doubts, sheet.retyped, sheet.cautions):
        found.pop(j, None)
    sheet.categories.discard(j)
    sheet.dates.discard(j)
    sheet.settle(j, **vars(schema))
    sheet.by_schema.add(j)
    order = schema.date_order if schema.date_order == "ymd" else reading.dates or schema.date_order
    return replace(schema, decimal=reading.decimal or schema.decimal, date_order=order)


def _finish(sheet: Sheet, j: int, schema: Convention, reading: Reading) -> None:
    if schema.kind == "date":
        sheet.dates.add(j)
    elif schema.kind == "number":
        codes = declared_numbers([*reading.na, *schema.na]).tolist()
        drop_codes(sheet, j, [*schema.missing, *((code, code) for code in codes)])
        sheet.settle(j, missing=schema.missing)
    elif schema.kind == "yes/no" and j not in sheet.doubts:
        answers = np.nan_to_num(sheet.values[:, j], nan=2).astype(int)
        sheet.texts[j] = np.array(["no", "yes", None])[answers]
        sheet.categories.add(j)


def _read_levels(sheet: Sheet, j: int, found: _Distinct, schema: Convention) -> None:
    """A level is its own text. Failing that, it is the only one in that letter case or number."""
    texts = list(map(tidy, found.texts))
    numbers = classify(pa.array([*schema.levels, *texts], pa.large_string()), []).values
    keys = [*map(folded, schema.levels), *numbers[: len(schema.levels)]]
    alike = pd.Series([*schema.levels] * 2, pd.Index(keys, object), object)
    nearest = alike[~alike.index.duplicated(keep=False) & alike.index.notna()].to_dict()
    # Without levels, text is kept as it is. R writes a gap as NA, and then leaves no cell empty.
    gaps = MISSING if schema.levels else ["", *["na"] * ("" not in texts)]
    is_code, is_gap = found.among(found.codes), found.among(gaps)
    ranges = [*schema.missing, *((code, code) for code in declared_numbers(found.codes))]
    levels = set(schema.levels)

    def level(k: int, number: float) -> str | None:
        text = tidy(schema.replace.get(texts[k], texts[k]))
        if is_code[k] or any(low <= number <= high for low, high in ranges):
            return None
        if text in levels or folded(text) in nearest:
            return text if text in levels else nearest[folded(text)]
        label = schema.labels.get(f"{number:.15g}")
        return None if is_gap[k] else label or nearest.get(number, text)

    found.values[:] = numbers[len(schema.levels) :]
    distinct = np.array(list(map(level, range(len(texts)), found.values)), object)
    sheet.texts[j] = distinct[found.places]
    sheet.strays[j] = pd.notna(sheet.texts[j]) & np.isnan(found.values[found.places])
    sheet.categories.add(j)


def _is_gap(found: _Distinct) -> Flags:
    is_gap = found.among([*kinds.MISSING_NUMBER, *found.codes])
    return is_gap | np.array([bool(NO_ANSWER.fullmatch(folded(text))) for text in found.texts])


def _read_answers(found: _Distinct) -> None:
    """A third word is a level that the training rows lacked, so it is missing, and gets a note."""
    numbers = classify(found.cells, found.codes).values
    numbers[np.isin(numbers, declared_numbers(found.codes))] = np.nan
    is_binary, words = np.isin(numbers, (0, 1)), yes_no_among_others(found.texts)[0]
    found.values[:] = np.where(is_binary, numbers, words)
    found.values[is_gap := _is_gap(found)] = np.nan
    found.causes[~np.isnan(numbers) & ~is_binary & ~is_gap] = f"is neither yes nor no. {_REMEDY}"


def _read_dates(found: _Distinct, schema: Convention) -> None:
    texts = [text.replace(TYPED_POINT, ".") for text in found.texts]
    found.values[:], is_unclear = dates_in_order(texts, schema.date_order, schema.first_year)
    found.values[is_gap := _is_gap(found)] = np.nan
    orders = {"dmy": " with the day first", "mdy": " with the month first"}
    order = orders.get(schema.date_order or "", "")
    remedy = "Correct it, or give --dates" if order else _REMEDY
    found.causes[np.isnan(found.values) & ~is_gap] = f"is no date{order}. {remedy}"
    found.causes[is_unclear] = "may have its day or its month first. Give --dates dmy or mdy"
    if (swapped := first_swapped(found.texts)) is not None:
        found.causes[swapped] = HALF_CONVERTED


def _read_numbers(
    sheet: Sheet, j: int, found: _Distinct, schema: Convention, reading: Reading, delimiter: str
) -> None:
    numbers, limits = classify(found.cells, found.codes), []
    is_open = numbers.having(kinds.TEXT) | np.isin(found.texts, list(schema.replace))
    units: Texts = np.full(found.texts.size, None, object)
    for k in np.flatnonzero(numbers.having(kinds.PER_CENT | kinds.CURRENCY)).tolist():
        units[k] = sign_of(found.texts[k])
    bare: dict[int, str] = {}
    for k in np.flatnonzero(is_open).tolist():
        text, numbers.kinds[k] = found.texts[k], 0
        if text in schema.replace:
            numbers.values[k] = np.nan if schema.replace[text] is None else schema.replace[text]
        elif schema.unit in HOURS and (hours := clock_time(text, schema.clock)) is not None:
            numbers.values[k] = hours / HOURS[schema.unit]
        elif (limit := bound(text, schema.unit, schema.decimal)) is not None:
            numbers.values[k] = limit
            limits.append(f"{text!r} as {limit:g}")
        elif parts := split_unit(text):
            bare[k], units[k] = parts
        elif not NO_ANSWER.fullmatch(folded(text)):
            found.causes[k] = f"is not a number. {_REMEDY}"
    rest = classify(pa.array(bare.values(), pa.large_string()), [])
    numbers.values[list(bare)], numbers.kinds[list(bare)] = rest
    takes_truths = schema.has_truths or schema.unit is None  # a schema may leave both unsaid
    misfits = kinds.TEXT if takes_truths else kinds.TEXT | kinds.TRUTH
    found.causes[numbers.having(misfits)] = f"is not a number. {_REMEDY}"
    found.causes[numbers.having(kinds.INFINITE)] = "is infinite"
    _settle_separators(found, numbers, schema, reading, delimiter)
    _check_units(found, numbers, units, schema, is_open)
    found.values[:] = numbers.values
    if limits:
        sheet.cautions[j] = [f"has limits, which were read as numbers: {listed(limits)}"]


def _decimal_sign(schema: Convention, delimiter: str) -> str | None:
    return schema.decimal or ("." if delimiter == "," else None)


def _settle_separators(
    found: _Distinct, numbers: Numbers, schema: Convention, reading: Reading, delimiter: str
) -> None:
    """Read cells such as 2.125 and 2,125, which alone depend on the decimal sign."""
    sign = _decimal_sign(schema, delimiter)
    other = {".": kinds.MAYBE_COMMA, ",": kinds.MAYBE_POINT}.get(sign or "", kinds.MAYBE)
    fits_file = (sign, delimiter) in ((".", ","), (",", ";"))
    is_usual = schema.has_thousands and (sign, delimiter) not in ((",", ","), (".", ";"))
    if sign and (reading.decimal or fits_file or is_usual):
        is_grouped = numbers.having(other)
        numbers.values[is_grouped] = np.round(1000 * numbers.values[is_grouped])
    else:
        cause = "may have a decimal sign or a thousands separator. Give --decimal"
        found.causes[numbers.having(other)] = cause


def _check_units(
    found: _Distinct, numbers: Numbers, units: Texts, schema: Convention, is_text: Flags
) -> None:
    """A number without a unit is in the schema's, unless that is per cent, where 0.5 is unclear."""
    numbers.values[numbers.having(kinds.PER_CENT)] /= 100
    for unit in set(units.tolist()) - {None}:
        is_unrecorded = schema.unit is None and unit in UNITS_AS_SIGNS
        if unit != schema.unit and not is_unrecorded and f"{unit}s" != schema.unit:
            cause = (
                f"is not in the schema's unit, {schema.unit}"
                if schema.unit
                else "has a unit, but the column in the schema has none"
            )
            found.causes[units == unit] = f"{cause}. Convert it to a plain number"
    if schema.unit == "%":
        is_typed = np.array([TYPED_POINT in text for text in found.texts])
        is_bare = pd.isna(units) & ~is_text & ~is_typed & (np.nan_to_num(numbers.values) != 0)
        found.causes[is_bare] = "lacks the per cent sign that this column has in the schema"
