"""Leaving out the rows with gross errors, each table judged beside the others."""

from dataclasses import replace

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._core.problem import Problem
from cstl._parallel import in_threads
from cstl._prepare.gross_errors.far_values import (
    PLAINLY_WILD,
    WILD,
    GrossError,
    described,
    distances_from,
    flat_fit,
    has_residuals,
    wild_cells,
    wild_residuals,
    without,
)
from cstl._prepare.gross_errors.true_rows import unexplained
from cstl._prepare.matching.by_name import match_columns
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._types import Floats


def cleaned_by_values(problem: Problem) -> Problem:
    """Without the sources' gross errors, and those of the target that show without any fit."""
    key = "cleaned", problem.fit_intercept, problem.seed
    sources, notes = problem.sources.remembered(key, lambda: _cleaned_sources(problem))
    sources = sources or problem.sources
    errors = _plain_errors(problem.target, list(sources), problem.seed)
    problem.notes.extend(notes + described(problem.target, errors))
    return replace(problem, target=without(problem.target, errors), sources=sources)


def cleaned_by_residuals(problem: Problem, held_out: Floats) -> Problem | None:
    """None if the target's held-out linear predictors show no gross error."""
    target = problem.target
    if not wild_residuals(target, held_out, WILD):
        return None
    others = filter(has_residuals, problem.sources)
    seen = [distances_from(data, _own_fit(problem, data)).max() for data in others]
    errors = wild_residuals(target, held_out, WILD, max(seen, default=0.0))
    errors = unexplained(target, errors, problem.seed)
    problem.notes.extend(described(target, errors))
    return replace(problem, target=without(target, errors)) if errors else None


def _cleaned_sources(problem: Problem) -> tuple[Sources | None, list[Warning]]:
    """A source has many rows, and one moves it little. So its gaps must be twice as wide."""
    sources = problem.sources

    def clean(data: Dataset) -> tuple[Dataset, list[Warning]]:
        first = _plain_errors(data, [other for other in sources if other is not data], problem.seed)
        rest = without(data, first)
        later = (
            wild_residuals(rest, _own_fit(problem, rest), 2 * WILD) if has_residuals(rest) else []
        )
        later = unexplained(rest, later, problem.seed)
        return without(rest, later), described(data, first) + described(rest, later)

    done = in_threads(clean, sources.members, problem.n_jobs)
    notes = [note for _, source_notes in done for note in source_notes]
    return replace(sources, members=[data for data, _ in done]) if notes else None, notes


def _plain_errors(data: Dataset, others: list[Dataset], seed: int) -> list[GrossError]:
    errors = wild_residuals(data, None, PLAINLY_WILD)
    if errors:
        seen = [
            distances_from(other, flat_fit(other)).max() for other in others if has_residuals(other)
        ]
        errors = wild_residuals(data, None, PLAINLY_WILD, max(seen, default=0.0))
    if wild_cells(data, []):
        errors += wild_cells(
            data, [(other, match_columns(data, other)) for other in others if other.n]
        )
    return unexplained(data, errors, seed)


def _own_fit(problem: Problem, data: Dataset) -> Floats:
    lasso = tuned_lasso(data, problem.seed, problem.fit_intercept).least_error
    return np.asarray(lasso.predict(data.X))
