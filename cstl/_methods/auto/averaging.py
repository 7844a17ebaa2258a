"""From a problem to the average of the hierarchical and the cross-semantic model."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cstl._core.class_model import Model
from cstl._core.column_map import match_table
from cstl._core.domain import own_units
from cstl._core.families.multinomial import Multinomial
from cstl._core.fitted import Uncertainty
from cstl._core.notes import ChainsDisagree
from cstl._core.problem import Problem
from cstl._core.terms import extended
from cstl._methods import classes
from cstl._methods.auto.cross_semantic import CrossSemanticModel, has_one_unit
from cstl._methods.auto.limits import largest_eta, limits_of, ranges_of
from cstl._methods.auto.weighing import LEAST_VALIDATED, sparse_weight
from cstl._methods.candidate import Candidate
from cstl._methods.hierarchical.model import HierarchicalModel
from cstl._methods.links import SourceFits
from cstl._methods.sampled import DrawMixture, Draws, SampledModel, Unlocated
from cstl._methods.separate import lasso_of, starts_of
from cstl._methods.unpenalised import refitted
from cstl._prepare.problem import Preparation, prepare_again
from cstl._prepare.repeated import decorrelated, with_correlation
from cstl._types import Floats


class _SparsePart(NamedTuple):
    """What the cross-semantic model adds. Without weight, its sources' fits are their Lassos."""

    source_fits: SourceFits
    draws: sparse.csr_array  # of β and θ on the common scale
    weight: float = 0.0
    candidate: Candidate | None = None
    held_out: Floats | float = 0.0


def fit(problem: Problem, how: Preparation, *, nonlinear: bool) -> tuple[Problem, Model]:
    """The model, and the problem without any rows that the fit has shown to be gross errors."""
    if isinstance(problem.target.likelihood.family, Multinomial):
        contrast = partial(_contrast, nonlinear=nonlinear, ranges=ranges_of(problem))
        return problem, classes.fit(problem, contrast)
    correlated, dense = _hierarchical(problem, nonlinear)
    if dense and (rest := prepare_again(correlated, how, _held_out(correlated, dense))):
        problem, (correlated, dense) = rest, _hierarchical(rest, nonlinear)
    problem.notes.extend(dense.notes if dense else [])
    return problem, _average(correlated, dense, nonlinear, ranges_of(correlated))


def _contrast(problem: Problem, nonlinear: bool, ranges: Floats) -> SampledModel:
    """The model of one class against others.

    If the target lacks that class, the sources still show it.
    """
    problem, dense = _hierarchical(problem, nonlinear, may_be_empty=bool(problem.sources))
    problem.notes.extend(dense.notes if dense else [])
    return _average(problem, dense, nonlinear, ranges)


def _hierarchical(
    problem: Problem, nonlinear: bool, may_be_empty: bool = False
) -> tuple[Problem, HierarchicalModel | None]:
    """The problem with its subjects' correlation, and its model, unless the response is empty."""
    target = with_correlation(problem.target, problem.fit_intercept, problem.seed)
    problem = replace(problem, target=target)
    is_empty = target.likelihood.is_empty(target.y) and not may_be_empty
    return problem, None if is_empty else HierarchicalModel(problem, nonlinear)


def _cross_semantic(problem: Problem, dense: HierarchicalModel | None) -> _SparsePart:
    plain, target = decorrelated(problem), problem.target
    with_rows = [data for data in (plain.target, *plain.sources) if data.n]
    starts = starts_of(plain, not (dense and has_one_unit(with_rows, problem.fit_intercept)))
    domains = [start.domain for start in starts]
    theta = np.concatenate([[], *(start.coef for start in starts[1:])])
    no_draws = sparse.csr_array((1, target.d + theta.size))
    absent = _SparsePart(SourceFits(plain, domains, theta), no_draws)
    if target.likelihood.is_empty(target.y):
        return absent
    if not dense or target.n < LEAST_VALIDATED or plain.target.n_effective < target.n:
        return absent

    lasso = lasso_of(plain, plain.target).least_error
    model = CrossSemanticModel(plain, target.X, starts, lasso.penalty)
    ours, theirs = (
        own._replace(eta=np.minimum(own.eta, largest_eta(problem)))
        for own in (model.validate(), dense.validation)
    )
    weight = sparse_weight(problem, theirs, ours, int(np.count_nonzero(lasso.coef)))
    if not weight or not (found := model.fit(weight)):
        return absent
    candidate, posterior = found
    problem.expect_convergence(not posterior.trouble, f"{posterior.trouble}", ChainsDisagree)
    source_fits = SourceFits(plain, domains, model.source_coefs(posterior))
    return _SparsePart(source_fits, posterior.coefs, weight, candidate, ours.eta)


