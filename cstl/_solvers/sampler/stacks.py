"""Any number of domains, end to end in flat arrays.

A tuple of domains would be a new type for each length, and numba would compile anew for each.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._core.data.domain import Domain
from cstl._solvers.sampler.design import Design, describe_design
from cstl._solvers.sampler.forest import Forest
from cstl._solvers.sampler.model import Prior, State
from cstl._types import Floats, Ints, Singles


class Designs(NamedTuple):
    first_entry: Ints
    first_column: Ints
    first_swap: Ints
    entries: Singles
    norms: Floats
    spreads: Floats
    free_rows: Ints
    n_varying: Ints
    forest: Forest
    periods: Ints
    longest_period: Ints
    next_frequent: Ints
    prior_log_odds: Floats
    swaps: Ints


class Priors(NamedTuple):
    """The fields of `Prior`, each with a row for each domain."""

    rates: Floats
    rate_log_weights: Floats
    rate_logs: Floats
    contagions: Floats
    contagion_log_weights: Floats
    own_scales: Floats
    noise_shape: Floats
    noise_scale: Floats


class States(NamedTuple):
    first_column: Ints
    first_row: Ints
    label: Ints
    coef: Floats
    residual: Floats
    parameters: Floats  # a row for each domain


def stack_designs(
    domains: list[Domain],
    lassos: list[Floats],
    fit_intercept: bool,
    prior_log_odds: Sequence[Floats | None] = (),
) -> tuple[Designs, list[Design]]:
    """The stack, and each design by itself. They share their columns' memory."""
    first_entry = _starts([domain.X.size for domain in domains])
    entries = np.empty(first_entry[-1], np.float32)
    designs = [
        describe_design(
            domain, lasso, fit_intercept, entries[start : start + domain.X.size], odds, True
        )
        for domain, lasso, start, odds in zip_longest(
            domains, lassos, first_entry[:-1], prior_log_odds
        )
    ]
    no_numbers, no_indices = np.empty(0), np.empty(0, np.int64)
    stack = Designs(
        first_entry,
        _starts([domain.d for domain in domains]),
        _starts([len(design.swaps) for design in designs]),
        entries,
        np.concatenate([no_numbers, *(design.norms for design in designs)]),
        np.concatenate([no_numbers, *(design.spreads for design in designs)]),
        np.array([design.free_rows for design in designs], np.int64),
        np.array([design.n_varying for design in designs], np.int64),
        Forest(*(np.concatenate([no_indices, *(d.forest[i] for d in designs)]) for i in range(3))),
        np.concatenate([no_indices, *(design.periods for design in designs)]),
        np.array([design.longest_period for design in designs], np.int64),
        np.concatenate([no_indices, *(design.next_frequent for design in designs)]),
        np.concatenate([no_numbers, *(design.prior_log_odds for design in designs)]),
        np.concatenate([no_indices.reshape(0, 3), *(design.swaps for design in designs)]),
    )
    return stack, designs


def stack_priors(priors: list[Prior]) -> Priors:
    return Priors(*(np.array(field, float) for field in zip(*priors, strict=True)))


def stack_states(states: list[State]) -> States:
    return States(
        _starts([state.coef.size for state in states]),
        _starts([state.residual.size for state in states]),
        np.concatenate([state.label for state in states]),
        np.concatenate([state.coef for state in states]),
        np.concatenate([state.residual for state in states]),
        np.array([state.parameters for state in states]),
    )


@inner_loop
def design_at(stack: Designs, side: int) -> Design:
    """One domain's design, as views into the stack."""
    low = stack.first_column[side]
    high = stack.first_column[side + 1]
    entries = stack.entries[stack.first_entry[side] : stack.first_entry[side + 1]]
    forest = Forest(
        stack.forest.parent[low:high],
        stack.forest.first_child[low + side : high + side + 1],  # one longer than the others
        stack.forest.children[low:high],
    )
    return Design(
        entries.reshape(high - low, entries.size // (high - low)),
        stack.norms[low:high],
        stack.spreads[low:high],
        stack.free_rows[side],
        stack.n_varying[side],
        forest,
        stack.periods[low:high],
        stack.longest_period[side],
        stack.next_frequent[low:high],
        stack.prior_log_odds[low:high],
        stack.swaps[stack.first_swap[side] : stack.first_swap[side + 1]],
    )


@inner_loop
def prior_at(stack: Priors, side: int) -> Prior:
    return Prior(
        stack.rates[side],
        stack.rate_log_weights[side],
        stack.rate_logs[side],
        stack.contagions[side],
        stack.contagion_log_weights[side],
        stack.own_scales[side],
        stack.noise_shape[side],
        stack.noise_scale[side],
    )


@inner_loop
def state_at(stack: States, side: int) -> State:
    low = stack.first_column[side]
    high = stack.first_column[side + 1]
    residual = stack.residual[stack.first_row[side] : stack.first_row[side + 1]]
    return State(stack.label[low:high], stack.coef[low:high], residual, stack.parameters[side])


def _starts(sizes: list[int]) -> Ints:
    return np.cumsum([0, *sizes], dtype=np.int64)
