"""Lasso paths for all folds of one data set, over one shared working set of columns."""

import threading
from dataclasses import replace

import numpy as np

from cstl._data.domain import Domain
from cstl._lasso.active_set import TOLERANCE, ActiveSet, Fold, Stretch, follow_path
from cstl._lasso.folds import folded_design
from cstl._lasso.screening import Screen
from cstl._types import Floats, Ints, Matrix

_NEAR_ENTRY = 0.9  # a column this close to its penalty joins the working set in advance
_SPARE_ROOM = 128  # active columns
_LARGEST_SCRATCH = 2**22  # numbers
_thread = threading.local()


class FoldPaths:
    """Follows the Lasso path on each training set, and last on all rows, in step.

    As in glmnet, each training set is centred and standardised by its own rows. Penalties and
    coefficients are those of `domain`, whose response and columns have unit spread.
    """

    def __init__(self, X: Matrix, y: Floats, fold_of_row: Ints, fit_intercept: bool) -> None:
        """`fold_of_row` numbers the folds from 0. A row marked -1 is never held out."""
        self._folded = folded = folded_design(X, fold_of_row, fit_intercept)
        level = fit_intercept * float(y[0] if np.ptp(y) == 0 else y.mean())
        domain = Domain(X, y, folded.x_offset, level, folded.x_factor, has_intercept=fit_intercept)
        self.domain = domain = replace(domain, y_unit=domain.y_spread or 1.0)
        self.converged, self._sorted_y = True, domain.response[folded.order]
        self._y_mean = fit_intercept * (folded.trains @ domain.response) / folded.n_train
        self._moment = (
            self._products() / folded.n_train[:, None] - folded.mean * self._y_mean[:, None]
        )

        self.largest_penalty = float(np.abs(self._moment[-1]).max())
        self._previous = self.largest_penalty
        self._design, self._gram = folded.columns, folded.gram
        self.columns = np.arange(len(self._gram))
        self._folds: list[Fold] = []
        self._states = [_empty_state(rows.stop - rows.start) for rows in folded.held_out]
        if folded.is_whole:
            self._lay_out()
        else:
            centred = domain.response - self._y_mean[:, None]
            start = self._duals(centred[:, None], np.array([self.largest_penalty or 1.0]))
            self._screen = Screen(domain, folded.scale, folded.n_train, start[:, 0])
            self._widen(np.sort(np.argsort(-np.abs(self._moment[-1]))[:64]))

    @property
    def fold_sizes(self) -> Floats:
        return self.domain.n - self._folded.n_train[:-1]

    def advance(self, penalties: Floats) -> tuple[Floats, Floats]:
        """Solve at the next, decreasing penalties.

        Returns the coefficients of `columns` on all rows, of shape (penalties, columns), and the
        held-out mean squared errors, of shape (penalties, folds).
        """
        n_folds = len(self._folds)
        while True:
            # With all columns in play there is nothing to check, so only the last fold's are kept.
            is_complete = self.columns.size == self.domain.d
            coefs = np.empty((1 if is_complete else n_folds, penalties.size, self.columns.size))
            intercepts, errors = np.empty((2, n_folds, penalties.size))
            for f in range(n_folds):
                stretch = Stretch(
                    penalties, coefs[0 if is_complete else f], intercepts[f], errors[f]
                )
                self.converged &= self._follow(f, stretch)
            self._previous = float(penalties[-1])
            if is_complete or self._holds(penalties, coefs, intercepts):
                return coefs[-1].copy(), errors[:-1].T / self.fold_sizes

    def _follow(self, f: int, stretch: Stretch) -> bool:
        fold, previous = self._folds[f], self._previous
        while not follow_path(fold, state := self._states[f], previous, stretch):
            if not state.size[0] == state.column.size < _most_active(fold):
                return False
            self._states[f], previous = _with_room(state, fold), float(stretch.penalties[0])
        return True

    def _products(self) -> Floats:
        """Xᵀy on each training set."""
        domain, folded = self.domain, self._folded
        if not folded.is_whole:
            responses = folded.trains * domain.response
            centring = np.outer(responses.sum(axis=1), domain.x_offset)
            return (responses @ domain.X - centring) * domain.x_factor
        parts = np.array([self._sorted_y[rows] @ folded.columns[rows] for rows in folded.held_out])
        never = slice(folded.held_out[0].start if len(parts) > 1 else None)
        return self._sorted_y[never] @ folded.columns[never] + parts.sum(axis=0) - parts

    def _widen(self, added: Ints) -> None:
        """Add columns to the working set, keeping each fold's solution."""
        self._folds.clear()  # they would keep the old arrays alive beside the new ones
        new, known = self.domain.columns(added, self._folded.order), self.columns.size
        self._gram = np.pad(self._gram, (0, added.size))
        self._design = np.hstack([self._design, new])
        self._gram[known:] = new.T @ self._design
        self._gram[:known, known:] = self._gram[known:, :known].T
        self.columns = np.concatenate([self.columns, added])
        self._lay_out()

    def _lay_out(self) -> None:
        folded = self._folded
        self._folds = [
            Fold(
                self._gram,
                self._design[rows],
                self._sorted_y[rows],
                np.arange(rows.stop - rows.start),
                int(folded.n_train[f]),
                float(self._y_mean[f]),
                folded.mean[f].take(self.columns),
                folded.scale[f].take(self.columns),
                self._moment[f].take(self.columns),
                folded.covariances,
                folded.filled,
                folded.row_of[f],
            )
            for f, rows in enumerate(folded.held_out)
        ]
        if folded.is_whole:
            room, rows = _most_active(self._folds[-1]), int(self.fold_sizes.max(initial=0))
            blocks = _scratch((len(self._folds), _block_size(room, rows)))
            self._states = list(
                map(_widened, self._states, self._folds, [room] * len(blocks), blocks)
            )
        else:
            for f, fold in enumerate(self._folds):
                self._states[f] = _with_room(self._states[f], fold)

    def _duals(self, residuals: Floats, penalties: Floats) -> Floats:
        return (
            residuals
            * (self._folded.trains / self._folded.n_train[:, None])[:, None]
            / penalties[:, None]
        )

    def _holds(self, penalties: Floats, coefs: Floats, intercepts: Floats) -> bool:
        """Check optimality outside the working set, and widen it where columns come close."""
        residuals = self.domain.response - intercepts[:, :, None]
        fitted = coefs.reshape(-1, self.columns.size) @ self._design.T
        residuals[:, :, self._folded.order] -= fitted.reshape(residuals.shape)
        closeness = self._screen.check(self._duals(residuals, penalties), self.columns)

        near = np.flatnonzero(closeness > _NEAR_ENTRY)
        if near.size:
            beyond = int(np.count_nonzero(closeness > 1))
            count = max(min(2 * beyond, self.columns.size), 256)
            nearest = near[np.argsort(-closeness[near])[:count]]
            self._widen(np.sort(nearest))
        if closeness.max() > 1 + TOLERANCE / penalties[-1]:
            return False
        self._screen.move_on()
        return True


