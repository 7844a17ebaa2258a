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
        closeness = self._closeness(np.full((1, domain.n), start), -1)[0]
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
        etas, pending = np.empty((folds, penalties.size, n)), list(range(folds))
        solved: dict[int, Floats] = {}
        while pending:
            fold = pending.pop()
            solved[fold] = self._follow(fold, penalties, etas[fold])
            if self.columns.size < self.domain.d and not self._holds(fold, penalties, etas[fold]):
                pending.append(fold)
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

    def _holds(self, fold: int, penalties: Floats, etas: Floats) -> bool:
        """Check the other columns, and take in those that come close."""
        closeness = (self._closeness(etas, fold) / penalties[:, None]).max(axis=0)
        closeness[self.columns] = 0.0
        if closeness.max() <= 1 + 1e-9:
            return True
        near = np.flatnonzero(closeness > _NEAR_ENTRY)
        self._widen(np.sort(near[np.argsort(-closeness[near])[: max(self.columns.size, 64)]]))
        return False

    def _closeness(self, etas: Floats, fold: int) -> Floats:
        means = self._likelihood.family.mean(self._likelihood.shifted(etas))
        residuals, domain = self._weights[fold] * (self._y - means), self.domain
        products = residuals @ domain.X
        products -= residuals.sum(axis=1, keepdims=True) * domain.x_offset
        return np.abs(products) * (domain.x_factor / self._scale[fold])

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
