"""What the Lasso kernel is given, keeps and fills in."""

import threading
from typing import NamedTuple

import numpy as np

from cstl._compiling.lanes import LANES
from cstl._core.numerics.linalg import aligned_empty
from cstl._solvers.lasso.panel import ROWS
from cstl._types import Flags, Floats, Ints

WORD = 8  # flags


class Folds(NamedTuple):
    """Training sets, each described as all rows less its held-out ones. The last is all rows."""

    gram: Floats  # XᵀX of all rows
    design: Floats  # each fold's Hᵀ, end to end
    ones: Floats  # the intercept's column
    y: Floats
    edges: Ints  # between the folds' rows
    n_train: Floats
    y_mean: Floats
    # With a row for each training set:
    mean: Floats
    scale: Floats  # infinite for a column that is constant there
    moment: Floats  # the covariance of each column with the response
    length: Floats  # ‖H_j‖


class Fold(NamedTuple):
    gram: Floats
    held_out: Floats  # Hᵀ
    held_out_cells: Floats  # the same, flat
    held_out_ones: Floats
    held_out_y: Floats
    n_train: int
    y_mean: float
    mean: Floats
    scale: Floats
    moment: Floats
    length: Floats


class ActiveSet(NamedTuple):
    """A fold's current solution. Those of all folds are stacked along a first axis."""

    size: Ints
    # Only the first `size[0]` entries of these are in use:
    column: Ints
    sign: Floats
    coef: Floats
    factor: Floats  # Cholesky factor of the active columns' covariance
    # For every column. All zeros are a valid start for these and the rest.
    correlation: Floats  # with the residual
    earlier: Floats  # the same, one penalty before
    held_out_term: Floats  # its part of the correlation...
    slack: Floats  # ...and the most by which that is out of date
    fitted: Floats  # Hb
    last_step: Floats  # the penalty, and by how much it fell


class Stretch(NamedTuple):
    """Some consecutive penalties, and room for each fold's results at each."""

    penalties: Floats
    coefs: Floats  # may be for the last folds only
    intercepts: Floats
    held_out_rss: Floats
    first_fold: int  # of those to solve
    end_fold: int


class StepWorkspace(NamedTuple):
    """Room for the steps. They create no array, as counting references would double their time."""

    kkt_residual: Floats
    step: Floats  # twice as long as `kkt_residual`
    products: Floats
    is_marked: Flags
    marked_words: Ints  # the same memory, to pass over many flags at once
    marked: Ints
    panel: Floats
    held_out_panel: Floats
    starts: Ints


def work_for(states: ActiveSet) -> StepWorkspace:
    room = states.column.shape[1]
    width = states.correlation.shape[1]
    words = np.zeros(1 + width // WORD, np.int64)
    lists = np.empty(room), np.empty(2 * room), np.empty(max(width, states.fitted.shape[1]))
    marks = words.view(bool), words, np.empty(width + WORD, np.int64)
    panels = aligned_empty(room + ROWS, LANES), aligned_empty(states.fitted.shape[1] + 1, LANES)
    return StepWorkspace(*lists, *marks, *panels, np.empty(ROWS, np.int64))


_LARGEST_SCRATCH = 2**21  # numbers
_SPARE_ROOM = 128  # active columns
_thread = threading.local()


def empty_states(n_folds: int, most_held_out: int) -> ActiveSet:
    none = np.empty((n_folds, 0))
    whole = np.zeros((n_folds, 1), np.int64)
    states = ActiveSet._make([whole, whole[:, :0], *[none] * 9])
    return states._replace(fitted=np.empty((n_folds, most_held_out)))


def enlarged(states: ActiveSet, most_active: int, width: int, is_final: bool) -> ActiveSet:
    """The same solutions with more room, among `width` columns, but without their correlations.

    If the width `is_final` and small, all the room comes at once, in memory that this thread's
    next path uses again. Otherwise it comes as needed, since it could outgrow the data.
    """
    n_folds, size = len(states.size), int(states.size.max())
    by_column = aligned_empty(4, n_folds, width)
    by_column[:] = 0.0
    fresh = *by_column, np.zeros(states.fitted.shape), np.zeros((n_folds, 2))
    if max(size + 1, _SPARE_ROOM) <= states.column.shape[1]:  # only the width has changed
        return ActiveSet._make([*states[:5], *fresh])
    room = most_active
    if is_final and (length := n_folds * room * (room + 1) // 2) < _LARGEST_SCRATCH:
        factor = _scratch(length).reshape(n_folds, -1)
    else:
        room = min(max(size + size // 3, _SPARE_ROOM), most_active)
        factor = np.empty((n_folds, room * (room + 1) // 2))
    lists = np.empty((n_folds, room), np.int64), *np.empty((2, n_folds, room)), factor
    if size:
        filled = size, size, size, size * (size + 1) // 2
        for new, old, count in zip(lists, states[1:], filled, strict=False):
            new[:, :count] = old[:, :count]
    return ActiveSet._make([states.size, *lists, *fresh])


def _scratch(length: int) -> Floats:
    """Fresh pages would cost more than a fit."""
    if getattr(_thread, "scratch", np.empty(0)).size <= length:
        _thread.scratch = np.empty(length + 1)
    return _thread.scratch[:length]