def _scratch(shape: tuple[int, int]) -> Floats:
    """Memory that this thread's next path will use again, as fresh pages cost more than a fit."""
    size = shape[0] * shape[1]
    if size > _LARGEST_SCRATCH:
        return np.empty(shape)
    if getattr(_thread, "scratch", np.empty(0)).size <= size:
        _thread.scratch = np.empty(size + 1)
    return _thread.scratch[:size].reshape(shape)


def _empty_state(n_held_out: int) -> ActiveSet:
    none, rows = np.empty(0), np.empty((0, n_held_out))
    return ActiveSet(np.zeros(1, np.int64), np.empty(0, np.int64), none, none, rows, *[none] * 3)


def _most_active(fold: Fold) -> int:
    return min(fold.n_train + 1, fold.mean.size)


def _block_size(room: int, n_held_out: int) -> int:
    return room * (room + 1) // 2 + room * n_held_out


def _with_room(state: ActiveSet, fold: Fold) -> ActiveSet:
    """A factor for as many columns as there are rows could outgrow the data."""
    room = min(3 * int(state.size[0]) // 2 + _SPARE_ROOM, _most_active(fold))
    return _widened(state, fold, room, np.empty(_block_size(room, len(fold.held_out))))


def _widened(state: ActiveSet, fold: Fold, room: int, block: Floats) -> ActiveSet:
    size, known, width = int(state.size[0]), state.correlation.size, fold.mean.size
    room = min(room, _most_active(fold))
    wider = ActiveSet(
        state.size,
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        block[: room * len(fold.held_out)].reshape(room, len(fold.held_out)),
        block[room * len(fold.held_out) :],
        fold.moment.copy(),
        np.zeros(width),
    )
    if not known:
        return wider
    filled = (1, size, size, size, size, size * (size + 1) // 2, known, known)
    for new, old, count in zip(wider, state, filled, strict=True):
        new[:count] = old[:count]
    if size:
        column, coef = state.column[:size], state.coef[:size]
        products = coef @ fold.gram[column, known:]
        products -= (coef @ state.held_out[:size]) @ fold.held_out[:, known:]
        covariance = products / fold.n_train - (fold.mean[column] @ coef) * fold.mean[known:]
        wider.correlation[known:] -= covariance
    return wider
