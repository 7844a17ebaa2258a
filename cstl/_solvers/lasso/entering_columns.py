"""Columns that enter a fold's active set."""

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._compiling.lanes import LANES, less_product, load, store, times
from cstl._solvers.lasso.fold_correlations import list_marked, renew_terms
from cstl._solvers.lasso.panel import ROWS, extend_factor_by, subtract_products
from cstl._solvers.lasso.state import ActiveSet, Fold, StepWorkspace
from cstl._types import Floats, Ints


@inner_loop
def admit(fold: Fold, state: ActiveSet, work: StepWorkspace, insist: bool) -> bool:
    """Activate the marked columns, and say whether any was not active already.

    A column in the span of the active ones waits. With `insist` the first enters regardless,
    and the next Newton step exchanges it for another.
    """
    size = state.size[0]
    entering = work.marked[: list_marked(work, state.column[:size], False)]
    renew_terms(fold, state, work, entering)
    # Near interpolation, add only the strongest violators, as most others would be dropped again.
    most_entering = max((fold.n_train - size) // 4, LANES)
    if entering.size > most_entering:
        _strongest_first(fold, state, entering, work.products)
        entering = entering[:most_entering]
    done, most = 0, min(state.column.size, fold.n_train + insist)
    while done < entering.size and size < most:
        count = min(entering.size - done, most - size, LANES)
        for lane in range(count):
            j = state.column[size + lane] = entering[done + lane]
            state.sign[size + lane] = 1.0 if state.correlation[j] > 0 else -1.0
            state.coef[size + lane] = 0.0
        _fill_covariances(fold, state.column[: size + count], count, work)
        is_forced = insist and done == 0
        added = extend_factor_by(state.factor, size, count, work.panel, work.starts, is_forced)
        size, done = size + added, done + min(added + 1, count)
    state.size[0] = size
    return entering.size > 0


@inner_loop
def _strongest_first(fold: Fold, state: ActiveSet, columns: Ints, strength: Floats) -> None:
    for i in range(columns.size):
        j, place = columns[i], i
        entering = abs(state.correlation[j]) / fold.scale[j]
        while place > 0 and strength[place - 1] < entering:
            columns[place], strength[place] = columns[place - 1], strength[place - 1]
            place -= 1
        columns[place], strength[place] = j, entering


@inner_loop
def _fill_covariances(fold: Fold, column: Ints, count: int, work: StepWorkspace) -> None:
    """The training covariances of the last `count` columns with all, as a panel."""
    panel = work.panel
    held_out = work.held_out_panel
    height = fold.held_out_y.size
    for lane in range(LANES):  # spare lanes repeat the last column
        j = column[column.size - count + min(lane, count - 1)]
        products, held_out_cells = fold.gram[j], fold.held_out[j]
        for i in range(column.size):
            panel[i, lane] = products[np.uint64(column[i])]
        for r in range(height):
            held_out[r, lane] = held_out_cells[r]
        held_out[height, lane] = fold.mean[j]
    for first in range(0, column.size if height else 0, ROWS):
        rows = min(ROWS, column.size - first)
        for i in range(rows):
            work.starts[i] = column[first + i] * height
        subtract_products(panel, first, rows, fold.held_out_cells, work.starts, held_out[:height])
    means, share = load(held_out, height), 1.0 / fold.n_train
    for i in range(column.size):
        mean = fold.mean[np.uint64(column[i])]
        store(panel, i, less_product(times(share, load(panel, i)), mean, means))
