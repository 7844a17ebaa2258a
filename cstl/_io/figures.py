"""The numbers in printed cells such as 2.0 (1.6–2.5). They are cut apart here, and then parsed."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from cstl._io.cells import Cells
from cstl._io.decimal_signs import decimal_signs
from cstl._io.numbers import Numbers, scan
from cstl._io.options import Convention
from cstl._io.parsing import Dialect, parse
from cstl._io.sheet import Sheet
from cstl._types import Floats

LEVEL = re.compile(r"(\d\d(?:[. ]\d)?) ?% ?(?:ci|cri|conf\w*( interval)?)?:?")
REFERENCE = re.compile(r"\bref(eren(ce|t))?\b|baseline", re.IGNORECASE)

_MOST = 3  # in a cell: an estimate and its limits
# A dash after a number parts two limits, and any other is a sign.
_SIGN = r"(?:(?<![\d)])(?<![\d)] )[-+] ?)?"
_EXPONENT = r"(?:e[-+]?\d+| ?[x×*] ?10(?:\^[-+]?\d+|[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+))?"
# Beside a point, a comma parts two numbers, unless it groups the thousands of one.
_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+\.\d+|[1-9]\d{0,2}(?:\.\d{3})+,\d+(?![.\d])"
_WITH_POINT = re.compile(rf"{_SIGN}(?:{_GROUPED}|\d+\.?\d*|\.\d+){_EXPONENT}")
_WITH_COMMA = re.compile(rf"{_SIGN}(?:[1-9]\d{{0,2}}(?:,\d{{3}}){{2,}}|\d+(?:,\d+)?){_EXPONENT}")


class Figures:
    """Those of some columns of a sheet whose cells are text. `decimal` is the user's sign."""

    def __init__(self, sheet: Sheet, positions: Collection[int], decimal: str | None) -> None:
        self._sheet = sheet
        self._places = [(j, place) for j in positions for place in range(_MOST)]
        cut = {j: [_cut(text or "") for text in sheet.columns[j].labels] for j in positions}
        self._texts = [
            pa.array([row[place] for row in cut[j]], pa.large_string()) for j, place in self._places
        ]
        values, kinds = scan(self._texts, sheet.lines.size, (), is_plain=False)
        self._numbers = Numbers(values.T, kinds.T)
        self._signs = decimal_signs(self._numbers, decimal, "", [None] * len(self._places))

    def at(self, position: int | None, place: int) -> Floats:
        """Each row's first, second or third number in that column, or NaN."""
        if position is None:
            return np.full(self._sheet.lines.size, np.nan)
        k = self._places.index((position, place))
        printed = self._sheet.columns[position]
        sign = self._signs[k]
        scanned = Numbers(self._numbers.values[:, k], self._numbers.kinds[:, k])
        cells = Cells(lambda: self._texts[k], scanned)
        convention = Convention(decimal=sign.decimal)
        column = parse(printed.name, cells, convention, Dialect(is_inferred=True))
        if column.strays is not None:
            column.note_doubt(column.strays, "has another decimal sign than --decimal")
        if doubt := sign.doubt or column.doubt:
            raise self._sheet.complaint(printed, *doubt)
        return column.values


def _cut(cell: str) -> list[str]:
    """Its first numbers as text, with "" for each that it lacks."""
    cell = "" if REFERENCE.search(cell) else cell
    cell = LEVEL.sub("", re.sub("[−–—‐]", "-", cell).replace("·", ".").casefold())
    numbers = (_WITH_POINT if "." in cell else _WITH_COMMA).findall(cell)
    return [*(text.replace(" ", "") for text in numbers), *[""] * _MOST][:_MOST]
