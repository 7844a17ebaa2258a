"""One sweep of the Gibbs sampler: coefficients, shared values, then everything above them."""

from math import lgamma

import numpy as np
from numpy.random import Generator

from cstl._bayes.coefficients import swap_coefficients, update_coefficients
from cstl._bayes.design import Design
from cstl._bayes.draws import draw_from_grid, draw_slab, log_bayes_factor
from cstl._bayes.inclusion import update_rates
from cstl._bayes.model import (
    OWN,
    OWN_SCALE,
    SHARED_SHARE,
    VARIANCE,
    Prior,
    Process,
    State,
)
from cstl._bayes.stacks import Designs, Priors, States, design_at, prior_at, state_at
from cstl._compile import kernel, subroutine
from cstl._linalg import add_scaled, dot
from cstl._types import Floats

THINNING = 2  # sweeps for each recorded draw


@kernel
def run_sweeps(
    target: Design,
    sources: Designs,
    priors: Priors,
    states: States,
    process: Process,
    first_sweep: int,
    record: Floats,
    rng: Generator,
) -> None:
    """Fill each row of `record` with a draw: the target's noise variance, then β and θ."""
    designs = [target]
    for source in range(sources.free_rows.size):
        designs.append(design_at(sources, source))
    for sweep in range(THINNING * len(record)):
        for side, design in enumerate(designs):
            prior, state = prior_at(priors, side), state_at(states, side)
            update_coefficients(design, state, process, first_sweep + sweep, rng)
            swap_coefficients(design, state, rng)
            update_rates(design, prior, state, rng)
            _update_parameters(design, prior, state, rng)
        _update_shared_values(designs, states, process, rng)
        _update_concentration(process, rng)

        row = record[sweep // THINNING]
        row[0] = states.parameters[0, VARIANCE]
        for j in range(states.coef.size):
            row[1 + j] = states.coef[j]


@subroutine
def _update_parameters(design: Design, prior: Prior, state: State, rng: Generator) -> None:
    n_own, n_shared, own_squares = 0, 0, 0.0
    for j in range(state.coef.size):
        n_shared += state.label[j] >= 0
        if state.label[j] == OWN:
            n_own += 1
            own_squares += (state.coef[j] * design.spreads[j]) ** 2
    parameters = state.parameters

    scale = prior.noise_scale + dot(state.residual, state.residual) / 2
    parameters[VARIANCE] = scale / rng.standard_gamma(prior.noise_shape + design.free_rows / 2)

    shared, own = rng.standard_gamma(1.0 + n_shared), rng.standard_gamma(1.0 + n_own)
    parameters[SHARED_SHARE] = shared / (shared + own)

    log_weight = np.empty(prior.own_scales.size)
    for i, scale in enumerate(prior.own_scales):
        log_weight[i] = -n_own * np.log(scale) - own_squares / (2 * scale * scale)
    parameters[OWN_SCALE] = draw_from_grid(prior.own_scales, log_weight, rng)


@subroutine
def _update_shared_values(
    designs: list[Design], states: States, process: Process, rng: Generator
) -> None:
    """Redraw each shared value as the coefficient of the sum of its members' columns."""
    n_slots, scales, residual = process.n_slots[0], process.base_scales, states.residual
    sums = np.zeros((n_slots, residual.size))  # over the rows of all domains
    is_held = np.zeros((n_slots, len(designs)), np.bool_)
    for side, design in enumerate(designs):
        for j, slot in enumerate(state_at(states, side).label):
            if slot >= 0:
                is_held[slot, side] = True
                add_scaled(sums[slot, states.first_row[side] :], 1.0, design.columns[j])

    log_weight = np.empty(scales.size)
    for slot in range(n_slots):
        if process.members[slot] == 0:
            continue
        before, score, precision = process.value[slot], 0.0, 0.0
        for side in range(len(designs)):
            if is_held[slot, side]:
                low, high = states.first_row[side], states.first_row[side + 1]
                column, variance = sums[slot, low:high], states.parameters[side, VARIANCE]
                precision += dot(column, column) / variance
                score += dot(column, residual[low:high]) / variance
        score += precision * before
        for i in range(scales.size):
            log_weight[i] = log_bayes_factor(score, precision, scales[i])
        value = draw_slab(score, precision, draw_from_grid(scales, log_weight, rng), rng)
        process.value[slot] = value
        add_scaled(residual, before - value, sums[slot])

    for j, slot in enumerate(states.label):
        if slot >= 0:
            states.coef[j] = process.value[slot]


@subroutine
def _update_concentration(process: Process, rng: Generator) -> None:
    n_values, n_members = 0, 0
    for slot in range(process.n_slots[0]):
        n_values += process.members[slot] > 0
        n_members += process.members[slot]
    log_weight = np.empty(process.concentrations.size)
    for i, alpha in enumerate(process.concentrations):
        log_likelihood = n_values * np.log(alpha) + lgamma(alpha) - lgamma(alpha + n_members)
        log_weight[i] = process.concentration_log_weights[i] + log_likelihood
    process.concentration[0] = draw_from_grid(process.concentrations, log_weight, rng)
