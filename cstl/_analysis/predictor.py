"""Predicting raw new rows, read and coded as the target's were."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cstl._analysis.model import TableModel
from cstl._design.response import Response
from cstl._design.table_set import TableSet
from cstl._design.uncoded import UncodedTable, likelihood_of, new_rows
from cstl._reading.options import Reading
from cstl._reading.reader import Table, read_sheet


@dataclass(frozen=True)
class NewRows:
    """How they are read. It holds no row of the target."""

    columns: UncodedTable
    n_rows: int  # of the target
    response: Response
    reading: Reading
    exposure: str | None

    @classmethod
    def like(cls, tables: TableSet) -> Self:
        reading = replace(tables.reading, dates=tables.reading.dates or tables.date_order)
        columns = tables.target.rows(np.arange(0))
        return cls(columns, tables.target.n, tables.response, reading, tables.exposure)

    def read(self, table: Table, notes: list[str]) -> UncodedTable:
        sheet = read_sheet(table, self.columns.predictors, self.reading, "The new rows")
        rows = new_rows(sheet, self.columns, notes)
        family, every = self.response.family, np.ones(rows.n, bool)
        return replace(rows, likelihood=likelihood_of(sheet, every, family, self.exposure))

    def predict(self, model: TableModel, rows: UncodedTable, notes: list[str]) -> pd.DataFrame:
        predictions = model.predict(rows, notes)
        predictions.insert(0, "line", rows.lines)
        if self.response.classes:
            is_event = predictions["prediction"] >= 0.5
            predictions["predicted_class"] = np.array(self.response.classes)[is_event.astype(int)]
        return predictions
