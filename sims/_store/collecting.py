"""The table of results: a row for each estimate, and a column for each number that has a name."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from sims._regression.columns import REGRESSION_METRICS
from sims._store.fits import StoredFits
from sims._store.manifest import Outline, RecordedNames
from sims._store.outputs import split_outputs
from sims._store.schema import (
    OPTIONAL_METRICS,
    RESULT_FIELDS,
    VALUE_PARTS,
    YIELDING_COLUMNS,
    Row,
    built_in_alias,
)
from sims._store.tables import planned, series_in_use

_FITS_AT_ONCE = 50_000


class Collected:
    """The stored fits of a plan. `unsaved` rows count as if they came last.

    A name that the user gave keeps its column, unless an axis or a standing column has it. Then it
    gets a prefix or suffix, and `names` says what each column is.

    Attributes
    ----------
    labels : DataFrame
        Those of `planned`, for each row of the results.
    names : Names
        It is complete after `results`.
    """

    def __init__(self, parts: list[Path], outline: Outline, unsaved: Sequence[Row] = ()) -> None:
        self.outline = outline
        self._built_in = list(OPTIONAL_METRICS)
        if not outline.has_coefficients:
            self._built_in += REGRESSION_METRICS
        standing = [n for n, _ in RESULT_FIELDS if n not in self._built_in]
        optional = [*self._built_in, "nominal_level", "values", "outputs"]
        columns = ["error", *standing, "checksum"]
        self.fits = StoredFits(parts, columns, series_in_use(outline), unsaved, optional)
        self.labels = planned(self.fits.rows, outline)
        # Column by column, so that a million rows are never held twice.
        moved = self.fits.rows.columns.drop(["work", "replicate", "checksum"])
        order = self.fits.rows.index.get_indexer(self.labels.index)
        taken = {name: self.fits.rows.pop(name).array.take(order) for name in moved}
        self._rows = pd.DataFrame(taken, self.labels.index, copy=False)
        self.names = RecordedNames()
        if "outputs" in self._rows and len(self.labels):
            self.labels, self._rows, self.names.outputs = split_outputs(self.labels, self._rows)
        self._rows.index = pd.RangeIndex(len(self._rows))

    @property
    def finished(self) -> pd.DataFrame:
        return self.labels[(self._rows["status"] == "ok").to_numpy()]

    def results(self) -> pd.DataFrame:
        outline = self.outline
        keys = self.labels[[*outline.cell_keys, "replicate", "method", *outline.method_keys]]
        rows = self._rows.drop(columns=["details", "values", "outputs"], errors="ignore")
        details = _details(self._rows["details"])
        for name in set(YIELDING_COLUMNS) & set(details) & set(rows):
            rows[name] = details.pop(name).combine_first(rows[name])
        rows["converged"] = rows["converged"].astype("boolean")
        rows["attempts"] = rows["attempts"].fillna(1).astype(int)  # marks have none
        optional = [*self._built_in, "nominal_level"]
        rows = rows.drop(columns=[n for n in optional if n in rows and rows[n].isna().all()])

        # The user's names come first, and a built-in metric of the same name steps aside.
        built_in = {*REGRESSION_METRICS, *OPTIONAL_METRICS}
        taken = {*keys, *rows} - (built_in - set(keys))
        standing = set(REGRESSION_METRICS) if outline.has_coefficients else set()
        named = self._named_values({*taken, *standing, *outline.metrics})
        named |= self._own_metrics({*taken, *standing, *named})
        details.columns = [
            f"detail_{n}" if n in taken | standing or n in named else n for n in details
        ]
        self.names.details = sorted(details)
        rows = rows.rename(
            columns={name: built_in_alias(name) for name in (*keys, *named, *details)}
        )
        first = [name for name in ("status", *REGRESSION_METRICS[:2], "seconds") if name in rows]
        parts = keys.reset_index(drop=True), rows[first], pd.DataFrame(named, rows.index)
        return pd.concat([*parts, details[sorted(details)], rows.drop(columns=first)], axis=1)

    def _named_values(self, taken: Collection[str]) -> dict[str, ArrayLike]:
        """For an estimand NAME: the columns NAME, NAME_truth, NAME_standard_error and so on."""
        if "values" not in self._rows:
            return {}
        lists = pa.chunked_array(pa.array(self._rows["values"])).combine_chunks()
        entries = lists.flatten()
        fits = pc.list_parent_indices(lists).to_numpy()
        encoded = entries.field("name").dictionary_encode()
        names = encoded.dictionary.to_pylist()
        codes = encoded.indices.to_numpy()
        tables = {}
        for part in (part for part in VALUE_PARTS if entries.field(part).null_count < len(entries)):
            tables[part] = np.full((len(names), len(lists)), np.nan)
            tables[part][codes, fits] = entries.field(part).to_numpy(zero_copy_only=False)

        columns: dict[str, ArrayLike] = {}
        used = {*taken, *names}
        for code, name in enumerate(names):
            parts = {
                part: table[code]
                for part, table in tables.items()
                if not np.isnan(table[code]).all()
            }
            # The summary appends _diff to a stem, so that must not be another's name either.
            endings = ["_diff", *(f"_{part}" for part in parts if part != "estimate")]
            stem = f"{name}_estimate" if name in taken else name
            while (stem != name and stem in used) or any(stem + end in used for end in endings):
                stem += "_estimate"
            self.names.estimands[name] = stem
            columns |= {
                stem if part == "estimate" else f"{stem}_{part}": v for part, v in parts.items()
            }
            used |= {stem, *(stem + ending for ending in endings[1:])}
        return columns

    def _own_metrics(self, taken: Collection[str]) -> dict[str, ArrayLike]:
        """Each entry of a metric's dict is a column under its own key."""
        columns: dict[str, ArrayLike] = {}
        metrics = self.outline.metrics
        outputs = self.labels.get("_output", "")
        for metric, shown in metrics.items():
            by_name: dict[str, np.ndarray] = {}
            for (output, name), values in self.fits.metric_values(shown.key).items():
                in_order = values.reindex(self.labels.index).to_numpy()
                by_name[name] = np.where(outputs == output, in_order, by_name.get(name, np.nan))
            if len(by_name) > 1 and np.isnan(by_name[""]).all():
                del by_name[""]
            for name, values in by_name.items():
                others = {*taken, *columns, *(set(metrics) - {metric})}
                column = f"{metric}_{name}" if name in others else name or metric
                columns[column] = values
                self.names.metrics[column] = shown.model_copy(
                    update={"label": column} if name else {}
                )
        return columns


def _details(texts: pd.Series) -> pd.DataFrame:
    chunks = [pd.DataFrame(index=range(0))]
    for start in range(0, len(texts), _FITS_AT_ONCE):
        listed = ",".join(texts.iloc[start : start + _FITS_AT_ONCE].fillna("{}").tolist())
        chunks.append(pd.DataFrame(json.loads(f"[{listed}]"), dtype=float))
    return pd.concat(chunks).set_axis(texts.index)
