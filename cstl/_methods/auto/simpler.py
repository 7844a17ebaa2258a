"""The Gaussian process, averaged with the simpler models that it is meant to beat.

They are the target's Lasso, and the sources pooled by a ridge and by the Lasso. Model k's weight is
in proportion to π_k · exp((ℓ_k − e_k) / 3), with ℓ and e as in `weighing`, beside the process.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cstl._core.problem import Problem
from cstl._methods.auto.limits import largest_eta
from cstl._methods.auto.weighing import LEAST_WEIGHT, SIMPLER_TEMPERING, advantage
from cstl._methods.candidate import Candidate, SimpleFit
from cstl._methods.hierarchical.model import HierarchicalModel
from cstl._solvers.lasso.selection import LassoFit, folds_for, lasso_at, penalty_factors
from cstl._types import Flags

_FOLDS = 5
_PRIOR = np.array([0.5, 0.05, 0.25, 0.2])  # the process, the Lasso, the pooled ridge and Lasso


class TargetFold(NamedTuple):
    is_held_out: Flags
    lasso: LassoFit  # of the other rows


def target_folds(problem: Problem, penalty: float) -> list[TargetFold]:
    """Five folds of the target, each with the Lasso of its other rows at this penalty."""
    target, folds = problem.target, []
    fold_of_row = folds_for(target, _FOLDS, problem.seed + 1)
    for fold in range(_FOLDS):
        rest = target.rows(fold_of_row != fold)
        lasso = lasso_at(
            rest.X,
            rest.y,
            penalty,
            fit_intercept=problem.fit_intercept,
            likelihood=rest.likelihood,
            factors=penalty_factors(rest),
        )
        folds.append(TargetFold(fold_of_row == fold, lasso))
    return folds


def simple_fits(
    problem: Problem, process: HierarchicalModel, lasso: LassoFit, folds: list[TargetFold]
) -> list[SimpleFit]:
    """The Lasso, and then any pooled fits. Only the process leaves an effect wholly unpenalised."""
    if problem.target.unpenalised:
        return []
    held_out = np.zeros(problem.target.n)
    for fold in folds:
        held_out[fold.is_held_out] = fold.lasso.predict(problem.target.X[fold.is_held_out])
    alone = SimpleFit(lasso.coef, lasso.intercept, held_out)
    return [alone, *process.pooled_fits()]


class Blend:
    """Its draws are those of the process, moved to the average."""

    def __init__(self, problem: Problem, process: HierarchicalModel, fits: list[SimpleFit]) -> None:
        self._process = process
        self._fits = fits
        validation = process.validation
        etas = np.minimum([validation.eta, *(fit.held_out for fit in fits)], largest_eta(problem))
        slopes = [validation.coef, *(fit.coef[: validation.coef.size] for fit in fits)]
        gains = [
            advantage(problem, validation, *pair) for pair in zip(etas[1:], slopes[1:], strict=True)
        ]
        weights = softmax(SIMPLER_TEMPERING * np.array([0.0, *gains]) + np.log(_PRIOR[: len(etas)]))
        weights[weights < LEAST_WEIGHT] = 0.0
        self._weights = weights / weights.sum()
        self.validation = validation._replace(eta=self._weights @ etas, coef=self._weights @ slopes)

    @property
    def shares(self) -> dict[str, float]:
        process, lasso, pooled = (part.sum() for part in np.split(self._weights, [1, 2]))
        return {"aligned": float(process), "lasso": float(lasso), "pooled": float(pooled)}

    def fit(self, weight: float) -> Candidate:
        """`weight` is its own in a further average."""
        process, shares = self._process.fit(weight), self.shares
        coefs = [np.pad(fit.coef, (0, process.coef.size - fit.coef.size)) for fit in self._fits]
        coef = self._weights @ [process.coef, *coefs]
        intercept = self._weights @ [process.intercept, *(fit.intercept for fit in self._fits)]
        borrowed = shares["aligned"] * process.contributions
        if shares["pooled"]:
            borrowed += shares["pooled"] * self._process.shares_of_pool
        return process._replace(
            coef=coef,
            intercept=float(intercept),
            draw=lambda: process.draw() + (coef - process.coef),
            contributions=borrowed,
        )
