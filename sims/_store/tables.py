"""Which stored fits belong to a plan, their labels, and the tables that users open."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sims._regression.columns import COEFFICIENT_FIELDS, COEFFICIENTS
from sims._store.fits import StoredFits
from sims._store.folder import Folder
from sims._store.manifest import Outline
from sims._store.schema import GENERAL_FIELDS, as_table, outputs_of

RESULTS, SUMMARY = "results.parquet", "summary.parquet"
ESTIMATES = "estimates.parquet"  # in the place of the coefficients, where there are none
_FITS_IN_ROW_GROUP = 5000


def estimates_file(outline: Outline) -> str:
    return COEFFICIENTS if outline.has_coefficients else ESTIMATES


def series_in_use(outline: Outline) -> list[list[str]]:
    return [works for cell in outline.cells for works in cell.works.values()]


def planned(rows: pd.DataFrame, outline: Outline) -> pd.DataFrame:
    """For the rows that belong to a plan, in its order: the cell, the method and the replicate.

    `_cell` numbers the cells.
    """
    variants = {
        name: {"base_method": method.base or name, **method.levels} if outline.method_axes else {}
        for name, method in outline.methods.items()
    }
    labels = pd.DataFrame(
        {"setting": cell.setting, **cell.levels, "method": method, **variants[method]}
        | {"work": works[0], "_cell": index, "_limit": cell.replicates}
        for index, cell in enumerate(outline.cells)
        for method, works in cell.works.items()
    )
    labels = uniform_axes(labels, [*outline.cell_keys, *outline.method_keys])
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
    by_row = labels.drop(columns=["work", "_limit"]).iloc[pairs["label"]]
    by_row.index = pairs["position"].to_numpy()
    return by_row.assign(replicate=pairs["replicate"].to_numpy())


def uniform_axes(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A Parquet column has one type, so an axis that mixes words and numbers becomes text."""
    mixed = [key for key in keys if key in table and table[key].dtype == object]
    return table.assign(**{key: table[key].map(str, na_action="ignore") for key in mixed})


def read_table(folder: Folder, name: str, **options: Any) -> pd.DataFrame:
    with folder.open(name) as file:
        return pd.read_parquet(file, **options)


def write_table(folder: Folder, name: str, table: pd.DataFrame) -> None:
    with folder.drafting(name) as draft:
        table.to_parquet(draft, index=False)


def write_estimates(
    folder: Folder, fits: StoredFits, labels: pd.DataFrame, outline: Outline
) -> None:
    """Copy those of the finished fits in `labels`, part by part, as all may not fit in memory."""
    labels = labels.sort_index(kind="stable")
    outputs = labels.pop("_output").tolist() if "_output" in labels else []
    keys = pa.Table.from_pandas(labels.drop(columns="_cell"), preserve_index=False)
    kept = COEFFICIENT_FIELDS
    if not outline.has_coefficients:
        kept = [field for field in kept if field[0] in ("prediction", "extra")]
    # An axis may have the name of a field, and then takes that column.
    fields = pa.schema(field for field in kept + GENERAL_FIELDS if field[0] not in labels)
    schema = pa.schema([*keys.schema, *fields])
    columns = [*fields.names, "outputs"] if outputs else fields.names
    with (
        folder.drafting(estimates_file(outline)) as draft,
        pq.ParquetWriter(draft, schema) as writer,
    ):
        start, waiting = 0, []
        for part in fits.take(labels.index.to_numpy(), columns):
            if outputs:
                pairs = zip(part.to_pylist(), outputs[start : start + len(part)], strict=True)
                part = as_table([outputs_of(row)[output] for row, output in pairs], fields)
            its_keys = keys.slice(start, len(part))
            waiting.append(pa.table([*its_keys.columns, *part.columns], schema=schema))
            start += len(part)
            if sum(map(len, waiting)) >= _FITS_IN_ROW_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        writer.write_table(pa.concat_tables([schema.empty_table(), *waiting]))
