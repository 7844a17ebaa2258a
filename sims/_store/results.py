"""From the parts to the tables that users open."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sims._store.files import atomically
from sims._store.parts import read_parts
from sims._store.schema import COEFFICIENT_FIELDS, LATER_COLUMNS, PART_SCHEMA, RESULT_FIELDS

RESULTS, SUMMARY, COEFFICIENTS = "results.parquet", "summary.parquet", "coefficients.parquet"
_FITS_IN_ROW_GROUP = 5000


def stored_rows(paths: list[Path], columns: list[str]) -> pd.DataFrame:
    """One row for each work key and replicate: the newest that did not fail, or the newest.

    The index counts rows through all the parts.
    """
    empty = PART_SCHEMA.empty_table().select(columns)
    rows = pa.concat_tables([empty, *read_parts(paths, columns)]).to_pandas()
    rows = rows.iloc[np.argsort(rows["status"] != "failed", kind="stable")]
    return rows.drop_duplicates(["work", "replicate"], keep="last")


def collect_results(paths: list[Path], outline: dict[str, Any]) -> pd.DataFrame:
    """The rows that belong to a plan, in its order, and labelled with its cells and methods."""
    labels = pd.DataFrame(
        {"setting": cell["setting"], "n_t": cell["n_t"], **cell["axes"]}
        | {"method": method, "work": work, "_cell": index, "_limit": cell["replicates"]}
        for index, cell in enumerate(outline["cells"])
        for method, work in cell["work"].items()
    )
    stored = [name for name, _ in RESULT_FIELDS if name not in cell_keys(outline)]
    rows = stored_rows(paths, stored).reset_index(names="_stored")
    rows = uniform_axes(labels, outline).merge(rows, on="work")
    rows = rows[rows["replicate"] < rows["_limit"]]
    rows = rows.sort_values(["_cell", "replicate"], kind="stable").set_index("_stored")

    listed = ",".join(rows["details"].fillna("{}").tolist())  # far quicker than one by one
    details = pd.DataFrame(json.loads(f"[{listed}]"), rows.index, dtype=float)
    if "deviance" in stored:  # older parts are all Gaussian
        rows["deviance"] = rows["deviance"].fillna(rows["mse"])
    for name in set(LATER_COLUMNS) & set(details):  # a method's own column of that name stays
        rows[name] = details.pop(name).combine_first(rows[name])
    details.columns = [f"detail_{name}" if name in rows else name for name in details]
    first = [*cell_keys(outline), "replicate", "method", "status", "sse", "mse", "seconds"]
    last = [name for name in stored if name not in (*first, "work", "details")]
    rows["converged"] = rows["converged"].astype("boolean")
    return pd.concat([rows[first], details[sorted(details)], rows[last]], axis=1)


def cell_keys(outline: dict[str, Any]) -> list[str]:
    axes = dict.fromkeys(axis for cell in outline["cells"] for axis in cell["axes"])
    return ["setting", "n_t", *axes]


def uniform_axes(table: pd.DataFrame, outline: dict[str, Any]) -> pd.DataFrame:
    """A Parquet column has one type, so an axis that mixes words and numbers becomes text."""
    mixed = [key for key in cell_keys(outline) if key in table and table[key].dtype == object]
    return table.assign(**{key: table[key].map(str, na_action="ignore") for key in mixed})


def write_table(path: Path, table: pd.DataFrame) -> None:
    with atomically(path) as draft:
        table.to_parquet(draft, index=False)


def write_coefficients(
    folder: Path, paths: list[Path], results: pd.DataFrame, outline: dict[str, Any]
) -> None:
    """Copy the sparse coefficients part by part, since together they may not fit in memory."""
    fitted = results[results["status"] == "ok"].sort_index()
    keys = fitted[[*cell_keys(outline), "replicate", "method"]]
    labels = pa.Table.from_pandas(keys, preserve_index=False)
    schema = pa.schema([*labels.schema, *COEFFICIENT_FIELDS])
    with atomically(folder / COEFFICIENTS) as draft, pq.ParquetWriter(draft, schema) as writer:
        start, waiting = 0, []
        for part in read_parts(paths, [name for name, _ in COEFFICIENT_FIELDS]):
            low, high = fitted.index.searchsorted([start, start + len(part)])
            vectors = part.take(fitted.index[low:high].to_numpy() - start)
            waiting.append(pa.table([*labels[low:high].columns, *vectors.columns], schema=schema))
            start += len(part)
            if sum(map(len, waiting)) >= _FITS_IN_ROW_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        writer.write_table(pa.concat_tables([schema.empty_table(), *waiting]))
