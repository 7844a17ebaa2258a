"""Rows to predict, read by the target's schema alone."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cstl._core.likelihoods.likelihood import Likelihood
from cstl._io.names import Names
from cstl._io.options import Reading, as_texts
from cstl._io.reader import Table, read_parts
from cstl._io.schema_file import TARGET, Schemas
from cstl._io.sheet import Sheet, change_notes
from cstl._messages import listed, require
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._prepare.tables.usable_rows import log_exposures

if TYPE_CHECKING:  # it imports scikit-learn, which predicting can do without
    from cstl._prepare.tables.table_set import TableSet


@dataclass(frozen=True)
class NewRows:
    numbers: list[str]  # the names of the target's columns of numbers, dates, and yes or no
    categories: list[str]
    reading: Reading  # with the schema of these columns and of the exposure
    exposure: str | None

    @classmethod
    def like(cls, tables: "TableSet") -> Self:
        target, request = tables.target, tables.request
        exposure = request.exposure and tables.target_headings.spelling(request.exposure)
        used = (*target.predictors, *as_texts(exposure))
        schema = {name: tables.schemas[TARGET][name] for name in used}
        # The schema has the codes and the order of dates. Another file may have another dialect.
        reading = replace(request.reading, schema=schema, is_new=True, response=target.response)
        reading = replace(reading, na=(), decimal=None, dates=None)
        return cls(list(target.names), list(target.categories), reading, exposure)

    def with_options(self, schema: Any = None, **options: Any) -> Self:
        """A reader whose given options replace those of the fit.

        Codes for missing values are added to its own.
        """
        given = {name: value for name, value in options.items() if value not in (None, False)}
        given["na"] = [*self.reading.na, *as_texts(given.get("na"))]
        edits = Schemas(schema).of(TARGET)
        entries = dict(self.reading.schema)
        for name, entry in entries.items():
            if edited := edits.get(Names(edits).spelling(name)):
                require(
                    (edited.kind == "text") == (name in self.categories),
                    f"The schema cannot change whether {name} is a category. Fit the model again.",
                )
                entries[name] = replace(edited, levels=edited.levels or entry.levels)
        return replace(self, reading=replace(self.reading, **given, schema=entries))

    def read(self, table: Table, notes: list[str], in_parts: bool) -> Iterator[UncodedTable]:
        expected, gaps = list(self.reading.schema), Counter[str]()
        for sheet in read_parts(table, expected, self.reading, "The new rows", in_parts):
            rows = self._rows(sheet, notes)
            gaps.update(dict(zip(self.numbers, np.isnan(rows.X).sum(axis=0).tolist(), strict=True)))
            yield rows
        if filled := listed(f"{name} ({count})" for name, count in gaps.items() if count):
            notes.append(f"{sheet.file}: Missing values filled with the target's median: {filled}.")

    def _rows(self, sheet: Sheet, notes: list[str]) -> UncodedTable:
        places = sheet.names.places(list(self.reading.schema))
        absent = [
            name for name, j in places.items() if j is None and len(sheet.names.matches(name)) < 2
        ]
        noun = "columns" if len(absent) > 1 else "column"
        require(not absent, f"{sheet.file} lacks the target's {noun} {listed(absent)}.")
        positions = list(map(sheet.position, self.numbers))
        every = np.ones(sheet.lines.size, bool)
        numeric = [sheet.columns[j] for j in positions]
        for column in numeric:
            sheet.check_numeric(column, not column.is_category)
        notes += sheet.notes + change_notes(sheet.file, map(sheet.column, places))
        notes += sheet.warnings(numeric)
        categories = {name: sheet.column(name).labels for name in self.categories}
        offset = None if self.exposure is None else log_exposures(sheet, self.exposure, every)
        X = sheet.values.take(positions, axis=1)
        y = np.zeros(every.size)
        return UncodedTable(
            sheet.file,
            Names(self.numbers),
            X,
            categories,
            y,
            sheet.lines,
            Likelihood(offset=offset),
        )
