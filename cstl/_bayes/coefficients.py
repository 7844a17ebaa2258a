"""Markov moves on one domain's coefficients."""

import numpy as np
from numpy.random import Generator

from cstl._bayes.design import Design
from cstl._bayes.draws import draw_index, draw_slab, log_bayes_factor
from cstl._bayes.inclusion import has_non_zero_neighbour, log_prior_odds, log_swap_ratio, odds_terms
from cstl._bayes.model import (
    OWN,
    OWN_SCALE,
    SHARED_SHARE,
    VARIANCE,
    ZERO,
    Process,
    State,
)
from cstl._compile import inner_loop, subroutine
from cstl._linalg import add_scaled, dot
from cstl._types import Floats


@subroutine
def update_coefficients(
    design: Design, state: State, process: Process, sweep: int, rng: Generator
) -> None:
    """Draw each coefficient that is due in this sweep from its full conditional."""
    columns, norms, periods = design.columns, design.norms, design.periods
    label, coef, residual = state.label, state.coef, state.residual
    variance, terms = state.parameters[VARIANCE], odds_terms(state)
    scratch = np.empty((2, process.value.size + process.base_scales.size + 2))
    for j in range(coef.size):
        # Whether j is visited may depend on its neighbours' values, but never on its own.
        is_due = (sweep + j) & (periods[j] - 1) == 0
        if norms[j] == 0 or not (is_due or has_non_zero_neighbour(design.forest, label, j)):
            continue
        # The likelihood of the value b is proportional to exp(score·b − precision·b²/2).
        precision = norms[j] / variance
        score = dot(columns[j], residual) / variance + precision * coef[j]
        chance, log_odds = rng.random(), log_prior_odds(design.forest, label, j, terms)
        log_odds += design.favour[j]
        # No value beats the least-squares one, which settles most zeros without further work.
        best_odds = np.exp(min(log_odds + score * score / (2 * precision), 700.0))
        if label[j] == ZERO and chance * (1 + best_odds) > best_odds:
            continue
        before, spread = coef[j], design.spreads[j]
        _redraw(state, process, j, score, precision, spread, log_odds, chance, scratch, rng)
        if coef[j] != before:
            add_scaled(residual, before - coef[j], columns[j])


@inner_loop
def _redraw(
    state: State,
    process: Process,
    j: int,
    score: float,
    precision: float,
    spread: float,
    log_odds: float,
    chance: float,
    scratch: Floats,
    rng: Generator,
) -> None:
    members, scales = process.members, process.base_scales
    if state.label[j] >= 0:
        members[state.label[j]] -= 1
    while process.n_slots[0] > 0 and members[process.n_slots[0] - 1] == 0:
        process.n_slots[0] -= 1
    n_slots, concentration = process.n_slots[0], process.concentration[0]
    share, own_scale = state.parameters[SHARED_SHARE], state.parameters[OWN_SCALE] / spread
    urn, vacant = concentration, n_slots
    for slot in range(n_slots - 1, -1, -1):
        urn += members[slot]
        if members[slot] == 0:
            vacant = slot

    # The choices, in order: each shared value, a new one from each base scale, own, zero.
    n_choices = n_slots + scales.size + 2
    prior, log_likelihood = scratch[0, :n_choices], scratch[1, :n_choices]
    for slot in range(n_slots):
        value = process.value[slot]
        prior[slot] = share * members[slot] / urn
        log_likelihood[slot] = value * (score - precision * value / 2)
    for i in range(scales.size):
        prior[n_slots + i] = share * concentration / urn / scales.size
        log_likelihood[n_slots + i] = log_bayes_factor(score, precision, scales[i])
    prior[-2], log_likelihood[-2] = 1 - share, log_bayes_factor(score, precision, own_scale)
    prior[-1], log_likelihood[-1] = 1.0, -log_odds

    choice = draw_index(prior, log_likelihood, chance)
    if choice == n_choices - 1:
        state.label[j], state.coef[j] = ZERO, 0.0
    elif choice == n_choices - 2:
        state.label[j], state.coef[j] = OWN, draw_slab(score, precision, own_scale, rng)
    else:
        if choice >= n_slots:
            process.value[vacant] = draw_slab(score, precision, scales[choice - n_slots], rng)
            process.n_slots[0] = max(n_slots, vacant + 1)
            choice = vacant
        members[choice] += 1
        state.label[j], state.coef[j] = choice, process.value[choice]


@inner_loop
def swap_coefficients(design: Design, state: State, rng: Generator) -> None:
    """Let correlated columns exchange roles, which one-at-a-time draws rarely achieve."""
    terms = odds_terms(state)
    label, coef, residual, columns = state.label, state.coef, state.residual, design.columns
    for pair in range(len(design.swaps)):
        j, k, sign = design.swaps[pair, 0], design.swaps[pair, 1], design.swaps[pair, 2]
        if label[j] == label[k] and label[j] != OWN:
            continue
        ratio = sign * design.spreads[k] / design.spreads[j]
        new_j = coef[k] * ratio if label[k] == OWN else coef[k]
        new_k = coef[j] / ratio if label[j] == OWN else coef[j]
        rise = _rise_in_rss(residual, coef[j] - new_j, columns[j], coef[k] - new_k, columns[k])
        log_ratio = log_swap_ratio(design.forest, label, j, k, terms)
        if (label[j] == ZERO) != (label[k] == ZERO):
            log_ratio += (design.favour[j] - design.favour[k]) * (1 if label[j] == ZERO else -1)
        if np.log(rng.random()) < log_ratio - rise / (2 * state.parameters[VARIANCE]):
            add_scaled(residual, coef[j] - new_j, columns[j])
            add_scaled(residual, coef[k] - new_k, columns[k])
            label[j], label[k], coef[j], coef[k] = label[k], label[j], new_j, new_k


@inner_loop
def _rise_in_rss(residual: Floats, a: float, first: Floats, b: float, second: Floats) -> float:
    rise = 0.0
    for i in range(residual.size):
        change = a * first[i] + b * second[i]
        rise += change * (2 * residual[i] + change)
    return rise
