"""What fit_tables returns."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from cstl._analysis.reporting.findings import Findings
from cstl._analysis.reporting.page import render
from cstl._analysis.reporting.terminal import summary
from cstl._analysis.saving.files import check_output, write_files
from cstl._analysis.saving.saved import unstorable, write_model
from cstl._io.schema_file import as_text
from cstl._messages import listed

if TYPE_CHECKING:
    from cstl._estimators.base import TransferRegressor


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
        ``target_alone`` is the estimate without any source, and ``conflict`` says that the sources
        contradict it.
    columns : DataFrame
        How each table's columns were read: type, unit, levels, gaps, and why one was dropped.
    sources : DataFrame
        What each source has, and what it contributed.
    matches : DataFrame or None
        The column map: see `AutoTransfer`. For text columns, ``levels`` pairs their levels.
    unmatched : dict
        By source, the target's columns that have no partner in it.
    links, comparison, held_out, predictions : DataFrame or None
        Features with equal coefficients, the cross-validated errors, the predictions behind
        those, and the predictions that were asked for.
    methods : str
        A paragraph for a paper, with the command and the references.
    schema : dict
        By table and column, how it was read. It can be edited, and passed back as ``schema``.
    notes, warnings : list of str
        All that was done to the data, and what looks wrong.
    estimator : the fitted estimator
    """

    _inputs: list[Path]

    @cached_property
    def estimator(self) -> "TransferRegressor":
        from cstl._analysis.as_estimator import as_estimator

        return as_estimator(self._model)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
        """Write the tables, ``report.html``, ``methods.txt``, ``schema.json`` and the model.

        It returns their paths.

        `load` opens the model. If a fitted source cannot be stored, a warning names it, and
        only the other files are written.
        """
        folder = Path(folder).expanduser()
        check_output(folder, self._inputs, overwrite)
        tables = {
            n: getattr(self, n)
            for n in ("coefficients", "matches", "links", "comparison", "predictions")
        }
        written = {name: table for name, table in tables.items() if table is not None}
        obstacles = unstorable(self)
        model = None if obstacles else partial(write_model, self)
        texts = {"report.html": render(self, whole=True), "methods.txt": self.methods}
        texts["schema.json"] = as_text(self.schema)
        paths = write_files(folder, written, texts, model)
        if obstacles:
            warnings.warn(
                f"The model was not saved, as the {listed(obstacles)} could be stored only as a "
                "pickle. The other results were. Give its rows or coefficients instead.",
                stacklevel=2,
            )
        return paths

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return render(self, whole=False)
