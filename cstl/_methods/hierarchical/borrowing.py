"""What the sources lend the target: its features, and the ingredients of its prior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, reciprocal, standardised
from cstl._core.models.terms import Term
from cstl._core.numerics.columns import centre_of
from cstl._core.problem import Problem
from cstl._methods.hierarchical.design import (
    MOST_SMOOTH,
    fourth_moments,
    unit_ratio,
    varying_columns,
)
from cstl._methods.hierarchical.published import Published, published_effects
from cstl._methods.hierarchical.sources import SourceModel, fit_sources
from cstl._methods.hierarchical.target_prior import Centre, Ingredients
from cstl._prepare.repeated import independent
from cstl._solvers.normal.covariances import Covariance, Diagonal, Embedded, LowRank
from cstl._solvers.normal.mixture import MixturePrior
from cstl._types import Floats
from cstl._waiting import announced

# The prior probabilities that the target follows no source, the shared function, or one source.
_UNRELATED, _SHARED, _ONE_SOURCE = 0.15, 0.65, 0.2
# Typical deviations from zero and from one source, in units of the noise. The second also serves as
# τ, the deviation's variance over the shared function's, if there is only one source.
_WHOLE_SIGNAL, _DEVIATION = 1.0, 0.1
_FROM_PUBLISHED = 0.01  # its authors have already weighed each effect of a published model
_ENOUGH_ROWS = 100  # for the target to learn length scales of its own
_NOISE_SHARE = 0.5  # of a response's variance, where no source's rows show it


class Borrowing:
    """The target's features are its columns, each term's features, and a constant.

    Attributes
    ----------
    design : ndarray
        The features, less `centre` and over `scale`.
    fits : ndarray
        For each source, its own coefficients of those. They are zero if it teaches nothing.
    information : ndarray
        Each source's rows over its noise variance.
    levels : ndarray
        Each comparable source's linear predictor at the target's centre.
    """

    def __init__(self, problem: Problem, weight: Floats, nonlinear: bool) -> None:
        self._problem, target = problem, problem.target
        self.y_unit = standardised(own_units(target, problem.fit_intercept)).y_unit
        self._positions, self._model = _fitted_sources(problem, nonlinear)
        self._published, model = published_effects(problem), self._model
        self.terms = [model.term] if model and model.term else []
        self.terms += [source.term for source in self._published if source.term and nonlinear]
        self._own_model = _fitted_target(problem) if nonlinear else None
        self.terms += [self._own_model.term] if self._own_model and self._own_model.term else []
        self._standardise(weight)

        self.fits = np.zeros((len(problem.maps), self.scale.size))
        self.information = np.zeros(len(problem.maps))
        self.levels = np.empty(0)
        self._pooled = self._errors = np.zeros(self.scale.size)
        if model:
            self._place_sources(model)
        self._shares = _shares_of(self._published, len(problem.maps))
        for source in self._published:
            self._place_published(source)
        if not model and self._published:
            self._pooled = self._shares @ self.fits

    def ingredients(self, X: Floats) -> Ingredients:
        """X is the design with each row over its noise."""
        model = self._model
        width = self.scale.size
        d = self._problem.target.d
        varies = np.pad(self._varies, (0, width - d))
        fits = self.fits[self.fits.any(axis=1)]
        centres = [Centre(np.zeros(width), _UNRELATED, _WHOLE_SIGNAL)]
        deviations: list[Covariance] = []
        if len(fits):  # in the target's loading on the shared function
            deviations.append(LowRank(self._pooled[None]))
        if len(fits) > 1:  # towards single sources
            deviations.append(LowRank(fits - self._pooled))
        n_borrowed = len(deviations)
        deviations.append(Diagonal(varies.astype(float)))
        if self._own_model and self._own_model.term:
            smooth = self._own_model.prior_sd[self._own_model.design.columns.size :]
            deviations.append(Diagonal(self._spread_out(self._own_model.term, smooth)))
        nothing: Covariance = Diagonal(np.zeros(width))
        if not len(fits):
            return Ingredients(centres, deviations, n_borrowed, nothing, nothing, nothing, 1.0)

        sizes = np.sqrt(np.mean(fits**2, axis=0))
        is_own = varies & ~fits.any(axis=0)
        typical, uncertainty = _FROM_PUBLISHED, nothing
        noise = model.noise * self._ratio**2 if model else _NOISE_SHARE
        noise = noise if self._is_quadratic else 1.0
        if model:
            prior_sd, shared = np.zeros(width), model.design.columns
            prior_sd[self._places] = scale = self._carried * model.prior_sd
            uncertainty = Embedded(model.covariance, self._places, scale * self._loading, width)
            units = self.scale[shared] / model.design.scale
            deviations.append(Embedded(model.undetermined, shared, units, width))
            if model.term:  # the kernel's features deviate together, and not one by one
                sizes[self._places[model.design.sources[0].has.size :]] = 0.0
                deviations.append(Diagonal(np.where(varies, 0.0, prior_sd)))
            # The target is as far off as the sources are. One source alone cannot show that.
            tau = np.exp(np.log(model.variances.deviation).mean())
            tau = tau if len(self._positions) > 1 else _DEVIATION
            typical = tau * Diagonal(prior_sd).total_variance(X) / len(X) / noise
        deviations.append(Diagonal(sizes))
        centres.append(Centre(self._pooled, _SHARED, typical))
        if len(fits) > 1:
            centres += [Centre(fit, _ONE_SOURCE / len(fits), _DEVIATION) for fit in fits]
        unshared = Diagonal(is_own.astype(float))
        errors = Diagonal(self._errors)
        return Ingredients(centres, deviations, n_borrowed, unshared, errors, uncertainty, noise)

    def pooled_priors(self) -> list[MixturePrior]:
        """The target's priors if it had the coefficients of the sources' ridge, or their Lasso."""
        if not self._model:
            return []
        pooled = self._model.pooled
        shared = self._model.design.columns
        width = self.scale.size
        carried = self._carried[: shared.size]
        means = np.zeros((2, width))
        means[:, shared] = np.array([pooled.ridge, pooled.lasso]) * carried
        is_unshared = np.pad(self._varies, (0, width - self._varies.size))
        is_unshared[shared] = False
        covariances = [
            Embedded(pooled.covariance, shared, carried / self._ratio, width),
            Diagonal(is_unshared.astype(float)),
        ]
        return [
            MixturePrior.normal(means[0], covariances, 1 / pooled.penalty),
            MixturePrior.normal(means[1], [], 0.0),
        ]

    @property
    def _is_quadratic(self) -> bool:
        return self._problem.target.likelihood.is_quadratic

    def _standardise(self, weight: Floats) -> None:
        """Centre the features, and divide each column by the fourth root of its fourth moment.

        The sources' rows count towards that scale too.
        """
        target = self._problem.target
        fit_intercept = self._problem.fit_intercept
        model = self._model
        d, spread = target.d, own_units(target, fit_intercept).spread
        features = [target.X, *(term.features(target.X) for term in self.terms)]
        self.design = design = np.hstack([*features, np.zeros((target.n, 1))])
        self.centre = centre_of(design, fit_intercept, weight)
        design -= self.centre
        design[:, :d] *= reciprocal(spread)
        fourth = sum(map(fourth_moments, np.array_split(design[:, :d], 1 + design.size // 2**18)))
        scale = spread * (fourth / target.n) ** 0.25
        if model:
            shared, rows = model.design.columns, model.design.rows
            both = np.hypot(scale[shared] * target.n**0.5, model.design.scale * rows**0.5)
            scale[shared] = both / (target.n + rows) ** 0.5
        design[:, :d] *= spread * reciprocal(scale)
        design[:, -1] = fit_intercept
        self._varies = scale > 0
        self.scale = np.append(np.where(scale > 0, scale, 1.0), np.ones(design.shape[1] - d))

    def _spread_out(self, term: Term, values: Floats | float) -> Floats:
        """A vector over all features, with these values at the term's and zeros elsewhere."""
        sizes = [self._problem.target.d, *(other.level.size for other in self.terms), 1]
        chosen = np.repeat([False, *(other is term for other in self.terms), False], sizes)
        whole = np.zeros(chosen.size)
        whole[chosen] = values
        return whole

    def _place_sources(self, model: SourceModel) -> None:
        """Carry the sources' coefficients and levels over to the target's standardised features.

        A doubtful match multiplies its coefficient by a random factor. That factor's mean shrinks
        the coefficient, and its variance adds to the errors.
        """
        design = model.design
        target = self._problem.target
        maps = self._problem.maps
        maps = [maps[k] for k in self._positions]
        shared = design.columns
        sources = design.sources
        extra = model.mean.size - shared.size
        self._places = np.append(shared, target.d + np.arange(extra))
        rows = np.array([source.data.n * source.has[: shared.size] for source in sources])
        factor_mean, factor_variance = (
            np.average([getattr(column_map, name)[shared] for column_map in maps], 0, rows)
            for name in ("factor_mean", "factor_variance")
        )
        is_alike = self._is_quadratic and sources[0].data.likelihood.is_quadratic
        self._ratio = unit_ratio(design.y_unit, self.y_unit) if is_alike else 1.0
        units = np.append(self.scale[shared] / design.scale, np.ones(extra)) * self._ratio
        self._carried = units * np.pad(factor_mean, (0, extra), constant_values=1)
        # That of a source which takes part: one with a loading near zero hardly counts.
        loading = model.variances.loading
        self._loading = loading @ loading / np.abs(loading).sum()
        self._pooled, self._errors = np.zeros((2, self.scale.size))
        self._pooled[self._places] = self._loading * model.mean * self._carried
        self._errors[shared] = (
            np.sqrt(factor_variance) * self._loading * (model.mean * units)[: shared.size]
        )
        self.fits[np.array(self._positions)[:, None], self._places] = model.coefs * self._carried
        self.information[self._positions] = [
            source.data.n for source in sources
        ] / model.variances.noise

        family = target.likelihood.family
        if sources[0].data.likelihood.family == family and not family.has_baseline:
            gaps = np.tile(self.centre[self._places], (len(sources), 1))
            for gap, source, column_map in zip(gaps, sources, maps, strict=True):
                gap[: shared.size] = (gap[: shared.size] - column_map.shift[shared]) / design.scale
                gap[: source.has.size] = source.has * (gap[: source.has.size] - source.centre)
            levels = model.intercepts + np.vecdot(gaps, model.coefs)
            self.levels = levels * [source.y_unit for source in sources] / self.y_unit

    def _place_published(self, source: Published) -> None:
        """Likewise for a source without rows."""
        d = self._problem.target.d
        coef = np.pad(source.coef * self.scale[:d], (0, self.scale.size - d))
        if source.term and any(source.term is term for term in self.terms):
            coef = self._spread_out(source.term, 1.0)
        # A fit that is far larger or smaller than the response has another unit.
        factor = 1 / self.y_unit
        share = np.std(self.design @ coef) / self.y_unit
        if self._is_quadratic and share and not 0.03 < share < 3:
            factor *= (1 - _NOISE_SHARE) ** 0.5 / share
        self.fits[source.position] = coef * factor
        family = self._problem.target.likelihood.family
        is_alike = self._problem.maps[source.position].data.likelihood.family == family
        if is_alike and not family.has_baseline and factor == 1 / self.y_unit:
            level = (source.intercept + source.coef @ self.centre[:d]) * factor
            self.levels = np.append(self.levels, [level] if np.isfinite(level) else [])
        errors = np.pad(source.errors * self.scale[:d], (0, self.scale.size - d))
        self._errors = np.hypot(self._errors, errors * factor * self._shares[source.position])
        information = source.n_rows / (_NOISE_SHARE if self._is_quadratic else 1.0)
        self.information[source.position] = information or max(self.information.max(), 1.0)


