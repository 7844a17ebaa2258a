"""Which column groups each table's rows into subjects: one that is named, or one that is found."""

from collections.abc import Collection, Iterable, Sequence
from itertools import product
from typing import Literal

import pandas as pd

from cstl._core.subjects import Subjects
from cstl._io.column import Column
from cstl._io.names import Names, folded
from cstl._io.options import as_texts
from cstl._io.part import Part
from cstl._messages import counted, listed, require
from cstl._prepare.tables.subjects import (
    LEAST_SUBJECTS,
    find_identifiers,
    least_noticed,
    subjects_of,
)
from cstl._prepare.tables.uncoded import UncodedTable


class Grouping:
    """The first of the `parts` is the target. Codes such as site_id become categories in them.

    Attributes
    ----------
    identifiers : list of str
        All columns that name subjects. None of them is a predictor.
    """

    def __init__(
        self, parts: Sequence[Part], group: str | Literal[False] | None, settled: Collection[str]
    ) -> None:
        self._is_given, self.identifiers, self._candidates = group is not None, [], Names()
        if group is False:
            return
        target = parts[0].sheet
        named = [target.column(name).name for name in as_texts(group)]
        subjects, codes = find_identifiers(parts, {*settled, *map(folded, named)})
        self.identifiers, self._candidates = named + subjects, Names(named or subjects)
        for name, (_, sheet, _) in product(codes, parts):
            for column in sheet.named(name):
                if not column.is_in_schema:
                    column.make_category()

    def column_in(self, part: Part) -> Column | None:
        for name in self._candidates:
            for column in part.sheet.named(name):
                n_values = pd.Series(column.labels[part.rows]).nunique()
                if self._is_given or n_values >= least_noticed(column):
                    return part.sheet.column(column.name)  # which refuses a repeated name
        return None

    def subjects_in(self, part: Part) -> Subjects | None:
        if (column := self.column_in(part)) is None:
            return None
        return Subjects(subjects_of(part.sheet, column, part.rows, may_lack=not self._is_given))

    def was_found(self, name: str) -> bool:
        return not self._is_given and bool(self._candidates.matches(name))

    def check(self, group: str | None, target: UncodedTable) -> None:
        """Refuse too few subjects. `group` is the target's column of them."""
        if target.subjects:
            count = counted(target.subjects.sizes.size, "value")
            require(
                target.subjects.sizes.size >= LEAST_SUBJECTS,
                f"The group {group} has {count} in the target, but needs {LEAST_SUBJECTS}. For an "
                "effect of each, name it in --categorical instead, or add --no-group.",
            )

    def notes(
        self, group: str | None, target: UncodedTable, sources: Iterable[UncodedTable]
    ) -> list[str]:
        notes = []
        if target.subjects:
            count = counted(target.subjects.sizes.size, "value")
            notes.append(f"The group {group} has {count}. The rows of each stay together.")
            notes += [
                f"{source.title} has no column {group}, so each row counts as another subject."
                for source in sources
                if source.subjects is None
            ]
        if self._candidates and not self._is_given:
            notes.append(
                f"The values of {listed(self._candidates)} recur and look like subjects, so they "
                "group the rows and are no predictor. --group names another column, and "
                "--no-group takes all rows as independent."
            )
        return notes
