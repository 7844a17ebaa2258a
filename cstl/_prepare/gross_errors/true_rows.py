"""Whether an extreme row is a true one, as its predictors explain its response.

A slip changes one cell, so the row no longer follows the others' line. A true row follows that line
out to where it lies. Both are judged on the scale of the link, by a Lasso on the other rows.
"""

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, reciprocal
from cstl._prepare.gross_errors.far_values import GrossError, has_residuals, without
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._types import Floats

_DEPARTS = 4.0  # standard deviations, by which a response that needs explaining is off
_SLOPE_ERRORS = 3.0  # standard errors, within which an extended slope may be off


def unexplained(data: Dataset, suspects: list[GrossError], seed: int) -> list[GrossError]:
    """The suspects whose response a Lasso of the other rows cannot account for."""
    if not suspects or not has_residuals(rest := without(data, suspects)):
        return suspects
    lasso = tuned_lasso(rest, seed, True).least_error
    responses = data.linear_response()
    fitted = lasso.predict(rest.X)
    residuals = rest.linear_response() - fitted
    return [
        suspect
        for suspect in suspects
        if not _is_explained(
            data.X[suspect.row],
            responses[suspect.row] - np.mean(rest.linear_response()),
            rest,
            lasso.coef,
            residuals - residuals.mean(),
        )
    ]


def _is_explained(
    row: Floats, departure: float, rest: Dataset, coef: Floats, residuals: Floats
) -> bool:
    """`departure` is the row's response less the others' mean."""
    columns, noise = own_units(rest, True), float(np.std(residuals))
    shifts = row - rest.X.mean(axis=0)
    predicted = shifts @ coef
    if abs(departure) > _DEPARTS * noise and abs(departure - predicted) <= abs(departure) / 2:
        return True

    # The Lasso has shrunk the slope of the row's most extreme column, which is here freed.
    j = int(np.argmax(np.abs(shifts) * reciprocal(columns.spread)))
    centred = rest.X[:, j] - rest.X[:, j].mean()
    if not (squares := centred @ centred):
        return False
    needed = departure - (predicted - coef[j] * shifts[j])
    given = (coef[j] + centred @ residuals / squares) * shifts[j]
    doubt = _SLOPE_ERRORS * noise * abs(shifts[j]) / np.sqrt(squares)
    return bool(
        abs(needed) > _DEPARTS * noise and abs(needed - given) <= max(abs(needed) / 2, doubt)
    )
