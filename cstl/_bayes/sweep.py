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
from cstl._types import Floats, Ints

THINNING = 2  # sweeps for each recorded draw
_FEW_SOURCES, _TURNS = 5, 4  # more sources take turns, since the draws are wanted for the target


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
    turns = _TURNS if sources.free_rows.size > _FEW_SOURCES else 1
    for sweep in range(THINNING * len(record)):
        for side, design in enumerate(designs):
            period = turns if side else 1
            if (first_sweep + sweep - side) % period:
                continue
            prior, state = prior_at(priors, side), state_at(states, side)
            update_coefficients(design, state, process, (first_sweep + sweep) // period, rng)
            swap_coefficients(design, state, rng)
            update_rates(design, prior, state, rng)
            _update_parameters(design, prior, state, rng)
        _update_shared_values(designs, states, process, rng)
        _update_concentration(process, rng)

        if (sweep + 1) % THINNING == 0:
            row, coef = record[sweep // THINNING], states.coef
            row[0] = states.parameters[0, VARIANCE]
            for j in range(coef.size):
                row[1 + j] = coef[j]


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
    first_member, next_member = _list_members(states.label, n_slots)
    summed, first_row = np.empty(residual.size), states.first_row  # over the rows of all domains
    log_weight, is_held = np.empty(scales.size), np.empty(len(designs), np.bool_)
    for slot in range(n_slots):
        j = first_member[slot]
        if j < 0:
            continue
        before, score, precision = process.value[slot], 0.0, 0.0
        for side in range(len(designs)):
            start, stop = states.first_column[side], states.first_column[side + 1]
            is_held[side] = 0 <= j < stop
            if is_held[side]:
                column = summed[first_row[side] : first_row[side + 1]]
                for i in range(column.size):
                    column[i] = 0.0
                while 0 <= j < stop:
                    add_scaled(column, 1.0, designs[side].columns[j - start])
                    j = next_member[j]
                variance = states.parameters[side, VARIANCE]
                precision += dot(column, column) / variance
                score += dot(column, residual[first_row[side] :]) / variance
        score += precision * before
        for i in range(scales.size):
            log_weight[i] = log_bayes_factor(score, precision, scales[i])
        value = draw_slab(score, precision, draw_from_grid(scales, log_weight, rng), rng)
        process.value[slot] = value
        for side in range(len(designs)):
            if is_held[side]:
                low, high = first_row[side], first_row[side + 1]
                add_scaled(residual[low:high], before - value, summed[low:high])

    for j, slot in enumerate(states.label):
        if slot >= 0:
            states.coef[j] = process.value[slot]


@subroutine
def _list_members(label: Ints, n_slots: int) -> tuple[Ints, Ints]:
    """Each slot's coefficients as a linked list in rising order, which ends with -1."""
    first, following = np.empty(n_slots, np.int64), np.empty(label.size, np.int64)
    for slot in range(n_slots):
        first[slot] = -1
    for j in range(label.size - 1, -1, -1):
        if label[j] >= 0:
            following[j], first[label[j]] = first[label[j]], j
    return first, following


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
