"""From a problem to the average of the hierarchical and the cross-semantic model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cstl._core.data.column_map import match_table
from cstl._core.data.domain import own_units
from cstl._core.families.multinomial import Multinomial
from cstl._core.models.class_model import ClassModel
from cstl._core.models.fitted import FittedModel, Uncertainty
from cstl._core.models.model import Model
from cstl._core.models.terms import extended
from cstl._core.notes import ChainsDisagree
from cstl._core.numerics.columns import centre_of
from cstl._core.problem import Problem
from cstl._methods import classes
from cstl._methods.auto.cross_semantic import CrossSemanticModel, has_one_unit
from cstl._methods.auto.limits import largest_eta, limits_of, ranges_of
from cstl._methods.auto.pooled_classes import pooled_classes
from cstl._methods.auto.simpler import Blend, simple_fits, target_folds
from cstl._methods.auto.weighing import LEAST_VALIDATED, sparse_weight
from cstl._methods.candidate import Candidate
from cstl._methods.hierarchical.model import HierarchicalModel
from cstl._methods.inference.covering_intervals import Anchors
from cstl._methods.inference.links import SourceFits
from cstl._methods.inference.posterior import (
    DrawMixture,
    Draws,
    SampledModel,
    StudentErrors,
    Unlocated,
)
from cstl._methods.inference.unpenalised import refitted, refuse_confounded, warn_if_separated
from cstl._methods.separate_lassos import lasso_of, starts_of
from cstl._prepare.problem import Preparation, prepare_again
from cstl._prepare.repeated import decorrelated, with_correlation
from cstl._types import Floats

_FOLD_BUDGET = 2**24  # sweeps times columns: a mean settles sooner than an interval's ends


class _SparsePart(NamedTuple):
    """What the cross-semantic model adds. Without weight, its sources' fits are their Lassos."""

    source_fits: SourceFits
    draws: sparse.csr_array  # of β and θ on the common scale
    weight: float = 0.0
    candidate: Candidate | None = None
    held_out: Floats | float = 0.0


class Options(NamedTuple):
    preparation: Preparation
    nonlinear: bool
    is_fold: bool = False  # of a comparison, for which the model need only predict


def fit(problem: Problem, options: Options) -> tuple[Problem, Model]:
    """The model, and the problem without any rows that the fit has shown to be gross errors."""
    if not options.is_fold:
        refuse_confounded(problem.target)
    if isinstance(problem.target.likelihood.family, Multinomial):
        return problem, _of_classes(problem, options)
    warn_if_separated(problem)
    correlated, dense = _hierarchical(problem, options.nonlinear)
    if dense and (
        rest := prepare_again(correlated, options.preparation, _held_out(correlated, dense))
    ):
        problem = rest
        correlated, dense = _hierarchical(rest, options.nonlinear)
    problem.notes.extend(dense.notes if dense else [])
    return problem, _Average(correlated, dense, options, ranges_of(correlated)).model()


def _of_classes(problem: Problem, options: Options) -> ClassModel:
    """Each class is fitted against the commoner ones, and then averaged with a fit of them all."""
    ranges = ranges_of(problem)
    averages = []

    def contrast(binary: Problem) -> FittedModel:
        # If the target lacks the class, the sources still show it.
        binary, dense = _hierarchical(binary, options.nonlinear, may_be_empty=bool(binary.sources))
        binary.notes.extend(dense.notes if dense else [])
        averages.append(_Average(binary, dense, options, ranges))
        return averages[-1].model()

    model = classes.fit(problem, contrast)
    assert model.held_out is not None
    if not (pooled := pooled_classes(problem, model.held_out)):
        return model
    to_contrasts = np.linalg.pinv(model.loadings)
    for average, slopes, intercept in zip(
        averages, to_contrasts @ pooled.slopes, to_contrasts @ pooled.intercepts, strict=True
    ):
        average.include_pooled(pooled.weight, slopes, float(intercept), pooled.shares)
    return ClassModel([average.model() for average in averages], model.loadings)


def _hierarchical(
    problem: Problem, nonlinear: bool, may_be_empty: bool = False
) -> tuple[Problem, HierarchicalModel | None]:
    """The problem with its subjects' correlation, and its model, unless the response is empty."""
    target = with_correlation(problem.target, problem.fit_intercept, problem.seed)
    problem = replace(problem, target=target)
    is_empty = target.likelihood.is_empty(target.y) and not may_be_empty
    return problem, None if is_empty else HierarchicalModel(problem, nonlinear)


