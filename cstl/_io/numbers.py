"""Reading cells as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cstl._io.names import TYPED_POINT
from cstl._types import Flags, Floats

# What a cell is. MAYBE marks such as 1.234 or 1,234, whose value is kept as the smaller reading.
TEXT, POINT, COMMA, MAYBE_POINT, MAYBE_COMMA = 1, 2, 4, 8, 16
GROUPED, PER_CENT, CURRENCY, BRACKETS, TRUTH, INFINITE, CODE = (32 << i for i in range(7))
MAYBE = MAYBE_POINT | MAYBE_COMMA
# How a gap is spelt, and whether a whole number has a zero in front.
EMPTY, NA, OTHER_GAP, PADDED = (4096 << i for i in range(4))

_CHANGES = {
    TRUTH: "true and false read as 1 and 0",
    GROUPED: "thousands separators removed",
    PER_CENT: "per cent read as a fraction, so that 50% is 0.5",
    CURRENCY: "currency signs removed",
    BRACKETS: "accounting negatives read as below zero",
    CODE: "declared codes read as missing",
}
_ERRORS = ["#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#spill!", "#calc!"]
UNSAVED = "=?"  # stands for a formula that has no value
_PACKAGES = [".", "._", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")]
MISSING = ["", "na", "n/a", "<na>", "nan", "nat", "null", "?", "#nv", *_ERRORS, *_PACKAGES]
MISSING += [f"[not {word}]" for word in ("available", "applicable", "evaluated", "reported")]
MISSING += ["[unknown]", "[discrepancy]", "[pending]"]  # these seven are the Cancer Genome Atlas's
MISSING_NUMBER = [*MISSING, "none", "n.a.", "..", "-", "--", "–", "—"]  # as text, these are levels
_SPACE = "[ \u00a0\u202f\u2009'’]"
_MONEY = "[$€£¥₹]"
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NUMBER = re.compile(rf"[(+−-]?{_MONEY}?[(-]?[.,]?\d[\d.,]*([ed][+-]?\d+)? ?[%$€£]?[)-]?", re.I)
_RAISED, _TIMES_TEN = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", " ?[x×*·] ?10"
_OTHER_EXPONENT = rf"\dd[+-]?\d+$|\d{_TIMES_TEN}"


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is missing or text
    kinds: NDArray[np.uint16]

    def having(self, kind: int) -> Flags:
        return self.kinds & kind > 0


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip().replace(TYPED_POINT, ".")))


def parse_cells(
    blocks: Sequence[pa.Array], width: int, na: Sequence[str], is_plain: bool
) -> Numbers:
    """`blocks` hold trimmed cells, row after row. `is_plain`: a point is likely a decimal sign."""
    size = sum(map(len, blocks))
    values, kinds, done = np.empty(size), np.zeros(size, np.uint16), 0
    codes = [code.strip().lower() for code in na]
    for block in blocks:
        own = slice(done, done := done + len(block))
        values[own] = plain_numbers(block) if is_plain else np.nan
        if (is_odd := ~np.isfinite(values[own]) | _may_be_padded(block, values[own])).any():
            odd = block.filter(is_odd).dictionary_encode()
            places, found = odd.indices.to_numpy(), classify(odd.dictionary, codes)
            values[own][is_odd], kinds[own][is_odd] = found.values[places], found.kinds[places]
        if is_plain and (kinds[own] & (COMMA | MAYBE_COMMA)).any():
            del values, kinds
            return parse_cells(blocks, width, na, is_plain=False)
    return Numbers(values.reshape(-1, width), kinds.reshape(-1, width))


def _may_be_padded(cells: pa.Array, values: Floats) -> Flags:
    """Whether a number of 1 or more starts with a zero. It looks at the first bytes alone."""
    _, offsets, data = cells.buffers()
    if data is None or not data.size:
        return np.zeros(values.size, bool)
    width: Any = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    starts = np.frombuffer(offsets, width)[cells.offset : cells.offset + len(cells)]
    return (np.frombuffer(data, np.uint8).take(starts, mode="clip") == ord("0")) & (values >= 1)


def plain_numbers(cells: pa.Array) -> Floats:
    try:
        numbers = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, None).cast(
            pa.float64()
        )
    return numbers.to_numpy(zero_copy_only=False)


def classify(cells: pa.Array, codes: list[str]) -> Numbers:
    def flags(array: pa.Array) -> Flags:
        return array.to_numpy(zero_copy_only=False)

    def has(pattern: str) -> Flags:
        return flags(pc.match_substring_regex(bare, pattern))

    def among(words: Iterable[str]) -> Flags:
        return flags(pc.is_in(lower, pa.array(words, lower.type)))

    bare = lower = pc.replace_substring(pc.utf8_lower(cells), "−", "-")
    if (is_typed := has(TYPED_POINT)).any():
        bare = pc.replace_substring(bare, TYPED_POINT, ".")
    if has(_OTHER_EXPONENT).any():
        bare = _with_plain_exponents(bare)
    marks = {PER_CENT: has("%"), CURRENCY: has(_MONEY), BRACKETS: has(r"\)|\d-$")}
    if any(mark.any() for mark in marks.values()):
        for pattern, replacement in (
            (rf"^{_MONEY}{_SPACE}*-$", "0"),
            (rf"^([(+-]?)(?:%|{_MONEY}){_SPACE}*|{_SPACE}*(?:%|{_MONEY})(\)?)$", r"\1\2"),
            (r"^\( ?([^+-].*?) ?\)$|^([^+-].*\d)-$", r"-\1\2"),
        ):
            bare = pc.replace_substring_regex(bare, pattern, replacement)
    point, comma = flags(_read(bare, ".", ",")), flags(_read(bare, ",", "."))
    comma = np.where(is_typed, point, comma)
    no_point, no_comma = np.isnan(point), np.isnan(comma)
    is_either = ~no_point & ~no_comma & (point != comma)
    values = np.where(no_point | (is_either & (abs(comma) < abs(point))), comma, point)
    is_number = ~np.isnan(values)
    marks = {kind: mark & is_number for kind, mark in marks.items()} | {
        POINT: no_comma & ~no_point,
        COMMA: no_point & ~no_comma,
        MAYBE_POINT: is_either & (values == point),
        MAYBE_COMMA: is_either & (values == comma),
        GROUPED: is_number & has(rf"[.,].*[.,]|{_SPACE}"),
        TRUTH: among(["true", "false"]),
        INFINITE: np.isinf(values) | has("^[+-]?inf(inity)?$"),
        CODE: among(codes),
    }
    values[marks[TRUTH]] = among(["true"])[marks[TRUTH]]
    marks[TEXT] = np.isnan(values) & ~among(MISSING_NUMBER) & ~marks[INFINITE]
    marks |= {EMPTY: among([""]), NA: flags(pc.equal(cells, "NA")), PADDED: has(r"^0\d+$")}
    marks[OTHER_GAP] = np.isnan(values) & ~(marks[TEXT] | marks[EMPTY] | marks[NA])
    kinds = sum(mark * np.uint16(kind) for kind, mark in marks.items())
    return Numbers(np.where(marks[CODE], np.nan, values), np.where(marks[CODE], CODE, kinds))


def _with_plain_exponents(cells: pa.Array) -> pa.Array:
    """Fortran's 2.2d+03, and 2.2x10^3 as it is printed, both become 2.2e+03."""
    cells = pc.replace_substring_regex(cells, f"{_TIMES_TEN}([{_RAISED}]+)$", r"x10^\1")
    for raised, plain in zip(_RAISED, "0123456789-+", strict=True):
        cells = pc.if_else(
            pc.match_substring(cells, "x10^"), pc.replace_substring(cells, raised, plain), cells
        )
    for pattern in (
        r"(\d)d([+-]\d+)$",
        r"([.,]\d+)d(\d+)$",
        rf"(\d){_TIMES_TEN}(?:\^|\*\*) ?[({{]?([+-]?\d+)[)}}]?$",
    ):
        cells = pc.replace_substring_regex(cells, pattern, r"\1e\2")
    return cells


