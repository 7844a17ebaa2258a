"""One task from start to end: setting.draw -> method.fit -> metrics -> row."""

import json
import os
import pickle
import socket
import time
import traceback
import warnings
from contextlib import suppress
from importlib import metadata
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from cstl import LassoCache
from sims._contracts import Draw, NotApplicable, Streams
from sims._execution.metrics import measure
from sims._execution.tasks import Catalog, Row, Task, failure
from sims._plan.plugins import make_importable


class Worker:
    """Lives as long as its process, and keeps what consecutive tasks share."""

    def __init__(self, name: str | None = None, raise_errors: bool = False) -> None:
        self._raise_errors = raise_errors
        self._stamp = {
            "worker": f"{name or socket.gethostname()}:{os.getpid()}",
            "host": socket.gethostname(),
            "version": metadata.version("cstl"),
        }
        self._instances: dict[str, Any] = {}
        self._lassos = LassoCache()
        self._last_draw: tuple[tuple[Any, ...], Draw] | None = None

    def load(self, catalog: Catalog) -> None:
        make_importable(catalog.sources)
        self._catalog = catalog
        for key in catalog.pickles.keys() - self._instances.keys():
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                self._instance(key).warm_up()  # an error here recurs in a task, which records it

    def run_batch(self, tasks: list[tuple[Any, ...]], seconds: float) -> tuple[list[Row], float]:
        """The rows of as many leading tasks as can start within `seconds`, and the time taken."""
        rows, start = [], time.monotonic()
        for task in tasks:
            rows.append(self.run(Task(*task)))
            if time.monotonic() - start > seconds:
                break
        return rows, time.monotonic() - start

    def run(self, task: Task) -> Row:
        try:
            row = self._fit(task)
        except NotApplicable as reason:
            row = {"status": "not_applicable", "error": str(reason)}
        except (Exception, SystemExit) as error:
            if self._raise_errors:
                raise
            row = failure(f"{type(error).__name__}: {error}\n\n{traceback.format_exc()}")
        return row | self._stamp

    def _fit(self, task: Task) -> Row:
        streams = Streams(task.seed, task.replicate)
        draw, method = self._draw(task, streams), self._instance(task.method)
        if task.shares > 1:
            method = method.share(task.share, task.shares)
        seed = int(streams("fit").integers(2**31))
        with warnings.catch_warnings(record=True, action="always") as caught, self._lassos:
            # A reused Lasso still counts, so that a method's time is the same in any company.
            start = time.perf_counter() + self._lassos.seconds_saved
            estimate = method.fit(draw, seed)
            seconds = time.perf_counter() + self._lassos.seconds_saved - start
        row = measure(estimate, draw)
        stalled = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        return row | {
            "status": "ok",
            "seconds": seconds,
            "details": json.dumps({str(k): float(v) for k, v in estimate.details.items()}),
            "converged": bool(estimate.converged) and not stalled,
            "warnings": "\n".join(dict.fromkeys(str(w.message) for w in caught)) or None,
        }

    def _draw(self, task: Task, streams: Streams) -> Draw:
        key = task.setting, task.n_t, streams
        if self._last_draw is None or self._last_draw[0] != key:
            self._last_draw = key, self._instance(task.setting).draw(task.n_t, streams)
        return self._last_draw[1]

    def _instance(self, key: str) -> Any:
        if key not in self._instances:
            self._instances[key] = pickle.loads(self._catalog.pickles[key])
        return self._instances[key]
