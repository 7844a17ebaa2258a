"""The cross-semantic model: few effects, whose values may recur on any column of any source."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from cstl._auto.candidate import Candidate, Trial
from cstl._bayes.chains import Sampler, Schedule
from cstl._bayes.posterior import R_HAT_LIMIT, Posterior, group_members
from cstl._data.dataset import Dataset
from cstl._data.domain import own_units
from cstl._lasso.selection import lasso_at, random_folds
from cstl._lasso.start import Start
from cstl._types import Floats

_FOLDS = 5
_SHORT_RUN = Schedule(n_chains=1, n_sweeps=120, max_sweeps=120)
_SWEEPS_IF_IN_DOUBT = 1600  # the other model can take over from chains that still disagree
_OTHER_RESPONSE_UNIT = 20.0


def has_one_unit(datasets: list[Dataset], fit_intercept: bool) -> bool:
    """Whether all columns' spreads differ by no more than chance, as on a scale chosen for them.

    Standardising such data would only blur coefficients that are equal.
    """
    domains = [own_units(data, fit_intercept) for data in datasets]
    logs = np.concatenate([np.log(domain.spread[domain.spread > 0]) for domain in domains])
    rows = np.concatenate([np.full(np.count_nonzero(d.spread), d.n) for d in domains])
    responses = [domain.y_spread for domain in domains if domain.y_spread]
    if logs.size < 2 or max(responses) > _OTHER_RESPONSE_UNIT * min(responses):
        return False
    # A normal column's log spread has the variance 1/(2n). Twice that allows for heavier tails.
    statistic = rows @ (logs - np.average(logs, weights=rows)) ** 2
    return bool(statistic <= chdtri(logs.size - 1, 1e-3))


class SampledModel:
    """BayesianCSTL. Short runs on folds of the target decide whether a long one is worth it."""

    def __init__(self, starts: list[Start], penalty: float, fit_intercept: bool, seed: int) -> None:
        self._starts, self._penalty = starts, penalty
        self._fit_intercept, self._seed = fit_intercept, seed
        self._sampler = Sampler(starts[1:], fit_intercept)

    def trial(self) -> Trial:
        data = self._starts[0].data
        fold_of_row = random_folds(data.n, _FOLDS, self._seed + 1)
        predicted, degrees = np.empty(data.n), []
        for fold in range(_FOLDS):
            start = self._start_on(data.rows(fold_of_row != fold))
            posterior = self._sampler.sample(start, _SHORT_RUN, self._seed + fold)
            coef = start.domain.to_data_units(posterior.hedged_mean())
            held_out = fold_of_row == fold
            predicted[held_out] = data.X[held_out] @ coef + start.domain.intercept(coef)
            degrees.append(_degrees(posterior))
        return Trial(float(np.mean((data.y - predicted) ** 2)), float(np.mean(degrees)))

    def fit(self, weight: float) -> tuple[Candidate, Posterior]:
        """The chains' disagreement matters only in proportion to the model's `weight`."""
        schedule = Schedule(r_hat_limit=math.sqrt(1 + (R_HAT_LIMIT**2 - 1) / weight**2))
        if weight < 1:
            schedule = schedule._replace(max_sweeps=_SWEEPS_IF_IN_DOUBT)
        posterior = self._sampler.sample(self._starts[0], schedule, self._seed)
        domain = self._starts[0].domain
        candidate = Candidate(
            domain.to_data_units(posterior.hedged_mean()),
            posterior.beta_in_data_units,
            float(posterior.variance.mean()) * domain.y_unit**2,
            posterior.inclusion[: domain.d],
            linked_contributions(posterior.coefs, self._starts),
        )
        return candidate, posterior

    def _start_on(self, rest: Dataset) -> Start:
        whole, plain = self._starts[0], own_units(rest, self._fit_intercept)
        x_factor = whole.domain.x_factor * (plain.spread > 0)
        domain = replace(plain, x_factor=x_factor, y_unit=whole.domain.y_unit)
        lasso = lasso_at(rest.X, rest.y, self._penalty, fit_intercept=self._fit_intercept)
        return Start(rest, domain, domain.from_data_units(lasso.coef), whole.noise)


def linked_contributions(coefs: sparse.csr_array, starts: list[Start]) -> Floats:
    """Of the information behind the target's values, the share from each source.

    A value counts by how much of the target's signal it carries.
    """
    (members, values), target = group_members(coefs), starts[0].domain
    supplied = (members @ sparse.block_diag([_information(s)[:, None] for s in starts])).toarray()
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
    seen = np.unique(posterior.beta.indices).astype(np.int64)
    if not seen.size:
        return 0.0
    draws, columns = posterior.beta[:, seen].toarray(), posterior.target.domain.columns(seen)
    return float((draws @ columns.T).var(axis=0).sum() / posterior.variance.mean())
