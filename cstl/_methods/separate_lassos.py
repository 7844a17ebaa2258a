"""Each domain's own Lasso: on which the baseline rests, and from which the other methods start."""

from typing import Any

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import centred, comparable_domains
from cstl._core.families.multinomial import Multinomial
from cstl._core.models.fitted import FittedModel
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._methods import classes
from cstl._parallel import in_threads
from cstl._solvers.lasso.selection import CrossValidation, LassoFit, tuned_lasso
from cstl._solvers.lasso.start import Start, start_from


def fit(problem: Problem) -> Model:
    if isinstance(problem.target.likelihood.family, Multinomial):
        return classes.fit(problem, _lasso)
    return _lasso(problem)


def _lasso(problem: Problem) -> FittedModel:
    target = problem.target
    lasso = lasso_of(problem, problem.target).least_error
    family = target.fitted_family(lasso.coef, lasso.intercept)
    return FittedModel(
        family, lasso.intercept, lasso.coef.copy(), details={"lambda": lasso.penalty}
    )


def lasso_of(
    problem: Problem, data: Dataset, seed_step: int = 0, **options: Any
) -> CrossValidation:
    fits = tuned_lasso(data, problem.seed + seed_step, problem.fit_intercept, **options)
    checked(problem, fits.least_error)
    return fits


def checked(problem: Problem, lasso: LassoFit) -> LassoFit:
    problem.expect_convergence(lasso.converged, "A Lasso fit did not converge.")
    return lasso


def starts_of(problem: Problem, standardize: bool) -> list[Start]:
    """The target's, and then those of the sources that have rows."""
    datasets = [problem.target, *(data for data in problem.sources if data.n)]
    domains = comparable_domains(
        datasets, fit_intercept=problem.fit_intercept, standardize=standardize
    )
    lassos = in_threads(lambda data: lasso_of(problem, data), datasets, problem.n_jobs)
    return list(map(start_from, datasets, domains, lassos))


def centred_domains(problem: Problem) -> list[Dataset]:
    """The target and then the sources, which a constant response has no use for."""
    target = problem.target
    sources = [] if target.likelihood.is_empty(target.y) else list(problem.sources)
    return [centred(data, problem.fit_intercept) for data in (target, *sources)]
