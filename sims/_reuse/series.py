"""A series is the stored fits of one method in one cell, under one state of all their conditions.

Its name, the column `work`, is CELL-METHOD-OWNER-CONDITIONS-RUN. The first two are the digests of
the parameters, by which a renamed method finds its fits. The owner is a digest of the names, by
which two methods with equal parameters each keep their own. Then come the key of its `Conditions`,
and the run in which it began.
"""

import json
import socket
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sims._common.digests import digest
from sims._plan.cells import Cell
from sims._plan.plan import Plan
from sims._plugins.inputs import ABSENT, WRITTEN, Inputs, file_digest
from sims._reuse.conditions import Conditions
from sims._store.fits import StoredFits
from sims._store.manifest import History
from sims._store.migrate import former_works, nameless_works
from sims._store.schema import DIFFERED, OUTDATED, WITHDRAWN, WRITES

COLUMNS = ["checksum", "host", "inputs", "metric_inputs"]


class Work(NamedTuple):
    cell: str
    method: str
    owner: str
    conditions: str
    run: str

    def __str__(self) -> str:
        return "-".join(self)

    @classmethod
    def of(cls, cell: Cell, method: str, conditions: str = "", run: str = "") -> "Work":
        owner = digest(str(cell), method, length=6)
        return cls(cell.key, cell.methods[method].key, owner, conditions, run)

    @classmethod
    def named(cls, work: str) -> "Work | None":
        """None for a series that has no record of its conditions."""
        parts = work.split("-")
        return cls(*parts) if len(parts) == len(cls._fields) else None


class Place(NamedTuple):
    cell: int  # its index in the plan
    method: str


@dataclass(frozen=True, eq=False)
class Series:
    """The `replicates` that the plan wants of it, and their `positions` among the stored rows."""

    place: Place
    work: str
    replicates: np.ndarray
    positions: np.ndarray

    @property
    def run(self) -> str:
        return name.run if (name := Work.named(self.work)) else ""

    def position_of(self, replicate: int) -> int:
        return int(self.positions[np.searchsorted(self.replicates, replicate)])


