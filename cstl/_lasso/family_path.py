"""Lasso paths of all folds, for any family and weights."""

from dataclasses import replace

import numpy as np

from cstl._data.domain import Domain, standardised
from cstl._data.likelihood import PLAIN
from cstl._lasso.folds import training_moments
from cstl._lasso.newton import Problem, follow_newton_path
from cstl._types import Floats, Ints

_WHOLE_COLUMNS = 300  # beyond these, only the columns that come near entering are worked on
_NEAR_ENTRY = 0.8
_CHECKED_AT_ONCE = 2**20  # cells
_FOLD_TOLERANCE, _TOLERANCE = 1e-5, 1e-10  # of the largest penalty; folds give only an error


class FamilyPaths:
    """As `FoldPaths`. The errors are mean deviances."""

    def __init__(self, domain: Domain, fold_of_row: Ints) -> None:
        self.domain, self.converged = standardised(domain), True
        # The weights are in the loss here, and must not also be in the rows.
        self._plain = replace(self.domain, likelihood=PLAIN)
        self._likelihood, self._y = domain.likelihood, self._plain.response
        weight = self._likelihood.weights(domain.n)
        held_out = (fold_of_row == np.arange(fold_of_row.max() + 2)[:, None]) * weight
        self.fold_sizes, self._tested = held_out[:-1].sum(axis=1), np.flatnonzero(held_out.any(0))
        self._fold_of_tested = fold_of_row[self._tested]
        self._error_shares = held_out[:-1, self._tested].T / self.fold_sizes
        self._weights = (weight - held_out) / (weight - held_out).sum(axis=1, keepdims=True)
        self._scale = training_moments(self.domain, fold_of_row, (weight - held_out).sum(axis=1))[1]

        zeros = np.zeros(domain.n)
        start = self._likelihood.intercept(self._y, zeros) if domain.has_intercept else 0.0
        self._coefs = np.full((len(held_out), 1), start)
        closeness = self._closeness(np.full((1, 1, domain.n), start), np.array([-1]))[0, 0]
        self.largest_penalty = float(closeness.max()) * (not self._likelihood.is_empty(self._y))
        shares = np.append(np.full(self.fold_sizes.size, _FOLD_TOLERANCE), _TOLERANCE)
        self._tolerances = np.maximum(shares * self.largest_penalty, 1e-12 * np.abs(self._y).mean())
        self.columns, self._design = np.empty(0, np.int64), np.ones((1, domain.n))
        is_whole = domain.d <= _WHOLE_COLUMNS
        self._widen(np.arange(domain.d) if is_whole else np.sort(np.argsort(-closeness)[:64]))

    def advance(self, penalties: Floats) -> tuple[Floats, Floats]:
        folds, n = self._weights.shape
        if not self.largest_penalty:
            return np.zeros((penalties.size, self.columns.size)), np.zeros(
                (penalties.size, folds - 1)
            )
        etas = np.empty((folds, penalties.size, n))
        solved: dict[int, Floats] = {}
        # The fit to all rows finds most new columns. The folds then share passes over X.
        blocks = 1 + folds * penalties.size * (n + self.domain.d) // _CHECKED_AT_ONCE
        for pending in np.array([folds - 1]), *np.array_split(np.arange(folds - 1), blocks):
            while pending.size:
                solved |= {fold: self._follow(fold, penalties, etas[fold]) for fold in pending}
                pending = self._unfinished(pending, penalties, etas[pending])
        for fold, coefs in solved.items():
            self._coefs[fold, : coefs.shape[1]] = coefs[-1]
        whole = np.zeros((penalties.size, len(self._design)))
        whole[:, : solved[folds - 1].shape[1]] = solved[folds - 1]
        return whole[:, 1:], self._held_out_errors(etas)

    def _follow(self, fold: int, penalties: Floats, etas: Floats) -> Floats:
        coefs = np.empty((penalties.size, len(self._design)))
        self.converged &= follow_newton_path(
            self._problems[fold], self._coefs[fold], penalties, self._tolerances[fold], coefs, etas
        )
        return coefs

    def _unfinished(self, folds: Ints, penalties: Floats, etas: Floats) -> Ints:
        """The folds in which another column must enter. Those that come close are taken in."""
        if self.columns.size == self.domain.d:
            return folds[:0]
        by_fold = (self._closeness(etas, folds) / penalties[:, None]).max(axis=1)
        by_fold[:, self.columns] = 0.0
        unfinished, closeness = folds[by_fold.max(axis=1) > 1 + 1e-9], by_fold.max(axis=0)
        if unfinished.size:
            near = np.flatnonzero(closeness > _NEAR_ENTRY)
            self._widen(np.sort(near[np.argsort(-closeness[near])[: max(self.columns.size, 64)]]))
        return unfinished

    def _closeness(self, etas: Floats, folds: Ints) -> Floats:
        """From predictors of shape (folds, penalties, rows), to (folds, penalties, columns)."""
        means, domain = self._likelihood.family.mean(self._likelihood.shifted(etas)), self.domain
        residuals = (self._weights[folds, None] * (self._y - means)).reshape(-1, domain.n)
        products = residuals @ domain.X
        products -= residuals.sum(axis=1, keepdims=True) * domain.x_offset
        products = np.abs(products, out=products).reshape(*etas.shape[:2], domain.d)
        products *= domain.x_factor / self._scale[folds, None]
        return products

    def _held_out_errors(self, etas: Floats) -> Floats:
        rows, family = self._tested, self._likelihood.family
        eta = self._likelihood.rows(rows).shifted(etas[self._fold_of_tested, :, rows].T)
        return family.held_out_deviance(self._y[rows], eta) @ self._error_shares

    def _widen(self, added: Ints) -> None:
        self._design = np.vstack([self._design, np.ascontiguousarray(self._plain.columns(added).T)])
        self._coefs = np.hstack([self._coefs, np.zeros((len(self._coefs), added.size))])
        self.columns = np.concatenate([self.columns, added])
        family, y = self._likelihood.family.code, self._y
        offset, first = self._likelihood.shifted(0 * y), 0 if self.domain.has_intercept else np.inf
        self._problems = [
            Problem(family, self._design, y, offset, weight, np.append(first, scale[self.columns]))
            for weight, scale in zip(self._weights, self._scale, strict=True)
        ]
