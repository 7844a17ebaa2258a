"""The cross-semantic model: few effects, whose values may recur on any column of any source."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain, own_units
from cstl._core.numerics.newton import newton
from cstl._core.problem import Problem
from cstl._methods.auto.simpler import TargetFold
from cstl._methods.candidate import Candidate, Validation
from cstl._parallel import in_threads
from cstl._solvers.lasso.start import Start
from cstl._solvers.sampler.chains import Sampler, Schedule
from cstl._solvers.sampler.posterior import R_HAT_LIMIT, Posterior, group_members, visited
from cstl._types import Floats

_SHORT_RUN = Schedule(n_chains=1, n_sweeps=120, max_sweeps=120)
_ROUNDS, _TRIAL_ROUNDS = 4, 1  # of linearising a family's loss anew
# A coefficient whose inclusion probability passes the first gets these prior log odds next round.
_INCLUSION_THRESHOLD, _RETAINED_LOG_ODDS = 0.95, 20.0
_LEAST_EVIDENCE = 10.0  # χ² for each signal: twice what the prior gains by shrinking it tenfold
_FACTORS, _FACTOR_SPREAD = np.geomspace(1, 4, 41), 0.2
_SWEEPS_IF_IN_DOUBT = 1600  # the other model can take over from chains that still disagree
_OTHER_RESPONSE_UNIT = 20.0
_BLOCK = 2**18  # cells


def has_one_unit(datasets: list[Dataset], fit_intercept: bool) -> bool:
    """Whether all columns' spreads differ by no more than chance, as on a scale chosen for them.

    Standardising such data would only blur coefficients that are equal.
    """
    domains = [own_units(data, fit_intercept) for data in datasets]
    logs = np.concatenate([np.log(domain.spread[domain.spread > 0]) for domain in domains])
    rows = np.concatenate([np.full(np.count_nonzero(d.spread), d.n) for d in domains])
    responses = [d.y_spread for d in domains if d.y_spread and d.likelihood.is_quadratic] or [1.0]
    if logs.size < 2 or max(responses) > _OTHER_RESPONSE_UNIT * min(responses):
        return False
    # A normal column's log spread has the variance 1/(2n). Twice that allows for heavier tails.
    statistic = rows @ (logs - np.average(logs, weights=rows)) ** 2
    return bool(statistic <= chdtri(logs.size - 1, 1e-3))


class CrossSemanticModel:
    """BayesianCSTL. Short runs on folds of the target decide whether a long one is worth it.

    A domain of another family enters by iteratively reweighted least squares.
    """

    def __init__(self, problem: Problem, starts: list[Start]) -> None:
        fit_intercept, n_jobs = problem.fit_intercept, problem.n_jobs
        self._fit_intercept, self._seed = fit_intercept, problem.seed
        self._n_jobs, self._target = n_jobs, starts[0]
        # The sampler's prior expects the columns, as weighted, to have a spread near 1.
        self._column_factor, likelihood = 1.0, starts[0].data.likelihood
        if not likelihood.is_quadratic:
            self._column_factor = starts[0].noise / math.sqrt(
                likelihood.curvatures(starts[0].data.y, starts[0].eta).mean()
            )
        alone = Sampler([], fit_intercept)
        self._has_rows = np.array([data.n > 0 for data in problem.sources], bool)
        self._sources = in_threads(lambda start: self._linearised(start, alone), starts[1:], n_jobs)
        self._sampler = Sampler(self._sources, fit_intercept, n_jobs)

    def validate(self, folds: list[TargetFold]) -> Validation:
        """Held-out predictions, from one short chain on each fold."""
        data = self._target.data
        eta = np.zeros(data.n)

        def on_fold(fold: int) -> tuple[float, Floats]:
            start = self._start_on(folds[fold])
            held_out = folds[fold].is_held_out
            settled = self._linearised(start, self._sampler, _TRIAL_ROUNDS)
            posterior = self._sampler.sample(settled, _SHORT_RUN, self._seed + fold)
            coef = settled.domain.to_data_units(posterior.hedged_mean())
            eta[held_out] = data.X[held_out] @ coef + start.domain.intercept(coef)
            return _degrees(posterior), coef

        degrees, coefs = zip(*in_threads(on_fold, range(len(folds)), self._n_jobs), strict=True)
        return Validation(eta, float(np.mean(degrees)), np.mean(coefs, axis=0))

    def fit(self, weight: float, budget: int | None) -> tuple[Candidate, Posterior] | None:
        """None if the fit diverges, or if its chains disagree by more than its `weight` allows.

        `budget` limits the sweeps times the columns.
        """
        schedule = Schedule(r_hat_limit=math.sqrt(1 + (R_HAT_LIMIT**2 - 1) / weight**2))
        if weight < 1:
            schedule = schedule._replace(max_sweeps=_SWEEPS_IF_IN_DOUBT)
        if budget:
            affordable = max(budget // self._target.data.d, 2 * schedule.n_sweeps)
            schedule = schedule._replace(max_sweeps=min(schedule.max_sweeps, affordable))
        target = self._linearised(self._target, self._sampler)
        posterior = self._sampler.sample(target, schedule, self._seed)
        domain = target.domain
        if posterior.trouble and weight < 1:
            return None
        dispersion = 1.0 if self._target.data.likelihood.is_quadratic else self._target.noise**2
        coef = domain.to_data_units(posterior.hedged_mean())
        data = self._target.data
        if not data.likelihood.is_quadratic and _has_diverged(data, data.X @ coef):
            return None
        falls_short = target.ended_early or data.likelihood.family.has_baseline
        factor = self._shortfall(coef) if falls_short else 1.0
        contributions = np.zeros(self._has_rows.size)
        contributions[self._has_rows] = _contributions(posterior.coefs, [target, *self._sources])
        candidate = Candidate(
            factor * coef,
            self._target.domain.intercept(factor * coef),
            lambda: factor * posterior.beta_in_data_units,
            float(posterior.variance.mean()) * domain.y_unit**2 * dispersion,
            posterior.inclusion[: domain.d],
            contributions,
        )
        return candidate, posterior

    def source_coefs(self, posterior: Posterior) -> Floats:
        """End to end, on the scale of the starts."""
        return posterior.theta_mean * self._column_factor

    def _shortfall(self, coef: Floats) -> float:
        """The factor by which the fit is too small, as the true loss shows.

        It is so where the rounds ended early, or where each of them held a baseline fixed.
        """
        data = self._target.data
        domain = self._target.domain
        dispersion = self._target.noise**2
        etas = [data.X @ (factor * coef) + domain.intercept(factor * coef) for factor in _FACTORS]
        deviances = data.likelihood.deviances(data.y, np.array(etas)).sum(axis=1) / dispersion
        return float(_FACTORS[np.argmin(deviances + (np.log(_FACTORS) / _FACTOR_SPREAD) ** 2)])

    def _start_on(self, fold: TargetFold) -> Start:
        whole = self._target
        rest = whole.data.rows(~fold.is_held_out)
        plain = own_units(rest, self._fit_intercept)
        domain = plain.rescaled(whole.domain.x_factor * (plain.spread > 0), whole.domain.y_unit)
        return Start(rest, domain, domain.from_data_units(fold.lasso.coef), whole.noise)

    def _linearised(self, start: Start, sampler: Sampler, rounds: int = _ROUNDS) -> Start:
        """A Gaussian domain as it is, and another linearised near the sampler's own fit.

        The better that fit, the flatter the loss there, and the more its least squares understate
        the cost of dropping a coefficient. So what an earlier round was sure of is kept, and the
        rounds end before the prior could outweigh what is left of the signal.
        """
        data = start.data
        x_factor = start.domain.x_factor * self._column_factor
        coef = start.coef / self._column_factor
        plain = own_units(data, self._fit_intercept)
        if data.likelihood.is_quadratic:
            return start._replace(domain=plain.rescaled(x_factor, start.domain.y_unit), coef=coef)
        if data.likelihood.is_empty(data.y):
            return Start(data, Domain.as_given(data.X, 0 * data.y), 0 * coef, 0.0)
        is_noise_known = not data.likelihood.family.has_dispersion

        def linearised(eta: Floats, log_odds: Floats) -> Start:
            working = data.linearised(eta, start.noise**2)
            domain = own_units(working, self._fit_intercept).rescaled(
                x_factor * (plain.spread > 0), 1
            )
            signal = float(eta.std()) / self._column_factor
            return Start(working, domain, coef, 1.0, is_noise_known, log_odds, signal)

        def step(linear: Any) -> tuple[Start, bool]:
            posterior = sampler.sample(linear, _SHORT_RUN, self._seed)
            log_odds = np.where(
                posterior.inclusion[: data.d] > _INCLUSION_THRESHOLD,
                _RETAINED_LOG_ODDS,
                linear.prior_log_odds,
            )
            fit = linear.domain.to_data_units(posterior.hedged_mean())
            eta = data.X @ fit + plain.intercept(fit)
            if _has_diverged(data, eta):
                return linear, True
            if _is_too_flat(data, eta, start.noise**2, int(np.count_nonzero(log_odds))):
                return linear._replace(ended_early=True), True
            return linearised(eta, log_odds), False

        return newton(step, linearised(start.eta, np.zeros(data.d)), rounds)[0]


def _has_diverged(data: Dataset, eta: Floats) -> bool:
    """Whether a fit explains its own rows clearly worse than the empty model does."""
    likelihood = data.likelihood
    fitted, empty = (
        likelihood.deviances(data.y, slopes + likelihood.intercept(data.y, slopes)).sum()
        for slopes in (eta, 0 * eta)
    )
    return not fitted <= empty * (1 + 1 / data.n)


def _is_too_flat(data: Dataset, eta: Floats, dispersion: float, n_signals: int) -> bool:
    """Whether least squares at `eta` would make the empty model cheap, where the loss does not."""
    likelihood = data.likelihood
    curvature = data.likelihood.curvatures(data.y, eta) + 1e-300
    by_squares = curvature @ (eta - np.average(eta, weights=curvature)) ** 2
    empty = np.full(data.n, likelihood.intercept(data.y, 0 * eta))
    by_loss = np.sum(likelihood.deviances(data.y, empty) - likelihood.deviances(data.y, eta))
    return bool(by_squares < min(by_loss / 3, _LEAST_EVIDENCE * n_signals * dispersion))


def _contributions(coefs: sparse.csr_array, starts: list[Start]) -> Floats:
    """Of the information behind the target's values, the share from each source.

    A value counts by how much of the target's signal it carries.
    """
    members, values = group_members(coefs)
    target = starts[0].domain
    by_domain = sparse.block_diag([sparse.coo_array(_information(s)[:, None]) for s in starts])
    supplied = (members @ by_domain).toarray()
    signal = values**2 * (members[:, : target.d] @ target.spread**2)
    if not signal.any():
        return np.zeros(len(starts) - 1)
    held = signal > 0
    shares = supplied[held, 1:] / supplied[held].sum(axis=1, keepdims=True)
    return np.average(shares, axis=0, weights=signal[held])


def _information(start: Start) -> Floats:
    """The precision with which a domain measures each coefficient, if the others are known."""
    noise = max(start.noise, 1e-6 * start.domain.y_spread) or np.inf
    return start.domain.n * (start.domain.spread / noise) ** 2


def _degrees(posterior: Posterior) -> float:
    """The posterior variance of the fitted values, summed, in units of the noise variance."""
    seen = visited(posterior.coefs, posterior.target.domain.d)
    if not seen.size:
        return 0.0
    draws = posterior.coefs[:, seen]
    domain = posterior.target.domain
    rows = np.arange(domain.X.shape[0])
    blocks = np.array_split(rows, 1 + rows.size * (seen.size + draws.shape[0]) // _BLOCK)
    variance = sum((draws @ domain.columns(seen, block).T).var(axis=0).sum() for block in blocks)
    return float(variance / posterior.variance.mean())