def _weighed(
    problem: Problem, process: HierarchicalModel | None, budget: int | None
) -> tuple[Blend | None, _SparsePart]:
    """The process with the simpler models, and what the cross-semantic model adds to that."""
    plain, target = decorrelated(problem), problem.target
    with_rows = [data for data in (plain.target, *plain.sources) if data.n]
    starts = starts_of(plain, not (process and has_one_unit(with_rows, problem.fit_intercept)))
    domains = [start.domain for start in starts]
    theta = np.concatenate([[], *(start.coef for start in starts[1:])])
    no_draws = sparse.csr_array((1, target.d + theta.size))
    absent = _SparsePart(SourceFits(plain, domains, theta), no_draws)
    if not process:
        return None, absent
    are_independent = plain.target.n_effective == target.n
    if target.likelihood.is_empty(target.y) or target.n < LEAST_VALIDATED or not are_independent:
        return Blend(problem, process, []), absent

    lasso = lasso_of(plain, plain.target).least_error
    folds = target_folds(plain, lasso.penalty)
    dense = Blend(problem, process, simple_fits(problem, process, lasso, folds))
    model = CrossSemanticModel(plain, starts)
    ours = model.validate(folds)
    ours = ours._replace(eta=np.minimum(ours.eta, largest_eta(problem)))
    weight = sparse_weight(problem, dense.validation, ours, int(np.count_nonzero(lasso.coef)))
    if not weight or not (fitted := model.fit(weight, budget)):
        return dense, absent
    candidate, posterior = fitted
    problem.expect_convergence(not posterior.trouble, f"{posterior.trouble}", ChainsDisagree)
    source_fits = SourceFits(plain, domains, model.source_coefs(posterior))
    return dense, _SparsePart(source_fits, posterior.coefs, weight, candidate, ours.eta)


def _held_out(problem: Problem, model: HierarchicalModel) -> Floats:
    return np.minimum(model.validation.eta, largest_eta(problem))


