"""The one place where a fit is run: setting.draw -> method.fit -> stored estimate -> metrics.

Cheap fits pass through each of these stages together, as a processor runs one short loop about
twice as fast as it runs all the stages in turn.
"""

import json
import os
import pickle
import socket
import time
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import metadata
from typing import Any

from sims._common.checksums import differ
from sims._common.credentials import redacted
from sims._common.resources import Resources
from sims._contracts import Draw, Estimate, Method, NotApplicable, Streams
from sims._estimates.measuring import BUILT_IN, measure
from sims._estimates.storing import ARRAY_COLUMNS, stored_fit, with_entries
from sims._estimates.value_columns import CollectedValues
from sims._execution.batches import Batch
from sims._execution.tasks import Catalog, Parcel, Task, failure
from sims._plugins.copying import Copies, PlugIn, Workspace
from sims._plugins.draws import draw_checksum, draw_replicate, fit_seed
from sims._plugins.functions import FunctionMethod
from sims._plugins.inputs import Inputs, Watch
from sims._plugins.modules import importing
from sims._plugins.own_copies import Copier, own_copy
from sims._plugins.randomness import has_drawn_globally
from sims._plugins.sharing import SharedSteps
from sims._plugins.variables import Variable
from sims._regression.lassos import shared_lassos
from sims._store.migrate import saw_draw
from sims._store.schema import MEASURED, Row

OTHER_DATA = "other data"  # the status of a stored fit whose setting no longer draws what it saw
# The objects of a larger group would set off the garbage collector.
_MOST_TOGETHER, _SECONDS_TOGETHER = 36, 0.05

_NO_STEPS = SharedSteps(None)
_streams = lru_cache(maxsize=1)(Streams)  # the cells of a replicate follow each other


@dataclass(slots=True)
class _Drawn:
    """A draw, and what its fits share.

    `assigned` has the variables that the setting changed, which a method may go on to read.
    """

    origin: tuple[Any, ...]
    streams: Streams
    draw: Draw
    inputs: Inputs
    assigned: dict[Variable, Any]
    inputs_of_steps: Inputs = field(default_factory=dict)
    checksum: float | None = None
    seed: int = field(init=False)
    steps: SharedSteps = field(init=False)
    copier: Copier[Draw] = field(init=False)


@dataclass(slots=True)
class _Job:
    """A task on its way. One that `has_ended` skips the remaining stages."""

    task: Task
    row: Row
    inputs: Inputs
    has_ended: bool = False
    returned: Any = None
    drawn: _Drawn = field(init=False)


class _CopiesByPlugIn(dict[PlugIn, Copies]):
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def __missing__(self, plug_in: PlugIn) -> Copies:
        return self.setdefault(plug_in, self._workspace.copies(plug_in))


