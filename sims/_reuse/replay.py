"""Checking stored fits by running a few of them again, for what no record of conditions holds."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sims._common.checksums import differ
from sims._common.console import announced
from sims._execution.executor import Executor, run_few
from sims._execution.tasks import Catalog, Task
from sims._plan.plan import Plan
from sims._reuse.differences import COMPARED_COLUMNS, differences, is_incidental, is_same
from sims._reuse.series import Place, Series
from sims._store.fits import StoredFits
from sims._store.schema import Row, split_entry_key

# How many fits of a method, and draws of a cell, are run again: usually, and after a change.
_FITS, _DRAWS, _AFTER_A_CHANGE = 4, 2, 20
_SHARE, _MOST = 0.01, 100  # a large study replays this share, up to so many or one in each cell
_REPEATS = 3  # further runs of fits that differ, to see which of their fields vary by themselves
DRAW = ""  # in the place of a method


class Fit(NamedTuple):
    cell: int
    method: str
    replicate: int


class Stored(NamedTuple):
    series: Series
    replicate: int

    @property
    def fit(self) -> Fit:
        return Fit(*self.series.place, self.replicate)

    @property
    def draw(self) -> Fit:
        return Fit(self.series.place.cell, DRAW, self.replicate)

    @property
    def position(self) -> int:
        return self.series.position_of(self.replicate)


class Difference(NamedTuple):
    cause: str
    witness: Stored


class Group(NamedTuple):
    """Series of one method that were used together, or begun together. One sample serves them all.

    The sample is larger if they are `in_doubt`, and always has the `witnesses`.
    """

    method: str
    origin: str
    series: list[Series]
    in_doubt: bool
    witnesses: list[Stored]


class Replay:
    """
    Attributes
    ----------
    fresh : dict
        The row of each fit that was run. It is as good as any other new fit.
    varying : dict
        By method, the fields that gave two values for one seed, and so cannot be checked.
    outdated_metrics : set of str
        The keys of the metrics that now give another value for the same estimate.
    """

    def __init__(self, plan: Plan, fits: StoredFits, catalog: Catalog, executor: Executor) -> None:
        self._plan = plan
        self._fits = fits
        self._catalog = catalog
        self._executor = executor
        self.fresh: dict[Fit, Row] = {}
        self.varying: dict[str, set[str]] = defaultdict(set)
        self.outdated_metrics: set[str] = set()

    def check(self, groups: list[Group]) -> dict[Series, Difference]:
        """The series that do not reproduce."""
        fits = [[*group.witnesses, *_sample(group)] for group in groups]
        draws = [[*sample, *_spread(group)] for group, sample in zip(groups, fits, strict=True)]
        wanted = [stored.draw for sample in draws for stored in sample]
        self._compute([*wanted, *(stored.fit for sample in fits for stored in sample)])

        # Other data in one cell casts doubt on all that its setting drew in the same runs.
        other_data: dict[tuple[str, str], Difference] = {}
        for group, sample in zip(groups, draws, strict=True):
            for difference in filter(None, map(self._other_data, sample)):
                setting = self._setting_of(difference.witness.series)
                other_data.setdefault((setting, group.origin), difference)
        refused = {}
        for group, sample in zip(groups, fits, strict=True):
            same_data = [
                s for s in sample if (self._setting_of(s.series), group.origin) not in other_data
            ]
            in_fits = self._other_fit(group.method, same_data)
            for series in group.series:
                if cause := other_data.get((self._setting_of(series), group.origin), in_fits):
                    refused[series] = cause
        return refused

    def recognised(self, candidates: dict[Place, list[Series]]) -> dict[Place, Series]:
        """For each place, the first of its candidates whose first fit it reproduces."""
        firsts = [Stored(s, int(s.replicates[0])) for series in candidates.values() for s in series]
        self._compute(stored.fit for stored in firsts)
        matches: dict[Place, Series] = {}
        for stored, row in zip(firsts, self._stored_rows(firsts), strict=True):
            is_same_fit = all(map(is_incidental, differences(row, self.fresh[stored.fit])))
            is_free = stored.series.work not in (series.work for series in matches.values())
            if row["status"] == "ok" and is_same_fit and is_free:
                matches.setdefault(stored.series.place, stored.series)
        return matches

    def _setting_of(self, series: Series) -> str:
        return self._plan.cells[series.place.cell].setting

    def _other_data(self, stored: Stored) -> Difference | None:
        fresh = self.fresh[stored.draw]
        setting = f"the setting {self._setting_of(stored.series)}"
        if fresh.get("is_interrupted"):
            return None
        if fresh["status"] == "ok":
            is_other = differ(self._fits.rows.at[stored.position, "checksum"], fresh["checksum"])
            return Difference(f"{setting} now draws other data", stored) if is_other else None
        if self._fits.rows.at[stored.position, "status"] == fresh["status"]:
            return None
        return Difference(f"{setting} now fails to draw ({fresh['error'].splitlines()[0]})", stored)

    def _other_fit(self, method: str, sample: list[Stored]) -> Difference | None:
        sample = [stored for stored in sample if not self.fresh[stored.fit].get("is_interrupted")]
        rows = zip(sample, self._stored_rows(sample), strict=True)
        compared = {stored: differences(row, self.fresh[stored.fit]) for stored, row in rows}
        self._compare_metrics(
            [s for s, fields in compared.items() if all(map(is_incidental, fields))]
        )
        suspects = [stored for stored, fields in compared.items() if fields]
        for turn in range(_REPEATS if suspects else 0):
            fit = suspects[turn % len(suspects)].fit
            again = self._computed([fit], replace(self._catalog))[fit]
            if not again.get("is_interrupted"):
                self.varying[method] |= differences(self.fresh[fit], again).keys()
        for stored in suspects:
            for field, words in compared[stored].items():
                if field not in self.varying[method]:
                    cell = self._plan.cells[stored.series.place.cell]
                    cause = f"replicate {stored.replicate} of {cell} now gives {words}"
                    return Difference(cause, stored)
        return None

    def _stored_rows(self, sample: list[Stored]) -> list[Row]:
        positions = np.unique(np.array([stored.position for stored in sample], int))
        rows = (
            row for part in self._fits.take(positions, COMPARED_COLUMNS) for row in part.to_pylist()
        )
        by_position = dict(zip(positions.tolist(), rows, strict=True))
        return [by_position[stored.position] for stored in sample]

    def _compare_metrics(self, sample: list[Stored]) -> None:
        for key in self._catalog.metrics if sample else ():
            measured = self._fits.metric(key).query("error.isna()").index
            values = self._fits.metric_values(key)
            for stored in (stored for stored in sample if stored.position in measured):
                then = {k: [v[stored.position]] for k, v in values.items() if stored.position in v}
                now = {
                    split_entry_key(entry["key"])[1:]: [entry["value"]]
                    for entry in self.fresh[stored.fit].get("metrics", ())
                    if entry["key"].startswith(key)
                }
                if not is_same(then, now):
                    self.outdated_metrics.add(key)

    def _compute(self, fits: Iterable[Fit]) -> None:
        missing = [fit for fit in dict.fromkeys(fits) if fit not in self.fresh]
        self.fresh |= self._computed(missing, self._catalog)

    def _computed(self, fits: Collection[Fit], catalog: Catalog) -> dict[Fit, Row]:
        if not fits:
            return {}
        cells = self._plan.cells
        tasks = {}
        bundles = defaultdict(list)
        for fit in sorted(fits):
            method = fit.method and cells[fit.cell].methods[fit.method].name
            task = Task("", fit.cell, self._plan.config.seed, fit.replicate, method)
            tasks[task] = fit
            bundles[fit.replicate, cells[fit.cell].entry.plug_in.arguments].append(task)
        with announced("Running a few stored fits again, to check them."):
            finished = run_few(self._executor, catalog, *bundles.values())
        return {tasks[task]: row for task, row in finished}


def _sample(group: Group) -> list[Stored]:
    """Spread over the cells and the replicates, from the first of each to the last."""
    every = group.series
    total = sum(len(series.replicates) for series in every)
    count = max(_FITS, min(int(_SHARE * total), max(_MOST, len(every))))
    if group.in_doubt:
        count = max(count, _AFTER_A_CHANGE, len(every))
    if count >= total:
        return [Stored(series, int(r)) for series in every for r in series.replicates]
    # Cells that share a replicate share work, so only so many different ones are taken.
    shares = np.linspace(0, 1, max(min(count, _FITS), count // len(every), 1))
    sample = []
    for number in range(count):
        series = every[number * len(every) // count if count < len(every) else number % len(every)]
        place = round(shares[number * len(shares) // count] * (len(series.replicates) - 1))
        sample.append(Stored(series, int(series.replicates[place])))
    return list(dict.fromkeys(sample))


def _spread(group: Group) -> list[Stored]:
    """The draws that are checked in each cell."""
    shares = np.linspace(0, 1, _AFTER_A_CHANGE if group.in_doubt else _DRAWS)
    return [
        Stored(series, int(series.replicates[place]))
        for series in group.series
        for place in np.unique((shares * (len(series.replicates) - 1)).round().astype(int))
    ]
