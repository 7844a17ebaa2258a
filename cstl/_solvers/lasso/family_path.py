"""Lasso paths of all folds, for any family, weights and penalty factors."""

from dataclasses import replace

import numpy as np

from cstl._core.data.domain import Domain, standardised
from cstl._core.families.compiled import COX
from cstl._core.families.compiled_cox import RiskSets
from cstl._core.likelihoods.likelihood import PLAIN
from cstl._core.likelihoods.partial_likelihood import PartialLikelihood
from cstl._solvers.lasso.correlations import Columns
from cstl._solvers.lasso.folds import training_moments
from cstl._solvers.lasso.newton import (
    NewtonState,
    PenalisedLoss,
    follow_newton_path,
    fresh_state,
    work_for,
)
from cstl._solvers.lasso.reweighting import follow_reweighted_path
from cstl._types import Floats, Ints

# Beyond both of these, only the columns that come near entering are worked on.
_WHOLE_COLUMNS, _WHOLE_CELLS = 300, 2**18
_NEAR_ENTRY = 0.8
_CHECKED_AT_ONCE = 2**20  # cells
_FOLD_TOLERANCE, _TOLERANCE = 1e-5, 1e-10  # of the largest penalty; folds give only an error


class FamilyPaths:
    """The counterpart of `FoldPaths` for other families and for weights.

    The errors are mean deviances.
    """

    def __init__(self, domain: Domain, fold_of_row: Ints, factors: Floats | None = None) -> None:
        self.domain, self.converged = standardised(domain), True
        # The weights are in the loss here, and must not also be in the rows.
        self._plain = replace(self.domain, likelihood=PLAIN)
        self._likelihood = domain.likelihood
        self._y = self._plain.response
        zeros = np.zeros(domain.n)
        self._risk_sets = RiskSets(*np.empty((2, 0), np.int64))
        if isinstance(self._likelihood, PartialLikelihood):
            self._risk_sets = RiskSets(self._likelihood.runs.order, self._likelihood.runs.ends)
        else:  # thresholds stay those of the empty model, as such a fit serves only as a start
            self._likelihood = self._likelihood.by_rows(self._y, zeros)
        weight = self._likelihood.weights(domain.n)
        held_out = (fold_of_row == np.arange(fold_of_row.max() + 2)[:, None]) * weight
        self.fold_sizes = held_out[:-1].sum(axis=1)
        self._held_out = held_out[:-1]
        self._weights = (weight - held_out) / (weight - held_out).sum(axis=1, keepdims=True)
        self._scale = training_moments(self.domain, fold_of_row, (weight - held_out).sum(axis=1))[1]
        is_free = np.zeros(domain.d, bool) if factors is None else factors == 0
        if factors is not None:
            np.multiply(self._scale, factors, out=self._scale, where=np.isfinite(self._scale))
        self._divisor = np.where(self._scale > 0, self._scale, np.inf)

        start = self._likelihood.intercept(self._y, zeros) if domain.has_intercept else 0.0
        self._coefs = np.full((len(held_out), 1), start)
        eta = np.full(domain.n, start)
        self.columns = np.empty(0, np.int64)
        self._design = Columns.of(np.ones((1, domain.n)))
        self._unrefined: dict[float, Floats] = {}  # solutions on all rows, by their penalty
        self._states: dict[int, NewtonState] = {}
        curvature = self._likelihood.curvatures(self._y, eta)
        floor = 1e-12 * (np.abs(self._y) if domain.likelihood.is_quadratic else curvature).mean()
        self._teaches = not domain.likelihood.is_empty(self._y)
        if is_free.any() and self._teaches:
            eta = self._fit_unpenalised(np.flatnonzero(is_free), 100 * floor)
        closeness = self._closeness(eta[None, None], np.array([-1]))[0, 0]
        self.largest_penalty = float(closeness.max()) if self._teaches else 0.0
        is_small = isinstance(domain.X, np.ndarray) and domain.n * domain.d <= _WHOLE_CELLS
        self._is_whole = domain.d <= _WHOLE_COLUMNS or is_small
        shares = np.array([_FOLD_TOLERANCE, _TOLERANCE])
        self._rough, self._fine = np.maximum(
            shares * self.largest_penalty, floor * (100 if is_free.any() else 1)
        )
        wanted = np.arange(domain.d) if self._is_whole else np.argsort(-closeness)[:64]
        self._widen(np.setdiff1d(wanted, self.columns))

    def _fit_unpenalised(self, columns: Ints, tolerance: float) -> Floats:
        """The path starts from the fit of these columns alone. Return its linear predictor."""
        self._widen(columns)
        state = fresh_state(self.domain.n, 1 + columns.size)
        eta = np.empty((1, self.domain.n))
        self._coefs[:] = self._solve(-1, state, self._coefs[-1], np.ones(1), tolerance, eta)
        return eta[0]

    def advance(self, penalties: Floats) -> tuple[Floats, Floats]:
        """At each penalty, the coefficients for all rows, and each fold's held-out error."""
        folds, n = self._weights.shape
        if not self._teaches or not (self.largest_penalty or (self._scale == 0).any()):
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
        whole = np.zeros((penalties.size, 1 + self.columns.size))
        whole[:, : solved[folds - 1].shape[1]] = solved[folds - 1]
        return whole[:, 1:], self._held_out_errors(etas)

    def refined(self, coef: Floats, penalty: float) -> Floats:
        """A solution that `advance` gave, to full precision. Most are never needed so."""
        if (start := self._unrefined.get(penalty)) is None:
            return coef
        state = fresh_state(self.domain.n, start.size)
        etas = np.empty((1, self.domain.n))
        return self._solve(-1, state, start, np.array([penalty]), self._fine, etas)[0, 1:]

    def _follow(self, fold: int, penalties: Floats, etas: Floats) -> Floats:
        state = self._states.get(fold) or fresh_state(self.domain.n, 1 + self.columns.size)
        is_last = fold == self.fold_sizes.size
        tolerance = self._fine if is_last and not self._is_whole else self._rough
        coefs = self._solve(fold, state, self._coefs[fold], penalties, tolerance, etas)
        if self._is_whole:  # then no stretch is done twice, and the next one carries on from here
            self._states[fold] = state
            self._unrefined.update(zip(penalties.tolist(), coefs, strict=True) if is_last else ())
        return coefs

    def _solve(
        self,
        fold: int,
        state: NewtonState,
        start: Floats,
        penalties: Floats,
        tolerance: float,
        etas: Floats,
    ) -> Floats:
        coefs = np.empty((penalties.size, start.size))
        likelihood = self._likelihood
        arguments = self._work, start, penalties, tolerance, coefs, etas
        if likelihood.family.kernel_code is None:
            self.converged &= follow_reweighted_path(
                likelihood.family, self._problems[fold], *arguments
            )
        else:
            self.converged &= follow_newton_path(self._problems[fold], state, *arguments)
        return coefs

    def _unfinished(self, folds: Ints, penalties: Floats, etas: Floats) -> Ints:
        """The folds in which another column must enter. Those that come close are taken in."""
        if self.columns.size == self.domain.d:
            return folds[:0]
        by_fold = (self._closeness(etas, folds) / penalties[:, None]).max(axis=1)
        by_fold[:, self.columns] = 0.0
        unfinished = folds[by_fold.max(axis=1) > 1 + 1e-9]
        closeness = by_fold.max(axis=0)
        if unfinished.size:
            near = np.flatnonzero(closeness > _NEAR_ENTRY)
            self._widen(np.sort(near[np.argsort(-closeness[near])[: max(self.columns.size, 64)]]))
        return unfinished

    def _closeness(self, etas: Floats, folds: Ints) -> Floats:
        """From predictors of shape (folds, penalties, rows), to (folds, penalties, columns)."""
        domain, weights = self.domain, self._weights[folds, None]
        residuals = self._likelihood.weighted_scores(self._y, etas, weights).reshape(-1, domain.n)
        products = residuals @ domain.X
        products -= residuals.sum(axis=1, keepdims=True) * domain.x_offset
        products = np.abs(products, out=products).reshape(*etas.shape[:2], domain.d)
        products *= domain.x_factor / self._divisor[folds, None]
        return products

    def _held_out_errors(self, etas: Floats) -> Floats:
        if not self.fold_sizes.size:
            return np.empty((etas.shape[1], 0))
        deviances = self._likelihood.fold_deviances(self._y, etas[:-1], self._held_out)
        return deviances.T / self.fold_sizes

    def _widen(self, added: Ints) -> None:
        """Add columns to the working set, and state each fold's problem anew."""
        known = self._design.exact[:, : self.domain.n]
        self._design = Columns.of(known, self._plain.columns(added).T)
        self._coefs = np.hstack([self._coefs, np.zeros((len(self._coefs), added.size))])
        self.columns = np.concatenate([self.columns, added])
        family, y = self._likelihood.family, self._y
        code = family.kernel_code or 0
        responses = family.kernel_responses(y)
        offset = self._likelihood.shifted(0 * y)
        first = 0 if self.domain.has_intercept and code != COX else np.inf
        self._work = work_for(self.domain.n, 1 + self.columns.size)
        self._problems = [
            PenalisedLoss(
                code,
                self._design,
                np.array([weight * y, np.ones(y.size)]) if code == COX else responses,
                offset,
                weight,
                np.append(first, scale[self.columns]),
                self._risk_sets,
            )
            for weight, scale in zip(self._weights, self._scale, strict=True)
        ]
