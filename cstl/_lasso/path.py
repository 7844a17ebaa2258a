"""Lasso paths for all folds of one data set, over one shared working set of columns."""

import numpy as np

from cstl._data.columns import column_sums
from cstl._data.domain import Domain, standardised
from cstl._lasso.active_set import TOLERANCE, ActiveSet, Fold, Stretch, follow_path
from cstl._lasso.reuse import reusable
from cstl._lasso.screening import Screen
from cstl._types import Floats, Ints

_WHOLE_GRAM_COLUMNS = 1000  # up to here one Gram matrix costs less than screening all folds
_NEAR_ENTRY = 0.9  # a column this close to its penalty joins the working set in advance
CONSTANT_VARIANCE = 1e-11


class FoldPaths:
    """Follows the Lasso path on each training set, and last on all rows, in step.

    As in glmnet, each training set is centred and standardised by its own rows. Penalties and
    coefficients are those of `domain`, whose response and columns have unit spread.
    """

    def __init__(self, domain: Domain, fold_of_row: Ints) -> None:
        """`domain` is in its own units. Folds count from 0, and -1 marks a row never held out."""
        self.domain = standardised(domain)
        self.converged = True
        self._order = np.argsort(fold_of_row, kind="stable")
        edges = np.searchsorted(fold_of_row[self._order], np.arange(fold_of_row.max() + 2))
        self._held_out = [*map(slice, edges[:-1], edges[1:]), slice(0, 0)]
        self._trains = (fold_of_row != np.arange(len(self._held_out))[:, None]).astype(float)
        self._n_train = self._trains.sum(axis=1)
        self._describe_folds(fold_of_row, domain.has_intercept)

        self.largest_penalty = float(np.abs(self._moment[-1]).max())
        self._previous = self.largest_penalty
        self.columns = np.empty(0, np.int64)
        self._design = np.empty((domain.n, 0))
        self._gram = np.empty((0, 0))
        self._states = [_empty_state(rows.stop - rows.start) for rows in self._held_out]
        if self.domain.d <= _WHOLE_GRAM_COLUMNS and self.fold_sizes.size:
            self._widen(np.arange(self.domain.d))
        else:
            centred = self.domain.response - self._y_mean[:, None]
            start = self._duals(centred[:, None], np.array([self.largest_penalty or 1.0]))
            self._screen = Screen(self.domain, self._scale, self._n_train, start[:, 0])
            self._widen(np.sort(np.argsort(-np.abs(self._moment[-1]))[:64]))

    @property
    def fold_sizes(self) -> Floats:
        return self.domain.n - self._n_train[:-1]

    def advance(self, penalties: Floats) -> tuple[Floats, Floats]:
        """Solve at the next, decreasing penalties.

        Returns the coefficients of `columns` on all rows, of shape (penalties, columns), and the
        held-out mean squared errors, of shape (penalties, folds).
        """
        n_folds = len(self._folds)
        while True:
            coefs = np.empty((n_folds, penalties.size, self.columns.size))
            intercepts, errors = np.empty((2, n_folds, penalties.size))
            for f, (fold, state) in enumerate(zip(self._folds, self._states, strict=True)):
                stretch = Stretch(penalties, coefs[f], intercepts[f], errors[f])
                self.converged &= follow_path(fold, state, self._previous, stretch)
            self._previous = float(penalties[-1])
            if self.columns.size == self.domain.d or self._holds(penalties, coefs, intercepts):
                return coefs[-1].copy(), errors[:-1].T / self.fold_sizes

    def _describe_folds(self, fold_of_row: Ints, fit_intercept: bool) -> None:
        """Each training set's moments: the sums over all rows, less those over its fold."""
        domain, n_train = self.domain, self._n_train[:, None]
        parts = column_sums(domain.X, domain.x_offset, domain.response, fold_of_row + 1)
        sums = parts.sum(axis=1, keepdims=True).repeat(len(n_train), axis=1)
        sums[:, :-1] -= parts[:, 1:]
        total, squares, products = sums
        self._y_mean = fit_intercept * (self._trains @ domain.response) / self._n_train
        self._mean = fit_intercept * total * domain.x_factor / n_train
        self._moment = products * domain.x_factor / n_train - self._mean * self._y_mean[:, None]
        variance = squares * domain.x_factor**2 / n_train - self._mean**2
        self._scale = np.sqrt(np.where(variance > CONSTANT_VARIANCE, variance, np.inf))

    def _widen(self, added: Ints) -> None:
        """Add columns to the working set, keeping each fold's solution."""
        new = self.domain.columns(added, self._order)
        if self.columns.size:
            cross = self._design.T @ new
            self._gram = np.block([[self._gram, cross], [cross.T, new.T @ new]])
            self._design = np.hstack([self._design, new])
        else:
            self._gram, self._design = _gram(new), new
        self.columns = np.concatenate([self.columns, added])
        self._folds = [
            Fold(
                self._gram,
                self._design[rows],
                self.domain.response[self._order[rows]],
                np.arange(rows.stop - rows.start),
                int(self._n_train[f]),
                float(self._y_mean[f]),
                self._mean[f, self.columns],
                self._scale[f, self.columns],
                self._moment[f, self.columns],
            )
            for f, rows in enumerate(self._held_out)
        ]
        # In one block, which the allocator keeps for the next fit instead of returning its pages.
        room = min(self.domain.n + 1, self.columns.size)
        factors = np.empty((len(self._folds), room * (room + 1) // 2))
        self._states = list(map(_widened, self._states, self._folds, factors))

    def _duals(self, residuals: Floats, penalties: Floats) -> Floats:
        return residuals * (self._trains / self._n_train[:, None])[:, None] / penalties[:, None]

    def _holds(self, penalties: Floats, coefs: Floats, intercepts: Floats) -> bool:
        """Check optimality outside the working set, and widen it where columns come close."""
        residuals = self.domain.response - intercepts[:, :, None]
        fitted = coefs.reshape(-1, self.columns.size) @ self._design.T
        residuals[:, :, self._order] -= fitted.reshape(residuals.shape)
        closeness = self._screen.check(self._duals(residuals, penalties), self.columns)

        near = np.flatnonzero(closeness > _NEAR_ENTRY)
        if near.size:
            nearest = near[np.argsort(-closeness[near])[: max(self.columns.size, 256)]]
            self._widen(np.sort(nearest))
        if closeness.max() > 1 + TOLERANCE / penalties[-1]:
            return False
        self._screen.move_on()
        return True


@reusable
def _gram(design: Floats) -> Floats:
    return design.T @ design


def _empty_state(n_held_out: int) -> ActiveSet:
    none, rows = np.empty(0), np.empty((0, n_held_out))
    return ActiveSet(np.zeros(1, np.int64), np.empty(0, np.int64), none, none, rows, *[none] * 3)


def _widened(state: ActiveSet, fold: Fold, factor: Floats) -> ActiveSet:
    size, known, width = int(state.size[0]), state.correlation.size, fold.mean.size
    room = min(fold.n_train + 1, width)
    wider = ActiveSet(
        state.size,
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty((room, len(fold.held_out))),
        factor,
        fold.moment.copy(),
        np.zeros(width),
    )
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
