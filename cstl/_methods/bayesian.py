"""BayesianCSTL: the cross-semantic model by Gibbs sampling."""

import numpy as np

from cstl._core.data.domain import per_source
from cstl._core.models.fitted import Uncertainty
from cstl._core.notes import ChainsDisagree
from cstl._core.problem import Problem
from cstl._methods.inference.links import SourceFits
from cstl._methods.inference.posterior import DrawMixture, Draws, SampledModel, Unlocated
from cstl._methods.separate_lassos import lasso_of, starts_of
from cstl._prepare.repeated import decorrelated
from cstl._solvers.sampler.chains import Sampler, Schedule
from cstl._solvers.sampler.posterior import HEDGE

SCHEDULE = Schedule()


def fit(
    problem: Problem, schedule: Schedule = SCHEDULE, *, hedge: float = HEDGE, standardize: bool
) -> SampledModel:
    """Sample the posterior from each domain's Lasso on, and predict by its hedged mean."""
    problem = decorrelated(problem)
    starts, target = starts_of(problem, standardize), problem.target
    domains = [start.domain for start in starts]
    domain = starts[0].domain
    sampler = Sampler(starts[1:], problem.fit_intercept, problem.n_jobs)
    posterior = sampler.sample(starts[0], schedule, problem.seed)
    remedy = "AutoTransfer suits such data." if posterior.is_stuck else "Raise max_sweeps."
    problem.expect_convergence(
        not posterior.trouble, f"{posterior.trouble} {remedy}", ChainsDisagree
    )

    coef = domain.to_data_units(posterior.hedged_mean(hedge))
    intercept = domain.intercept(coef)
    draws = DrawMixture([Draws(posterior.beta_in_data_units)])
    noise = float(np.sqrt(posterior.variance.mean()) * domain.y_unit)
    error = lasso_of(problem, target).error
    unlocated = Unlocated.of(problem, draws, target.X @ coef + intercept, error)
    source_fits = SourceFits(problem, domains, posterior.theta_mean)
    ours, theirs = np.split(posterior.inclusion, [domain.d])
    details = source_fits.details | {
        "r_hat": posterior.r_hat,
        "n_sweeps": posterior.n_sweeps,
        "posterior_mean": domain.to_data_units(posterior.moment(1)),
        "noise": noise,
        "inclusion_probability": ours,
        "source_inclusion_probability": problem.sources.shaped(per_source(theirs, domains), theirs),
        "signals_located": unlocated.degree < 1,
    }
    level_variance = noise**2 / domain.n if problem.fit_intercept else 0.0
    return SampledModel(
        target.likelihood.family,
        intercept,
        coef,
        uncertainty=Uncertainty(draws, domain.x_offset, level_variance, noise),
        details=details,
        source_fits=source_fits,
        draws=draws,
        unlocated=unlocated,
        shared_draws=posterior.coefs,
    )