def _shares_of(published: Sequence[Published], n_sources: int) -> Floats:
    """Each one's weight in their mean: by its rows if all state them, or else the same."""
    shares = np.zeros(n_sources)
    rows = np.array([source.n_rows for source in published], float)
    weights = rows if rows.all() else np.ones(rows.size)
    shares[[source.position for source in published]] = weights / weights.sum()
    return shares


def _fitted_sources(problem: Problem, nonlinear: bool) -> tuple[list[int], SourceModel | None]:
    """The positions of the sources whose rows teach something, and their model."""
    options = problem.fit_intercept, problem.seed
    # Whitening mixes rows, which only a linear model allows.
    maps = [
        replace(
            column_map,
            data=independent(column_map.data, problem.target, *options, may_mix=not nonlinear),
        )
        for column_map in problem.maps
    ]
    positions = [
        k
        for k, column_map in enumerate(maps)
        if varying_columns(column_map, problem.fit_intercept).any()
    ]
    if not positions:
        return [], None
    maps = [maps[k] for k in positions]
    key = [
        (
            column_map.data,
            column_map.partner.tobytes(),
            column_map.scale.tobytes(),
            nonlinear and column_map.shift.tobytes(),
        )
        for column_map in maps
    ]
    compute = partial(_announced_fit, maps, problem, nonlinear)
    return positions, problem.sources.remembered(
        ("shared function", *options, problem.target.unpenalised, *key), compute
    )


def _fitted_target(problem: Problem) -> SourceModel | None:
    """For the smooth part of the target's deviation, whose length scales its own rows give.

    Few rows would overfit those, and the choice among many columns, and then flatter the result.
    """
    target: Dataset = problem.target
    ones = np.ones(target.d)
    itself = ColumnMap(target, np.arange(target.d), ones, 0 * ones, ones, 0 * ones, [])
    is_useful = varying_columns(itself, problem.fit_intercept).any()
    if not is_useful or target.d > max(MOST_SMOOTH, target.n):
        return None
    return _announced_fit([itself], problem, True, target.n >= _ENOUGH_ROWS)


def _announced_fit(
    maps: Sequence[ColumnMap], problem: Problem, nonlinear: bool, learns: bool = True
) -> SourceModel:
    with announced("Fitting the Gaussian process.", once=True):
        return fit_sources(
            maps, problem.fit_intercept, nonlinear, problem.seed, learns, problem.target.unpenalised
        )
