"""Measuring stored fits with further metrics. The data is drawn again, and nothing is refitted."""

import pickle
from collections.abc import Iterator
from contextlib import closing
from itertools import compress, groupby
from typing import NoReturn

import pandas as pd

from sims._common.console import progress, say
from sims._common.errors import UserError
from sims._execution.batches import Batch
from sims._execution.executor import Executor
from sims._execution.tasks import Catalog, Task
from sims._store.fits import StoredFits
from sims._store.manifest import Outline
from sims._store.parts import Parts, PartWriter
from sims._store.schema import ESTIMATE_FIELDS, MEASURED, column
from sims._store.tables import planned, series_in_use

_COLUMNS = ["work", "replicate", "details", "converged", "checksum", "subject", "lacks"]
_COLUMNS += dict(ESTIMATE_FIELDS)


def measure_stored(parts: Parts, outline: Outline, catalog: Catalog, executor: Executor) -> None:
    """Store each of the catalog's metrics for the fits that lack it, in the cells that it has."""
    if not catalog.metrics:
        return
    fits = StoredFits(parts.files, [], series_in_use(outline))
    cell_of = planned(fits.rows[fits.rows["status"] == "ok"], outline)["_cell"]
    cell_of = cell_of[~cell_of.index.duplicated() & cell_of.isin(catalog.settings)].sort_index()
    known = {key: fits.metric(key).query("error.isna()").index for key in catalog.metrics}
    lacks = pd.DataFrame({key: ~cell_of.index.isin(known[key]) for key in known}, cell_of.index)
    lacks = lacks[lacks.any(axis=1)]
    if lacks.empty:
        return
    say(f"Measuring {len(lacks)} stored fits.")

    def tasks() -> Iterator[Task]:
        tables = fits.take(lacks.index.to_numpy(), _COLUMNS)
        rows = (row for table in tables for row in table.to_pylist())
        for row, cell, flags in zip(rows, cell_of[lacks.index], lacks.to_numpy(), strict=True):
            keys = tuple(compress(lacks.columns, flags))
            stored = pickle.dumps(row)
            yield Task(
                row["work"], cell, outline.seed, row["replicate"], stored=stored, metrics=keys
            )

    bundles = (list(bundle) for _, bundle in groupby(tasks(), lambda task: task.replicate))
    finished = executor.run(catalog, bundles, len(lacks))
    with PartWriter(parts) as writer, progress(len(lacks)) as advance, closing(finished):
        for batch in finished:
            if set(column(batch.table, "status")) != {MEASURED}:
                _refuse(batch, outline)
            # The files that a metric opened are in `metric_inputs`, and are none of the fit's.
            writer.add(batch.table.select([n for n in batch.table.column_names if n != "inputs"]))
            advance(len(batch.tasks))


def _refuse(batch: Batch, outline: Outline) -> NoReturn:
    task, row = next((task, row) for task, row in batch.rows() if row["status"] != MEASURED)
    cause = f" ({row['error'].splitlines()[0]})" if row.get("error") else ""
    raise UserError(
        f"The setting {outline.cells[task.cell].setting} no longer draws the data that "
        f"its stored fits saw{cause}, so they cannot be measured. Run the study again."
    )
