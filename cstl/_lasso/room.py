"""Memory for the active sets of all folds."""

import threading

import numpy as np

from cstl._lasso.active_set import ActiveSet
from cstl._types import Floats

_LARGEST_SCRATCH = 2**22  # numbers
_VECTOR = 8  # numbers that the widest instructions take at once
_thread = threading.local()


def empty_states(n_folds: int, most_held_out: int) -> ActiveSet:
    none, whole = np.empty((n_folds, 0)), np.zeros((n_folds, 1), np.int64)
    held_out = np.empty((n_folds, 0, -(-most_held_out // _VECTOR) * _VECTOR))
    return ActiveSet(whole, whole[:, :0], none, none, held_out, none, none, none)


def enlarged(states: ActiveSet, room: int, width: int, *, is_only: bool) -> ActiveSet:
    """The same solutions, with `room` for active columns among `width`, but no correlations.

    A path that says it `is_only` enlarged once gets memory that its thread's next path reuses.
    """
    n_folds, _, padded = states.held_out.shape
    split = n_folds * room * padded
    length = split + n_folds * room * (room + 1) // 2
    block = _scratch(length) if is_only and length < _LARGEST_SCRATCH else np.empty(length)
    larger = ActiveSet(
        states.size,
        np.empty((n_folds, room), np.int64),
        np.empty((n_folds, room)),
        np.empty((n_folds, room)),
        block[:split].reshape(n_folds, room, padded),
        block[split:].reshape(n_folds, -1),
        np.empty((n_folds, width)),
        np.zeros((n_folds, width)),
    )
    if size := int(states.size.max()):
        filled = (1, size, size, size, size, size * (size + 1) // 2)
        for new, old, count in zip(larger, states, filled, strict=False):
            new[:, :count] = old[:, :count]
    return larger


def _scratch(length: int) -> Floats:
    """Fresh pages would cost more than a fit."""
    if getattr(_thread, "scratch", np.empty(0)).size <= length:
        _thread.scratch = np.empty(length + 1)
    return _thread.scratch[:length]
