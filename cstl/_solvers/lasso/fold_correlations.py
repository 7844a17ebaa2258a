"""A fold's correlations with its residual, exact wherever they matter.

The training rows' products are those of all rows, less those of the held-out rows H. So column
j's correlation has a term H_jᵀHb / n, which moves by at most ‖H_j‖‖HΔb‖ / n. That term is
renewed only for the columns that this bound does not keep below their penalty.
"""

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._core.numerics.linalg import add_rows, dot_rows
from cstl._solvers.lasso.state import WORD, ActiveSet, Fold, StepWorkspace
from cstl._types import Floats, Ints


@inner_loop
def update_correlation(fold: Fold, state: ActiveSet, work: StepWorkspace, penalty: float) -> int:
    """Mark and count the columns that are active or could exceed their penalty. Theirs is exact."""
    column = state.column[: state.size[0]]
    coef = state.coef
    share = 1.0 / fold.n_train
    correlation = state.correlation
    term = state.held_out_term
    slack = state.slack
    level = sparse_dot(fold.mean, column, coef)
    for j in range(correlation.size):
        correlation[j] = fold.moment[j] + level * fold.mean[j] + term[j]
    add_rows(correlation, -share, fold.gram, column, coef)

    move = share * _refit_held_out(fold, state, work)
    for j in range(correlation.size):
        slack[j] += move * fold.length[j]
        work.is_marked[j] = abs(correlation[j]) + slack[j] > penalty * fold.scale[j]
    count = list_marked(work, column, True)
    renew_terms(fold, state, work, work.marked[:count])
    return count


@inner_loop
def renew_terms(fold: Fold, state: ActiveSet, work: StepWorkspace, columns: Ints) -> None:
    dot_rows(fold.held_out, columns, state.fitted, work.products[: columns.size])
    for i in range(columns.size):
        j = np.uint64(columns[i])
        new = work.products[i] * (1.0 / fold.n_train)
        state.correlation[j] += new - state.held_out_term[j]
        state.held_out_term[j], state.slack[j] = new, 0.0


@inner_loop
def _refit_held_out(fold: Fold, state: ActiveSet, work: StepWorkspace) -> float:
    """Renew Hb, and return how far it moved."""
    fitted, squares = work.products[: state.fitted.size], 0.0
    for r in range(fitted.size):
        fitted[r] = 0.0
    add_rows(fitted, 1.0, fold.held_out, state.column[: state.size[0]], state.coef)
    for r in range(fitted.size):
        squares += (fitted[r] - state.fitted[r]) ** 2
        state.fitted[r] = fitted[r]
    return np.sqrt(squares)


@inner_loop
def sparse_dot(dense: Floats, index: Ints, values: Floats) -> float:
    total = 0.0
    for i in range(index.size):
        total += dense[np.uint64(index[i])] * values[i]  # unsigned: no test for negative indices
    return total


@inner_loop
def list_marked(work: StepWorkspace, active: Ints, with_active: bool) -> int:
    """Fill `work.marked` from the flags, and count its entries."""
    for i in range(active.size):
        work.is_marked[np.uint64(active[i])] = with_active
    count = 0
    for word in range(work.marked_words.size):
        if work.marked_words[word]:
            for j in range(WORD * word, WORD * word + WORD):
                work.marked[np.uint64(count)] = j
                count += work.is_marked[np.uint64(j)]
    return count
