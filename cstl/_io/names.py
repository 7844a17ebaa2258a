"""Column names and category levels, which match whatever their letter case or stray spaces."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from cstl._messages import listed, require, suggestion

_INVISIBLE = re.compile("[\ufeff\u200b]")
# The Arabic decimal sign never groups thousands. So it marks a number that was stored as one.
TYPED_POINT = "\u066b"


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return str(float(value)).removesuffix(".0").replace(".", TYPED_POINT)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def tidy(text: str) -> str:
    text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    return " ".join(text.replace(TYPED_POINT, ".").split())


def folded(text: str) -> str:
    return tidy(text).casefold()


def chosen_part(
    file: str, kind: str, parts: Iterable[str], wanted: str | None, tables: Sequence[str]
) -> str:
    """The sheet or table that is `wanted`, or else the only one of `tables`."""
    if wanted is not None:
        candidates = [title for title in parts if title.casefold() == wanted.casefold()]
        require(candidates, f"{file} has no {kind} {wanted!r}. {suggestion(wanted, parts)}")
        return candidates[0]
    require(tables, f"{file} holds no {kind}.")
    example = f"Name one, as in '{file}#{tables[0]}'."
    require(len(tables) == 1, f"{file} has several {kind}s: {listed(tables)}. {example}")
    return tables[0]


class Names(list[str]):
    def matches(self, name: str) -> list[int]:
        close = self._positions.get(folded(name).removeprefix("# "), [])
        return close if len(close) < 2 else [j for j in close if self[j] == tidy(name)] or close

    def places(self, wanted: Sequence[str]) -> dict[str, int | None]:
        """Each name's one position. A column that is spelt as one name serves no other."""
        exact = set(map(tidy, wanted))
        matching = {
            name: [j for j in self.matches(name) if self[j] == tidy(name) or self[j] not in exact]
            for name in wanted
        }
        return {
            name: positions[0] if len(positions) == 1 else None
            for name, positions in matching.items()
        }

    def spelling(self, name: str) -> str:
        """Ours for the same column, if we have just one."""
        positions = self.matches(name)
        return self[positions[0]] if len(positions) == 1 else name

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for j, name in enumerate(self):
            positions[name.casefold().removeprefix("# ")].append(j)
        return positions
