"""One sweep of the Gibbs sampler: coefficients, shared values, then everything above them."""

from math import lgamma

import numpy as np
from numpy.random import Generator

from cstl._compiling.kernels import allocation_free_kernel, inner_loop
from cstl._core.numerics.linalg import add_scaled, dot
from cstl._solvers.sampler.coefficients import swap_coefficients, update_coefficients
from cstl._solvers.sampler.design import Design
from cstl._solvers.sampler.draws import draw_from_grid, draw_slab, log_bayes_factor
from cstl._solvers.sampler.inclusion import update_rates
from cstl._solvers.sampler.model import (
    OWN,
    OWN_SCALE,
    SHARED_SHARE,
    VARIANCE,
    ZERO,
    Prior,
    Process,
    State,
)
from cstl._solvers.sampler.stacks import Designs, Priors, States, design_at, prior_at, state_at
from cstl._solvers.sampler.workspace import Record, SweepWorkspace
from cstl._types import Floats, Ints

THINNING = 2  # sweeps for each recorded draw
_FEW_SOURCES, _TURNS = 5, 4  # more sources take turns, since the draws are wanted for the target


@allocation_free_kernel
def run_sweeps(
    target: Design,
    sources: Designs,
    priors: Priors,
    states: States,
    process: Process,
    room: SweepWorkspace,
    first_sweep: int,
    record: Record,
    rng: Generator,
) -> int:
    """Record draws for as long as another surely fits, and count them."""
    n_sides = 1 + sources.free_rows.size
    log_weight = room.scratch[0]
    turns = _TURNS if sources.free_rows.size > _FEW_SOURCES else 1
    count = 0
    for sweep in range(first_sweep, first_sweep + THINNING * (record.ends.size - 1)):
        for side in range(n_sides):
            period, state = turns if side else 1, state_at(states, side)
            if (sweep - side) % period == 0:
                design = design_at(sources, side - 1) if side else target
                prior = prior_at(priors, side)
                update_coefficients(
                    design, state, process, room.urn, sweep // period, room.scratch, rng
                )
                swap_coefficients(design, state, rng)
                support = room.support[states.first_column[side] :]
                room.n_non_zero[side] = size = _list_support(state.label, support)
                update_rates(design, prior, state, support[:size], log_weight, rng)
                _update_parameters(design, prior, state, support[:size], log_weight, rng)
        _update_shared_values(target, sources, states, process, room, rng)
        _update_concentration(process, log_weight, rng)
        if (sweep + 1) % THINNING == 0:
            count += 1
            if _record(states, room, record, count) + states.coef.size >= record.values.size:
                break
    return count


@inner_loop
def _list_support(label: Ints, support: Ints) -> int:
    size = 0
    for j in range(label.size):
        if label[j] != ZERO:
            support[size] = j
            size += 1
    return size


@inner_loop
def _record(states: States, room: SweepWorkspace, record: Record, count: int) -> int:
    """A draw is the target's noise variance, then β and θ."""
    end = record.ends[count - 1]
    record.columns[end], record.values[end] = 0, states.parameters[0, VARIANCE]
    for side in range(room.n_non_zero.size):
        start = states.first_column[side]
        for i in range(start, start + room.n_non_zero[side]):
            end, j = end + 1, start + room.support[i]
            record.columns[end], record.values[end] = 1 + j, states.coef[j]
    record.ends[count] = end + 1
    return end + 1


@inner_loop
def _update_parameters(
    design: Design, prior: Prior, state: State, support: Ints, log_weight: Floats, rng: Generator
) -> None:
    """Draw a domain's noise variance, its share of shared values, and the scale of its own ones.

    Their conditional distributions are an inverse gamma, a beta, and one on a grid.
    """
    n_own = 0
    own_squares = 0.0
    parameters = state.parameters
    for j in support:
        if state.label[j] == OWN:
            value = state.coef[j] * design.spreads[j]
            n_own, own_squares = n_own + 1, own_squares + value * value

    scale = prior.noise_scale + dot(state.residual, state.residual) / 2
    parameters[VARIANCE] = scale / rng.standard_gamma(prior.noise_shape + design.free_rows / 2)

    shared = rng.standard_gamma(1.0 + support.size - n_own)
    unshared = rng.standard_gamma(1.0 + n_own)
    parameters[SHARED_SHARE] = shared / (shared + unshared)

    for i in range(prior.own_scales.size):
        scale = prior.own_scales[i]
        log_weight[i] = -n_own * np.log(scale) - own_squares / (2 * scale * scale)
    parameters[OWN_SCALE] = draw_from_grid(prior.own_scales, log_weight, rng)


@inner_loop
def _update_shared_values(
    target: Design,
    sources: Designs,
    states: States,
    process: Process,
    room: SweepWorkspace,
    rng: Generator,
) -> None:
    """Redraw each shared value as the coefficient of the sum of its members' columns."""
    scales = process.base_scales
    residual = states.residual
    first_row = states.first_row
    summed = room.summed
    is_held = room.is_held
    log_weight = room.scratch[0]
    _list_members(states, room)
    for slot in room.urn.slots[: room.urn.size[0]]:
        j = room.first_member[slot]
        before = process.value[slot]
        score = 0.0
        precision = 0.0
        for side in range(is_held.size):
            start = states.first_column[side]
            stop = states.first_column[side + 1]
            is_held[side] = 0 <= j < stop
            if is_held[side]:
                columns = design_at(sources, side - 1).columns if side else target.columns
                column = summed[first_row[side] : first_row[side + 1]]
                for i in range(column.size):
                    column[i] = 0.0
                while 0 <= j < stop:
                    add_scaled(column, 1.0, columns[j - start])
                    j = room.next_member[j]
                variance = states.parameters[side, VARIANCE]
                precision += dot(column, column) / variance
                score += dot(column, residual[first_row[side] :]) / variance
        score += precision * before
        for i in range(scales.size):
            log_weight[i] = log_bayes_factor(score, precision, scales[i])
        value = draw_slab(score, precision, draw_from_grid(scales, log_weight, rng), rng)
        process.value[slot], j = value, room.first_member[slot]
        while j >= 0:
            states.coef[j], j = value, room.next_member[j]
        for side in range(is_held.size):
            if is_held[side]:
                low, high = first_row[side], first_row[side + 1]
                add_scaled(residual[low:high], before - value, summed[low:high])


@inner_loop
def _list_members(states: States, room: SweepWorkspace) -> None:
    """Each slot's coefficients as a linked list in rising order, which ends with -1."""
    for slot in room.urn.slots[: room.urn.size[0]]:
        room.first_member[slot] = -1
    for side in range(room.n_non_zero.size - 1, -1, -1):
        start = states.first_column[side]
        for i in range(start + room.n_non_zero[side] - 1, start - 1, -1):
            j = start + room.support[i]
            slot = states.label[j]
            if slot >= 0:
                room.next_member[j] = room.first_member[slot]
                room.first_member[slot] = j


@inner_loop
def _update_concentration(process: Process, log_weight: Floats, rng: Generator) -> None:
    n_values, n_members = 0, 0
    for slot in range(process.n_slots[0]):
        n_values += process.members[slot] > 0
        n_members += process.members[slot]
    for i in range(process.concentrations.size):
        alpha = process.concentrations[i]
        log_likelihood = n_values * np.log(alpha) + lgamma(alpha) - lgamma(alpha + n_members)
        log_weight[i] = process.concentration_log_weights[i] + log_likelihood
    process.concentration[0] = draw_from_grid(process.concentrations, log_weight, rng)
