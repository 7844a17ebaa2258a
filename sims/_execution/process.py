"""A worker in one new process, which has only what travels, as an actor has.

Run as a script, this module is that worker. It exchanges pickles on its standard streams.
"""

import math
import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Iterator
from itertools import chain, islice
from typing import Any

from sims._common.environment import FIXED_HASHES, ONE_THREAD
from sims._common.errors import UserError
from sims._execution.batches import Batch
from sims._execution.tasks import Catalog, Task
from sims._execution.worker import Worker
from sims._plugins.pickling import pickled

_BATCH = 200


class ProcessExecutor:
    """`import_paths` are searched there besides the installed packages."""

    def __init__(self, import_paths: list[str]) -> None:
        self._import_paths = import_paths

    def check(self, catalog: Catalog) -> None:
        catalog.packed()

    def capacity(self) -> int:
        return 1

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        parcel, tasks = catalog.packed(), chain.from_iterable(bundles)
        command = [sys.executable, "-Pm", __name__, *self._import_paths]
        variables = FIXED_HASHES | os.environ | ONE_THREAD
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=variables) as process:
            try:
                if refusal := _answer(process, parcel):
                    raise UserError(refusal)
                while batch := list(islice(tasks, _BATCH)):
                    yield Batch.unpacked(batch, *_answer(process, list(map(tuple, batch))))
            finally:
                process.kill()

    def close(self) -> None:
        pass


def _answer(process: Any, request: Any) -> Any:
    pickle.dump(request, process.stdin)
    process.stdin.flush()
    try:
        return pickle.load(process.stdout)
    except EOFError:
        raise UserError(f"A new process ended with the status {process.wait()}.") from None


def _serve() -> None:
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plug-in prints must not pass for an answer
    sys.path += sys.argv[1:]
    worker = Worker()
    answer: Any = None
    try:
        worker.load(pickle.load(requests))
    except Exception as error:
        answer = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
    while True:
        answers.write(pickled(answer))  # a draw may hold objects of the user's script
        answers.flush()
        try:
            tasks = pickle.load(requests)
        except EOFError:
            return
        answer = worker.answer(tasks, math.inf)[0]


if __name__ == "__main__":
    _serve()
