"""All that predicting raw new rows needs. It holds no estimator."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cstl._core.models.model import Model
from cstl._io.missing_codes import KEEP_CODES, codes_among_new, is_usual_code
from cstl._io.reader import Table
from cstl._messages import counted, listed
from cstl._prepare.tables.coding import Coding
from cstl._prepare.tables.new_rows import NewRows
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._responses.response import Response
from cstl._types import Floats


@dataclass(frozen=True)
class Predictor:
    new_rows: NewRows
    coding: Coding
    model: Model  # with its ranges
    response: Response

    def with_options(self, times: Any = None, **reading: Any) -> Self:
        new_rows = self.new_rows.with_options(**reading)
        return replace(self, new_rows=new_rows, response=self.response.with_times(times))

    def predict(self, table: Table) -> pd.DataFrame:
        notes: list[str] = []
        predictions = pd.concat(self.in_parts(table, notes)).set_index("line")
        if isinstance(table, pd.DataFrame) and len(table) == len(predictions):
            predictions.index = table.index
        if notes:
            warnings.warn("\n".join(notes), stacklevel=4)
        return predictions

    def in_parts(self, table: Table, notes: list[str]) -> Iterator[pd.DataFrame]:
        findings = _Findings(self)
        for rows in self.new_rows.read(table, notes, in_parts=True):
            yield self._predicted(rows, notes, findings)
            notes[:] = dict.fromkeys(notes)
        notes += findings.notes()

    def of_rows(self, rows: UncodedTable, notes: list[str]) -> pd.DataFrame:
        table = self._predicted(rows, notes, findings := _Findings(self))
        notes += findings.notes()
        return table

    def _predicted(
        self, rows: UncodedTable, notes: list[str], findings: "_Findings"
    ) -> pd.DataFrame:
        n_unseen = np.zeros(rows.n, int)
        rows = self._without_codes(rows, notes)
        X, model = self.coding.design(rows, notes, n_unseen), self.model
        predicted = model.predict(X, rows.likelihood.offset, with_std=True)
        table = pd.DataFrame(
            {"line": rows.lines} | self.response.predicted_columns(model, predicted)
        )
        is_outside = model.is_outside(X).any(axis=1) | predicted.is_limited
        table["outside_range"] = is_outside.astype(int)
        table["filled_gaps"], table["unseen_levels"] = np.isnan(rows.X).sum(axis=1), n_unseen
        findings.add(rows.title, X[is_outside], rows.lines[predicted.is_limited])
        return table

    def _without_codes(self, rows: UncodedTable, notes: list[str]) -> UncodedTable:
        if self.new_rows.reading.keep_codes:
            return rows
        assert self.model.ranges is not None
        is_code = codes_among_new(rows.X, *self.coding.as_read(self.model.ranges))
        for j in np.flatnonzero(is_code.any(axis=0)).tolist():
            codes = listed(f"{code:.15g}" for code in np.unique(rows.X[is_code[:, j], j]))
            notes.append(
                f"{rows.title}: {codes} in {rows.names[j]} read as missing, being far from the "
                f"training rows ({KEEP_CODES})."
            )
        return replace(rows, X=np.where(is_code, np.nan, rows.X)) if is_code.any() else rows


class _Findings:
    """What is worth a note, gathered over all parts of a table."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._title = predictor, ""
        self._far: dict[int, float] = {}
        self._limited: list[int] = []

    def add(self, title: str, outside: Floats, limited_lines: np.ndarray) -> None:
        is_far = self._predictor.model.is_outside(outside, is_far=True)
        for j in np.flatnonzero(is_far.any(axis=0)).tolist():
            self._far.setdefault(j, outside[is_far[:, j].argmax(), j])
        self._title = title
        self._limited += limited_lines.tolist()

    def notes(self) -> list[str]:
        predictor = self._predictor
        assert predictor.model.ranges is not None
        low, high = predictor.model.ranges
        notes = [
            f"{self._title}: {predictor.coding.features[j]} is {value:g}, far outside the training "
            f"range of {low[j]:g} to {high[j]:g}. {_question(value)} The column outside_range "
            "marks such rows."
            for j, value in self._far.items()
            if high[j] > low[j]
        ][:5]
        if self._limited:
            notes.append(
                f"{self._title}: the model does not extrapolate as far as "
                f"{counted(len(self._limited), 'row')} ({listed(self._limited, 6)}), and lets "
                "its trend level off. Their intervals also allow that it goes on."
            )
        return notes + predictor.response.prediction_notes(predictor.model)


def _question(value: float) -> str:
    if is_usual_code(value):
        return f"If it means missing, declare it with --na {value:g}, or na={value:g}."
    return "Is it in the same unit?"