def _held_out(problem: Problem, model: HierarchicalModel) -> Floats:
    return np.minimum(model.validation.eta, largest_eta(problem))


def _constant(problem: Problem) -> Candidate:
    zeros = np.zeros(problem.target.d)
    level = own_units(problem.target, problem.fit_intercept).intercept(zeros)
    return Candidate(zeros, level, zeros[None], 0.0, zeros, np.zeros(len(problem.maps)))


def _average(
    problem: Problem, dense: HierarchicalModel | None, nonlinear: bool, ranges: Floats
) -> SampledModel:
    part = _cross_semantic(problem, dense)
    target, likelihood, d = problem.target, problem.target.likelihood, problem.target.d
    weight, terms = part.weight, dense.terms if dense and part.weight < 1 else []
    fits = [(weight, part.candidate)] if part.candidate else []
    if weight < 1:
        fits.insert(0, (1 - weight, dense.fit(1 - weight) if dense else _constant(problem)))
    rows = extended(target.X, terms)

    def averaged(field: str) -> Any:
        return sum(share * getattr(own, field) for share, own in fits)

    coef = np.sum([w * np.pad(own.coef, (0, rows.shape[1] - own.coef.size)) for w, own in fits], 0)
    intercept, noise = float(averaged("intercept")), float(np.sqrt(averaged("dispersion")))
    eta = rows @ coef + intercept
    held_out = (1 - weight) * _held_out(problem, dense) + weight * part.held_out if dense else eta
    draws = DrawMixture([Draws(own.draws, share) for share, own in fits])
    if not problem.only_predicts and (variance := likelihood.scale_variance(target.y, eta)):
        draws = draws.with_uncertain_scale(variance, problem.seed)
    errors, family = None, likelihood.family
    if target.unpenalised and not likelihood.is_empty(target.y):
        coef, intercept, draws, errors = refitted(problem, rows, coef, draws, held_out)
        eta = rows @ coef + intercept
    if family.has_baseline:
        intercept += (shift := likelihood.intercept(target.y, eta))
        eta, held_out = eta + shift, held_out + likelihood.intercept(target.y, held_out)
        family = likelihood.fitted_family(target.y, eta)
    curvature = likelihood.curvatures(target.y, eta) + 1e-300
    centre = problem.fit_intercept * (curvature @ rows) / curvature.sum()
    level_variance = problem.fit_intercept * noise**2 / curvature.sum()
    level_variance *= not family.has_baseline  # a baseline has its own
    uncertainty = Uncertainty(draws, centre, level_variance * target.n / target.n_effective, noise)
    if likelihood.family.has_dispersion and noise > 0 and not problem.only_predicts:
        uncertainty = _calibrated(uncertainty, problem, rows, held_out)
    error = float(likelihood.deviances(target.y, held_out).mean())
    unlocated = Unlocated.found(problem, draws, eta, error)

    bent = min(float(np.var(rows[:, d:] @ coef[d:]) / (np.var(eta) or 1)), 1.0)
    weights = {"aligned": 1 - weight, "cross_semantic": weight}
    if nonlinear:
        weights["nonlinear"] = min(bent, 1 - weight)
        weights["aligned"] -= weights["nonlinear"]
    details = part.source_fits.details | {
        "weights": weights,
        "nonlinear_share": bent,
        "inclusion_probability": averaged("inclusion"),
        "noise": noise,
        "source_contribution": problem.sources.shaped(averaged("contributions").tolist(), 0.0),
        "correlation": target.subjects.correlation if target.subjects else 0.0,
        "signals_located": unlocated.degree < 1,
    }
    if not problem.only_predicts:
        details["matches"] = match_table(problem.sources.names, problem.maps)
    return SampledModel(
        family,
        intercept,
        coef,
        terms,
        uncertainty,
        limits_of(problem, ranges, eta),
        ranges,
        details,
        held_out,
        source_fits=part.source_fits,
        draws=draws,
        unlocated=unlocated,
        shared_draws=part.draws,
        shared_weight=weight,
        allows_faint_signals=True,
        unpenalised=errors,
    )


def _calibrated(
    uncertainty: Uncertainty, problem: Problem, rows: Floats, held_out: Floats
) -> Uncertainty:
    """Scaled by the held-out squared errors over what the model expects of them.

    A row of leverage h has, when it is held out, the variance σ² / (1 − h).
    """
    target, variance = problem.target, uncertainty.noise**2
    some = slice(None, None, 1 + target.n // 200)
    curvature = target.likelihood.curvatures(target.y, held_out)[some]
    leverage = np.minimum(uncertainty.eta_variance(rows[some]) * curvature / variance, 0.9)
    observed = target.likelihood.dispersion(target.y, held_out, 2)
    return uncertainty._replace(calibration=observed / variance / np.mean(1 / (1 - leverage)))
