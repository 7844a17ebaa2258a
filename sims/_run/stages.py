"""One study in one folder: review what is stored, compute what is missing, and publish."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import chain, islice

from sims._common.console import announced, progress, say, warn
from sims._common.digests import digest
from sims._common.errors import listed
from sims._execution.batches import Batch
from sims._execution.executor import Executor
from sims._execution.shares import whole_fits
from sims._plan.cells import Cell
from sims._regression.lassos import precompile
from sims._reuse.review import Reviewer, Selection
from sims._reuse.series import Place
from sims._run.additions import Additions
from sims._run.archive import archive
from sims._run.files_check import FilesCheck
from sims._run.ledger import Ledger
from sims._run.measuring import measure_stored
from sims._run.names import check_estimands
from sims._run.preparing import Prepared, with_cells
from sims._run.publishing import publish, withdraw
from sims._run.record import add_command, make_manifest, requirements, software_digest
from sims._run.repeats import check_repeats
from sims._run.results import Results
from sims._run.solving import Solver
from sims._store.collecting import Collected
from sims._store.manifest import History, StudyManifest
from sims._store.output import claimed, write_manifest
from sims._store.parts import Parts, PartWriter
from sims._store.schema import as_table, column
from sims._store.tables import RESULTS

REQUIREMENTS = "requirements.txt"


def run_study(study: Prepared, executor: Executor) -> bool:
    """Say whether all went well."""
    plan, folder = study.plan, study.plan.job.folder
    with claimed(folder, StudyManifest) as earlier:
        run = Run(study, earlier, executor)
        run.compute()
        while run.ledger.raise_goals():
            run.compute()
        solver = Solver(plan)
        while wanted := solver.next_cells(run.collected):
            run.grow(wanted)
            run.compute()
        run.tell_of_missed_precision()
        manifest = run.finished_manifest()
        manifest.plan.solutions = solver.solutions
        run.parts.pack()
        folder.write(REQUIREMENTS, requirements(manifest.versions).encode())
        additions = Additions(plan.summaries, plan.figure_functions, Results.of_study)
        return publish(folder, manifest, run.parts, additions, report=plan.config.report)


def review(
    study: Prepared,
    parts: Parts,
    history: History,
    executor: Executor,
    settled: Mapping[Place, list[str]] | None = None,
) -> Selection:
    # After an interruption the same command resumes, and does not start its refit again.
    refit = [m for m, state in _refits(study).items() if history.refitting.get(m) != state]
    reviewer = Reviewer(
        study.plan,
        study.conditions,
        parts,
        history,
        (study.catalog, executor),
        is_same_software=history.verified == software_digest(study),
        settled=settled or {},
    )
    return reviewer.select(refit)


def _refits(study: Prepared) -> dict[str, str]:
    """For each method to refit, a digest of what its new fits are computed under."""
    cells, conditions = study.plan.cells, study.conditions
    return {
        method: digest(
            [
                (cell.key, cell.methods[method].key, conditions.of_fits(index, method).key)
                for index, cell in enumerate(cells)
                if method in cell.methods
            ]
        )
        for method in study.plan.refit
    }


class Run:
    """A study in a claimed folder, whose stored fits have been reviewed and measured.

    What the folder has published stays until there is something to compute, and a pilot leaves it.
    """

    def __init__(self, study: Prepared, earlier: StudyManifest | None, executor: Executor) -> None:
        self._executor = executor
        self._folder = study.plan.job.folder
        self._earlier = earlier
        self._published = earlier if earlier and self._folder.has(RESULTS) else None
        self._notices: dict[str, None] = {}
        self._named_rightly: set[str] = set()
        self._files = FilesCheck()
        self.parts = Parts(self._folder, set_aside=True)
        self._refitting = _refits(study)
        self._take_up(study, earlier.history if earlier else History(), {})

    def grow(self, goals: dict[Cell, int]) -> None:
        """Go on with these cells, which include the present ones, and their replicates."""
        index = {str(cell): place for place, cell in enumerate(goals)}
        settled = {
            Place(index[str(cell)], method): works
            for cell in self.manifest.plan.cells
            for method, works in cell.works.items()
        }
        ledger = self.ledger
        verified = self._earlier.history.verified if self._earlier else ""
        history = self.manifest.history.model_copy(update={"verified": verified})
        self._take_up(with_cells(self._study, list(goals)), history, settled)
        self.ledger.take_over(ledger)
        self.ledger.aim_at(list(goals.values()))

    def _take_up(self, study: Prepared, history: History, settled: dict[Place, list[str]]) -> None:
        selection = review(study, self.parts, history, self._executor, settled)
        self._study = study
        self.manifest = make_manifest(study, selection, history)
        self.manifest.history.refitting = self._refitting
        notes = self.manifest.notes
        self.manifest.notes = list(self._notices)
        for note in notes:
            self._notify(note)
        for reason in selection.reasons:
            warn(reason)
        if self._earlier is None:
            self._write_manifest()  # so that the folder is known for a study's
        self._places = {
            names[0]: Place(cell, method)
            for cell, by_method in enumerate(selection.works)
            for method, names in by_method.items()
        }
        self._files.follow(study, self._places)
        self._files.note(as_table(selection.rows))
        self.parts.unsaved_records = selection.records
        self.parts.write(selection.rows)
        archive(self._folder, study.plan, self.manifest, self._earlier)
        add_command(self.manifest, study.plan.job.command)
        self._write_manifest()
        measure_stored(self.parts, self.manifest.plan, study.catalog, self._executor)
        self.ledger = Ledger(study.plan, self.manifest.plan, self.parts)

    def collected(self) -> Collected:
        return Collected(self.parts.files, self.manifest.plan)

    def compute(self) -> None:
        plan, ledger = self._study.plan, self.ledger
        missing = ledger.count_missing()
        wanted = sum(len(c.methods) * n for c, n in zip(plan.cells, ledger.goals, strict=True))
        done = wanted - missing
        say(f"{wanted} fits in {len(plan.cells)} cells: {done} done, {missing} to compute.")
        if missing:
            if plan.config.publishes and self._published:
                withdraw(self._folder)
                self._published = None
                self._write_manifest()
            self._fit(missing)
        self._files.check(self.parts, self._executor)
        for notice in self._check_repeats():
            self._notify(notice)

    def tell_of_missed_precision(self) -> None:
        plan = self._study.plan
        if target := plan.config.stopping.target_se:
            errors = self.ledger.precision().errors(self.ledger.goals)
            if cells := [
                cell for cell, error in zip(plan.cells, errors, strict=True) if not error <= target
            ]:
                self._notify(
                    f"A standard error is still above {target:g}, or is zero or absent, at the "
                    f"last replicate of {len(cells)} of {len(plan.cells)} cells, "
                    f"such as {cells[0]}."
                )

    def finished_manifest(self) -> StudyManifest:
        manifest, cells = self.manifest, self._study.plan.cells
        for cell, goal in zip(manifest.plan.cells, self.ledger.goals, strict=True):
            cell.replicates = goal
        settings = {cell.setting: cell.entry.instance for cell in cells}
        manifest.data = {
            name: s.describe() for name, s in settings.items() if hasattr(s, "describe")
        }
        manifest.history.refitting = {}
        manifest.published = self._published.published if self._published else None
        return manifest

    def _fit(self, missing: int) -> None:
        catalog, ledger = self._study.catalog, self.ledger
        precompile(method.instance for method in catalog.methods.values())
        shares = self._study.plan.config.grid_parts
        if shares is None:  # only as many as keep all actors busy
            shares = max(-(-self._executor.capacity() // ledger.count_draws()), 1)
        finished = self._executor.run(catalog, ledger.bundles(shares), ledger.count_missing(shares))
        with PartWriter(self.parts) as writer, progress(missing) as advance, closing(finished):
            count, next_check = 0, 1
            for batch in _after_waiting(whole_fits(finished, catalog)):
                self._check_estimands(batch)
                writer.add(batch.table)
                ledger.record(batch)
                self._files.note(batch.table)
                advance(len(batch.tasks))
                self._tell_of_reset_variables(batch)
                count += len(batch.tasks)
                if count >= next_check:  # at each doubling, so that an error comes early
                    self._check_repeats()
                    next_check = 2 * count

    def _check_estimands(self, batch: Batch) -> None:
        """In the first finished fit of each series."""
        if len(self._named_rightly) == len(self._places):
            return
        firsts: dict[str, int] = {}
        for position, status in enumerate(column(batch.table, "status")):
            work = batch.tasks[position].work
            if status == "ok" and work not in self._named_rightly:
                firsts.setdefault(work, position)
        for task, row in batch.rows(list(firsts.values())) if firsts else ():
            check_estimands(self._study.plan, *self._places[task.work], row)
            self._named_rightly.add(task.work)

    def _tell_of_reset_variables(self, batch: Batch) -> None:
        for remarks in batch.remarks.values():
            if names := remarks.get("variables_reset"):
                self._notify(
                    f"A fit or a draw changes {listed(names, 3)}, which is put back before the "
                    "next. If it is a cache, use functools.cache, or fill it in warm_up."
                )

    def _check_repeats(self) -> list[str]:
        pairs = zip(self._study.plan.cells, self.ledger.checksums(), strict=True)
        return [notice for cell, checksums in pairs if (notice := check_repeats(cell, checksums))]

    def _notify(self, notice: str) -> None:
        if notice not in self._notices:
            warn(notice)
            self._notices[notice] = None
            self.manifest.notes.append(notice)

    def _write_manifest(self) -> None:
        """While tables are published, the manifest must go on describing them."""
        manifest = self.manifest
        if self._published:
            manifest = self._published.model_copy(update={"history": manifest.history})
        write_manifest(self._folder, manifest)


def _after_waiting(batches: Iterator[Batch]) -> Iterator[Batch]:
    with announced("Waiting for the first fit. On a first run, the methods are compiled."):
        first = list(islice(batches, 1))
    return chain(first, batches)
