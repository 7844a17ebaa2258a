"""Memory for the active sets of all folds."""

import threading

import numpy as np

from cstl._lasso.active_set import ActiveSet
from cstl._linalg import aligned_empty
from cstl._types import Floats

_LARGEST_SCRATCH = 2**22  # numbers
_SPARE_ROOM = 128  # active columns
_VECTOR = 8  # numbers that the widest instructions take at once
_thread = threading.local()


def empty_states(n_folds: int, most_held_out: int) -> ActiveSet:
    none, whole = np.empty((n_folds, 0)), np.zeros((n_folds, 1), np.int64)
    held_out = np.empty((n_folds, 0, -(-most_held_out // _VECTOR) * _VECTOR))
    return ActiveSet(whole, whole[:, :0], none, none, held_out, none, none, none)


def enlarged(states: ActiveSet, most_active: int, width: int, is_final: bool) -> ActiveSet:
    """The same solutions with more room, among `width` columns, but without their correlations.

    If the width `is_final` and small, all the room comes at once, in memory that this thread's
    next path uses again. Otherwise it comes as needed, since it could outgrow the data.
    """
    (n_folds, _, padded), size = states.held_out.shape, int(states.size.max())

    def length(room: int) -> int:
        return n_folds * (room * padded + room * (room + 1) // 2)

    correlations = aligned_empty(n_folds, width), np.zeros((n_folds, width))
    if max(size + 1, _SPARE_ROOM) <= states.column.shape[1]:  # only the width has changed
        return states._replace(correlation=correlations[0], drift=correlations[1])
    if is_final and length(most_active) < _LARGEST_SCRATCH:
        room, block = most_active, _scratch(length(most_active))
    else:
        room = min(max(size + size // 3, _SPARE_ROOM), most_active)
        block = aligned_empty(length(room))
    split = n_folds * room * padded
    larger = ActiveSet(
        states.size,
        np.empty((n_folds, room), np.int64),
        np.empty((n_folds, room)),
        np.empty((n_folds, room)),
        block[:split].reshape(n_folds, room, padded),
        block[split:].reshape(n_folds, -1),
        *correlations,
    )
    if size:
        filled = (1, size, size, size, size, size * (size + 1) // 2)
        for new, old, count in zip(larger, states, filled, strict=False):
            new[:, :count] = old[:, :count]
    return larger


def _scratch(length: int) -> Floats:
    """Fresh pages would cost more than a fit."""
    if getattr(_thread, "scratch", np.empty(0)).size <= length:
        _thread.scratch = aligned_empty(length + 1)
    return _thread.scratch[:length]
