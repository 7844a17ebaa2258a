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
from cstl._compile import kernel, subroutine
from cstl._linalg import add_scaled, dot
from cstl._types import Floats

THINNING = 2  # sweeps for each recorded draw


@kernel
def run_sweeps(
    designs: tuple[Design, ...],
    priors: tuple[Prior, ...],
    states: tuple[State, ...],
    process: Process,
    first_sweep: int,
    record: Floats,
    rng: Generator,
) -> None:
    """Fill each row of `record` with a draw: the target's noise variance, then β and θ."""
    for sweep in range(THINNING * len(record)):
        for side in range(len(states)):
            update_coefficients(designs[side], states[side], process, first_sweep + sweep, rng)
            swap_coefficients(designs[side], states[side], rng)
            update_rates(designs[side], priors[side], states[side], rng)
            _update_parameters(designs[side], priors[side], states[side], rng)
        _update_shared_values(designs, states, process, rng)
        _update_concentration(process, rng)

        row, filled = record[sweep // THINNING], 1
        row[0] = states[0].parameters[VARIANCE]
        for state in states:
            for j in range(state.coef.size):
                row[filled + j] = state.coef[j]
            filled += state.coef.size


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
    designs: tuple[Design, ...], states: tuple[State, ...], process: Process, rng: Generator
) -> None:
    """Redraw each shared value as the coefficient of the sum of its members' columns."""
    n_slots, scales = process.n_slots[0], process.base_scales
    most_rows = 0
    for state in states:
        most_rows = max(most_rows, state.residual.size)
    sums = np.zeros((len(states), n_slots, most_rows))
    for side in range(len(states)):
        for j, slot in enumerate(states[side].label):
            if slot >= 0:
                add_scaled(sums[side, slot], 1.0, designs[side].columns[j])

    log_weight = np.empty(scales.size)
    for slot in range(n_slots):
        if process.members[slot] == 0:
            continue
        before, score, precision = process.value[slot], 0.0, 0.0
        for side in range(len(states)):
            column, variance = sums[side, slot], states[side].parameters[VARIANCE]
            precision += dot(column, column) / variance
            score += dot(states[side].residual, column) / variance
        score += precision * before
        for i in range(scales.size):
            log_weight[i] = log_bayes_factor(score, precision, scales[i])
        value = draw_slab(score, precision, draw_from_grid(scales, log_weight, rng), rng)
        process.value[slot] = value
        for side in range(len(states)):
            residual = states[side].residual
            add_scaled(residual, before - value, sums[side, slot, : residual.size])

    for state in states:
        for j, slot in enumerate(state.label):
            if slot >= 0:
                state.coef[j] = process.value[slot]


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
