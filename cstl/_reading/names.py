"""Column names and category levels, which match whatever their letter case or stray spaces."""

import re
import unicodedata
from collections import defaultdict
from functools import cached_property

_INVISIBLE = re.compile("[\ufeff\u200b]")


def tidy(text: str) -> str:
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def folded(text: str) -> str:
    return tidy(text).casefold()


class Names(list[str]):
    def matches(self, name: str) -> list[int]:
        close = self._positions.get(folded(name).removeprefix("# "), [])
        return close if len(close) < 2 else [j for j in close if self[j] == tidy(name)] or close

    def spelling(self, name: str) -> str:
        """Ours for the same column, if we have just one."""
        found = self.matches(name)
        return self[found[0]] if len(found) == 1 else name

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for j, name in enumerate(self):
            positions[name.casefold().removeprefix("# ")].append(j)
        return positions
