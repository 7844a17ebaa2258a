"""The prior, the data and the state of one chain, in the form that the kernels take.

Each coefficient is zero, or has a value of its own, or takes a value from a Dirichlet process
that both domains share. Rates, scales and the concentration have priors on fine grids.
"""

from typing import NamedTuple

import numpy as np

from cstl._domain import Domain
from cstl._types import Floats, Ints

ZERO, OWN = -2, -1  # any other label is the index of a shared value

# Beyond the Lasso's support, coefficients are ranked by their evidence. The leading ones are
# visited in every sweep, the next ones in one of four, and the rest in one of sixteen.
_PROMISING, _PLAUSIBLE = 16, 100
_SWAP_CORRELATION = 0.6
_SWAP_PARTNERS = 3
_NOISE_PRIOR_ROWS = 3.0


class Prior(NamedTuple):
    """One domain's prior."""

    rates: Floats  # the probability that a coefficient is not zero
    rate_log_weights: Floats
    rate_logs: Floats  # two rows: log(rate) and log(1 − rate)
    own_scales: Floats  # the spread of own values, per unit spread of the column; equally likely
    noise_shape: float  # the noise variance is inverse-gamma
    noise_scale: float


class Design(NamedTuple):
    """One domain's data, and the fixed schedule on which its coefficients are visited."""

    columns: Floats  # one row for each column of X
    norms: Floats  # their sums of squares
    spreads: Floats
    free_rows: int  # the rows less the one that the intercept takes
    periods: Ints  # powers of two
    swaps: Ints  # rows of (column, correlated column, sign of the correlation)


class State(NamedTuple):
    """One domain's unknowns."""

    label: Ints
    coef: Floats
    residual: Floats
    parameters: Floats  # indexed by the four names below


VARIANCE, RATE, SHARED_SHARE, OWN_SCALE = range(4)


class Process(NamedTuple):
    """The Dirichlet process: its prior, then its state. A value with no members is unused."""

    base_scales: Floats  # the base measure is an equal mixture of centred normals
    concentrations: Floats
    concentration_log_weights: Floats
    concentration: Floats  # one number
    n_slots: Ints  # one number: no later slot is in use
    value: Floats
    members: Ints


def response_spread(domain: Domain) -> float:
    return float(np.sqrt(np.mean(domain.response**2)))


def default_prior(domain: Domain, noise: float) -> Prior:
    # The prior on the number k of non-zero coefficients falls as 1/k²: sparse by default, but
    # with a tail heavy enough for the data to overrule it.
    d = max(domain.d, 1)
    odds = np.geomspace(0.1 / d, 20, 64)
    rates = odds / (1 + odds)
    log_weights = np.log(rates * (1 - rates)) - 2 * np.log(rates + 1 / d)
    spread = response_spread(domain)
    noise = max(noise, 1e-6 * spread)
    own_scales = np.geomspace(0.5 * noise / np.sqrt(domain.n), spread, 32)
    shape = _NOISE_PRIOR_ROWS / 2
    return Prior(
        rates, log_weights, np.log([rates, 1 - rates]), own_scales, shape, shape * noise**2
    )


def empty_process(response_spreads: list[float], n_coefficients: int) -> Process:
    concentrations = np.geomspace(0.05, 50, 24)
    return Process(
        np.geomspace(0.1 * min(response_spreads), max(response_spreads), 3),
        concentrations,
        np.log(concentrations) - 2 * np.log1p(concentrations),
        np.ones(1),
        np.zeros(1, np.int64),
        np.zeros(n_coefficients + 1),
        np.zeros(n_coefficients + 1, np.int64),
    )


def describe_design(domain: Domain, lasso: Floats, fit_intercept: bool) -> Design:
    """The schedule follows from the data alone, so it leaves the posterior as it is."""
    columns = np.subtract(domain.X.T, domain.x_offset[:, None], order="C")
    columns *= domain.x_factor[:, None]
    norms = np.einsum("ji,ji->j", columns, columns)
    lengths = np.sqrt(np.where(norms > 0, norms, np.inf))

    evidence = np.abs(columns @ (domain.response - lasso @ columns)) / lengths
    evidence[lasso != 0] = np.inf
    ranking, support = np.argsort(-evidence, kind="stable"), np.count_nonzero(lasso)
    promising = ranking[: support + _PROMISING]
    periods = np.full(domain.d, 16)
    periods[ranking[: support + _PLAUSIBLE]], periods[promising] = 4, 1

    swaps = []
    for block in np.array_split(promising, 1 + promising.size // 64):
        correlations = columns[block] @ columns.T / lengths[block, None] / lengths
        correlations[np.arange(block.size), block] = 0.0
        for j, correlation in zip(block, correlations, strict=True):
            close = np.flatnonzero(np.abs(correlation) > _SWAP_CORRELATION)
            for k in close[np.argsort(-np.abs(correlation[close]))[:_SWAP_PARTNERS]]:
                swaps.append((min(j, k), max(j, k), np.sign(correlation[k])))
    table = np.unique(np.array(swaps, np.int64).reshape(-1, 3), axis=0)
    spreads = np.sqrt(norms / domain.n)
    return Design(columns, norms, spreads, domain.n - int(fit_intercept), periods, table)


def starting_state(
    domain: Domain,
    design: Design,
    prior: Prior,
    lasso: Floats,
    process: Process,
    rng: np.random.Generator,
) -> State:
    """The Lasso, jittered so that chains differ, with each coefficient alone in the process."""
    variance = prior.noise_scale / prior.noise_shape
    support = np.flatnonzero(lasso)
    coef = np.zeros(domain.d)
    coef[support] = rng.normal(lasso[support], np.sqrt(variance / design.norms[support]))
    label = np.full(domain.d, ZERO)
    label[support] = process.n_slots[0] + np.arange(support.size)
    process.value[label[support]], process.members[label[support]] = coef[support], 1
    process.n_slots[0] += support.size
    rate = (support.size + 1) / (domain.d + 2)
    parameters = np.array([variance, rate, rng.uniform(0.5, 1), rng.choice(prior.own_scales)])
    return State(label, coef, domain.response - coef @ design.columns, parameters)
