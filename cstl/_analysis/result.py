"""What fit_tables returns."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cstl._analysis.files import check_output, write_files
from cstl._analysis.findings import Findings
from cstl._analysis.page import render
from cstl._analysis.terminal import summary
from cstl._estimators.base import TransferRegressor
from cstl._reading.reader import Table


@dataclass(frozen=True, eq=False, repr=False)
class TableFit(Findings):
    """A model of a table. It prints, shows itself in a notebook, and pickles.

    Attributes
    ----------
    verdict : str
        Whether the sources helped, by how much, and how sure that is.
    outcome : {"helped", "unclear", "harmed", "untested"}
    coefficients : DataFrame
        In the data's units: the intercept, then from the largest standardised effect down.
    sources : DataFrame
        What each source has, and what it contributed.
    matches : DataFrame or None
        The column map: see :class:`AutoTransfer`. For text columns, ``levels`` pairs their levels.
    unmatched : dict
        By source, the target's columns that have no partner in it.
    links, comparison, held_out, predictions : DataFrame or None
        Features with equal coefficients, the cross-validated errors, the predictions behind
        those, and the predictions that were asked for.
    notes, warnings : list of str
        All that was done to the data, and what looks wrong.
    estimator : the fitted estimator
    """

    _inputs: list[Path]

    @property
    def estimator(self) -> TransferRegressor:
        return self._model.estimator

    def predict(self, new_rows: Table) -> pd.DataFrame:
        """Predict a file or DataFrame with the target's raw columns, in any order.

        The result has the column ``prediction``, and ``std`` where the method gives one. Its
        index is that of a DataFrame, or else the line in the file. Whatever was filled, skipped
        or unseen is in a warning.
        """
        notes: list[str] = []
        rows = self._new_rows.read(new_rows, notes)
        predictions = self._new_rows.predict(self._model, rows, notes).set_index("line")
        if isinstance(new_rows, pd.DataFrame) and len(new_rows) == rows.n:
            predictions.index = new_rows.index
        if notes:
            warnings.warn("\n".join(notes), stacklevel=2)
        return predictions

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
        """Write the tables as CSV files, and ``report.html``. Return their paths."""
        folder = Path(folder).expanduser()
        check_output(folder, self._inputs, overwrite)
        tables = {
            n: getattr(self, n)
            for n in ("coefficients", "matches", "links", "comparison", "predictions")
        }
        written = {name: table for name, table in tables.items() if table is not None}
        return write_files(folder, written, render(self, whole=True))

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return render(self, whole=False)
