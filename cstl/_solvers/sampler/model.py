"""The prior and the state of one chain, in the form that the kernels take.

Each coefficient is zero, or has a value of its own, or takes a value from a Dirichlet process
that all domains share. Rates, scales and the concentration have priors on fine grids.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cstl._core.data.domain import Domain
from cstl._solvers.sampler.design import Design
from cstl._types import Floats, Ints

ZERO, OWN = -2, -1  # any other label is the index of a shared value
_CERTAIN = 1e9  # rows' worth of prior


class Prior(NamedTuple):
    """One domain's prior."""

    rates: Floats  # the probability that a coefficient is not zero, contagion aside
    rate_log_weights: Floats
    rate_logs: Floats  # two rows: log(rate) and log(1 − rate)
    contagions: Floats  # the chance that a non-zero parent makes its child non-zero too
    contagion_log_weights: Floats
    own_scales: Floats  # the spread of own values, per unit spread of the column; equally likely
    noise_shape: float  # the noise variance is inverse-gamma
    noise_scale: float


class State(NamedTuple):
    """One domain's unknowns."""

    label: Ints
    coef: Floats
    residual: Floats
    parameters: Floats  # indexed by the five names below


VARIANCE, RATE, CONTAGION, SHARED_SHARE, OWN_SCALE = range(5)


class Process(NamedTuple):
    """The Dirichlet process: its prior, then its state. A value with no members is unused."""

    base_scales: Floats  # the base measure is an equal mixture of centred normals
    concentrations: Floats
    concentration_log_weights: Floats
    concentration: Floats  # one number
    n_slots: Ints  # one number: no later slot is in use
    value: Floats
    members: Ints


def default_prior(
    domain: Domain, noise: float, is_noise_known: bool = False, reach: float = 0.0
) -> Prior:
    spread = reach or domain.y_spread
    noise = max(noise, 1e-6 * spread)
    own_scales = _log_spaced(0.5 * noise / np.sqrt(domain.n), spread, 32)
    # The noise prior is worth one row, at half the Lasso's noise level. That level includes the
    # signal that the Lasso missed, and a prior centred on it would keep the sampler from looking.
    shape, level = (_CERTAIN, noise) if is_noise_known else (0.5, noise / 2)
    return Prior(*_inclusion_prior(max(domain.d, 1)), own_scales, shape, shape * level**2)


@lru_cache(maxsize=16)
def _inclusion_prior(d: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    # The prior on the number k of non-zero coefficients falls as 1/k: sparse by default, but
    # with a tail heavy enough for the data to overrule it.
    odds = np.geomspace(0.1 / d, 20, 64)
    rates = odds / (1 + odds)
    log_weights = np.log(rates * (1 - rates)) - np.log(rates + 1 / d)
    contagions = np.linspace(0, 0.9, 10)  # half the weight is on 0
    contagion_log_weights = np.where(contagions == 0, np.log(contagions.size - 1), 0.0)
    return rates, log_weights, np.log([rates, 1 - rates]), contagions, contagion_log_weights


def _log_spaced(low: float, high: float, count: int) -> Floats:
    """np.geomspace, at a tenth of its cost, for each of many short chains."""
    return low * (high / low) ** (np.arange(count) / (count - 1))


def empty_process(response_spreads: list[float], n_coefficients: int) -> Process:
    concentrations = _log_spaced(0.05, 50, 24)
    return Process(
        _log_spaced(0.1 * min(response_spreads), max(response_spreads), 3),
        concentrations,
        np.log(concentrations) - 2 * np.log1p(concentrations),
        np.ones(1),
        np.zeros(1, np.int64),
        np.zeros(n_coefficients + 1),
        np.zeros(n_coefficients + 1, np.int64),
    )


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
    parameters = np.array([variance, rate, 0, rng.uniform(0.5, 1), rng.choice(prior.own_scales)])
    return State(label, coef, domain.response - coef[support] @ design.columns[support], parameters)
