"""Which stored fits a plan uses. The others stay in their parts, and may hold again some day."""

import os
import secrets
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from sims._common.errors import listed
from sims._execution.executor import Executor
from sims._execution.tasks import Catalog
from sims._plan.plan import Plan, Works
from sims._reuse.conditions import StudyConditions, revision_changes, software_changes
from sims._reuse.decision import Action, Facts, decide
from sims._reuse.differences import is_incidental
from sims._reuse.replay import DRAW, Difference, Fit, Group, Replay, Stored
from sims._reuse.series import COLUMNS, Place, Series, Stock, Work, replicates_of
from sims._store.fits import StoredFits
from sims._store.manifest import History
from sims._store.migrate import former_revisions
from sims._store.parts import Parts
from sims._store.schema import DIFFERED, OUTDATED, RENAMED, WITHDRAWN, Row, mark

_SET_ORDER = (
    " If its code takes items from a set, whose order differs from one process to the next, sort "
    "them or set PYTHONHASHSEED=0."
)


@dataclass(frozen=True)
class Selection:
    """
    Attributes
    ----------
    records : dict
        By key, today's conditions in JSON.
    rows : list of rows
        To be stored before any new fit: the marks, and those replays that no stored fit covers.
    reasons, notes : list of str
        Why fits are redone, and what a reader should know of those that are used.
    """

    works: Works
    records: dict[str, str]
    rows: list[Row]
    reasons: list[str]
    notes: list[str]


