"""From the stored fits to the tables that users open."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sims._store.files import Location, atomically, opened
from sims._store.fits import StoredFits
from sims._store.schema import ESTIMATE_FIELDS, LATER_COLUMNS, RESULT_FIELDS

RESULTS, SUMMARY, COEFFICIENTS = "results.parquet", "summary.parquet", "coefficients.parquet"
_FITS_IN_ROW_GROUP = 5000
_FITS_AT_ONCE = 50_000


def result_columns(outline: dict[str, Any]) -> list[str]:
    return [name for name, _ in RESULT_FIELDS if name not in cell_keys(outline)]


def planned(rows: pd.DataFrame, outline: dict[str, Any]) -> pd.DataFrame:
    """For the rows that belong to a plan, in its order: the cell, the method and the replicate.

    `_cell` numbers the cells.
    """
    labels = pd.DataFrame(
        {"setting": cell["setting"], "n_t": cell["n_t"], **cell["axes"], "method": method}
        | method_levels(outline, method)
        | {"work": work, "_cell": index, "_limit": cell["replicates"]}
        for index, cell in enumerate(outline["cells"])
        for method, work in cell["work"].items()
    )
    labels = uniform_axes(labels, [*cell_keys(outline), *method_keys(outline)])
    # Numbers are joined, and not the labels, which for a million fits would be large.
    ours = pd.Index(labels["work"].unique())
    pairs = pd.DataFrame({"work": ours.get_indexer(labels["work"]), "label": labels.index}).merge(
        pd.DataFrame(
            {
                "work": ours.get_indexer(rows["work"]),
                "replicate": rows["replicate"].to_numpy(),
                "position": rows.index,
            }
        )
    )
    pairs["cell"] = labels["_cell"].to_numpy()[pairs["label"]]
    pairs = pairs[pairs["replicate"] < labels["_limit"].to_numpy()[pairs["label"]]]
    pairs = pairs.sort_values(["cell", "replicate", "label"])
    found = labels.drop(columns=["work", "_limit"]).iloc[pairs["label"]]
    return found.set_axis(pairs["position"].to_numpy()).assign(
        replicate=pairs["replicate"].to_numpy()
    )


def collect_results(
    fits: StoredFits, labels: pd.DataFrame, outline: dict[str, Any]
) -> pd.DataFrame:
    """`fits` has the `result_columns`, and `labels` are those of `planned`."""
    stored = [name for name in result_columns(outline) if name not in ("work", "replicate")]
    rows = fits.rows.loc[labels.index, stored]
    details = _details(rows.pop("details"))
    if "deviance" in rows:  # older parts are all Gaussian
        rows["deviance"] = rows["deviance"].fillna(rows["mse"])
    for name in set(LATER_COLUMNS) & set(details) & set(rows):  # a method's own column stays
        rows[name] = details.pop(name).combine_first(rows[name])
    rows["converged"] = rows["converged"].astype("boolean")

    own = pd.DataFrame(index=rows.index)
    for name, metric in outline.get("metrics", {}).items():
        own[name] = fits.metric(metric["key"])["value"].astype(float).reindex(rows.index)
    keys = labels[[*cell_keys(outline), "replicate", "method", *method_keys(outline)]]
    taken = {*keys, *own, *rows}
    details.columns = [f"detail_{name}" if name in taken else name for name in details]
    first = ["status", "sse", "mse", "seconds"]
    parts = keys, rows[first], own, details[sorted(details)], rows.drop(columns=first)
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _details(texts: pd.Series) -> pd.DataFrame:
    chunks = [pd.DataFrame(index=range(0))]
    for start in range(0, len(texts), _FITS_AT_ONCE):
        listed = ",".join(texts.iloc[start : start + _FITS_AT_ONCE].fillna("{}").tolist())
        chunks.append(pd.DataFrame(json.loads(f"[{listed}]"), dtype=float))
    return pd.concat(chunks).set_axis(texts.index)


def cell_keys(outline: dict[str, Any]) -> list[str]:
    axes = dict.fromkeys(axis for cell in outline["cells"] for axis in cell["axes"])
    return ["setting", "n_t", *axes]


def method_keys(outline: dict[str, Any]) -> list[str]:
    """The columns that follow `method`, where some method has axes."""
    axes = dict.fromkeys(a for shown in outline["methods"].values() for a in shown.get("axes", {}))
    return ["base_method", *axes] if axes else []


def method_levels(outline: dict[str, Any], method: str) -> dict[str, Any]:
    shown = outline["methods"][method]
    levels = {"base_method": shown.get("base", method), **shown.get("axes", {})}
    return levels if method_keys(outline) else {}


def uniform_axes(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A Parquet column has one type, so an axis that mixes words and numbers becomes text."""
    mixed = [key for key in keys if key in table and table[key].dtype == object]
    return table.assign(**{key: table[key].map(str, na_action="ignore") for key in mixed})


def read_table(path: Location, **options: Any) -> pd.DataFrame:
    with opened(path) as file:
        return pd.read_parquet(file, **options)


def write_table(path: Location, table: pd.DataFrame) -> None:
    with atomically(path) as draft:
        table.to_parquet(draft, index=False)


def write_coefficients(folder: Location, fits: StoredFits, labels: pd.DataFrame) -> None:
    """Copy the estimates part by part, since together they may not fit in memory."""
    labels = labels[(fits.rows["status"][labels.index] == "ok").to_numpy()].sort_index()
    keys = pa.Table.from_pandas(labels.drop(columns="_cell"), preserve_index=False)
    fields = [
        field for field in ESTIMATE_FIELDS if field[0] not in labels
    ]  # an axis keeps its name
    schema = pa.schema([*keys.schema, *fields])
    with atomically(folder / COEFFICIENTS) as draft, pq.ParquetWriter(draft, schema) as writer:
        start, waiting = 0, []
        for part in fits.take(labels.index.to_numpy(), [name for name, _ in fields]):
            own = keys.slice(start, len(part))
            waiting.append(pa.table([*own.columns, *part.columns], schema=schema))
            start += len(part)
            if sum(map(len, waiting)) >= _FITS_IN_ROW_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        writer.write_table(pa.concat_tables([schema.empty_table(), *waiting]))
