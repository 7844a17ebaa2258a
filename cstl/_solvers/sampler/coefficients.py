"""Markov moves on one domain's coefficients."""

import numpy as np
from numpy.random import Generator

from cstl._compiling.kernels import inner_loop
from cstl._core.numerics.linalg import add_scaled, dot
from cstl._solvers.sampler.design import Design
from cstl._solvers.sampler.draws import draw_index, draw_slab, log_bayes_factor
from cstl._solvers.sampler.inclusion import (
    has_non_zero_neighbour,
    log_prior_odds,
    log_swap_ratio,
    odds_terms,
)
from cstl._solvers.sampler.model import (
    OWN,
    OWN_SCALE,
    SHARED_SHARE,
    VARIANCE,
    ZERO,
    Process,
    State,
)
from cstl._solvers.sampler.urn import Urn, leave, open_slot
from cstl._types import Floats, Singles


@inner_loop
def update_coefficients(
    design: Design,
    state: State,
    process: Process,
    urn: Urn,
    sweep: int,
    scratch: Floats,
    rng: Generator,
) -> None:
    """Draw each coefficient that is due in this sweep from its full conditional."""
    columns = design.columns
    norms = design.norms
    periods = design.periods
    label = state.label
    coef = state.coef
    residual = state.residual
    variance = state.parameters[VARIANCE]
    terms = odds_terms(state)
    following = 0
    # The rarely visited come in runs of consecutive columns, which is how memory is read fastest.
    longest, d = design.longest_period, coef.size
    low = sweep % longest * d // longest
    high = (sweep % longest + 1) * d // longest
    while following < d:
        j = following
        following = min(design.next_frequent[j], max(j + 1, low) if j + 1 < high else d)
        is_due = low <= j < high if periods[j] == longest else (sweep + j) & (periods[j] - 1) == 0
        # Whether j is visited may depend on its neighbours' values, but never on its own.
        if not is_due and not has_non_zero_neighbour(design.forest, label, j):
            continue
        if norms[j] == 0:
            continue
        # The likelihood of the value b is proportional to exp(score·b − precision·b²/2).
        precision = norms[j] / variance
        score = dot(columns[j], residual) / variance + precision * coef[j]
        chance = rng.random()
        log_odds = log_prior_odds(design.forest, label, j, terms)
        log_odds += design.prior_log_odds[j]
        # No value beats the least-squares one, which settles most zeros without further work.
        best_odds = np.exp(min(log_odds + score * score / (2 * precision), 700.0))
        if label[j] == ZERO and chance * (1 + best_odds) > best_odds:
            continue
        before, spread = coef[j], design.spreads[j]
        _redraw(state, process, urn, j, score, precision, spread, log_odds, chance, scratch, rng)
        if coef[j] != before:
            add_scaled(residual, before - coef[j], columns[j])


@inner_loop
def _redraw(
    state: State,
    process: Process,
    urn: Urn,
    j: int,
    score: float,
    precision: float,
    spread: float,
    log_odds: float,
    chance: float,
    scratch: Floats,
    rng: Generator,
) -> None:
    """Draw coefficient j given all others: a shared value, a new one, a value of its own, or zero.

    A value b has the log likelihood score · b − precision · b² / 2. The shared values have the odds
    of their numbers of members, as in Pólya's urn.
    """
    members, scales = process.members, process.base_scales
    if state.label[j] >= 0:
        leave(process, urn, state.label[j])
    n_held, concentration = urn.size[0], process.concentration[0]
    share = state.parameters[SHARED_SHARE]
    own_scale = state.parameters[OWN_SCALE] / spread
    total = concentration
    for i in range(n_held):
        total += members[urn.slots[i]]

    # The choices, in order: each shared value, a new one from each base scale, own, zero.
    n_choices = n_held + scales.size + 2
    prior = scratch[0, :n_choices]
    log_likelihood = scratch[1, :n_choices]
    for i in range(n_held):
        value = process.value[urn.slots[i]]
        prior[i] = share * members[urn.slots[i]] / total
        log_likelihood[i] = value * (score - precision * value / 2)
    for i in range(scales.size):
        prior[n_held + i] = share * concentration / total / scales.size
        log_likelihood[n_held + i] = log_bayes_factor(score, precision, scales[i])
    prior[-2] = 1 - share
    log_likelihood[-2] = log_bayes_factor(score, precision, own_scale)
    prior[-1], log_likelihood[-1] = 1.0, -log_odds

    choice = draw_index(prior, log_likelihood, chance)
    if choice == n_choices - 1:
        state.label[j], state.coef[j] = ZERO, 0.0
    elif choice == n_choices - 2:
        state.label[j], state.coef[j] = OWN, draw_slab(score, precision, own_scale, rng)
    else:
        if choice < n_held:
            slot = urn.slots[choice]
        else:
            slot = open_slot(process, urn)
            process.value[slot] = draw_slab(score, precision, scales[choice - n_held], rng)
        members[slot] += 1
        state.label[j], state.coef[j] = slot, process.value[slot]


@inner_loop
def swap_coefficients(design: Design, state: State, rng: Generator) -> None:
    """Let correlated columns exchange roles, which one-at-a-time draws rarely achieve."""
    terms = odds_terms(state)
    label = state.label
    coef = state.coef
    residual = state.residual
    columns = design.columns
    for pair in range(len(design.swaps)):
        j = design.swaps[pair, 0]
        k = design.swaps[pair, 1]
        sign = design.swaps[pair, 2]
        if label[j] == label[k] and label[j] != OWN:
            continue
        ratio = sign * design.spreads[k] / design.spreads[j]
        new_j = coef[k] * ratio if label[k] == OWN else coef[k]
        new_k = coef[j] / ratio if label[j] == OWN else coef[j]
        rise = _rise_in_rss(residual, coef[j] - new_j, columns[j], coef[k] - new_k, columns[k])
        log_ratio = log_swap_ratio(design.forest, label, j, k, terms)
        if (label[j] == ZERO) != (label[k] == ZERO):
            log_ratio += (design.prior_log_odds[j] - design.prior_log_odds[k]) * (
                1 if label[j] == ZERO else -1
            )
        if np.log(rng.random()) < log_ratio - rise / (2 * state.parameters[VARIANCE]):
            add_scaled(residual, coef[j] - new_j, columns[j])
            add_scaled(residual, coef[k] - new_k, columns[k])
            label[j], label[k], coef[j], coef[k] = label[k], label[j], new_j, new_k


@inner_loop
def _rise_in_rss(residual: Floats, a: float, first: Singles, b: float, second: Singles) -> float:
    rise = 0.0
    for i in range(residual.size):
        change = a * first[i] + b * second[i]
        rise += change * (2 * residual[i] + change)
    return rise
