"""The one place where a fit is run: setting.draw -> method.fit -> stored estimate -> metrics."""

import json
import os
import pickle
import socket
import time
import traceback
import warnings
from collections import defaultdict
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from sims._common.checksums import differ
from sims._common.credentials import redacted
from sims._contracts import Draw, Estimate, Method, NotApplicable, Streams
from sims._estimates.measuring import BUILT_IN, measure
from sims._estimates.storing import stored_fit
from sims._execution.tasks import Catalog, Parcel, Task, failure
from sims._plugins.copying import Copies, PlugIn, Workspace, own_copy
from sims._plugins.draws import draw_checksum, draw_replicate, fit_seed
from sims._plugins.inputs import Inputs, Watch
from sims._plugins.modules import importing
from sims._plugins.randomness import has_drawn_globally
from sims._plugins.sharing import SharedSteps
from sims._plugins.variables import Variable
from sims._regression.lassos import shared_lassos
from sims._store.migrate import saw_draw
from sims._store.schema import MEASURED, Row

OTHER_DATA = "other data"  # the status of a stored fit whose setting no longer draws what it saw


@dataclass
class _Drawn:
    """A draw, and what its fits share.

    `assigned` has the variables that the setting changed, which a method may go on to read.
    """

    origin: tuple[Any, ...]
    draw: Draw
    checksum: float
    seed: int
    steps: SharedSteps
    inputs: Inputs
    assigned: dict[Variable, Any]
    inputs_of_steps: Inputs = field(default_factory=dict)


