"""Single coefficients of the stored fits, with their truths and uncertainty."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sims._contracts import Floats
from sims._estimates.checking import Z
from sims._report.study import Study
from sims._store.files import opened
from sims._store.results import COEFFICIENTS, cell_keys, method_keys, uniform_axes

_LISTS = "standard_error", "interval_lower", "interval_upper"
_SPARSE = "beta_index", "beta_value", "true_beta_index", "true_beta_value"


def estimates(study: Study, coefficients: list[int], setting: str | None = None) -> pd.DataFrame:
    """A row for each fit and coefficient, among those that its cell has."""
    outline = study.outline
    keys = [*cell_keys(outline), "replicate", "method", *method_keys(outline)]
    widths = pd.DataFrame(
        {"setting": c["setting"], "n_t": c["n_t"], **c["axes"], "_width": c["d_t"]}
        for c in outline["cells"]
    )
    widths = uniform_axes(widths, cell_keys(outline)).drop_duplicates(cell_keys(outline))
    tables = []
    with opened(study.folder / COEFFICIENTS) as file:
        stored = pq.ParquetFile(file)
        columns = [
            *keys,
            *_SPARSE,
            *(n for n in _LISTS if n in stored.schema_arrow.names and n not in keys),
        ]
        empty = pa.RecordBatch.from_pylist([], pa.schema(map(stored.schema_arrow.field, columns)))
        for batch in chain([empty], stored.iter_batches(20_000, columns=columns)):
            fits = batch if setting is None else batch.filter(pc.equal(batch["setting"], setting))
            labels = fits.select(keys).to_pandas()
            width = labels.merge(widths, "left", cell_keys(outline))["_width"].to_numpy()
            table = labels.loc[labels.index.repeat(len(coefficients))]
            table = table.assign(
                coefficient=np.tile(coefficients, len(labels)), **_values(fits, coefficients)
            )
            tables.append(table[table["coefficient"] < width.repeat(len(coefficients))])
    order = {name: list(outline[f"{name}s"]) for name in ("setting", "method")}
    return pd.concat(tables).sort_values(
        [*keys, "coefficient"],
        key=lambda column: column.map(order[column.name].index) if column.name in order else column,
        ignore_index=True,
    )


def _values(fits: Any, coefficients: list[int]) -> dict[str, Floats]:
    estimate, truth = (_sparse(fits, name, coefficients) for name in ("beta", "true_beta"))
    error, lower, upper = (_dense(fits, name, coefficients) for name in _LISTS)
    error = np.where(np.isnan(error), (upper - lower) / (2 * Z), error)
    return {
        "truth": truth,
        "estimate": estimate,
        "standard_error": error,
        "lower": np.where(np.isnan(lower), estimate - Z * error, lower),
        "upper": np.where(np.isnan(upper), estimate + Z * error, upper),
    }


def _sparse(fits: Any, name: str, coefficients: list[int]) -> Floats:
    indices = fits[f"{name}_index"]
    found = np.zeros((len(fits), len(coefficients)))
    found[indices.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return _filled(found, fits[f"{name}_value"], indices.flatten().to_numpy(), coefficients)


def _dense(fits: Any, name: str, coefficients: list[int]) -> Floats:
    found = np.full((len(fits), len(coefficients)), np.nan)
    if name not in fits.schema.names or not pa.types.is_list(fits[name].type):
        return found.ravel()
    holders = pc.list_parent_indices(fits[name]).to_numpy()
    indices = np.arange(len(holders)) - np.searchsorted(holders, holders)
    return _filled(found, fits[name], indices, coefficients)


def _filled(found: Floats, lists: Any, indices: np.ndarray, coefficients: list[int]) -> Floats:
    holders, columns = (
        pc.list_parent_indices(lists).to_numpy(),
        pd.Index(coefficients).get_indexer(indices),
    )
    found[holders[columns >= 0], columns[columns >= 0]] = lists.flatten().to_numpy()[columns >= 0]
    return found.ravel()


def has_intervals(study: Study, setting: str) -> bool:
    with opened(study.folder / COEFFICIENTS) as file:
        stored = pq.ParquetFile(file)
        lists = [name for name in _LISTS[:2] if name in stored.schema_arrow.names]
        for batch in stored.iter_batches(columns=["setting", *lists]):
            own = batch.filter(pc.equal(batch["setting"], setting))
            if any(own[name].null_count < len(own) for name in lists):
                return True
    return False
