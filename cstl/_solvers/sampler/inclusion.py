"""The prior on which coefficients are non-zero: a Markov chain down the correlation forest.

A coefficient is non-zero with probability π, or π + (1 − π)κ if its parent is non-zero.
π is the rate and κ the contagion.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from cstl._compiling.kernels import inner_loop
from cstl._solvers.sampler.design import Design
from cstl._solvers.sampler.draws import draw_from_grid
from cstl._solvers.sampler.forest import Forest
from cstl._solvers.sampler.model import CONTAGION, RATE, ZERO, Prior, State
from cstl._types import Floats, Ints


class OddsTerms(NamedTuple):
    """Logarithms of factors in the prior odds that a coefficient is non-zero."""

    alone: float
    non_zero_child: float
    zero_child: float


@inner_loop
def odds_terms(state: State) -> OddsTerms:
    rate = state.parameters[RATE]
    contagion = state.parameters[CONTAGION]
    raised = _raised_rate(rate, contagion)
    return OddsTerms(np.log(rate / (1 - rate)), np.log(raised / rate), np.log(1 - contagion))


@inner_loop
def log_prior_odds(forest: Forest, label: Ints, j: int, terms: OddsTerms) -> float:
    """The log prior odds that coefficient j is non-zero, given all others."""
    log_odds = terms.alone
    if _has_non_zero_parent(forest, label, j):
        log_odds += terms.non_zero_child - terms.zero_child
    for i in range(forest.first_child[j], forest.first_child[j + 1]):
        log_odds += terms.zero_child if label[forest.children[i]] == ZERO else terms.non_zero_child
    return log_odds


@inner_loop
def has_non_zero_neighbour(forest: Forest, label: Ints, j: int) -> bool:
    has_one = _has_non_zero_parent(forest, label, j)
    for i in range(forest.first_child[j], forest.first_child[j + 1]):
        has_one |= label[forest.children[i]] != ZERO
    return has_one


@inner_loop
def log_swap_ratio(forest: Forest, label: Ints, j: int, k: int, terms: OddsTerms) -> float:
    """The change in the log prior if j and k exchange their labels."""
    if (label[j] == ZERO) == (label[k] == ZERO):
        return 0.0
    on, off = (j, k) if label[k] == ZERO else (k, j)
    kept, label[on] = label[on], ZERO
    change = log_prior_odds(forest, label, off, terms) - log_prior_odds(forest, label, on, terms)
    label[on] = kept
    return change


@inner_loop
def update_rates(
    design: Design, prior: Prior, state: State, support: Ints, log_weight: Floats, rng: Generator
) -> None:
    """Redraw the rate, then the contagion."""
    forest = design.forest
    label = state.label
    parameters = state.parameters
    n_zero = design.n_varying - support.size
    n_unprompted = 0
    n_exposed = 0
    n_caught = 0
    for j in support:
        n_exposed += forest.first_child[j + 1] - forest.first_child[j]
        is_caught = _has_non_zero_parent(forest, label, j)
        n_caught += is_caught
        n_unprompted += not is_caught

    for i in range(prior.rates.size):
        log_weight[i] = (
            prior.rate_log_weights[i]
            + n_unprompted * prior.rate_logs[0, i]
            + n_zero * prior.rate_logs[1, i]
            + n_caught * np.log(_raised_rate(prior.rates[i], parameters[CONTAGION]))
        )
    rate = parameters[RATE] = draw_from_grid(prior.rates, log_weight, rng)

    for i in range(prior.contagions.size):
        contagion = prior.contagions[i]
        log_weight[i] = (
            prior.contagion_log_weights[i]
            + n_caught * np.log(_raised_rate(rate, contagion))
            + (n_exposed - n_caught) * np.log(1 - contagion)
        )
    parameters[CONTAGION] = draw_from_grid(prior.contagions, log_weight, rng)


@inner_loop
def _has_non_zero_parent(forest: Forest, label: Ints, j: int) -> bool:
    return forest.parent[j] >= 0 and label[forest.parent[j]] != ZERO


@inner_loop
def _raised_rate(rate: float, contagion: float) -> float:
    """The probability that the child of a non-zero coefficient is non-zero."""
    return rate + (1 - rate) * contagion
