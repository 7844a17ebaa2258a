"""TransFusion: one fused Lasso of all domains, whose average is corrected on the target."""

import numpy as np
from scipy.linalg import block_diag

from cstl._core.data.dataset import Dataset, pooled
from cstl._core.data.domain import own_units
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._methods.separate_lassos import centred_domains, checked, lasso_of
from cstl._solvers.lasso.selection import CrossValidation, cross_validate, folds_for
from cstl._types import Floats

_FUSIONS = (8.0, 2.0, 0.5)  # from the constant of the paper's theorems down


def fit(problem: Problem, *, fusion: float | None, debias: bool) -> FittedModel:
    """The sources have the target's columns."""
    target, domains = problem.target, centred_domains(problem)
    shares = np.array([data.n for data in domains]) / sum(data.n for data in domains)
    fusions = _FUSIONS[: None if len(domains) > 1 else 1] if fusion is None else (fusion,)
    fits = _co_trained(domains, [fusion * np.sqrt(shares[1:]) for fusion in fusions], problem.seed)
    best = int(np.argmin([fit.error for fit in fits]))
    lasso = checked(problem, fits[best].least_error)
    by_domain = lasso.coef.reshape(len(domains), target.d).copy()
    by_domain[1:] += by_domain[0]
    coef = shares @ by_domain
    if debias and len(domains) > 1:
        coef += lasso_of(problem, target.with_offset(target.X @ coef)).least_error.coef
    intercept = own_units(target, problem.fit_intercept).intercept(coef)
    details = {"fusion": float(fusions[best]), "lambda": lasso.penalty, "domain_coef": by_domain}
    return FittedModel(target.likelihood.family, intercept, coef, details=details)


def _co_trained(domains: list[Dataset], choices: list[Floats], seed: int) -> list[CrossValidation]:
    """For each choice of the a_k, one Lasso in β_0 and the contrasts β_k − β_0."""
    whole, (target, *sources) = pooled(domains), domains
    shared = np.vstack([data.X for data in domains])
    X = np.hstack([shared, block_diag(np.empty((target.n, 0)), *(data.X for data in sources))])
    # The Lasso would weigh a contrast by the spread of its own column, which is mostly zeros.
    spreads = np.sqrt(np.mean(X**2, axis=0))
    wanted = np.tile(spreads[: target.d], len(domains))
    ratios = np.divide(wanted, spreads, out=np.ones_like(spreads), where=spreads > 0)
    folds = folds_for(whole, 10, seed)
    return [
        cross_validate(
            X, whole.y, folds, fit_intercept=False, factors=ratios * np.r_[1, a].repeat(target.d)
        )
        for a in choices
    ]
