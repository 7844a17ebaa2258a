"""One domain's rows, with their gaps and categories as they were read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cstl._core.data.sharing import averaged_medians
from cstl._core.data.subjects import Subjects
from cstl._core.likelihoods.likelihood import PLAIN, Likelihood
from cstl._core.numerics.columns import column_medians
from cstl._io.column import Texts
from cstl._io.names import Names
from cstl._io.options import Convention
from cstl._prepare.tables.gaps import are_informative
from cstl._types import Flags, Floats, Ints

MOST_LEVELS = 100


class ColumnReport(NamedTuple):
    """How a column was read."""

    column: str
    type: str
    unit: str = ""
    levels: str = ""
    missing: int = 0
    dropped: str = ""  # and why


@dataclass(frozen=True)
class UncodedTable:
    """Gaps and categories stay as they are, so that training rows alone can fill and code them."""

    title: str
    names: Names  # of the columns of X
    X: Floats
    categories: dict[str, Texts]
    y: Floats
    lines: Ints
    likelihood: Likelihood = PLAIN
    converted: dict[str, str] = field(default_factory=dict)  # columns of X: "date" or "yes/no"
    descriptions: dict[str, str] = field(default_factory=dict)
    response: str = "the response"
    place: str = "line"  # what `lines` count
    subjects: Subjects | None = None
    columns: Sequence[ColumnReport] = ()
    schema: dict[str, Convention] = field(default_factory=dict)  # of the columns that are used
    is_in_targets_file: bool = False
    hides_cells: bool = False  # whether its own model follows the rule of sharing

    @property
    def n(self) -> int:
        return self.lines.size

    @cached_property
    def medians(self) -> Floats:
        return averaged_medians(self.X) if self.hides_cells else column_medians(self.X)

    @property
    def observed(self) -> Floats:
        """The response column, which for survival is the time."""
        return getattr(self.likelihood, "time", self.y)

    @cached_property
    def informative_gaps(self) -> list[str]:
        """The columns of numbers in which a gap itself predicts the response."""
        is_gap = np.isnan(self.X)
        if not is_gap.any():
            return []
        filled = np.where(is_gap, np.nan_to_num(self.medians), self.X)
        is_informative = are_informative(is_gap, self.y, self.likelihood, filled)
        return [self.names[j] for j in np.flatnonzero(is_informative)]

    @property
    def predictors(self) -> Names:
        return Names([*self.names, *self.categories])

    def rows(self, index: Flags | Ints) -> Self:
        return replace(
            self,
            X=self.X[index],
            categories={name: texts[index] for name, texts in self.categories.items()},
            y=self.y[index],
            lines=self.lines[index],
            likelihood=self.likelihood.rows(index),
            subjects=self.subjects and self.subjects.rows(index),
        )
