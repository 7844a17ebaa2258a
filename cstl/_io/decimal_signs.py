"""Each column's decimal sign: its own cells', or else its file's, or else another table's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cstl._io import numbers as kinds
from cstl._io.column import Doubt
from cstl._io.numbers import Numbers
from cstl._types import Flags


class Sign(NamedTuple):
    decimal: str | None  # None where the cells leave it open
    doubt: Doubt | None = None


def decimal_signs(
    numbers: Numbers, given: str | None, delimiter: str, known: Sequence[str | None]
) -> list[Sign]:
    """`given` is the user's. A cell with the other sign then becomes text in `numbers`."""
    seen = np.bitwise_or.reduce(numbers.kinds, axis=0)
    has_point = seen & kinds.POINT > 0
    has_comma = seen & kinds.COMMA > 0
    doubts: dict[int, Doubt] = {}

    def doubt(columns: Flags, kind: int, cause: str) -> None:
        for j in np.flatnonzero(columns & (seen & kind > 0)).tolist():
            doubts[j] = Doubt(int(np.argmax(numbers.kinds[:, j] & kind > 0)), cause)

    if given:
        signs = np.full(seen.size, given, object)
        numbers.refuse_other_sign(given)
    else:
        signs = np.array(known, object)
        if has_point.any() != has_comma.any() and (has_point.any() or delimiter != ","):
            signs[:] = "." if has_point.any() else ","
        signs[has_comma], signs[has_point] = ",", "."
        is_open = ~signs.astype(bool)
        cause = "may have a decimal sign or a thousands separator. Give the decimal sign"
        if delimiter == "," or not (delimiter == ";" or has_comma.any()):  # where points are usual
            signs[is_open] = "."
            doubt(is_open, kinds.MAYBE_COMMA, cause)
        else:
            doubt(is_open, kinds.MAYBE, cause)
        doubt(has_point, kinds.COMMA, "has a decimal comma, but other values have a point")
    for unit in (kinds.PER_CENT, kinds.CURRENCY):
        lacks_it = np.zeros(seen.size, bool)
        for j in np.flatnonzero(seen & unit).tolist():
            is_bare = numbers.kinds[:, j] & (unit | kinds.CODE) == 0
            lacks_it[j] = np.nan_to_num(numbers.values[is_bare, j]).any()
        doubt(lacks_it, unit, "has a unit that other values lack")
    doubt(seen > 0, kinds.INFINITE, "is infinite")
    return [Sign(None, doubts[j]) if j in doubts else Sign(sign) for j, sign in enumerate(signs)]