class Worker:
    """Lives as long as its process, and keeps what consecutive tasks share.

    Attributes
    ----------
    cursor : sequence of int
        Its first item is the position in the batch of the task that is running. Another thread or
        process can read it while a fit hangs.
    """

    def __init__(self, name: str | None = None, raise_errors: bool = False) -> None:
        self._raise_errors = raise_errors
        self.cursor: Any = [0]
        self._stamp = {
            "worker": f"{name or socket.gethostname()}:{os.getpid()}",
            "host": socket.gethostname(),
            "version": metadata.version("cstl"),
            "attempts": 1,
        }
        self._lassos, self._loaded = shared_lassos(), ExitStack()

    def load(self, study: Catalog | Parcel, resources: Resources | None = None) -> None:
        """With `resources`, it will run only the methods that need just those."""
        self.unload()
        self._loaded.enter_context(importing(study.sources))
        self._catalog = catalog = study.opened() if isinstance(study, Parcel) else study
        self._workspace = self._loaded.enter_context(Workspace())
        self._watch = Watch([file.path for file in study.sources])
        self._loaded.callback(self._watch.forget_imports)
        self._copies = _CopiesByPlugIn(self._workspace)
        # What was opened once and may be remembered: by a plug-in's warm-up, or by a cache.
        self._remembered: dict[Any, Inputs] = defaultdict(dict)
        self._drawn: _Drawn | None = None
        self._together = 1
        called = [*catalog.settings.values(), *catalog.methods.values()]
        # Plain functions of the data need no seed, no shared steps and no copy of the rest.
        self._is_data_enough = all(map(_sees_data_only, catalog.methods.values())) and not (
            catalog.metrics or catalog.returns_draws or catalog.is_checking
        )
        # A package or a cache could hand out one array twice, and overwrite a waiting result.
        self._may_group = all(each.is_self_contained and not each.caches for each in called)
        for function in {function for plug_in in catalog.plug_ins for function in plug_in.caches}:
            function.cache_clear()
        for name, method in catalog.methods.items():
            if resources in (None, catalog.needs_of(name)):
                self._warm_up(method)

    def unload(self) -> None:
        self._loaded.close()

    def run_batch(self, tasks: list[Task], seconds: float) -> Batch:
        """As many leading tasks as can start within `seconds`."""
        rows = list[Row]()
        values = CollectedValues()
        start = time.monotonic()
        while len(rows) < len(tasks) and (not rows or time.monotonic() - start < seconds):
            self._n_done = len(rows)
            for row in self._run_group(tasks[len(rows) : len(rows) + self._together]):
                values.add(row.pop("values", {}))
                rows.append(row)
        return Batch.of_new_rows(tasks[: len(rows)], rows, values, self._stamp)

    def answer(self, tasks: Sequence[tuple[Any, ...]], seconds: float) -> tuple[Any, float]:
        """`run_batch` for another process: the packed batch, and the time taken."""
        start = time.monotonic()
        batch = self.run_batch(list(map(Task._make, tasks)), seconds)
        return batch.packed(), time.monotonic() - start

    def _run_group(self, tasks: list[Task]) -> list[Row]:
        """The rows of the first task, and of as many more as are quickly done with it."""
        start = time.perf_counter()
        jobs = [_Job(task, {}, {}) for task in tasks]
        jobs = self._stage(self._draw, jobs, _SECONDS_TOGETHER)
        self._stage(self._share_draw, jobs)
        with warnings.catch_warnings(record=True, action="always") as caught, self._lassos:
            # These come whenever the garbage is collected, and so belong to no one fit.
            warnings.simplefilter("ignore", ResourceWarning)
            self._caught = caught
            jobs = self._stage(self._fit, jobs, _SECONDS_TOGETHER)
        self._stage(self._store, jobs)
        seconds = time.perf_counter() - start
        if self._may_group and seconds < _SECONDS_TOGETHER / 2:
            self._together = min(self._together + 1 + self._together // 8, _MOST_TOGETHER)
        else:
            self._together = max(len(jobs) // 2, 1)

        elapsed = seconds / len(jobs)
        for job in jobs:
            job.row["elapsed"] = elapsed
            if self._watch.imported or job.inputs:
                job.row["inputs"] = json.dumps(self._watch.imported | job.inputs)
        return [job.row for job in jobs]

    def _stage(
        self, step: Callable[[_Job], None], jobs: list[_Job], seconds: float = 0.0
    ) -> list[_Job]:
        """The jobs that were reached, which are all unless `seconds` are given."""
        deadline, cursor = time.perf_counter() + seconds, self.cursor
        for position, job in enumerate(jobs, self._n_done):
            cursor[0] = position
            try:
                if not job.has_ended:
                    step(job)
            except NotApplicable as reason:
                job.row = {"status": "not_applicable", "error": str(reason)}
                job.has_ended = True
            except (Exception, SystemExit) as error:
                if self._raise_errors:
                    raise
                cause = f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}"
                job.row, job.has_ended = failure(cause), True
            if seconds and time.perf_counter() > deadline:
                return jobs[: position - self._n_done + 1]
        return jobs

    def _draw(self, job: _Job) -> None:
        task = job.task
        other_seed = None if task.method or task.stored else task.other_seed
        origin = task.cell, task.seed, task.replicate, other_seed
        if self._drawn is None or self._drawn.origin != origin:
            streams = _streams(task.seed, task.replicate)
            setting = self._catalog.settings[task.cell]
            copies = self._copies[setting]
            try:
                with self._watch:
                    draw = draw_replicate(copies, streams, other_seed)
            except BaseException:
                job.inputs.update(self._opened_by(setting))
                raise
            self._drawn = _Drawn(origin, streams, draw, self._opened_by(setting), copies.changes())
        job.drawn = self._drawn
        if task.stored is None and job.drawn.inputs:
            job.inputs.update(job.drawn.inputs)

    def _share_draw(self, job: _Job) -> None:
        if (drawn := job.drawn).checksum is not None:
            return
        if self._is_data_enough:
            drawn.seed, drawn.steps = 0, _NO_STEPS
            drawn.copier = Copier(drawn.draw, ("data", "target"))
        else:
            drawn.seed, made = fit_seed(drawn.streams), drawn.draw
            drawn.steps = SharedSteps(made, drawn.seed, self._clock)
            drawn.draw = object.__new__(type(made))  # as the setting may keep its own
            drawn.draw.__dict__.update(made.__dict__)
            drawn.copier = Copier(drawn.steps.attached(drawn.draw))
        drawn.checksum = draw_checksum(drawn.draw)

    def _fit(self, job: _Job) -> None:
        task = job.task
        drawn = job.drawn
        steps = job.drawn.steps
        if not task.method or task.stored is not None:
            return
        plug_in = self._catalog.methods[task.method]
        copies = self._copies[plug_in]
        method = self._fresh(copies, task, drawn)
        if task.shares > 1:
            method = method.share(task.share, task.shares)
        given = drawn.draw if plug_in.is_built_in else drawn.copier.copy()
        steps.generators, steps.is_used = copies.generators, False
        self._caught.clear()
        try:
            with self._watch:
                saved = steps.seconds_saved + self._lassos.seconds_saved
                start = time.perf_counter()
                job.returned = method.fit(given, drawn.seed)
                seconds = time.perf_counter() - start
        finally:
            if self._watch.opened or self._remembered:
                job.inputs.update(self._opened_by(plug_in))
            if steps.is_used:  # only the first method to ask for a step opens its files
                drawn.inputs_of_steps |= job.inputs
                job.inputs |= drawn.inputs_of_steps
            changes = {} if copies.is_fixed else copies.changes()
        seconds += steps.seconds_saved + self._lassos.seconds_saved - saved
        job.row = row = {"status": "ok", "seconds": seconds, "checksum": drawn.checksum}
        if self._caught:
            row |= _of_warnings(self._caught)
        if steps.is_used:
            row["shares_steps"] = True
        if changes or drawn.assigned:
            row["variables_reset"] = list(map(str, drawn.assigned | changes))
        if self._catalog.is_checking:
            row["drew_globally"] = has_drawn_globally(task.other_seed or drawn.seed)
            row["changes_draw"] = bool(differ(draw_checksum(given), drawn.checksum))

    def _store(self, job: _Job) -> None:
        task = job.task
        drawn = job.drawn
        keys = self._catalog.metrics
        if task.stored is not None:
            job.row = self._measured_later(task, pickle.loads(task.stored), drawn)
        elif not task.method:
            job.row = self._of_draw(task, drawn)
        else:
            row, job.returned = stored_fit(job.returned, drawn.draw), None
            row |= job.row
            has_arrays = "outputs" in row or not ARRAY_COLUMNS.isdisjoint(row)
            if keys or has_arrays or self._raise_errors:
                row |= self._measured(task, with_entries(row), drawn, tuple(keys), BUILT_IN)
            job.row = row

    def _of_draw(self, task: Task, drawn: _Drawn) -> Row:
        row: Row = {"status": "ok", "checksum": drawn.checksum}
        if self._catalog.returns_draws:
            row["draw"] = draw = drawn.copier.copy()
            del vars(draw)["_steps"]
        if self._catalog.is_checking and task.other_seed is not None:
            row["drew_globally"] = has_drawn_globally(task.other_seed)
        return row

    def _measured_later(self, task: Task, stored: Row, drawn: _Drawn) -> Row:
        if stored["checksum"] is None:
            is_same_draw = saw_draw(stored, drawn.draw)
        else:
            is_same_draw = not differ(stored["checksum"], drawn.checksum)
        if not is_same_draw:
            return {"status": OTHER_DATA}
        row = self._measured(task, stored, drawn, task.metrics, {})
        if stored.get("lacks"):
            for entry in row["metrics"]:
                entry["error"] = stored["lacks"] if entry["value"] is None else None
        kept = {column: row[column] for column in ("metrics", "metric_inputs") if column in row}
        return kept | {"status": MEASURED}

    def _measured(
        self, task: Task, row: Row, drawn: _Drawn, keys: tuple[str, ...], built_in: Any
    ) -> Row:
        inputs: dict[str, Inputs] = {}

        def call(key: str, estimate: Estimate) -> Any:
            plug_in = self._catalog.metrics[key]
            metric = self._fresh(self._copies[plug_in], task, drawn)
            arguments = own_copy(estimate), drawn.copier.copy()
            try:
                with self._watch:
                    return metric(*arguments)
            finally:
                if opened := self._opened_by(plug_in):
                    inputs[key] = inputs.get(key, {}) | opened

        columns = measure(row, drawn.draw, built_in, keys, call, raises=self._raise_errors)
        return columns | {"metric_inputs": json.dumps(inputs)} if inputs else columns

    def _fresh(self, copies: Copies, task: Task, drawn: _Drawn) -> Any:
        is_sealed = copies.has_no_generator and drawn.copier.is_plain and not drawn.assigned
        if is_sealed and not self._catalog.is_checking:
            return copies.plug_in.instance if copies.is_fixed else copies.fresh(None)
        instance = copies.fresh(task.other_seed or fit_seed(drawn.streams))
        for variable, value in drawn.assigned.items():
            variable.set(value)
        return instance

    def _opened_by(self, plug_in: PlugIn) -> Inputs:
        """In the latest call, and before it by whatever could have kept what it read."""
        if not self._remembered and not plug_in.caches:
            return self._watch.opened
        inputs = self._watch.opened | self._remembered.get(plug_in, {})
        for function in plug_in.caches:
            self._remembered[function] |= self._watch.opened
            inputs |= self._remembered[function]
        return inputs

    def _warm_up(self, method: PlugIn) -> None:
        warm_up = getattr(type(method.instance), "warm_up", Method.warm_up)
        if warm_up is Method.warm_up:
            return
        # An error recurs in a task, where it is reported.
        with suppress(Exception), warnings.catch_warnings(action="ignore"), self._watch:
            self._copies[method].warm_up()
        self._remembered[method] = self._opened_by(method)

    def _clock(self) -> float:
        """What a fit reuses from another still counts, so its time is the same in any company."""
        return time.perf_counter() + self._lassos.seconds_saved


def _sees_data_only(method: PlugIn) -> bool:
    return isinstance(method.instance, FunctionMethod) and method.instance.sees_data_only


def _of_warnings(caught: list[warnings.WarningMessage]) -> Row:
    row: Row = {
        "warnings": redacted("\n".join(dict.fromkeys(str(each.message) for each in caught)))
    }
    kinds = (kind.__name__ for warning in caught for kind in warning.category.__mro__)
    return row | {"converged": False} if "ConvergenceWarning" in kinds else row
