"""Single coefficients of the stored estimates, read from their sparse lists."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sims._contracts import Floats
from sims._regression.columns import COEFFICIENTS
from sims._summary.cases import Cases

_LISTS = "standard_error", "interval_lower", "interval_upper"
_SPARSE = "beta_index", "beta_value", "true_beta_index", "true_beta_value"
_PARTS = ["truth", "estimate", "standard_error", "lower", "upper"]


def coefficient_parts(cases: Cases, chosen: list[int]) -> dict[str, Floats]:
    """For each coefficient in turn, an entry for each fit. NaN if the fit's cell lacks it."""
    results, axes = cases.results, ["setting", *cases.keys]
    keys = [*axes, "replicate", "method"]
    parts = {part: np.full((len(chosen), len(results)), np.nan) for part in _PARTS}
    for folder, outline in reversed(cases.origins):  # the first has the last word
        if not outline.has_coefficients:
            continue
        widths = pd.DataFrame({"setting": c.setting, **c.levels} for c in outline.cells)
        widths = _comparable(widths.reindex(columns=axes), results)
        widths["_width"] = [cell.features for cell in outline.cells]
        rows = _comparable(results[keys], results).reset_index(names="_row")
        rows = rows.merge(widths.drop_duplicates(axes), on=axes)
        with folder.open(COEFFICIENTS) as file:
            stored = pq.ParquetFile(file)
            lists = [n for n in _LISTS if n in stored.schema_arrow.names and n not in keys]
            places = _comparable(stored.read(keys).to_pandas(), results).merge(rows, "left", keys)
            start = 0
            for batch in stored.iter_batches(20_000, columns=[*_SPARSE, *lists]):
                ours = places.iloc[start : start + len(batch)]
                start = start + len(batch)
                fits = batch.filter(pa.array(ours["_row"].notna(), pa.bool_()))
                ours = ours.dropna(subset="_row")
                exists = np.array(chosen) < ours["_width"].to_numpy()[:, None]
                for part, values in _values(fits, chosen).items():
                    parts[part][:, ours["_row"].to_numpy(int)] = np.where(exists, values, np.nan).T
    return {part: values.ravel() for part, values in parts.items()}


def _comparable(labels: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """With each axis as floats if the results have it as numbers, and otherwise as text."""
    return pd.DataFrame(
        {
            key: column.astype(float)
            if results[key].dtype.kind in "iuf"
            else column.map(str, na_action="ignore").astype("string")
            for key, column in labels.items()
        }
    )


def _values(fits: Any, coefficients: list[int]) -> dict[str, Floats]:
    sparse = (_sparse(fits, name, coefficients) for name in ("true_beta", "beta"))
    dense = (_dense(fits, name, coefficients) for name in _LISTS)
    return dict(zip(_PARTS, (*sparse, *dense), strict=True))


def _sparse(fits: Any, name: str, coefficients: list[int]) -> Floats:
    indices = fits[f"{name}_index"]
    values = np.zeros((len(fits), len(coefficients)))
    values[indices.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return _filled(values, fits[f"{name}_value"], indices.flatten().to_numpy(), coefficients)


def _dense(fits: Any, name: str, coefficients: list[int]) -> Floats:
    values = np.full((len(fits), len(coefficients)), np.nan)
    if name not in fits.schema.names or not pa.types.is_list(fits[name].type):
        return values
    holders = pc.list_parent_indices(fits[name]).to_numpy()
    indices = np.arange(len(holders)) - np.searchsorted(holders, holders)
    return _filled(values, fits[name], indices, coefficients)


def _filled(values: Floats, lists: Any, indices: np.ndarray, coefficients: list[int]) -> Floats:
    holders = pc.list_parent_indices(lists).to_numpy()
    columns = pd.Index(coefficients).get_indexer(indices)
    values[holders[columns >= 0], columns[columns >= 0]] = lists.flatten().to_numpy()[columns >= 0]
    return values


def coefficients_have_intervals(cases: Cases) -> bool:
    if not cases.width:
        return False
    settings = pa.array(cases.labels["setting"].unique().tolist())
    with cases.origins[0][0].open(COEFFICIENTS) as file:
        stored = pq.ParquetFile(file)
        lists = [name for name in _LISTS[:2] if name in stored.schema_arrow.names]
        for batch in stored.iter_batches(columns=["setting", *lists]):
            ours = batch.filter(pc.is_in(batch["setting"].cast(pa.string()), settings))
            if any(ours[name].null_count < len(ours) for name in lists):
                return True
    return False
