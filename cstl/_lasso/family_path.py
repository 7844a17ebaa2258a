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
_SUREST = 11.5  # log odds beyond which a miss costs no more, as in glmnet


class FamilyPaths:
    """As `FoldPaths`. The errors are mean deviances."""

    def __init__(self, domain: Domain, fold_of_row: Ints) -> None:
        self.domain, self.converged = standardised(domain), True
        # The weights are in the loss here, and must not also be in the rows.
        self._plain = replace(self.domain, likelihood=PLAIN)
        self._likelihood, self._y = domain.likelihood, self._plain.response
        weight = self._likelihood.weights(domain.n)
        held_out = (fold_of_row == np.arange(fold_of_row.max() + 2)[:, None]) * weight
        self.fold_sizes, self._held_out = held_out[:-1].sum(axis=1), held_out[:-1]
        self._weights = (weight - held_out) / (weight - held_out).sum(axis=1, keepdims=True)
        self._scale = training_moments(self.domain, fold_of_row, (weight - held_out).sum(axis=1))[1]

        zeros = np.zeros(domain.n)
        start = self._likelihood.intercept(self._y, zeros) if domain.has_intercept else 0.0
        self._coefs = np.full((len(held_out), 1), start)
        closeness = self._closeness(np.full((1, 1, domain.n), start), np.array([-1]))[0, 0]
        self.largest_penalty = float(closeness.max()) * (not self._likelihood.is_empty(self._y))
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
        errors = [self._held_out_error(fold, etas[fold]) for fold in range(folds - 1)]
        return whole[:, 1:], np.reshape(errors, (folds - 1, penalties.size)).T

    def _follow(self, fold: int, penalties: Floats, etas: Floats) -> Floats:
        scale = np.append(
            0 if self.domain.has_intercept else np.inf, self._scale[fold, self.columns]
        )
        family, offset = (
            self._likelihood.family.code,
            self._likelihood.shifted(np.zeros(self._y.size)),
        )
        problem = Problem(family, self._design, self._y, offset, self._weights[fold], scale)
        share = _FOLD_TOLERANCE if fold < self.fold_sizes.size else _TOLERANCE
        tolerance = max(share * self.largest_penalty, 1e-12 * np.abs(self._y).mean())
        coefs = np.empty((penalties.size, scale.size))
        self.converged &= follow_newton_path(
            problem, self._coefs[fold], penalties, tolerance, coefs, etas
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

    def _held_out_error(self, fold: int, etas: Floats) -> Floats:
        rows, family = np.flatnonzero(self._held_out[fold]), self._likelihood.family
        eta = self._likelihood.shifted(etas)[:, rows]
        eta = eta if family.has_dispersion else np.clip(eta, -_SUREST, _SUREST)
        errors = family.deviance(self._y[rows], eta) @ self._held_out[fold, rows]
        return np.minimum(errors / self.fold_sizes[fold], 1e100)

    def _widen(self, added: Ints) -> None:
        self._design = np.vstack([self._design, np.ascontiguousarray(self._plain.columns(added).T)])
        self._coefs = np.hstack([self._coefs, np.zeros((len(self._coefs), added.size))])
        self.columns = np.concatenate([self.columns, added])
