"""Making sure that no input changed under the fits, which would then be a mixture."""

import json
from itertools import compress
from pathlib import Path

import pyarrow as pa

from sims._common.errors import listed, require
from sims._execution.executor import Executor, run_few
from sims._execution.tasks import Task
from sims._plugins.inputs import WRITTEN, file_digest
from sims._reuse.series import OpenedFiles, Place
from sims._run.preparing import Prepared
from sims._store.parts import Parts
from sims._store.schema import WRITES, column, mark


class FilesCheck:
    def __init__(self) -> None:
        self._opened: set[tuple[str, str, str, bool]] = set()
        self._examples: dict[str, int] = {}  # by series, a replicate that this run has computed

    def follow(self, study: Prepared, places: dict[str, Place]) -> None:
        """`places` are by series. A plan may grow while it runs."""
        self._study, self._places = study, places

    def note(self, rows: pa.Table) -> None:
        """Take note of the fits that this run has computed, and of the files that they opened."""
        works, replicates, hosts = (column(rows, name) for name in ("work", "replicate", "host"))
        self._examples.update(compress(zip(works, replicates, strict=True), hosts))
        if any(inputs := column(rows, "inputs")):
            has_failed = [status == "failed" for status in column(rows, "status")]
            self._opened.update(
                compress(zip(works, hosts, inputs, has_failed, strict=True), inputs)
            )

    def check(self, parts: Parts, executor: Executor) -> None:
        """Raise UserError if one has, unless it is the fits themselves that write it."""
        changed = self._changed()
        if not changed:
            return
        written = self._written_by(changed, executor)
        listing = json.dumps(dict.fromkeys(sorted(written), WRITTEN))
        parts.write([mark(WRITES, work) | {"inputs": listing} for work in changed if written])
        self._opened |= {(work, "", listing, False) for work in changed}
        edited = sorted({name for names in changed.values() for name in names} - written)
        require(
            not edited,
            f"{listed(edited, 3)} changed while the study ran, or differs between its machines. No "
            "tables are written, as the fits may be a mixture. The same command redoes them.",
        )

    def _changed(self) -> dict[str, list[str]]:
        files, changed = OpenedFiles(), {}
        for work, host, inputs, has_failed in self._opened:
            files.add(work, host, inputs, has_failed=has_failed)
        for work in self._examples:
            named = self._study.conditions.of_fits(*self._places[work]).files
            if names := files.changed(work, named, {name: files.digest(name) for name in named}):
                changed[work] = names
        return changed

    def _written_by(self, changed: dict[str, list[str]], executor: Executor) -> set[str]:
        """Compiled code and other programs write unseen, but do so again when a fit is repeated."""
        plan, tasks = self._study.plan, {}
        for work, names in changed.items():
            cell, method = self._places[work]
            name = plan.cells[cell].methods[method].name
            tasks[name, *names] = Task(work, cell, plan.config.seed, self._examples[work], name)
        before = {name: _state(Path(name)) for names in changed.values() for name in names}
        run_few(executor, self._study.catalog, list(tasks.values()))
        return {name for name, state in before.items() if _state(Path(name)) != state}


def _state(path: Path) -> tuple[str, int]:
    return file_digest(path), path.stat().st_mtime_ns if path.exists() else 0
