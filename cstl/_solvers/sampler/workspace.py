"""The arrays that the sweeps work in. Kernels that create none compile and run faster."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cstl._solvers.sampler.model import ZERO, Process
from cstl._solvers.sampler.stacks import Priors, States
from cstl._solvers.sampler.urn import Urn
from cstl._types import Flags, Floats, Ints

_RECORDED_AT_ONCE = 2**16  # non-zero coefficients


class SweepWorkspace(NamedTuple):
    urn: Urn
    support: Ints  # each domain's non-zero coefficients, listed from its first column on
    n_non_zero: Ints
    first_member: Ints  # of each slot
    next_member: Ints
    summed: Floats  # a column over the rows of all domains
    is_held: Flags  # whether each domain has a member of one slot
    scratch: Floats  # two rows, each as long as any list of choices


class Record(NamedTuple):
    """Draws, as the parts of a CSR matrix."""

    values: Floats
    columns: Ints
    ends: Ints

    @classmethod
    def empty(cls, n_draws: int, width: int) -> "Record":
        size = width + min(n_draws * width, _RECORDED_AT_ONCE)
        return cls(np.empty(size), np.empty(size, np.int64), np.zeros(1 + n_draws, np.int64))

    def first(self, n_draws: int, width: int) -> sparse.csr_array:
        size = self.ends[n_draws]
        parts = self.values[:size], self.columns[:size], self.ends[: 1 + n_draws]
        return sparse.csr_array(parts, shape=(n_draws, width), copy=True)


def workspace_for(priors: Priors, states: States, process: Process) -> SweepWorkspace:
    held = np.flatnonzero(process.members)
    n_slots = process.members.size
    labels = np.split(states.label, states.first_column[1:-1])
    grids = priors.rates, priors.contagions, priors.own_scales, process.concentrations
    longest = max(n_slots + process.base_scales.size + 2, *(grid.shape[-1] for grid in grids))
    return SweepWorkspace(
        Urn(np.array([held.size]), _padded(held, n_slots)),
        np.concatenate([_padded(np.flatnonzero(label != ZERO), label.size) for label in labels]),
        np.array([np.count_nonzero(label != ZERO) for label in labels]),
        np.empty(n_slots, np.int64),
        np.empty_like(states.label),
        np.empty_like(states.residual),
        np.empty(len(labels), bool),
        np.empty((2, longest)),
    )


def _padded(indices: Ints, length: int) -> Ints:
    return np.concatenate([indices, np.zeros(length - indices.size, np.int64)])
