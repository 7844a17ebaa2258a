"""Reading cells as numbers, with a decimal point or a decimal comma."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cstl._types import Floats

_MISSING = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", ".", "-", "–", "—"]
_SPACE = "[ \u00a0\u202f\u2009'’]"
_UNIT = "[%$€£¥]"


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where a cell is missing or text
    is_text: NDArray[np.bool_]
    doubts: dict[int, tuple[int, str]]  # by column: a row that cannot be read safely, and why
    retyped: dict[int, str]  # by column: what was done to make it numbers


def parse_numbers(cells: pa.Array, width: int, decimal: str | None, delimiter: str) -> Numbers:
    """`cells` are trimmed and in rows of `width`. `decimal` is the user's word on the sign."""

    def grid(array: pa.Array) -> np.ndarray:
        return array.to_numpy(zero_copy_only=False).reshape(-1, width)

    lower = pc.utf8_lower(cells)
    is_missing = grid(pc.is_in(lower, pa.array(_MISSING)))
    is_true, is_false = (grid(pc.equal(lower, word)) for word in ("true", "false"))
    has_unit = grid(pc.match_substring_regex(cells, _UNIT))
    bare = pc.replace_substring(lower, "−", "-")
    if has_unit.any():
        bare = pc.replace_substring_regex(bare, rf"^(-?){_UNIT}{_SPACE}?|{_SPACE}?{_UNIT}$", r"\1")
    point, comma = grid(_read(bare, ".", ",")), grid(_read(bare, ",", "."))

    uses_comma, doubts = _choose_signs(point, comma, decimal, delimiter)
    values = np.where(uses_comma, comma, point)
    values[is_true], values[is_false] = 1.0, 0.0
    is_number = ~np.isnan(values)
    is_grouped = is_number & np.where(
        uses_comma, grid(pc.match_substring(bare, ".")), grid(pc.match_substring(bare, ","))
    )
    retyped = {
        j: change
        for change, mask in {
            "true and false read as 1 and 0": is_true | is_false,
            "thousands separators removed": is_grouped,
            "per cent or currency signs removed": has_unit & is_number,
        }.items()
        for j in np.flatnonzero(mask.any(axis=0)).tolist()
    }
    for cause, mask in {
        "has a unit that other values lack": has_unit & (is_number & ~has_unit).any(axis=0),
        "is infinite": np.isinf(values)
        | grid(pc.match_substring_regex(bare, "^[+-]?inf(inity)?$")),
    }.items():
        doubts |= _first_rows(mask, cause)
    return Numbers(values, ~is_number & ~is_missing, doubts, retyped)


def _read(cells: pa.Array, sign: str, group: str) -> pa.Array:
    """The cells that are numbers with this decimal sign and thousands separator; others null."""
    separator = f"([{group}]|{_SPACE})"
    whole = rf"(\d+|[1-9]\d{{0,2}}({separator}\d{{3}})+)"
    pattern = rf"^[+-]?({whole}([{sign}]\d*)?|[{sign}]\d+)(e[+-]?\d+)?$"
    numbers = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    plain = pc.replace_substring(pc.replace_substring_regex(numbers, separator, ""), sign, ".")
    return plain.cast(pa.float64())


def _choose_signs(
    point: Floats, comma: Floats, decimal: str | None, delimiter: str
) -> tuple[NDArray[np.bool_], dict[int, tuple[int, str]]]:
    """Which columns have decimal commas. A column decides by itself, or else follows the file."""
    if decimal:
        return np.full(point.shape[1], decimal == ","), {}
    only_point = (np.isnan(comma) & ~np.isnan(point)).any(axis=0)
    comma_cells = np.isnan(point) & ~np.isnan(comma)
    only_comma = comma_cells.any(axis=0)
    either = np.abs(point) != np.abs(comma)  # such as 1.234, or 1,234
    either &= ~np.isnan(point + comma) & ~(only_point | only_comma)
    has_comma = (either & (np.abs(point) > np.abs(comma))).any(axis=0)

    file_has_commas = only_comma.any() and not only_point.any() and delimiter != ","
    file_has_points = only_point.any() and not only_comma.any()
    point_is_usual = delimiter == "," or not (delimiter == ";" or only_comma.any())
    unclear = either & (not file_has_commas and not file_has_points)
    unclear &= has_comma | (not point_is_usual)
    doubts = _first_rows(
        unclear, "may have a decimal sign or a thousands separator. Give the decimal sign"
    ) | _first_rows(comma_cells & only_point, "has a decimal comma, but other values have a point")
    return np.asarray((only_comma | file_has_commas) & ~only_point), doubts


def _first_rows(doubtful: NDArray[np.bool_], cause: str) -> dict[int, tuple[int, str]]:
    columns = np.flatnonzero(doubtful.any(axis=0)).tolist()
    return {j: (int(doubtful[:, j].argmax()), cause) for j in columns}