def _constant(problem: Problem) -> Candidate:
    zeros = np.zeros(problem.target.d)
    level = own_units(problem.target, problem.fit_intercept).intercept(zeros)
    return Candidate(zeros, level, lambda: zeros[None], 0.0, zeros, np.zeros(len(problem.maps)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _PosteriorMean(FittedModel):
    """It predicts, and draws from the posterior only if intervals are asked for."""

    complete: Callable[[], SampledModel]

    def with_intervals(self) -> SampledModel:
        return self.complete()

    def interval(self, level: float) -> Floats:
        return self.complete().interval(level)


class _Average:
    """Of the two models, by their weights."""

    def __init__(
        self, problem: Problem, process: HierarchicalModel | None, options: Options, ranges: Floats
    ) -> None:
        self._problem = problem
        self._nonlinear = options.nonlinear
        self._ranges = ranges
        budget = _FOLD_BUDGET if options.is_fold else None
        dense, self._sparse = _weighed(problem, process, budget)
        target, weight = problem.target, self._sparse.weight
        shares = dense.shares if dense else {"aligned": 1.0, "lasso": 0.0, "pooled": 0.0}
        self._weights = {name: (1 - weight) * share for name, share in shares.items()}
        self._weights["cross_semantic"] = weight
        self._terms = process.terms if process and weight < 1 else []
        self._rows = rows = extended(target.X, self._terms)
        self._fits: list[tuple[float, Candidate]] = []
        if weight < 1:
            self._fits.append((1 - weight, dense.fit(1 - weight) if dense else _constant(problem)))
        if self._sparse.candidate:
            self._fits.append((weight, self._sparse.candidate))

        padded = [w * np.pad(fit.coef, (0, rows.shape[1] - fit.coef.size)) for w, fit in self._fits]
        self._coef = np.sum(padded, axis=0)
        self._intercept = float(self._averaged("intercept"))
        self._contributions = self._averaged("contributions")
        self._shift = np.zeros(target.d)  # of the slopes, from the mean of their draws
        self._noise = float(np.sqrt(self._averaged("dispersion")))
        self._eta = self._held_out = self._averaged_eta = rows @ self._coef + self._intercept
        if dense:
            self._held_out = (1 - weight) * dense.validation.eta + weight * self._sparse.held_out
        self._errors: StudentErrors | None = None
        if target.unpenalised and not target.likelihood.is_empty(target.y):
            self._refit_unpenalised()
        self._family = target.likelihood.family
        if self._family.has_baseline:
            self._fit_baseline()

    def model(self) -> FittedModel:
        return _PosteriorMean(**self._fields(), details=self._details(), complete=self._completed)

    def include_pooled(
        self, weight: float, slopes: Floats, intercept: float, shares: Floats
    ) -> None:
        """Average it with one more fit, of whose rows the sources have these `shares`."""
        step = weight * (np.pad(slopes, (0, self._coef.size - slopes.size)) - self._coef)
        self._coef = self._coef + step
        self._shift = step[: slopes.size]
        self._intercept += weight * (intercept - self._intercept)
        self._eta = self._rows @ self._coef + self._intercept
        self._weights = {name: (1 - weight) * share for name, share in self._weights.items()}
        self._weights["pooled"] += weight
        self._contributions = (1 - weight) * self._contributions + weight * shares

    def _averaged(self, field: str) -> Any:
        return sum(weight * getattr(fit, field) for weight, fit in self._fits)

    @cached_property
    def _draws(self) -> DrawMixture:
        draws = DrawMixture([Draws(fit.draw(), w) for w, fit in self._fits])
        target = self._problem.target
        if variance := target.likelihood.scale_variance(target.y, self._averaged_eta):
            return draws.with_uncertain_scale(variance, self._problem.seed)
        return draws

    def _refit_unpenalised(self) -> None:
        self._coef, self._intercept, self._draws, self._errors = refitted(
            self._problem, self._rows, self._coef, self._draws, self._held_out
        )
        self._eta = self._rows @ self._coef + self._intercept

    def _fit_baseline(self) -> None:
        likelihood = self._problem.target.likelihood
        y = self._problem.target.y
        shift = likelihood.intercept(y, self._eta)
        self._intercept, self._eta = self._intercept + shift, self._eta + shift
        self._held_out = self._held_out + likelihood.intercept(y, self._held_out)
        self._family = likelihood.fitted_family(y, self._eta)

    def _fields(self) -> dict[str, Any]:
        """Those of a `FittedModel` that need no draws."""
        return {
            "family": self._family,
            "intercept": self._intercept,
            "coef": self._coef,
            "terms": self._terms,
            "limits": limits_of(self._problem, self._ranges, self._eta),
            "ranges": self._ranges,
            "held_out": self._held_out,
        }

    def _details(self) -> dict[str, Any]:
        """What an estimator shows beside its coefficients."""
        problem = self._problem
        d = self._problem.target.d
        bent = np.var(self._rows[:, d:] @ self._coef[d:]) / (np.var(self._eta) or 1)
        bent = min(float(bent), 1.0)
        weights = dict(self._weights)
        if self._nonlinear:
            weights["nonlinear"] = min(bent, weights["aligned"])
            weights["aligned"] -= weights["nonlinear"]
        return {
            "weights": weights,
            "nonlinear_share": bent,
            "inclusion_probability": self._averaged("inclusion"),
            "noise": self._noise,
            "source_contribution": problem.sources.shaped(self._contributions.tolist(), 0.0),
            "correlation": problem.target.subjects.correlation if problem.target.subjects else 0.0,
        }

    def _completed(self) -> SampledModel:
        """The same model with the posterior draws that its intervals need."""
        problem = self._problem
        target = self._problem.target
        part = self._sparse
        error = float(target.likelihood.deviances(target.y, self._held_out).mean())
        unlocated = Unlocated.of(problem, self._draws, self._eta, error)
        details = {**part.source_fits.details, **self._details()}
        details["signals_located"] = unlocated.degree < 1
        details["matches"] = match_table(problem.sources.names, problem.maps)
        return SampledModel(
            **self._fields(),
            uncertainty=self._uncertainty(),
            details=details,
            source_fits=part.source_fits,
            draws=self._draws,
            shift=self._shift,
            unlocated=unlocated,
            shared_draws=part.draws,
            shared_weight=part.weight,
            allows_faint_signals=True,
            unpenalised=self._errors,
            anchors=None if self._terms else Anchors.of(problem),
        )

    def _uncertainty(self) -> Uncertainty:
        """At the mean row, weighted by the curvatures w, η has the variance σ² / Σ w."""
        problem = self._problem
        target = self._problem.target
        noise = self._noise
        curvature = target.likelihood.curvatures(target.y, self._eta) + 1e-300
        centre, level_variance = centre_of(self._rows, problem.fit_intercept, curvature), 0.0
        if problem.fit_intercept and not self._family.has_baseline:  # which has its own
            level_variance = noise**2 / curvature.sum() * target.n / target.n_effective
        uncertainty = Uncertainty(self._draws, centre, level_variance, noise)
        if target.likelihood.family.has_dispersion and noise > 0:
            return _calibrated(uncertainty, problem, self._rows, self._held_out)
        return uncertainty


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
