"""One column of a table, once its cells have been read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cstl._io.dates import as_times
from cstl._io.options import Convention
from cstl._types import Flags, Floats

Texts = NDArray[np.object_]  # None where a cell is missing
PLAIN = Convention()


class Doubt(NamedTuple):
    """Why a whole column cannot be read as numbers or dates, and a row that shows it."""

    row: int
    cause: str


@dataclass(slots=True, eq=False)
class Column:
    """
    Attributes
    ----------
    values : ndarray
        Dates are in days, and text is NaN.
    texts : ndarray or None
        Each row's level. A column of numbers has its cells here if some are more than numbers.
    strays : ndarray or None
        The rows that hold neither a number or date, nor a gap.
    changes, cautions : list of str
        What was done to its cells, and what may be wrong with that. Each follows its name.
    order : sequence of str
        The levels of an ordered factor.
    is_in_schema : bool
        Whether its convention was given, and not inferred.
    """

    name: str
    values: Floats
    convention: Convention = PLAIN
    texts: Texts | None = None
    strays: Flags | None = None
    doubt: Doubt | None = None
    changes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    order: Sequence[str] = ()
    is_in_schema: bool = False

    @property
    def is_category(self) -> bool:
        return self.convention.kind in ("text", "yes/no")

    @property
    def is_date(self) -> bool:
        return self.convention.kind == "date"

    @property
    def labels(self) -> Texts:
        """Its cells as text."""
        if self.texts is not None:
            return self.texts
        codes, numbers = pd.factorize(self.values)
        if self.is_date:
            return np.array([*as_times(numbers).astype(str), None], object)[codes]
        return np.array([*(f"{number:.15g}" for number in numbers), None], object)[codes]

    @property
    def gaps(self) -> Flags:
        return pd.isna(self.labels) if self.is_category else np.isnan(self.values)

    def settle(self, **parts: Any) -> None:
        """Change these parts of its convention."""
        self.convention = replace(self.convention, **parts)

    def make_category(self) -> None:
        self.texts = self.labels
        self.settle(kind="text")

    def note_doubt(self, rows: Flags, cause: str) -> None:
        """Of several doubts, that of the earliest row is kept."""
        if rows.any() and (self.doubt is None or rows.argmax() < self.doubt.row):
            self.doubt = Doubt(int(rows.argmax()), cause)
