"""The fits that count, among all the rows of a folder's parts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sims._store.parts import read_parts, records_in
from sims._store.schema import (
    MARKS,
    OUTDATED,
    PART_SCHEMA,
    RENAMED,
    WITHDRAWN,
    Row,
    as_table,
    split_entry_key,
)

_KEY = ["work", "replicate"]


def as_frame(table: pa.Table) -> pd.DataFrame:
    """Lists stay in Arrow's form, as a million of Python's would be large."""
    return table.to_pandas(types_mapper=lambda t: pd.ArrowDtype(t) if pa.types.is_list(t) else None)


class StoredFits:
    """For each work and replicate, the newest fit that did not fail, or else the newest.

    A position counts rows through all the parts. `merged` has lists of works whose fits count as
    those of the first, which has priority. `unsaved` are rows that count as if they came last. The
    `optional` columns are left out if they are empty.

    Attributes
    ----------
    rows : DataFrame
        By position: `work`, `replicate`, `status` and the columns asked for.
    marks : DataFrame
        The rows that speak of earlier ones, with the columns asked for.
    records : dict
        By key, the conditions of series, in JSON.
    new_names : dict
        For each work that was renamed, the name that it has now.
    """

    def __init__(
        self,
        parts: list[Path],
        columns: list[str],
        merged: Iterable[list[str]] = (),
        unsaved: Sequence[Row] = (),
        optional: Sequence[str] = (),
    ) -> None:
        self.parts = parts
        names = list(dict.fromkeys([*_KEY, "status", "subject", "metrics", *columns, *optional]))
        tables = [PART_SCHEMA.empty_table().select(names), *read_parts(parts, names)]
        self.records = records_in(tables)
        self._starts = np.cumsum([len(table) for table in tables])
        tables.append(as_table(list(unsaved)).select(names))
        table = pa.concat_tables(tables)
        self._metrics = table["metrics"].combine_chunks()
        empty = [name for name in optional if table[name].null_count == len(table)]
        rows = as_frame(table.drop_columns(["metrics", *empty]))
        del table, tables
        pa.default_memory_pool().release_unused()

        self.marks = marks = rows[rows["status"].isin(MARKS)]
        outdated = marks[marks["status"] == OUTDATED]
        self._outdated = dict(zip(outdated["subject"], outdated.index, strict=True))
        self.new_names = _new_names(marks[marks["status"] == RENAMED])
        del rows["subject"]

        # Each row's series and each series' group are numbers, as a million names would be large.
        stored, works = pd.factorize(rows["work"])
        renamed, works = pd.factorize(works.map(lambda work: self.new_names.get(work, work)))
        series = renamed[stored]
        places = {
            self.new_names.get(work, work): (group[0], rank)
            for group in merged
            for rank, work in enumerate(group)
        }
        firsts, ranks = zip(*(places.get(work, (work, 0)) for work in works), ("", 0), strict=True)
        group, groups = pd.factorize(pd.Index(firsts))
        self._series = pd.DataFrame({"work": series, "replicate": rows["replicate"]})
        keys = self._series.assign(work=group[series], finished=rows["status"] != "failed")
        keys["priority"] = -np.array(ranks, np.int32)[series]
        counts = ~rows.index.isin(marks.index) & ~self._withdrawn(series, rows, len(works))
        kept = keys[counts].sort_values(["finished", "priority"], kind="stable")
        kept = kept.drop_duplicates(_KEY, keep="last")
        if self.new_names or not groups[:-1].equals(works):
            rows["work"] = groups[group[series]]
        self.rows = rows if len(kept) == len(rows) else rows.loc[kept.index.sort_values()]

    def _withdrawn(self, series: np.ndarray, rows: pd.DataFrame, count: int) -> np.ndarray:
        marks = self.marks[self.marks["status"] == WITHDRAWN]
        up_to, before = np.full(count, -1), np.full(count, -1)
        np.maximum.at(up_to, series[marks.index], marks["replicate"].to_numpy())
        np.maximum.at(before, series[marks.index], marks.index.to_numpy())
        return (rows["replicate"].to_numpy() <= up_to[series]) & (rows.index < before[series])

    def failed_metrics(self) -> set[str]:
        """The keys of those that have ever given an error."""
        entries = self._metrics.flatten()
        return set(entries.field("key").filter(entries.field("error").is_valid()).unique().tolist())

    def metric(self, key: str) -> pd.DataFrame:
        """Its latest `value` and `error`, by the position of each fit for which it was tried.

        `written` is the position of the row that holds them.
        """
        entries = self._entries(pc.equal(self._metrics.flatten().field("key"), key))
        entries = entries.drop(columns="key").join(self._series, on="written")
        fits = self._series.loc[self.rows.index].reset_index(names="position")
        entries = entries[entries["written"] > self._outdated.get(key, -1)]
        entries = entries.drop_duplicates(_KEY, keep="last").merge(fits, on=_KEY)
        entries = entries[entries["written"] >= entries["position"]]
        return entries.set_index("position")[["value", "error", "written"]]

    def metric_values(self, key: str) -> dict[tuple[str, str], pd.Series]:
        """By the name of the estimate and of the value, each "" if it is the only one."""
        latest = self.metric(key)
        position = pd.Series(latest.index, latest["written"])
        further = self._entries(pc.starts_with(self._metrics.flatten().field("key"), f"{key} "))
        further = further[further["written"].isin(position.index)]
        by_place = {("", ""): latest["value"].astype(float)}
        for whole, rows in further.groupby("key", sort=False):
            values = rows["value"].astype(float).set_axis(position[rows["written"]].to_numpy())
            by_place[split_entry_key(whole)[1:]] = values
        return by_place

    def _entries(self, is_wanted: pa.Array) -> pd.DataFrame:
        entries = pa.Table.from_struct_array(self._metrics.flatten().filter(is_wanted))
        holders = pc.list_parent_indices(self._metrics).filter(is_wanted).to_numpy()
        return entries.to_pandas().assign(written=holders)

    def take(self, positions: np.ndarray, columns: list[str]) -> Iterator[pa.Table]:
        """Further columns at increasing positions, part by part, as all may not fit in memory."""
        groups = np.split(positions, np.searchsorted(positions, self._starts[1:-1]))
        wanted = [(g, start) for g, start in zip(groups, self._starts, strict=False) if len(g)]
        tables = read_parts(compress(self.parts, map(len, groups)), columns)
        for (group, start), table in zip(wanted, tables, strict=True):
            yield table.take(group - start)


def _new_names(marks: pd.DataFrame) -> dict[str, str]:
    names: dict[str, str] = {}
    for old, new in zip(marks["subject"][::-1], marks["work"][::-1], strict=True):
        names.setdefault(old, names.get(new, new))
    return names