class Worker:
    """Lives as long as its process, and keeps what consecutive tasks share."""

    def __init__(self, name: str | None = None, raise_errors: bool = False) -> None:
        self._raise_errors = raise_errors
        self._stamp = {
            "worker": f"{name or socket.gethostname()}:{os.getpid()}",
            "host": socket.gethostname(),
            "version": metadata.version("cstl"),
        }
        self._lassos, self._loaded = shared_lassos(), ExitStack()

    def load(self, study: Catalog | Parcel) -> None:
        self.unload()
        self._loaded.enter_context(importing(study.sources))
        self._catalog = catalog = study.opened() if isinstance(study, Parcel) else study
        self._workspace = self._loaded.enter_context(Workspace())
        self._watch = Watch([file.path for file in study.sources])
        self._loaded.callback(self._watch.forget_imports)
        self._copies: dict[PlugIn, Copies] = {}
        # What was opened once and may be remembered: by a plug-in's warm-up, or by a cache.
        self._remembered: dict[Any, Inputs] = defaultdict(dict)
        self._drawn: _Drawn | None = None
        for function in {function for plug_in in catalog.plug_ins for function in plug_in.caches}:
            function.cache_clear()
        for method in catalog.methods.values():
            self._warm_up(method)

    def unload(self) -> None:
        self._loaded.close()

    def run_batch(self, tasks: list[tuple[Any, ...]], seconds: float) -> tuple[list[Row], float]:
        """The rows of as many leading tasks as can start within `seconds`, and the time taken."""
        rows, start = [], time.monotonic()
        for task in tasks:
            rows.append(self.run(Task(*task)))
            if time.monotonic() - start > seconds:
                break
        return rows, time.monotonic() - start

    def run(self, task: Task) -> Row:
        start = time.perf_counter()
        self._inputs: Inputs = {}
        try:
            row = self._row(task)
        except NotApplicable as reason:
            row = {"status": "not_applicable", "error": str(reason)}
        except (Exception, SystemExit) as error:
            if self._raise_errors:
                raise
            row = failure(f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}")
        if inputs := self._watch.imported | self._inputs:
            row["inputs"] = json.dumps(inputs)
        return row | self._stamp | {"elapsed": time.perf_counter() - start}

    def _row(self, task: Task) -> Row:
        drawn = self._draw(task)
        if task.stored is not None:
            return self._measured_later(task, pickle.loads(task.stored), drawn)
        self._inputs |= drawn.inputs
        if task.method:
            row = self._fit(task, drawn)
            return row | self._measured(task, row, drawn, tuple(self._catalog.metrics), BUILT_IN)
        row = {"status": "ok", "checksum": drawn.checksum}
        if self._catalog.returns_draws:
            row["draw"] = draw = own_copy(drawn.draw)
            del vars(draw)["_steps"]
        if self._catalog.is_checking and task.other_seed is not None:
            row["drew_globally"] = has_drawn_globally(task.other_seed)
        return row

    def _draw(self, task: Task) -> _Drawn:
        is_drawing_only = not task.method and task.stored is None
        other_seed = task.other_seed if is_drawing_only else None
        origin = task.cell, task.seed, task.replicate, other_seed
        if self._drawn is None or self._drawn.origin != origin:
            streams, setting = Streams(task.seed, task.replicate), self._catalog.settings[task.cell]
            copies = self._copies_of(setting)
            try:
                with self._watch:
                    draw = draw_replicate(copies, streams, other_seed)
            finally:
                self._inputs = inputs = self._opened_by(setting)
            steps = SharedSteps(draw, seed := fit_seed(streams), self._clock)
            shared, assigned = steps.attached(copy(draw)), copies.changes()
            self._drawn = _Drawn(origin, shared, draw_checksum(draw), seed, steps, inputs, assigned)
            self._inputs = {}
        return self._drawn

    def _fit(self, task: Task, drawn: _Drawn) -> Row:
        plug_in, steps = self._catalog.methods[task.method], drawn.steps
        copies = self._copies_of(plug_in)
        method = self._fresh(copies, task.other_seed or drawn.seed, drawn)
        if task.shares > 1:
            method = method.share(task.share, task.shares)
        given = drawn.draw if plug_in.is_built_in else own_copy(drawn.draw)
        steps.generators, steps.is_used = copies.generators, False
        try:
            recording = warnings.catch_warnings(record=True, action="always")
            with recording as caught, self._lassos, self._watch:
                start = steps.now()
                returned = method.fit(given, drawn.seed)
                seconds = steps.now() - start
        finally:
            self._inputs |= self._opened_by(plug_in)
            if steps.is_used:  # only the first method to ask for a step opens its files
                drawn.inputs_of_steps |= self._inputs
                self._inputs |= drawn.inputs_of_steps
            changes = drawn.assigned | copies.changes()
        row = stored_fit(returned, drawn.draw)
        kinds = (kind.__name__ for warning in caught for kind in warning.category.__mro__)
        row |= {
            "status": "ok",
            "seconds": seconds,
            "converged": row["converged"] and "ConvergenceWarning" not in kinds,
            "warnings": _messages(caught),
            "checksum": drawn.checksum,
        }
        if steps.is_used:
            row["shares_steps"] = True
        if changes:
            row["variables_reset"] = list(map(str, changes))
        if self._catalog.is_checking:
            row["drew_globally"] = has_drawn_globally(task.other_seed or drawn.seed)
            row["changes_draw"] = bool(differ(draw_checksum(given), drawn.checksum))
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
            metric = self._fresh(self._copies_of(plug_in), task.other_seed or drawn.seed, drawn)
            arguments = own_copy(estimate), own_copy(drawn.draw)
            try:
                with self._watch:
                    return metric(*arguments)
            finally:
                if opened := self._opened_by(plug_in):
                    inputs[key] = inputs.get(key, {}) | opened

        columns = measure(row, drawn.draw, built_in, keys, call, raises=self._raise_errors)
        return columns | {"metric_inputs": json.dumps(inputs)} if inputs else columns

    def _fresh(self, copies: Copies, seed: int, drawn: _Drawn) -> Any:
        instance = copies.fresh(seed)
        for variable, value in drawn.assigned.items():
            variable.set(value)
        return instance

    def _copies_of(self, plug_in: PlugIn) -> Copies:
        if plug_in not in self._copies:
            self._copies[plug_in] = self._workspace.copies(plug_in)
        return self._copies[plug_in]

    def _opened_by(self, plug_in: PlugIn) -> Inputs:
        """In the latest call, and before it by whatever could have kept what it read."""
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
            self._copies_of(method).warm_up()
        self._remembered[method] = self._opened_by(method)

    def _clock(self) -> float:
        """What a fit reuses from another still counts, so its time is the same in any company."""
        return time.perf_counter() + self._lassos.seconds_saved


def _messages(caught: list[warnings.WarningMessage]) -> str | None:
    return redacted("\n".join(dict.fromkeys(str(w.message) for w in caught))) if caught else None
