"""A target and its sources, read and checked, and ready to be coded."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._io.names import Names, folded
from cstl._io.schema_file import TARGET, TableSchema
from cstl._prepare.matching.by_name import respellings
from cstl._prepare.tables.agreement import with_options
from cstl._prepare.tables.coding import (
    Levels,
    coded,
    learn_levels,
    with_baselines_of,
)
from cstl._prepare.tables.overlap import Overlap, find_overlap
from cstl._prepare.tables.request import Request
from cstl._prepare.tables.uncoded import ColumnReport, UncodedTable
from cstl._responses.response import Response


@dataclass(eq=False)
class TableSet:
    request: Request
    target: UncodedTable
    sources_as_spelt: dict[str, UncodedTable]
    response: Response
    source_family: str
    group: str | None  # the target's column of subjects
    target_headings: Names  # of all columns, used or not
    source_headings: dict[str, Names]
    marks_gaps: bool  # where those predict the response
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def sources(self) -> dict[str, UncodedTable]:
        """With the target's spelling of each name that they share."""
        return {name: self._respelt(source) for name, source in self.sources_as_spelt.items()}

    @cached_property
    def overlaps(self) -> dict[str, Overlap]:
        """Each row of one file is a row of its own, whatever another holds."""
        find = Overlap.none if self.request.is_one_file else find_overlap
        return {name: find(self.target, source) for name, source in self.sources.items()}

    @cached_property
    def schemas(self) -> dict[str, TableSchema]:
        """One for each file."""
        tables = {TARGET: self.target}
        if not self.request.is_one_file:
            tables |= {name: s for name, s in self.sources_as_spelt.items() if name != TARGET}
        reading = self.request.reading
        return {
            key: {name: with_options(entry, reading) for name, entry in table.schema.items()}
            for key, table in tables.items()
        }

    @cached_property
    def source_levels(self) -> Levels:
        return with_baselines_of(self.target, learn_levels(self.sources.values()))

    @cached_property
    def source_gaps(self) -> frozenset[str]:
        """The folded names of the columns in which some source's gaps predict its response."""
        tables = self.sources.values() if self.marks_gaps else ()
        return frozenset(folded(name) for table in tables for name in table.informative_gaps)

    @cached_property
    def coded_sources(self) -> dict[str, Dataset]:
        return {
            name: coded(source, self.source_levels, self.source_gaps)
            for name, source in self.sources.items()
        }

    @cached_property
    def separately_coded_sources(self) -> dict[str, Dataset]:
        """Each with its own spelling and levels, for a column map to match."""
        return {
            name: coded(source, learn_levels([source]), self.source_gaps)
            for name, source in self.sources_as_spelt.items()
        }

    def unshared(self) -> list[str]:
        """The plain columns of numbers that some table lacks."""
        tables = [self.target, *self.sources.values()]
        everywhere = set.intersection(*(set(table.names) for table in tables))
        plain = (name for table in tables for name in table.names if name not in table.converted)
        return list(dict.fromkeys(name for name in plain if name not in everywhere))

    def columns(self) -> pd.DataFrame:
        tables = {"target": self.target, **self.sources_as_spelt}
        rows = [(name, *column) for name, table in tables.items() for column in table.columns]
        return pd.DataFrame(rows, columns=["table", *ColumnReport._fields])

    def _respelt(self, source: UncodedTable) -> UncodedTable:
        spelling = respellings(self.target.predictors, source.predictors)
        return replace(
            source,
            names=Names(spelling[name] for name in source.names),
            categories={spelling[name]: texts for name, texts in source.categories.items()},
            converted={spelling[name]: kind for name, kind in source.converted.items()},
        )
