"""The pretrained Lasso: one Lasso of all domains gives the target's an offset and its penalties."""

from collections.abc import Sequence

import numpy as np

from cstl._core.data.dataset import Dataset, pooled
from cstl._core.data.domain import own_units
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._methods.separate_lassos import centred_domains, checked, lasso_of
from cstl._solvers.lasso.selection import CrossValidation, cross_validate, folds_for, lasso_at
from cstl._types import Floats

_FOLDS = 10


def fit(problem: Problem, *, alphas: Sequence[float], common_alpha: bool) -> FittedModel:
    """The sources have the target's columns."""
    target, domains = problem.target, centred_domains(problem)
    overall = lasso_of(problem, pooled(domains)).one_standard_error
    # Without sources or an overall model there is nothing to start from.
    alphas = list(alphas) if len(domains) > 1 and overall.coef.any() else [1.0]
    offsets = _prevalidated(problem, domains, overall.penalty) if min(alphas) < 1 else []
    judged = domains if common_alpha and len(alphas) > 1 else domains[:1]

    def adjusted(k: int, alpha: float) -> CrossValidation:
        if alpha == 1:
            return lasso_of(problem, domains[k])
        factors = np.where(overall.coef != 0, 1.0, 1 / alpha if alpha else np.inf)
        data = domains[k]
        folds = folds_for(domains[k], _FOLDS, problem.seed)
        y = data.y - (1 - alpha) * offsets[k]
        return cross_validate(
            data.X, y, folds, fit_intercept=problem.fit_intercept, factors=factors
        )

    fits = [[adjusted(k, alpha) for k in range(len(judged))] for alpha in alphas]
    errors = np.array([[fit.error for fit in row] for row in fits]) @ [data.n for data in judged]
    lasso = checked(problem, fits[errors.argmin()][0].least_error)
    alpha = alphas[errors.argmin()]
    coef = (1 - alpha) * overall.coef + lasso.coef
    intercept = own_units(target, problem.fit_intercept).intercept(coef)
    details = {"overall_coef": overall.coef.copy(), "alpha": float(alpha), "lambda": lasso.penalty}
    return FittedModel(target.likelihood.family, intercept, coef, details=details)


def _prevalidated(problem: Problem, domains: list[Dataset], penalty: float) -> list[Floats]:
    """Each domain's offset. The overall Lasso's own fitted values would flatter small α."""
    parts = [(data, folds_for(data, _FOLDS, problem.seed), np.empty(data.n)) for data in domains]
    for fold in range(_FOLDS):
        rest = pooled([data.rows(folds != fold) for data, folds, _ in parts])
        lasso = lasso_at(rest.X, rest.y, penalty, fit_intercept=problem.fit_intercept)
        for data, folds, offset in parts:
            offset[folds == fold] = data.X[folds == fold] @ checked(problem, lasso).coef
    return [offset for _, _, offset in parts]
