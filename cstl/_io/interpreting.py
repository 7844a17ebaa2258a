"""The one stage that decides what cells of text mean, whichever format they came from."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io.codes import NO_ANSWER
from cstl._io.dates import HALF_CONVERTED, first_swapped, packed_days, parse_dates, serial_days
from cstl._io.names import TYPED_POINT, folded
from cstl._io.numbers import (
    CODE,
    COMMA,
    CURRENCY,
    GROUPED,
    MISSING,
    PADDED,
    PER_CENT,
    POINT,
    TEXT,
    TRUTH,
    UNSAVED,
    Numbers,
    changes,
    declared_numbers,
    parse_cells,
    settle,
)
from cstl._io.options import Convention, Reading
from cstl._io.quantities import (
    HOURS,
    LIMIT,
    are_ticks,
    bound,
    clock_hours,
    has_known_unit,
    sign_of,
    without_unit,
)
from cstl._io.sheet import Sheet, Texts
from cstl._messages import listed
from cstl._types import Flags, Ints

_MOST_CODES = 12  # a column with more distinct numbers is a measurement
_WORD = re.compile(r"[^\W\d]{2}\D*")  # a lone letter or a digit would suggest a mistyped number
_SUBGRADE = re.compile(r"\d+[a-eA-E]")  # 4a
_SUFFIXED = re.compile(r"\d+ ?[^\W\d_]{2,4}[+-]?")  # 4ER+
_REGIONS = {"apac", "apj", "emea", "latam", "mea", "mena", "anz", "europe", "asia", "oceania"}
_NAMES_CODES = re.compile(
    r"zip|post|plz|code|fips|icd|phone|mrn|pat|subj|particip|record|case|(^|[\W_])(id|no|nr)$", re.I
)
_NAMES_DATES = re.compile(r"date|dob|birth|day|visit|time|datum|fecha|when|_dt$|_on$", re.I)


def may_be_plain(reading: Reading, delimiter: str) -> bool:
    """Whether a point may be taken for a decimal sign without a closer look."""
    if reading.decimal:
        return reading.decimal == "."
    return delimiter != ";" and all(own.decimal != "," for own in reading.known.values())


def interpret(
    sheet: Sheet,
    columns: Ints,
    numbers: Numbers,
    cells_of: Callable[[int], pa.Array],
    reading: Reading,
    delimiter: str = "",
) -> None:
    """Settle the types of some columns. `cells_of` takes a position among those."""
    known = [reading.of(sheet.names[j]) for j in columns.tolist()]
    levels = {k for k, own in enumerate(known) if own and own.kind == "text"}
    levels |= _lists(numbers, cells_of, reading)
    numbers.kinds[:, sorted(levels)] &= CODE  # they say nothing of the decimal sign
    signs = [own.decimal if own else None for own in known]
    doubts, signs = settle(numbers, reading.decimal, delimiter, signs)
    if (is_code := np.isin(numbers.values, declared_numbers(reading.na))).any():
        numbers.values[is_code], numbers.kinds[is_code] = np.nan, CODE
    if numbers.values is not sheet.values:
        sheet.values[:, columns] = numbers.values
    sheet.retyped |= {int(columns[k]): done for k, done in changes(numbers).items()}
    seen = np.bitwise_or.reduce(numbers.kinds, axis=0)
    for k in np.flatnonzero(seen & (PER_CENT | CURRENCY | GROUPED | TRUTH)).tolist():
        sheet.settle(
            int(columns[k]), has_thousands=bool(seen[k] & GROUPED), has_truths=bool(seen[k] & TRUTH)
        )
        if seen[k] & (PER_CENT | CURRENCY):
            doubts |= _one_sign(sheet, int(columns[k]), k, cells_of(k))
    sheet.decimals |= {j: sign for j, sign in zip(columns.tolist(), signs, strict=True) if sign}
    with_text = np.flatnonzero(numbers.having(TEXT).any(axis=0)).tolist()
    for k in sorted({*with_text, *doubts, *levels}):
        j, own = int(columns[k]), known[k] or Convention()
        sheet.texts[j] = _texts(cells_of(k), numbers.kinds[:, k] == CODE, own)
        sheet.strays[j] = numbers.kinds[:, k] & TEXT > 0
        if (is_unsaved := sheet.texts[j] == UNSAVED).any():
            cause = "is a formula with no saved value. Open the file in a spreadsheet, and save it"
            sheet.doubts[j] = int(is_unsaved.argmax()), cause
        elif k in levels:
            sheet.strays[j] = pd.notna(sheet.texts[j]) & np.isnan(sheet.values[:, j])
            sheet.categories.add(j)
        elif not (sheet.strays[j].any() and _read_text(sheet, j, own, reading, delimiter)):
            sheet.doubts |= {j: doubts[k]} if k in doubts else {}
        if j in sheet.categories or j in sheet.dates:
            sheet.retyped.pop(j, None)
        else:
            _read_limits(sheet, j)
    for k in np.flatnonzero(seen & PADDED).tolist():
        j = int(columns[k])
        if j not in sheet.categories and np.nanmax(sheet.values[:, j], initial=0) >= 100:
            texts = _texts(cells_of(k), numbers.kinds[:, k] == CODE, Convention())
            _read_padded(sheet, j, texts, int(np.argmax(numbers.kinds[:, k] & PADDED > 0)))


def _read_padded(sheet: Sheet, j: int, texts: Texts, first: int) -> None:
    """Numbers such as 01234 are codes if their name says so, or if they count the rows."""
    if j in sheet.dates:
        return
    sheet.texts[j] = texts
    if _NAMES_CODES.search(sheet.names[j]) or (np.diff(np.sort(sheet.values[:, j])) == 1).all():
        sheet.categories.add(j)
    else:
        remedy = "Name the column in --categorical, or give it the type number in --schema"
        sheet.doubts.setdefault(j, (first, f"has a zero in front, so it may be a code. {remedy}"))


def read_packed_dates(sheet: Sheet) -> None:
    """A column in which every number is a day, as 20201231 is, holds dates."""
    lows = np.fmin.reduce(sheet.values[:100])
    for j in np.flatnonzero((lows >= 19000101) & (lows <= 20991231)).tolist():
        values = sheet.values[:, j]
        if (
            j not in sheet.texts
            and (np.isnan(days := packed_days(values)) == np.isnan(values)).all()
        ):
            values[:], sheet.retyped[j] = days, ["numbers such as 20201231 read as dates"]
            sheet.dates.add(j)
            sheet.settle(j, date_order="ymd")


def _one_sign(sheet: Sheet, j: int, k: int, cells: pa.Array) -> dict[int, tuple[int, str]]:
    """Settle the currency or per cent of column j. If it has several, return a doubt about k."""
    codes, signs = pd.factorize(np.array(list(map(sign_of, cells.to_pylist())), object))
    sheet.settle(j, unit=signs[0] if signs.size else None)
    if signs.size < 2:
        return {}
    cause = f"is not in {signs[0]}, as others are. Convert it, or name the column in --categorical"
    return {k: (int(np.argmax(codes == 1)), cause)}


def _read_limits(sheet: Sheet, j: int) -> None:
    """Among numbers, a cell such as <5 or 3+ is the nearest number, and "unknown" is missing."""
    values, strays, own = sheet.values[:, j], sheet.strays[j], sheet.convention(j)
    step, limits = float(not np.nansum(np.where(np.isinf(values), 0, values) % 1)), {}
    for text in pd.unique(sheet.texts[j][strays]):
        limit = text and bound(text, own.unit, own.decimal, step)
        if text and (limit is not None or NO_ANSWER.fullmatch(folded(text))):
            rows = sheet.texts[j] == text
            values[rows], strays[rows] = np.nan if limit is None else limit, False
            limits[text] = limit
    if gaps := [repr(text) for text, limit in limits.items() if limit is None]:
        sheet.retyped.setdefault(j, []).append(f"{listed(gaps)} read as missing")
    if limits := {text: limit for text, limit in limits.items() if limit is not None}:
        sheet.settle(j, replace=limits)
        read = listed(f"{text!r} as {limit:g}" for text, limit in limits.items())
        advice = "For another reading, name it in --categorical, or edit the schema for --schema"
        sheet.cautions.setdefault(j, []).append(
            f"has limits, which were read as numbers: {read}. {advice}"
        )


def follow_known(sheet: Sheet, reading: Reading) -> None:
    """Apply the units, codes and labels that another table settled."""
    for j, name in enumerate(sheet.names if reading.known else ()):
        if (known := reading.of(name)) is None:
            continue
        unit = sheet.convention(j).unit
        if known.unit in HOURS and unit in HOURS:
            sheet.values[:, j] *= HOURS[unit] / HOURS[known.unit]
            sheet.settle(j, unit=known.unit)
            sheet.retyped[j] = [f"times read as {known.unit}"]
        if known.kind == "date" and sheet.convention(j).kind == "number":
            sheet.values[:, j] = serial_days(sheet.values[:, j])
            sheet.dates.add(j)
            sheet.retyped[j] = ["a spreadsheet's day numbers read as dates, as in another table"]
        if known.kind == "text":
            sheet.texts[j] = _as_levels(sheet.labels(j), known)
            sheet.categories.add(j)


def _as_levels(texts: Texts, known: Convention) -> Texts:
    """A code stands for its label, and the number 1 for the level 01."""
    codes, distinct = pd.factorize(texts)
    numbers = pd.to_numeric(pd.Series([*known.levels, *distinct], dtype=object), errors="coerce")
    by_number = dict(zip(numbers, known.levels, strict=False))

    def level(text: str, number: float) -> str | None:
        if folded(text) in known.levels or np.isnan(number):
            return text
        if any(low <= number <= high for low, high in known.missing):
            return None
        return known.labels.get(f"{number:.15g}") or by_number.get(number, text)

    return np.array([*map(level, distinct, numbers[len(known.levels) :]), None], object)[codes]


def _lists(numbers: Numbers, cells_of: Callable[[int], pa.Array], reading: Reading) -> set[int]:
    """The columns whose commas part ticked answers."""
    seen, found = np.bitwise_or.reduce(numbers.kinds, axis=0), set()
    has_points = reading.decimal == "." or (reading.decimal is None and (seen & POINT).any())
    for k in np.flatnonzero(seen & COMMA).tolist():
        if has_points or seen[k] & TEXT:
            cells = pd.Series(_texts(cells_of(k), numbers.kinds[:, k] == CODE, Convention()))
            found |= {k} if are_ticks(cells) else set()
    return found


def _texts(cells: pa.Array, is_code: Flags, known: Convention) -> Texts:
    texts = pc.replace_substring(cells, TYPED_POINT, ".").to_numpy(zero_copy_only=False)
    gaps = [word for word in MISSING if word not in known.levels]
    is_gap = np.array(pc.is_in(pc.utf8_lower(cells), pa.array(gaps, cells.type)))
    others = pd.unique(texts[~is_gap])
    if len(others) > 1 and all(len(t) == 2 and t.isalpha() and t.isupper() for t in others):
        is_gap &= (texts != "NA") | (texts == "").any()  # among EU and AS, it is North America
    if any(text.casefold() in _REGIONS for text in others):
        is_gap &= texts != "NA"
    texts[is_gap | is_code] = None
    return texts


def _read_text(sheet: Sheet, j: int, known: Convention, reading: Reading, delimiter: str) -> bool:
    """False if the column is numbers, among which the text is astray."""
    texts, values, is_text = sheet.texts[j], sheet.values[:, j], sheet.strays[j]
    serials = serial_days(values)
    is_mostly_text = is_text.sum() > np.isfinite(values).sum()
    are_serials = np.isfinite(serials).sum() == np.isfinite(values).sum()
    # A few dates among numbers are a slip of the format, unless the column is named for dates.
    may_be_dates = is_text.sum() == np.isfinite(values).sum() or _NAMES_DATES.search(sheet.names[j])
    if is_mostly_text or (are_serials and may_be_dates):
        own = texts.copy()
        own[~is_text] = None
        if dates := parse_dates(own, reading.dates or known.date_order, known.first_year):
            days = np.where(is_text, dates.days, serials)
            sheet.strays[j] = (is_text | np.isfinite(values)) & np.isnan(days)
            values[:] = days
            sheet.dates.add(j)
            sheet.settle(j, date_order=dates.order, first_year=dates.first_year)
            if dates.is_ambiguous:
                cause = "may have its day or its month first. Give --dates dmy or mdy"
                sheet.doubts[j] = int(np.argmax(~np.isnan(dates.days))), cause
            if (row := first_swapped(own)) is not None:
                sheet.doubts[j] = row, HALF_CONVERTED
            if dates.short_years:
                span = " to ".join(map(str, dates.short_years))
                sheet.notes.append(f"{sheet.file}: The years of {sheet.names[j]} are {span}.")
            return True
    if is_mostly_text and (clock := clock_hours(texts)) is not None:
        hours, form = clock
        sheet.strays[j] = (is_text | np.isfinite(values)) & np.isnan(hours)
        values[:], sheet.retyped[j] = hours, ["times read as hours"]
        sheet.retyped[j] += ["times such as 59:10 read as minutes and seconds"] * (form == "m:ss")
        sheet.settle(j, unit="hours", clock=form)
        return True
    if quantities := without_unit(texts, known.unit):
        bare = parse_cells([pa.array(quantities.cells, pa.large_string())], 1, reading.na, False)
        sign = sheet.decimals.get(j) or known.decimal
        doubts, (sign,) = settle(bare, reading.decimal, delimiter, [sign])
        values[:], sheet.strays[j] = bare.values[:, 0], bare.having(TEXT)[:, 0]
        sheet.retyped[j] = [f"the unit {quantities.unit} removed"]
        sheet.settle(j, unit=quantities.unit)
        sheet.decimals |= {j: sign} if sign else {}
        if quantities.other is not None:
            remedy = "Convert it, or name the column in --categorical"
            doubts[0] = quantities.other, f"is not in {quantities.unit}, as others are. {remedy}"
        sheet.doubts |= {j: doubts[0]} if doubts else {}
        return True
    others, numbers = texts[is_text], values[np.isfinite(values)]
    if _is_category(others, numbers) or _are_subcodes(others, numbers):
        sheet.categories.add(j)
    elif words := _words_among_codes(others, numbers):
        sheet.categories.add(j)
        sheet.cautions.setdefault(j, []).append(
            f"has {listed(map(repr, words))} among a few whole numbers, and is read as a category. "
            "To read it as numbers, declare that text with --na, or edit the schema for --schema"
        )
    return j in sheet.categories


def _words_among_codes(texts: Texts, numbers: np.ndarray) -> list[str]:
    """Words such as "other" among the grades 9 to 12. As a level, such a word loses nothing."""
    words = [text for text in pd.unique(texts) if text and not NO_ANSWER.fullmatch(folded(text))]
    return [word for word in words if _WORD.fullmatch(word)] if _are_codes(numbers) else []


def _are_subcodes(texts: Texts, numbers: np.ndarray) -> bool:
    """Whether the texts are such as 4a or 4ER+ among a few whole numbers, and no slips or units."""

    def is_subcode(text: str, count: int) -> bool:
        if _SUBGRADE.fullmatch(text):
            return True
        return count > 1 and bool(_SUFFIXED.fullmatch(text)) and not has_known_unit(text)

    counts = pd.Series(texts).value_counts()
    return _are_codes(numbers) and any(map(is_subcode, counts.index, counts))


def _are_codes(numbers: np.ndarray) -> bool:
    values = np.unique(numbers)
    return values.size <= min(_MOST_CODES, numbers.size / 2) and not (values % 1).any()


def _is_category(words: Texts, numbers: np.ndarray) -> bool:
    """By the distinct values, since one level may be a digit, or most values below a limit."""
    kinds, values = pd.unique(words), np.unique(numbers)
    if words.size <= numbers.size:
        recur = words.size >= max(2 * kinds.size, 0.1 * numbers.size)
        is_coded = values.size <= 2 * kinds.size and not (values % 1).any()
        return bool(recur and is_coded and not all(map(LIMIT.fullmatch, kinds)))
    if values.size >= 3 and all(map(LIMIT.fullmatch, kinds)):
        return False
    return values.size < 5 or values.size <= 2 * kinds.size or values.size < numbers.size / 2
