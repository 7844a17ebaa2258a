"""The rows of a sheet that are one domain: the target, or a source."""

from typing import NamedTuple

import pandas as pd

from cstl._io.sheet import Sheet
from cstl._types import Flags


class Part(NamedTuple):
    title: str
    sheet: Sheet
    rows: Flags

    def varies(self, name: str) -> bool:
        """Whether it has such a column, with more than one value."""
        for column in self.sheet.named(name):
            cells = (column.labels if column.is_category else column.values)[self.rows]
            if pd.unique(cells[pd.notna(cells)]).size > 1:
                return True
        return False
