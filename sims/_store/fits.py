"""The fits that count, among all the rows of a folder's parts."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sims._store.files import Location
from sims._store.parts import read_parts
from sims._store.schema import MEASURED, PART_SCHEMA, RENAMED, WITHDRAWN, Row

_KEY = ["work", "replicate"]


class StoredFits:
    """For each work and replicate, the newest fit that did not fail, or else the newest.

    A position counts rows through all the parts.

    Attributes
    ----------
    rows : DataFrame
        By position: `work`, `replicate`, `status` and the columns asked for.
    """

    def __init__(
        self, parts: list[Location], columns: list[str], unsaved: Sequence[Row] = ()
    ) -> None:
        self.parts = parts
        names = list(dict.fromkeys([*_KEY, "status", "error", "metrics", *columns]))
        tables = [PART_SCHEMA.empty_table().select(names), *read_parts(parts, names)]
        self._starts = np.cumsum([len(table) for table in tables])
        tables.append(pa.Table.from_pylist(list(unsaved), PART_SCHEMA).select(names))
        table = pa.concat_tables(tables)
        self._metrics = table["metrics"].combine_chunks()
        rows = table.drop_columns("metrics").to_pandas()
        del table, tables

        renamed = rows[rows["status"] == RENAMED]
        if len(renamed):
            now = rows["work"].map(dict(zip(renamed["error"], renamed["work"], strict=True)))
            rows["work"] = rows["work"].mask(now.notna(), now)
        work, names = pd.factorize(rows["work"])
        self._keys = pd.DataFrame({"work": work, "replicate": rows["replicate"]})
        last_withdrawn = np.full(len(names), -1)
        withdrawn = np.flatnonzero(rows["status"] == WITHDRAWN)
        last_withdrawn[work[withdrawn]] = withdrawn
        counts = (rows.index > last_withdrawn[work]) & ~rows["status"].isin([MEASURED, RENAMED])
        keys = self._keys.assign(finished=rows["status"] != "failed")[counts]
        kept = keys.sort_values("finished", kind="stable").drop_duplicates(_KEY, keep="last")
        self.rows = rows if len(kept) == len(rows) else rows.loc[kept.index.sort_values()]

    def failed_metrics(self) -> set[str]:
        """The keys of those that have ever given an error."""
        entries = self._metrics.flatten()
        return set(entries.field("key").filter(entries.field("error").is_valid()).unique().tolist())

    def metric(self, key: str) -> pd.DataFrame:
        """Its latest `value` and `error`, by the position of each fit for which it was tried."""
        entries = self._metrics.flatten()
        is_it = pc.equal(entries.field("key"), key)
        holders = pc.list_parent_indices(self._metrics).filter(is_it).to_numpy()
        found = self._keys.iloc[holders].reset_index(names="written")
        for name in ("value", "error"):
            found[name] = entries.field(name).filter(is_it).to_pandas()
        fits = self._keys.loc[self.rows.index].reset_index(names="position")
        found = found.drop_duplicates(_KEY, keep="last").merge(fits, on=_KEY)
        return found[found["written"] >= found["position"]].set_index("position")[
            ["value", "error"]
        ]

    def part_of(self, position: int) -> Location:
        return self.parts[np.searchsorted(self._starts, position, side="right") - 1]

    def take(self, positions: np.ndarray, columns: list[str]) -> Iterator[pa.Table]:
        """Further columns at increasing positions, part by part, as all may not fit in memory."""
        groups = np.split(positions, np.searchsorted(positions, self._starts[1:-1]))
        wanted = [(g, start) for g, start in zip(groups, self._starts, strict=False) if len(g)]
        tables = read_parts(compress(self.parts, map(len, groups)), columns)
        for (group, start), table in zip(wanted, tables, strict=True):
            yield table.take(group - start)
