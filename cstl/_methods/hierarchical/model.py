"""The target's posterior, given what the sources lend."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import softmax

from cstl._core.data.domain import own_units, reciprocal, standardised
from cstl._core.problem import Problem
from cstl._methods.candidate import Candidate, SimpleFit, Validation
from cstl._methods.hierarchical.borrowing import Borrowing
from cstl._methods.hierarchical.target_prior import sampled_prior
from cstl._methods.inference.unpenalised import free_directions
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._solvers.normal.covariances import Diagonal, LowRank
from cstl._solvers.normal.mixture import MixturePosterior, MixturePrior, Regression
from cstl._solvers.normal.propagation import WorkingData, first_working_data, refined
from cstl._types import Floats

_MOST_ROUNDS = 30  # of expectation propagation...
_SETTLED = 0.05  # ...which ends when the fit moves by less than this share of the noise
_HOPELESS = 15.0  # in log weight: later rounds leave such components out
_FLAT = 1e4  # the variance of an intercept that borrows nothing, in units of the noise
# The log of the calibration factor has a prior of Student's form, with 2 degrees of freedom.
_LOG_FACTORS, _FACTOR_SCALE = np.linspace(-1, 3.5, 46), 0.25
_DRAWN_CELLS = 2**19


class HierarchicalModel:
    """The response must have something to teach."""

    def __init__(self, problem: Problem, nonlinear: bool) -> None:
        self.notes: list[Warning] = []  # kept apart, as this fit may not be the final one
        self._problem = problem = replace(problem, notes=self.notes)
        target = problem.target
        y_unit = standardised(own_units(target, problem.fit_intercept)).y_unit
        self._working = working = first_working_data(target, y_unit)
        self._lent = Borrowing(problem, working.weight, nonlinear)
        self.terms, design = self._lent.terms, self._lent.design
        X = self._whitened(design)
        ingredients = self._lent.ingredients(X)
        self._n_borrowed = ingredients.n_borrowed
        prior, self._interval_factors = sampled_prior(ingredients, X)
        self._posterior = self._conditioned(prior, self._regression(X))
        if target.likelihood.is_quadratic:
            return

        eta = design @ self._posterior.coef
        for round_ in range(_MOST_ROUNDS):
            kept = self._posterior.plausible(_HOPELESS if round_ else np.inf)
            prior = prior.components(kept)
            self._interval_factors = self._interval_factors[kept]
            new = refined(target, self._working, eta, self._posterior.degrees())
            self._working = new if round_ < 4 else _halfway(self._working, new)
            self._posterior = self._conditioned(prior, self._regression(self._whitened(design)))
            before, eta = eta, design @ self._posterior.coef
            if round_ and np.mean(self._working.weight * (eta - before) ** 2) < _SETTLED**2:
                return
        problem.expect_convergence(False, "The Gaussian process did not converge.")

    @cached_property
    def validation(self) -> Validation:
        eta = self._lent.y_unit * self._held_out
        if self._factor != 1:
            eta += (self._factor - 1) * self._held_out_scores
        coef = self._in_data_units(self._mean[None])[0][0]
        return Validation(eta, self._degrees, coef[: self._problem.target.d])

    def fit(self, weight: float) -> Candidate:
        """`weight` is its own in an average."""
        target = self._problem.target
        posterior = self._posterior
        lent = self._lent
        mean = self._mean
        (coef,), (intercept,) = self._in_data_units(mean[None])
        dispersion = posterior.variance * lent.y_unit**2
        if not target.likelihood.is_quadratic:
            dispersion = target.likelihood.dispersion(target.y, lent.design @ mean, self._degrees)
        return Candidate(
            coef,
            float(intercept),
            partial(self._draws, weight),
            float(dispersion),
            1.0 * (coef[: target.d] != 0),
            self._contributions(),
        )

    def pooled_fits(self) -> list[SimpleFit]:
        """The fits that take the target for one more sample of the sources, with its own level."""
        fits, (y, weight) = [], self._working
        for prior in self._lent.pooled_priors():
            posterior = self._conditioned(prior, self._posterior.regression)
            (coef,), (intercept,) = self._in_data_units(posterior.coef[None])
            held_out = y - posterior.leave_one_out() / np.sqrt(weight)
            fits.append(SimpleFit(coef, float(intercept), self._lent.y_unit * held_out))
        return fits

    @property
    def shares_of_pool(self) -> Floats:
        """Each source's share of the rows in a pooled fit, the target's among them."""
        rows = np.array([column_map.data.n for column_map in self._problem.maps])
        rows *= self._lent.information > 0
        return rows / (rows.sum() + self._problem.target.n)

    def _draws(self, weight: float) -> Floats:
        """The less `weight` it has, the fewer it needs."""
        posterior = self._posterior
        rng = np.random.default_rng(self._problem.seed)
        count = int(np.clip(_DRAWN_CELLS // posterior.coef.size, 200, 1000) * max(weight, 0.25))
        draws = posterior.sample(count, rng, self._interval_factors)
        if self._factor != 1:
            draws = self._mean + max(self._factor, 1.0) * (draws - posterior.coef)
        return self._in_data_units(draws)[0]

    @cached_property
    def _degrees(self) -> float:
        return self._posterior.degrees()

    @cached_property
    def _mean(self) -> Floats:
        return self._centre + self._factor * (self._posterior.coef - self._centre)

    @cached_property
    def _centre(self) -> Floats:
        """The slopes that the target takes over from the sources, and its intercept."""
        return np.append(self._posterior.parts[0, :-1], self._posterior.coef[-1])

    @cached_property
    def _held_out(self) -> Floats:
        target, (y, weight) = self._problem.target, self._working
        if target.subjects and target.subjects.correlation:  # a subject has the leverage df / n
            leverage = min(self._degrees / target.n_effective, 0.9)
            return y - (y - self._lent.design @ self._posterior.coef) / (1 - leverage)
        return y - self._posterior.leave_one_out() / np.sqrt(weight)

    @cached_property
    def _factor(self) -> float:
        """It multiplies the deviation from the centre, in a family that has no dispersion.

        Separable rows say little about the size of the coefficients. A fit can then rank new rows
        well while its probabilities stay near a half. So the held-out rows choose this slope.
        """
        target = self._problem.target
        if target.likelihood.family.has_dispersion:
            return 1.0
        etas = self._lent.design @ self._centre + np.outer(
            np.exp(_LOG_FACTORS), self._held_out_scores
        )
        misfit = target.likelihood.deviances(target.y, etas).mean(axis=1) * target.n_effective
        misfit += 3 * np.log1p((_LOG_FACTORS / _FACTOR_SCALE) ** 2 / 2)
        return float(np.exp(softmax(-misfit / 2) @ _LOG_FACTORS))

    @cached_property
    def _held_out_scores(self) -> Floats:
        """Held-out predictions of the deviation alone.

        The intercept moves away from a row when that is left out.
        """
        scores = self._held_out - self._lent.design @ self._centre
        if not self._problem.fit_intercept:
            return scores
        y, weight = self._working
        variance = self._intercept_prior()[1]
        pull = weight * (y - self._centre[-1]) / (weight.sum() - weight + 1 / variance)
        return scores + pull

    def _whitened(self, values: Floats) -> Floats:
        """The values transformed so that the rows' noise is independent and of one variance."""
        subjects = self._problem.target.subjects
        scaled = (values.T * self._working.weight**0.5).T
        return subjects.whitened(scaled) if subjects else scaled

    def _regression(self, X: Floats) -> Regression:
        return Regression.of(X, self._whitened(self._working.y))

    def _conditioned(self, prior: MixturePrior, regression: Regression) -> MixturePosterior:
        """The posterior under this prior, extended to the intercept and any free columns."""
        level, variance = self._intercept_prior()
        constant = np.zeros(regression.X.shape[1])
        constant[-1] = 1.0
        kernels = regression.kernels(prior.covariances)
        drift = self._drift(prior, kernels)
        whole = prior._replace(
            means=prior.means + level * constant,
            covariances=[*prior.covariances, Diagonal(constant)],
            scales=np.column_stack([prior.scales, variance + drift]),
        )
        if self._problem.target.unpenalised:
            flat = np.full(len(prior.scales), _FLAT / self._working.weight.mean())
            whole = whole._replace(
                covariances=[*whole.covariances, LowRank(self._free_directions)],
                scales=np.column_stack([whole.scales, flat]),
            )
        # A correlation among working responses is only rough, so their scale is then learnt too.
        target = self._problem.target
        is_noise_known = not target.likelihood.is_quadratic and target.n_effective == target.n
        kernels += regression.kernels(whole.covariances[len(kernels) :])
        return MixturePosterior(regression, whole, kernels, is_noise_known)

    def _drift(self, prior: MixturePrior, kernels: list[Floats]) -> Floats:
        """By component, the variance t / n by which a deviation of variance t moves the rows' mean.

        It matters with fewer than two rows for each column. Centred rows sum to zero, so without
        it a level that agrees with the sources' by chance lets the other rows give each one away.
        """
        n, width = self._lent.design.shape
        if 2 * width <= n:
            return np.zeros(len(prior.scales))
        sizes = [kernel.trace() / n for kernel in kernels]
        return prior.scales @ sizes / self._working.weight.sum()

    @cached_property
    def _free_directions(self) -> Floats:
        """The unpenalised directions on the standardised features, scaled to unit variance."""
        lent, directions = self._lent, free_directions(self._problem)
        directions = (
            np.pad(directions, ((0, 0), (0, lent.scale.size - directions.shape[1]))) * lent.scale
        )
        return (
            directions
            * reciprocal(np.sqrt(np.mean((directions @ lent.design.T) ** 2, axis=1)))[:, None]
        )

    def _intercept_prior(self) -> tuple[float, float]:
        """The domains' levels are normal about one mean, with the variance that they all show."""
        problem = self._problem
        levels = self._lent.levels
        target_level = self._working.level()
        flat = _FLAT / self._working.weight.mean()
        if not problem.fit_intercept:
            return 0.0, flat
        if not levels.size:
            return target_level, flat
        variance = np.append(levels, target_level).var(ddof=1) * (1 + 1 / levels.size)
        noise = 1.0
        if problem.target.likelihood.is_quadratic:
            # The noise is at most what the target's Lasso, or any one source's fit, leaves.
            lasso = tuned_lasso(problem.target, problem.seed, True)
            left = np.var(self._working.y - self._lent.fits @ self._lent.design.T, axis=1)
            noise = max(min(lasso.error / self._lent.y_unit**2, left.min()), 1e-12)
        variance = variance / noise + 1 / self._lent.information.sum() / noise
        return (float(levels.mean()), variance) if variance < flat else (target_level, flat)

    def _in_data_units(self, coefs: Floats) -> tuple[Floats, Floats]:
        """Rows of coefficients of the columns and the terms' remainders, and their intercepts."""
        lent = self._lent
        coefs = coefs * (lent.y_unit / lent.scale)
        intercepts = -(coefs @ lent.centre)
        if self._problem.fit_intercept:
            intercepts += coefs[:, -1]
        start = self._problem.target.d
        for term in self.terms:
            term_coefs = coefs[:, start : start + term.level.size]
            start = start + term.level.size
            np.add.at(coefs.T, term.columns, term.slopes @ term_coefs.T)
            intercepts += term_coefs @ term.level
        return coefs[:, :-1], intercepts

    def _contributions(self) -> Floats:
        """The borrowed share of the fit, split by each source's information about it."""
        lent, parts = self._lent, self._posterior.parts
        X = lent.design[:: 1 + len(lent.design) // 1000, :-1]
        fitted = X @ self._posterior.coef[:-1]
        borrowed = X @ parts[: 1 + self._n_borrowed, :-1].sum(axis=0)
        shares = lent.information * (borrowed @ X @ lent.fits[:, :-1].T) ** 2
        if not shares.any() or fitted @ borrowed <= 0:
            return 0 * shares
        return min(fitted @ borrowed / (fitted @ fitted), 1.0) * shares / shares.sum()


def _halfway(old: WorkingData, new: WorkingData) -> WorkingData:
    """The mean of two approximations in their natural parameters. It ends an oscillation."""
    weight = old.weight + new.weight
    return WorkingData((old.weight * old.y + new.weight * new.y) / weight, weight / 2)
