"""One task from start to end: setting.draw -> method.fit -> stored estimate -> metrics."""

import json
import os
import pickle
import socket
import time
import traceback
import warnings
from contextlib import ExitStack, suppress
from importlib import metadata
from typing import Any

from cstl import LassoCache
from sims._common.replicates import checksum, draw_replicate, fit_seed, seed_globals
from sims._contracts import Draw, NotApplicable, Streams
from sims._estimates.checking import checked
from sims._estimates.measuring import BUILT_IN, measure, with_own_extra
from sims._estimates.storing import to_row
from sims._execution.tasks import Catalog, Task, failure
from sims._plan.loading import importing
from sims._store.schema import Row


class Worker:
    """Lives as long as its process, and keeps what consecutive tasks share."""

    def __init__(self, name: str | None = None, raise_errors: bool = False) -> None:
        self._raise_errors = raise_errors
        self._stamp = {
            "worker": f"{name or socket.gethostname()}:{os.getpid()}",
            "host": socket.gethostname(),
            "version": metadata.version("cstl"),
        }
        self._lassos = LassoCache()
        self._warm: set[str] = set()
        self._imports = ExitStack()

    def load(self, catalog: Catalog) -> None:
        self.unload()
        self._imports.enter_context(importing(catalog.sources))
        self._catalog = catalog
        self._instances: dict[str, Any] = {}
        self._last_draw: tuple[tuple[Any, ...], Draw, float, int] | None = None
        for key, packed in catalog.plug_ins.items():
            packed.files.watch()
            if key not in self._warm:
                self._warm.add(key)
                with suppress(Exception), warnings.catch_warnings(action="ignore"):
                    self._instance(key).warm_up()  # an error recurs in a task, which records it

    def unload(self) -> None:
        self._imports.close()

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
        try:
            row = self._fit(task)
        except NotApplicable as reason:
            row = {"status": "not_applicable", "error": str(reason)}
        except (Exception, SystemExit) as error:
            if self._raise_errors:
                raise
            row = failure(f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}")
        setting, method = (self._catalog.plug_ins[key] for key in (task.setting, task.method))
        files = setting.files.record() + method.files.record()
        origin = {"code": method.code, "files": json.dumps(files) if files else "[]"}
        return row | self._stamp | origin | {"elapsed": time.perf_counter() - start}

    def _fit(self, task: Task) -> Row:
        (draw, draw_sum, seed), method = self._draw(task), self._instance(task.method)
        if task.shares > 1:
            method = method.share(task.share, task.shares)
        seed_globals(seed)
        with warnings.catch_warnings(record=True, action="always") as caught, self._lassos:
            # A reused Lasso still counts, so that a method's time is the same in any company.
            start = time.perf_counter() + self._lassos.seconds_saved
            estimate = method.fit(with_own_extra(draw), seed)
            seconds = time.perf_counter() + self._lassos.seconds_saved - start
        estimate = checked(estimate, draw)
        kinds = (kind.__name__ for warning in caught for kind in warning.category.__mro__)
        row = to_row(estimate, draw) | {
            "status": "ok",
            "seconds": seconds,
            "converged": estimate.converged and "ConvergenceWarning" not in kinds,
            "warnings": "\n".join(dict.fromkeys(str(w.message) for w in caught)) or None,
            "draw": draw_sum,
        }
        metrics = BUILT_IN | {key: self._instance(key) for key in self._catalog.metrics}
        return row | measure(row, draw, metrics, seed, raises=self._raise_errors)

    def _draw(self, task: Task) -> tuple[Draw, float, int]:
        """With its checksum, and the seed for its fits."""
        streams = Streams(task.seed, task.replicate)
        key = task.setting, task.n_t, streams
        if self._last_draw is None or self._last_draw[0] != key:
            draw = draw_replicate(self._instance(task.setting), task.n_t, streams)
            self._last_draw = key, draw, checksum(draw), fit_seed(streams)
        return self._last_draw[1:]

    def _instance(self, key: str) -> Any:
        if key not in self._instances:
            self._instances[key] = pickle.loads(self._catalog.plug_ins[key].pickle)
        return self._instances[key]
