"""Lasso paths for all folds of one data set, over one shared working set of columns."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from cstl._core.data.domain import Domain
from cstl._core.data.stacked import as_matrix
from cstl._core.numerics.columns import column_sums
from cstl._solvers.lasso.active_set import TOLERANCE, follow_paths
from cstl._solvers.lasso.folds import FoldedDesign, TransposedParts, folded_design
from cstl._solvers.lasso.screening import Screen
from cstl._solvers.lasso.state import Folds, Stretch, empty_states, enlarged, work_for
from cstl._types import Floats, Ints, Matrix

_LARGE_FIT = 40  # non-zero coefficients
_NEAR_ENTRY = 0.9  # a column this close to its penalty joins the working set in advance


class FoldPaths:
    """Follows the Lasso path on each training set, and last on all rows, in step.

    As in glmnet, each training set is centred and standardised by its own rows. Penalties and
    coefficients are those of `domain`, whose response and columns have unit spread.
    """

    def __init__(
        self, X: Matrix, y: Floats, fold_of_row: Ints, fit_intercept: bool, borrow: bool = False
    ) -> None:
        """`fold_of_row` numbers the folds from 0. A row marked -1 is never held out."""
        fold = partial(FoldedDesign, borrow=True) if borrow else folded_design
        self.folded = folded = fold(X, fold_of_row, fit_intercept)
        X = as_matrix(X) if folded.is_tall or not folded.is_whole else X
        level = 0.0
        if fit_intercept:
            level = float(y[0] if (y == y[0]).all() else y.sum() / y.size)
        unit = math.sqrt((y - level) @ (y - level) / y.size) or 1.0
        scaling = folded.x_offset, level, folded.x_factor, unit
        self.domain = domain = Domain(X, y, *scaling, has_intercept=fit_intercept)
        self.converged = True
        self._sorted_y = domain.response[folded.order]
        self._y_mean = np.zeros(folded.n_train.size)
        if fit_intercept:
            self._y_mean = folded.trains @ domain.response / folded.n_train
        self._unexplained = np.zeros(folded.n_train.size - 1)  # of a fold's y, by any fit
        products = self._condensed_products(fold_of_row) if folded.is_tall else self._products()
        self._moment = products / folded.n_train[:, None] - folded.mean * self._y_mean[:, None]

        self.largest_penalty = float(np.abs(self._moment[-1]).max())
        self._paused_at, self._paused_coef = 0.0, np.empty(0)
        self.fold_sizes = domain.n - folded.n_train[:-1]
        self.columns = np.arange(len(folded.gram))
        self._states = empty_states(folded.n_train.size, int(np.diff(folded.edges).max()))
        self._lay_out(folded.gram, folded.design)
        if not folded.is_whole:
            centred = domain.response - self._y_mean[:, None]
            start = self._duals(centred[:, None], np.array([self.largest_penalty or 1.0]))
            self._screen = Screen(domain, folded.scale, folded.n_train, start[:, 0])
            self._widen(np.sort(np.argsort(-np.abs(self._moment[-1]))[:64]))

    def advance(self, penalties: Floats) -> tuple[Floats, Floats]:
        """Solve at the next, decreasing penalties.

        Returns the coefficients of `columns` on all rows, of shape (penalties, columns), and the
        held-out mean squared errors, of shape (penalties, folds). Only one or two large fits to
        all rows are ever wanted, so the last one may be repeated, and left to `refined`.
        """
        n_folds = self._y_mean.size
        while True:
            # With all columns in play there is nothing to check, so only the last fold's are kept.
            is_complete = self.columns.size == self.domain.d
            coefs = np.empty((1 if is_complete else n_folds, penalties.size, self.columns.size))
            intercepts, errors = np.empty((2, n_folds, penalties.size))
            is_paused = self._paused_at > 0
            self._follow(Stretch(penalties, coefs, intercepts, errors, 0, n_folds - is_paused))
            if is_complete or self._holds(penalties, coefs, intercepts):
                break
        if is_paused:
            coefs[-1] = self._paused_coef
        elif is_complete and self._states.size[-1, 0] >= _LARGE_FIT:
            self._paused_at = penalties[-1]
            self._paused_coef = coefs[-1, -1]
        return coefs[-1].copy(), (errors[:-1].T + self._unexplained) / self.fold_sizes

    def refined(self, coef: Floats, penalty: float) -> Floats:
        """The solution on all rows, given what `advance` returned at that penalty."""
        if not penalty < self._paused_at:
            return coef
        n_folds, coefs = self._y_mean.size, np.empty((1, 1, coef.size))
        unused = np.empty((n_folds, 1)), np.empty((n_folds, 1))
        self._follow(Stretch(np.array([penalty]), coefs, *unused, n_folds - 1, n_folds))
        return coefs[0, 0]

    def _follow(self, stretch: Stretch) -> None:
        while not follow_paths(self._folds, self._states, self._work, stretch):
            if not self._states.size.max() == self._states.column.shape[1] < self._most_active:
                self.converged = False
                break
            self._make_room()

    def _products(self) -> Floats:
        """Xᵀy on each training set."""
        domain, folded = self.domain, self.folded
        if folded.is_whole:
            return folded.products(self._sorted_y)
        responses = folded.trains * domain.response
        centring = np.outer(responses.sum(axis=1), domain.x_offset)
        return (responses @ domain.X - centring) * domain.x_factor

    def _condensed_products(self, fold_of_row: Ints) -> Floats:
        """The same for a tall design, whose response is condensed on the way."""
        domain = self.domain
        folded = self.folded
        size = self._y_mean.size
        y, part = domain.response, fold_of_row + 1
        parts = column_sums(domain.X, domain.x_offset, y, part)[2] * domain.x_factor
        totals, squares = (np.bincount(part, values, size)[1:] for values in (y, y * y))
        self._sorted_y = z = folded.condensed_response(np.column_stack([parts[1:], totals]))
        explained = [z[a:b] @ z[a:b] for a, b in pairwise(folded.edges[:-1])]
        self._unexplained = np.maximum(squares - explained, 0.0)
        return parts.sum(axis=0) - np.vstack([parts[1:], np.zeros(domain.d)])

    def _widen(self, added: Ints) -> None:
        """Add columns to the working set, keeping each fold's solution."""
        gram, known = self._folds.gram, self.columns.size
        del self._folds, self._design  # it would keep both old arrays alive beside the new ones
        gram = np.pad(gram, (0, added.size))
        self.columns = np.concatenate([self.columns, added])
        design = self.domain.columns(self.columns, self.folded.order)
        gram[known:] = design[:, known:].T @ design
        gram[:known, known:] = gram[known:, :known].T
        self._lay_out(gram, TransposedParts(design, self.folded.edges))

    def _lay_out(self, gram: Floats, design: TransposedParts) -> None:
        folded, self._design = self.folded, design
        moments = [folded.mean, folded.scale, self._moment]
        if not folded.is_whole:
            moments = [values.take(self.columns, axis=1) for values in moments]
        rows = design.cells, folded.ones, self._sorted_y, folded.edges, folded.n_train
        self._folds = Folds._make([gram, *rows, self._y_mean, *moments, design.lengths])
        self._most_active = min(self.domain.n + 1, self.columns.size)
        self._make_room()

    def _make_room(self) -> None:
        is_final = self.folded.is_whole
        self._states = enlarged(self._states, self._most_active, self.columns.size, is_final)
        self._work = work_for(self._states)

    def _duals(self, residuals: Floats, penalties: Floats) -> Floats:
        return (
            residuals
            * (self.folded.trains / self.folded.n_train[:, None])[:, None]
            / penalties[:, None]
        )

    def _holds(self, penalties: Floats, coefs: Floats, intercepts: Floats) -> bool:
        """Check optimality outside the working set, and widen it where columns come close."""
        residuals = self.domain.response - intercepts[:, :, None]
        flat = coefs.reshape(-1, self.columns.size)
        fitted = np.hstack([flat @ part for part in self._design.parts])
        residuals[:, :, self.folded.order] -= fitted.reshape(residuals.shape)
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
