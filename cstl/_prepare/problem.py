"""From checked data to the problem that a method is given. All callers come this way."""

from dataclasses import dataclass, replace
from typing import Any

from cstl._core.problem import Problem
from cstl._prepare.admission import MIN_ROWS
from cstl._prepare.gross_errors.removal import cleaned_by_residuals, cleaned_by_values
from cstl._prepare.matching.by_name import in_target_order
from cstl._prepare.matching.column_maps import column_maps
from cstl._prepare.repeated import decorrelated
from cstl._types import Floats


@dataclass(frozen=True)
class Preparation:
    """`match` is as `AutoTransfer` takes it, or None for a method that needs no column map."""

    match: Any = None
    drop_gross_errors: bool = False


def prepare(problem: Problem, how: Preparation) -> Problem:
    target = problem.target
    if target.subjects and target.subjects.sizes.size < MIN_ROWS:
        raise ValueError(f"groups must name at least {MIN_ROWS} subjects.")
    if target.likelihood.family.has_baseline:  # it takes up any constant, so centring can only help
        problem = replace(problem, fit_intercept=True)
    return _matched(cleaned_by_values(problem) if how.drop_gross_errors else problem, how)


def prepare_again(problem: Problem, how: Preparation, held_out: Floats) -> Problem | None:
    """Some gross errors show only beside a fit's held-out predictions. None if there are none.

    The column maps stay, as the columns may since have been transformed.
    """
    return cleaned_by_residuals(problem, held_out) if how.drop_gross_errors else None


def with_same_columns(problem: Problem, method: str) -> Problem:
    """For a `method` that needs independent rows, and the same features in every domain."""
    problem = decorrelated(problem)
    members = [in_target_order(problem.target, data, method) for data in problem.sources]
    return replace(problem, sources=replace(problem.sources, members=members))


def _matched(problem: Problem, how: Preparation) -> Problem:
    if how.match is None:
        return problem
    maps = column_maps(problem.target, problem.sources, how.match, problem.fit_intercept)
    return replace(problem, maps=maps)