def _read(cells: pa.Array, sign: str, group: str) -> pa.Array:
    """The cells that are numbers with this decimal sign and thousands separator; others null."""
    separator = f"([{group}]|{_SPACE})"
    whole = rf"(\d+|[1-9]\d{{0,2}}({separator}\d{{3}})+)"
    pattern = rf"^[+-]?({whole}([{sign}]\d*)?|[{sign}]\d+)(e[+-]?\d+)?$"
    numbers = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    plain = pc.replace_substring(pc.replace_substring_regex(numbers, separator, ""), sign, ".")
    return plain.cast(pa.float64())


def settle(
    numbers: Numbers, decimal: str | None, delimiter: str, known: Sequence[str | None]
) -> tuple[dict[int, tuple[int, str]], list[str | None]]:
    """Give each cell its value. Return, by column, a row that is unsafe and why, and the signs.

    A column decides its decimal sign by itself, or follows its file, or else the `known` one.
    """
    values, kinds = numbers
    seen = np.bitwise_or.reduce(kinds, axis=0)
    has_point, has_comma = seen & POINT > 0, seen & COMMA > 0
    doubts: dict[int, tuple[int, str]] = {}

    def doubt(columns: Flags, kind: int, cause: str) -> None:
        for j in np.flatnonzero(columns & (seen & kind > 0)).tolist():
            doubts[j] = int(np.argmax(kinds[:, j] & kind > 0)), cause

    unclear = np.zeros(seen.size, bool)
    point_is_usual = delimiter == "," or not (delimiter == ";" or has_comma.any())
    if decimal:
        uses_comma = np.full(seen.size, decimal == ",")
        kinds[numbers.having(POINT if decimal == "," else COMMA)] = TEXT
        values[numbers.having(TEXT)] = np.nan
    else:
        file_has_commas = has_comma.any() and not has_point.any() and delimiter != ","
        file_has_points = has_point.any() and not has_comma.any()
        unclear = ~(has_point | has_comma | file_has_commas | file_has_points)
        signs = np.array(known, object)
        uses_comma = (has_comma | file_has_commas | (unclear & (signs == ","))) & ~has_point
        unclear &= ~signs.astype(bool)
        cause = "may have a decimal sign or a thousands separator. Give the decimal sign"
        doubt(unclear, MAYBE_COMMA | MAYBE_POINT * (not point_is_usual), cause)
        doubt(has_point, COMMA, "has a decimal comma, but other values have a point")
    for j in np.flatnonzero(seen & (MAYBE | PER_CENT | CURRENCY)).tolist():
        own, kind = values[:, j], kinds[:, j]
        thousands = kind & (MAYBE_POINT if uses_comma[j] else MAYBE_COMMA) > 0
        own[thousands], kind[thousands] = np.round(1000 * own[thousands]), kind[thousands] | GROUPED
        own[kind & PER_CENT > 0] /= 100
        for unit in (PER_CENT, CURRENCY):
            if seen[j] & unit and np.nan_to_num(own[kind & (unit | CODE) == 0]).any():
                doubts[j] = int(np.argmax(kind & unit > 0)), "has a unit that other values lack"
    doubt(seen > 0, INFINITE, "is infinite")
    is_open = unclear & (not point_is_usual)
    is_open[list(doubts)] = True
    found = np.where(uses_comma, ",", ".").astype(object)
    found[is_open] = None
    return doubts, found.tolist()


def declared_numbers(na: Sequence[str]) -> Floats:
    values = classify(pa.array(na, pa.string()), []).values if len(na) else np.empty(0)
    return values[~np.isnan(values)]


def changes(numbers: Numbers) -> dict[int, list[str]]:
    """For each column, what was done to turn its cells into numbers."""
    seen = np.bitwise_or.reduce(numbers.kinds, axis=0)
    columns = np.flatnonzero(seen & sum(_CHANGES)).tolist()
    return {j: [change for kind, change in _CHANGES.items() if seen[j] & kind] for j in columns}
