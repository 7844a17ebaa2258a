"""What a source without rows says of the target's columns."""

from typing import NamedTuple

import numpy as np

from cstl._core.data.effects import Effects
from cstl._core.models.foreign import ForeignModel
from cstl._core.models.terms import Term
from cstl._core.notes import DataNote
from cstl._core.problem import Problem
from cstl._messages import InputError, listed
from cstl._types import Floats

_PROBES = 2000  # rows
_STRAIGHT = 1e-6  # of a model's variance, which its line may leave


class Published(NamedTuple):
    position: int
    coef: Floats
    errors: Floats
    term: Term | None  # the whole model, if it is more than those coefficients
    intercept: float  # NaN unless it is given, and all of the model's columns are matched
    n_rows: int = 0  # to which it was fitted, if that is known


def published_effects(problem: Problem) -> list[Published]:
    """Each source without rows that says something, as coefficients of the target's columns.

    If x_j = scale · z_k, then the source's coefficient γ_k adds γ_k / scale to β_j.
    """
    published = []
    for position, column_map in enumerate(problem.maps):
        if (effects := column_map.data.effects) is None:
            continue
        used = set(column_map.partner[column_map.scale != 0].tolist()) | {
            k for _, k, _ in column_map.entries
        }
        lacking = [name for k, name in enumerate(column_map.data.names) if k not in used]
        if effects.coef is None or effects.errors is None:
            if lacking:
                raise InputError(
                    f"The {column_map.data.title} is a model that needs {listed(lacking, 6)}, "
                    "which no column of the target matches. Give a match, or fit it without them."
                )
            published.append(_probed(problem, position, effects))
            continue
        if lacking:
            text = (
                f"The {column_map.data.title} has coefficients for {listed(lacking, 6)}, which no "
            )
            problem.notes.append(
                DataNote(f"{text}column of the target matches. They are left out.")
            )
        coef, variances = np.zeros((2, problem.target.d))
        for j, k, scale in column_map.entries:
            coef[j] += effects.coef[k] / scale
            variances[j] += (effects.errors[k] / scale) ** 2
        # A column that is 1 less some of the target's adds its coefficient to the intercept.
        reversed_ = list({k for _, k, scale in column_map.entries if scale == -1})
        intercept = np.nan if lacking else effects.intercept + effects.coef[reversed_].sum()
        published.append(
            Published(position, coef, np.sqrt(variances), None, intercept, effects.n_rows)
        )
    return [source for source in published if source.term or source.coef.any()]


def _probed(problem: Problem, position: int, effects: Effects) -> Published:
    """Its line is found on the target's rows, in which some cells are swapped for other rows'."""
    target, column_map = problem.target, problem.maps[position]
    first = {k: (j, scale) for j, k, scale in reversed(column_map.entries)}
    columns, scale = map(np.array, zip(*(first[k] for k in range(effects.width)), strict=True))
    function = ForeignModel(
        effects.model,
        column_map.data.title,
        effects.labels,
        scale,
        1.0 * (scale == -1),
        column_map.data.likelihood.family.has_log_link,
    )
    rng = np.random.default_rng(problem.seed)
    shape = (max(_PROBES, 2 * columns.size), columns.size)
    rows = np.where(
        rng.random(shape) < 0.5,
        rng.integers(target.n, size=shape),
        rng.integers(target.n, size=(shape[0], 1)),
    )
    probes = target.X[rows, columns]
    term = Term.fitted(columns, function, probes)
    coef = np.zeros(target.d)
    np.add.at(coef, columns, term.slopes[:, 0])
    is_straight = np.var(term.remainders(target.X)) <= _STRAIGHT * np.var(target.X @ coef)
    return Published(position, coef, 0 * coef, None if is_straight else term, float(term.level[0]))