class Reviewer:
    """Gathers the facts of each candidate series, and follows the decision. It writes nothing.

    `is_same_software` says whether the latest run was checked under today's versions and sources.
    `settled` has the series of those places that this run has reviewed before.
    """

    def __init__(
        self,
        plan: Plan,
        conditions: StudyConditions,
        parts: Parts,
        history: History,
        replay_with: tuple[Catalog, Executor],
        *,
        is_same_software: bool,
        settled: Mapping[Place, list[str]],
    ) -> None:
        fits = StoredFits(parts.files, COLUMNS)
        self._plan = plan
        self._conditions = conditions
        self._history = history
        self._stock = Stock(plan, fits, history)
        self._replay = Replay(plan, fits, *replay_with)
        self._is_same_software = is_same_software
        self._run = secrets.token_hex(3)
        self._all = [Place(i, m) for i, cell in enumerate(plan.cells) for m in cell.methods]
        self._places = [p for p in self._all if p not in settled]
        self._settled = settled
        self._used: dict[Place, list[Series]] = defaultdict(list)
        self._refused: dict[Place, dict[str, tuple[Series, str]]] = defaultdict(dict)
        self._replayed: set[Series] = set()
        self._found_by_replay: set[str] = set()
        self._marks: list[Row] = []
        self._software: dict[tuple[str, str], tuple[str, ...]] = {}

    def select(self, refit: Collection[str]) -> Selection:
        waiting = {place: self._stock.candidates(place) for place in self._places}
        if self._plan.config.verify and (unclaimed := self._stock.unclaimed()):
            empty = [p for p in self._places if not waiting[p] and not self._stock.latest(p)]
            guesses = {place: self._stock.series(place, unclaimed) for place in empty}
            waiting |= {place: [s] for place, s in self._replay.recognised(guesses).items()}
        kept = {
            p: self._fullest(p, waiting[p]) for p in self._places if p.method in self._plan.keep
        }
        waiting |= kept
        # In rounds, so that an older series is tried only if it could fill a gap.
        while batch := [s for place in self._places for s in self._next(place, waiting[place])]:
            facts = {series: self._facts(series, refit) for series in batch}
            unsure = [series for series in batch if decide(facts[series]).action is Action.REPLAY]
            groups, unproved = self._groups(unsure)
            differing = self._replay.check(groups)
            for series in unsure:
                cause = differing[series].cause if series in differing else unproved.get(series, "")
                facts[series] = replace(facts[series], is_replayed=True, difference=cause)
            for series in batch:
                self._follow(series, facts[series], differing.get(series))
        return self._selection()

    def _fullest(self, place: Place, candidates: list[Series]) -> list[Series]:
        """What the earlier run that got furthest used, as the latest may have been stopped."""
        choices = [self._stock.series(place, works) for works in self._stock.used_before(place)]
        choices += [[series] for series in candidates]
        return max(choices, key=lambda chosen: len(replicates_of(chosen)), default=[])

    def _next(self, place: Place, waiting: list[Series]) -> Iterator[Series]:
        chosen = list(self._used[place])
        for series in waiting[:]:
            if not chosen or not np.isin(series.replicates, replicates_of(chosen)).all():
                waiting.remove(series)
                chosen.append(series)
                yield series

    def _facts(self, series: Series, refit: Collection[str]) -> Facts:
        is_latest = series.work in self._stock.latest(series.place)
        return Facts(
            is_to_refit=series.place.method in refit,
            is_to_keep=series.place.method in self._plan.keep,
            changes=self._changes(series.place, series.work),
            verifies=self._plan.config.verify,
            has_differed=bool(self._stock.witnesses(series.work)) and not is_latest,
        )

    def _changes(self, place: Place, work: str) -> tuple[str, ...]:
        now = self._conditions.of_fits(*place)
        if (name := Work.named(work)) is None:  # of all else, the larger replay decides
            return tuple(revision_changes(former_revisions(now.revisions), now))
        then = now if name.conditions == now.key else self._stock.conditions(name)
        if then is None:
            return ("the record of their conditions is lost",)
        if (pair := (name.conditions, now.key)) not in self._software:
            self._software[pair] = tuple(software_changes(then, now, self._conditions.defined))
        if files := self._stock.files.changed(work, then.files, now.files):
            return (*self._software[pair], f"{listed(files, 3)} has changed")
        return self._software[pair]

    def _groups(self, batch: list[Series]) -> tuple[list[Group], dict[Series, str]]:
        """And the series whose doubt must stay, as the plan lacks the fit that raised it."""
        members, unproved = defaultdict(list), {}
        witnesses: dict[tuple[str, str], dict[Stored, None]] = defaultdict(dict)
        for series in batch:
            is_latest = series.work in self._stock.latest(series.place)
            group = series.place.method, "latest" if is_latest else series.run
            its_witnesses = [self._witness(*fit) for fit in self._stock.witnesses(series.work)]
            if all(its_witnesses) or is_latest:
                members[group].append(series)
                witnesses[group] |= dict.fromkeys(filter(None, its_witnesses))
            else:
                unproved[series] = "they did not reproduce before"
        groups = [
            Group(*group, series, self._is_in_doubt(group[1], series), list(witnesses[group]))
            for group, series in members.items()
        ]
        return groups, unproved

    def _is_in_doubt(self, origin: str, group: list[Series]) -> bool:
        return origin != "latest" or not self._is_same_software or not all(s.run for s in group)

    @cached_property
    def _homes(self) -> dict[str, Place]:
        return {s.work: place for place in self._places for s in self._stock.candidates(place)}

    def _witness(self, work: str, replicate: int) -> Stored | None:
        if (place := self._homes.get(work)) is None:
            return None
        (series,) = self._stock.series(place, [work], is_whole=True)
        return Stored(series, replicate) if replicate in series.replicates else None

    def _follow(self, series: Series, facts: Facts, difference: Difference | None) -> None:
        action, reason = decide(facts)
        if action is Action.REDO:
            self._refused[series.place][series.work] = series, reason
            if facts.is_to_refit:
                (whole,) = self._stock.series(series.place, [series.work], is_whole=True)
                self._marks.append(mark(WITHDRAWN, series.work, whole.replicates[-1]))
            elif difference:
                self._found_by_replay.add(reason)
                witness = difference.witness.series.work, difference.witness.replicate
                if witness not in self._stock.witnesses(series.work):
                    self._marks.append(mark(DIFFERED, series.work, witness[1], witness[0]))
            return
        if facts.is_replayed and not series.run:  # it is taken over, under today's conditions
            run = f"{self._run}{len(self._used[series.place]) or ''}"
            work = str(self._todays_work(series.place)._replace(run=run))
            self._marks.append(mark(RENAMED, work, subject=series.work))
            series = replace(series, work=work)
        self._used[series.place].append(series)
        if facts.is_replayed:
            self._replayed.add(series)

    def _todays_work(self, place: Place) -> Work:
        conditions = self._conditions.of_fits(*place).key
        return Work.of(self._plan.cells[place.cell], place.method, conditions, self._run)

    def _selection(self) -> Selection:
        works: Works = [{} for _ in self._plan.cells]
        for place in self._all:
            works[place.cell][place.method] = self._settled.get(place) or self._works(place)
        todays = {each.key: each for each in starmap(self._conditions.of_fits, self._all)}
        records = {key: conditions.model_dump_json() for key, conditions in todays.items()}
        outdated = {
            name: key
            for name, key in self._conditions.metric_keys.items()
            if key in self._replay.outdated_metrics or self._stock.has_changed_metric_inputs(key)
        }
        rows = [*self._marks, *(mark(OUTDATED, subject=key) for key in outdated.values())]
        for fit, row in self._replay.fresh.items():
            if self._is_lacking(fit) and row["status"] != "failed":
                rows.append(
                    row | {"work": works[fit.cell][fit.method][0], "replicate": fit.replicate}
                )
        reasons = list(self._reasons())
        reasons += [
            f"The metric {name} is measured again, as it may have changed." for name in outdated
        ]
        return Selection(works, records, rows, reasons, list(self._notes()))

    def _is_lacking(self, fit: Fit) -> bool:
        is_wanted = fit.method != DRAW and fit.replicate < self._plan.cells[fit.cell].replicates
        used = self._used[Place(fit.cell, fit.method)]
        return is_wanted and not any(fit.replicate in series.replicates for series in used)

    def _works(self, place: Place) -> list[str]:
        """New fits join a stored series only if it has the very same conditions, and reproduces."""
        used, todays = self._used[place], self._todays_work(place)
        works = [series.work for series in used]
        if len(replicates_of(used)) >= self._plan.cells[place.cell].replicates:
            return works
        goes_on = (
            used
            and used[0] in self._replayed
            and works[0].startswith(str(todays._replace(run="")))
            and works[0] not in self._stock.withdrawn
        )
        return works if goes_on else list(dict.fromkeys([str(todays), *works]))

    def _reasons(self) -> Iterator[str]:
        redone: dict[str, Counter[str]] = defaultdict(Counter)
        for place in self._places:
            refused = self._refused[place]
            former = self._stock.series(place, self._stock.latest(place))
            former = former or [series for series, _ in refused.values()]
            lost = np.setdiff1d(replicates_of(former), replicates_of(self._used[place]))
            if len(lost):
                why = next((refused[s.work][1] for s in former if s.work in refused), None)
                redone[why or self._other_parameters(place, former[-1].work)][place.method] += len(
                    lost
                )
        for why, counts in redone.items():
            text = f"Stored fits of {listed(counts)} are redone, {counts.total()} in all: {why}."
            if why in self._found_by_replay and self._has_random_set_order():
                text += _SET_ORDER
            if not why.startswith("refit"):
                bases = ",".join(dict.fromkeys(map(self._plan.base_of, counts)))
                text += f" To use them all the same, add 'keep=[{bases}]'."
            yield text

    def _has_random_set_order(self) -> bool:
        """Actors have a fixed hash seed, but this process has whatever it was started with."""
        is_inline = not self._plan.config.executor.takes("actors")
        return is_inline and os.environ.get("PYTHONHASHSEED", "random") == "random"

    def _other_parameters(self, place: Place, work: str) -> str:
        cell, changes = self._plan.cells[place.cell], []
        if name := Work.named(work):
            pairs = [
                (name.cell, cell.parameters, f" in the setting {cell.setting}"),
                (name.method, cell.methods[place.method].parameters, ""),
            ]
            for key, now, where in pairs:
                then = self._history.parameters.get(key, now)
                if names := [k for k in then | now if then.get(k) != now.get(k)]:
                    what = listed(
                        ("the class or function" if k == "_target_" else k for k in names), 4
                    )
                    changes.append(f"the value of {what} has changed{where}")
        return " and ".join(changes) or "the config has changed"

    def _notes(self) -> Iterator[str]:
        for method, fields in sorted(self._replay.varying.items()):
            if names := sorted(field for field in fields if not is_incidental(field)):
                yield (
                    f"{method} cannot repeat itself: two runs with the same seed disagree in "
                    f"{listed(names, 3)}, which no replay can therefore check. Take all randomness "
                    "from the seed that fit gets."
                )
        kept = dict.fromkeys(
            p.method for p in self._places if self._used[p] and p.method in self._plan.keep
        )
        if kept:
            yield f"The stored fits of {listed(kept)} are used unchecked, as keep asks."