class Stock:
    """The series that a folder holds."""

    def __init__(self, plan: Plan, fits: StoredFits, history: History) -> None:
        self._plan = plan
        self._fits = fits
        self._history = history
        marks = fits.marks
        finished = fits.rows[fits.rows["status"] != "failed"]
        self._positions = finished.index.to_numpy()
        self._replicates = finished["replicate"].to_numpy()
        self._rows_of = finished.groupby("work", sort=False).indices
        self._by_key: dict[tuple[str, ...], list[Work]] = defaultdict(list)
        self._unrecorded = [work for work in self._rows_of if not Work.named(work)]
        for name in filter(None, map(Work.named, reversed(self._rows_of))):  # the newest first
            self._by_key[name[:2]].append(name)
        self._owners = {Work.of(cell, m)[:3] for cell in plan.cells for m in cell.methods}

        self.records = history.conditions | fits.records
        self.withdrawn = set(marks["work"][marks["status"] == WITHDRAWN])
        self._witnesses = defaultdict(list)
        for mark in marks[marks["status"] == DIFFERED].itertuples():
            self._witnesses[self._renamed(mark.work)].append(
                (self._renamed(mark.subject), mark.replicate)
            )
        self.files = OpenedFiles()
        for rows in (fits.rows, marks[marks["status"] == WRITES]):
            listing = rows.loc[rows["inputs"].notna(), ["work", "host", "inputs", "status"]]
            for work, host, inputs, status in listing.drop_duplicates().itertuples(index=False):
                self.files.add(work, host, inputs, has_failed=status == "failed")

    def used_before(self, place: Place) -> list[list[str]]:
        """The series that each earlier run used there, the latest run first."""
        runs = self._history.works.get(str(self._plan.cells[place.cell]), {}).get(place.method, [])
        return [list(map(self._renamed, works)) for works in runs]

    def latest(self, place: Place) -> list[str]:
        return next(iter(self.used_before(place)), [])

    def candidates(self, place: Place) -> list[Series]:
        """Those that may have today's parameters. The latest run's come first."""
        cell, latest = self._plan.cells[place.cell], self.latest(place)
        ours = Work.of(cell, place.method)
        works = [
            str(name)
            for name in self._by_key[ours[:2]]
            if name[:3] == ours[:3] or name[:3] not in self._owners
        ]
        if self._unrecorded:
            listed = [work for work in latest if not Work.named(work)]
            if listed or not (works or latest):
                works += former_works(str(cell), place.method, listed, self._unrecorded)
        order = {work: rank for rank, work in enumerate(latest)}
        return self.series(place, sorted(works, key=lambda work: order.get(work, len(order))))

    def unclaimed(self) -> list[str]:
        """The series of which neither their names nor the history say whose they are."""
        runs = (runs for methods in self._history.works.values() for runs in methods.values())
        claimed = {work for lists in runs for works in lists for work in works}
        return [work for work in reversed(nameless_works(self._unrecorded)) if work not in claimed]

    def series(self, place: Place, works: Iterable[str], *, is_whole: bool = False) -> list[Series]:
        """Those of the works that have finished fits which the cell wants, or any if `is_whole`."""
        chosen = []
        for work in (work for work in dict.fromkeys(works) if work in self._rows_of):
            rows = self._rows_of[work]
            if not is_whole:
                rows = rows[self._replicates[rows] < self._plan.cells[place.cell].replicates]
            rows = rows[np.argsort(self._replicates[rows])]
            if len(rows):
                chosen.append(Series(place, work, self._replicates[rows], self._positions[rows]))
        return chosen

    def conditions(self, work: Work) -> Conditions | None:
        record = self.records.get(work.conditions)
        return None if record is None else _parsed_record(record)

    def witnesses(self, work: str) -> list[tuple[str, int]]:
        """The fits, by work and replicate, whose replays once made a run refuse this series."""
        return self._witnesses.get(work, [])

    def has_changed_metric_inputs(self, key: str) -> bool:
        marks, files = self._fits.marks, OpenedFiles()
        is_outdating = (marks["status"] == OUTDATED) & (marks["subject"] == key)
        rows = pd.concat(table[["host", "metric_inputs"]] for table in (self._fits.rows, marks))
        rows = rows[rows.index > max(marks.index[is_outdating], default=-1)]
        for host, listing in rows.dropna(subset="metric_inputs").drop_duplicates().to_numpy():
            files.add(key, host, json.dumps(json.loads(listing).get(key, {})))
        return bool(files.changed(key))

    def _renamed(self, work: str) -> str:
        return self._fits.new_names.get(work, work)


class OpenedFiles:
    """By series, the files that its fits have opened, with the contents that they found."""

    def __init__(self) -> None:
        self._read: dict[str, set[tuple[str, str, bool]]] = defaultdict(set)
        self._written: dict[str, set[str]] = defaultdict(set)  # by run, whose fits may share a log
        self.digest = cache(lambda name: file_digest(Path(name)))
        self._host = socket.gethostname()

    def add(self, work: str, host: str | None, inputs: str, *, has_failed: bool = False) -> None:
        for name, content in json.loads(inputs).items():
            if content == WRITTEN:
                self._written[_run_of(work)].add(name)
            elif not has_failed:
                self._read[work].add((name, content, host == self._host))

    def changed(
        self, work: str, then: Inputs | None = None, now: Inputs | None = None
    ) -> list[str]:
        """Among the opened files, and the named ones that were as `then` says and are as `now`."""
        then, now = then or {}, now or {}
        names = {name for name in then | now if then.get(name) != now.get(name)}
        return sorted((names | set(self._changed_reads(work))) - self._written[_run_of(work)])

    def _changed_reads(self, work: str) -> Iterator[str]:
        for name, content, was_here in self._read.get(work, ()):
            # A file that only another machine has is left to the replay.
            is_known = was_here or ABSENT not in (content, self.digest(name))
            if is_known and content != self.digest(name):
                yield name


def replicates_of(series: Collection[Series]) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0, int), *(each.replicates for each in series)]))


def _run_of(work: str) -> str:
    return work.rpartition("-")[2]


@cache
def _parsed_record(record: str) -> Conditions:
    return Conditions.model_validate_json(record)
