"""Going down a grid of penalties, stretch by stretch, until the validation error has turned up."""

import math
from bisect import bisect_left
from operator import neg
from typing import NamedTuple

import numpy as np

from cstl._solvers.lasso.family_path import FamilyPaths
from cstl._solvers.lasso.path import FoldPaths
from cstl._types import Floats

Paths = FoldPaths | FamilyPaths

_LONG_STRIDE, _SHORT_STRIDE = 0.58, 0.84  # by which the penalty falls between looks at the error
_CHEAP_MODEL = 30  # with fewer non-zero coefficients, going on costs next to nothing


class Ending(NamedTuple):
    patience: float  # the factor by which the penalty must have passed the best one
    rise: float  # of the error since then, in paired standard errors


LATE_STOP = Ending(0.76, 3.0)
EARLY_STOP = Ending(0.84, 1.0)  # for a fit on which only a clear decision hangs


def descend(
    paths: Paths, grid: Floats, share: Floats, ending: Ending | None
) -> tuple[list[Floats], Floats]:
    """What `paths.advance` gives at each penalty that was reached. `share` weighs the folds."""
    coefs: list[Floats] = []
    errors = np.empty((grid.size, share.size))
    penalties = grid.tolist()
    size = 0
    is_quadratic = paths.domain.likelihood.is_quadratic
    while (start := len(coefs)) < grid.size:
        # Each look costs a family new factors, and a model of half the columns has little to grow.
        is_grown = not is_quadratic and 2 * size > paths.domain.d
        stride = _SHORT_STRIDE if size >= _CHEAP_MODEL / 2 and not is_grown else _LONG_STRIDE
        stop = _count_above(penalties, stride * penalties[start])
        if ending is EARLY_STOP and size >= _CHEAP_MODEL:  # it looks as soon as the path could end
            best = penalties[errors[:start].dot(share).argmin()]
            stop = min(stop, _count_above(penalties, ending.patience * best) + 1)
        stop = max(stop, start + 1)
        new_coefs, errors[start:stop] = paths.advance(grid[start:stop])
        coefs.extend(new_coefs)
        size = int(np.count_nonzero(coefs[-1]))
        is_costly = size >= _CHEAP_MODEL or not is_quadratic
        if ending and is_costly and _has_turned_up(penalties, errors[:stop], share, ending):
            break
    return coefs, errors[: len(coefs)]


def standard_error(fold_values: Floats, share: Floats) -> float:
    deviations = fold_values - share.dot(fold_values)
    return math.sqrt(share.dot(deviations * deviations) / (share.size - 1))


def _count_above(decreasing: list[float], level: float) -> int:
    return bisect_left(decreasing, -level, key=neg)


def _has_turned_up(penalties: list[float], errors: Floats, share: Floats, ending: Ending) -> bool:
    best = errors.dot(share).argmin()
    if penalties[len(errors) - 1] > ending.patience * penalties[best]:
        return False
    rise = errors[-1] - errors[best]
    clear = min(ending.rise * standard_error(rise, share), standard_error(errors[best], share))
    return bool(share.dot(rise) > clear)
