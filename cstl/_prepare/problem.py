"""From checked data to the problem that a method is given. All callers come this way."""

from dataclasses import dataclass, replace
from typing import Any

from cstl._core.problem import Problem
from cstl._prepare.gross_errors.removal import cleaned_by_residuals, cleaned_by_values
from cstl._prepare.matching.column_maps import column_maps
from cstl._types import Floats


@dataclass(frozen=True)
class Preparation:
    """`match` is as `AutoTransfer` takes it, or None for a method that needs no column map."""

    match: Any = None
    drop_gross_errors: bool = False


def prepare(problem: Problem, how: Preparation) -> Problem:
    return _matched(cleaned_by_values(problem) if how.drop_gross_errors else problem, how)


def prepare_again(problem: Problem, how: Preparation, held_out: Floats) -> Problem | None:
    """Some gross errors show only beside a fit's held-out predictions. None if there are none.

    The column maps stay, as the columns may since have been transformed.
    """
    return cleaned_by_residuals(problem, held_out) if how.drop_gross_errors else None


def _matched(problem: Problem, how: Preparation) -> Problem:
    if how.match is None:
        return problem
    maps = column_maps(problem.target, problem.sources, how.match, problem.fit_intercept)
    return replace(problem, maps=maps)
