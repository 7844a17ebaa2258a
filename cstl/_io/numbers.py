"""Reading cells as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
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

CODES_DROPPED = "declared codes read as missing"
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

    def scaled(self, decimal: str | None) -> Floats:
        """The values, where the sign that is not `decimal` groups thousands, and 50% is 0.5."""
        values = self.values.copy()
        is_grouped = self.having(with_thousands(decimal))
        values[is_grouped] = np.round(1000 * values[is_grouped])
        values[self.having(PER_CENT)] /= 100
        return values

    def refuse_other_sign(self, decimal: str) -> None:
        """Make text of each cell that surely has the decimal sign that the user has ruled out."""
        is_other = self.having(POINT if decimal == "," else COMMA)
        self.values[is_other], self.kinds[is_other] = np.nan, TEXT


def with_thousands(decimal: str | None) -> int:
    """The kind of those cells, such as 2.125 and 2,125, that this decimal sign makes thousands."""
    return MAYBE_POINT if decimal == "," else MAYBE_COMMA


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip().replace(TYPED_POINT, ".")))


def scan(blocks: Sequence[pa.Array], width: int, na: Sequence[str], is_plain: bool) -> Numbers:
    """What each cell is by itself. `blocks` hold the trimmed cells, row after row.

    With `is_plain`, a point is taken for a decimal sign until a comma casts doubt on that.
    """
    size = sum(map(len, blocks))
    values = np.empty(size)
    kinds = np.zeros(size, np.uint16)
    done = 0
    codes = [code.strip().lower() for code in na]
    for block in blocks:
        its_values = values[done : done + len(block)]
        its_kinds = kinds[done : done + len(block)]
        done += len(block)
        its_values[:] = _plain_numbers(block) if is_plain else np.nan
        if (is_odd := ~np.isfinite(its_values) | _may_be_padded(block, its_values)).any():
            odd = block.filter(is_odd).dictionary_encode()
            places = odd.indices.to_numpy()
            distinct = classify(odd.dictionary, codes)
            its_values[is_odd], its_kinds[is_odd] = distinct.values[places], distinct.kinds[places]
        if is_plain and (its_kinds & (COMMA | MAYBE_COMMA)).any():
            del values, kinds
            return scan(blocks, width, na, is_plain=False)
    return Numbers(values.reshape(-1, width), kinds.reshape(-1, width))


def _may_be_padded(cells: pa.Array, values: Floats) -> Flags:
    """Whether a number of 1 or more starts with a zero. It looks at the first bytes alone."""
    _, offsets, data = cells.buffers()
    if data is None or not data.size:
        return np.zeros(values.size, bool)
    width: Any = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    starts = np.frombuffer(offsets, width)[cells.offset : cells.offset + len(cells)]
    return (np.frombuffer(data, np.uint8).take(starts, mode="clip") == ord("0")) & (values >= 1)


def _plain_numbers(cells: pa.Array) -> Floats:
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


def number_in(text: str, decimal: str | None) -> float:
    """That of one cell, or NaN."""
    return float(classify(pa.array([text]), []).scaled(decimal)[0])


def declared_numbers(na: Sequence[str]) -> Floats:
    return _numbers_among(tuple(na))


@lru_cache(maxsize=16)  # each column of a wide table asks
def _numbers_among(texts: tuple[str, ...]) -> Floats:
    values = classify(pa.array(texts, pa.string()), []).values if texts else np.empty(0)
    return values[~np.isnan(values)]
