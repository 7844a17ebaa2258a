"""The Lasso kernel: an exact active-set method that follows each fold down the penalties.

On a fold's training rows it minimises  (1/2n)‖y − a − Xb‖² + λ Σ scale_j |b_j|.  Given the
non-zero coefficients and their signs this is a linear system, so a penalty costs about one
triangular solve and one update of the correlations, however correlated the columns are.

The training rows' products are those of all rows, less those of the held-out rows H. So column
j's correlation has a term H_jᵀHb / n, which moves by at most ‖H_j‖‖HΔb‖ / n. That term is
renewed only for the columns that this bound does not keep below their penalty.
"""

from typing import NamedTuple

import numpy as np

from cstl._compile import allocation_free_kernel, inner_loop
from cstl._lanes import LANES, less_product, load, store, times
from cstl._lasso.entering import ROWS, extend_factor_by, subtract_products
from cstl._linalg import add_rows, aligned_empty, dot_rows, remove_from_factor, solve_factored
from cstl._types import Flags, Floats, Ints

TOLERANCE = 1e-10  # on the optimality conditions; the response and columns have unit spread
_MAX_ROUNDS = 2000
_WORD = 8  # flags


class Folds(NamedTuple):
    """Training sets, each described as all rows less its held-out ones. The last is all rows."""

    gram: Floats  # XᵀX of all rows
    design: Floats  # each fold's Hᵀ, end to end
    ones: Floats  # the intercept's column
    y: Floats
    edges: Ints  # between the folds' rows
    n_train: Floats
    y_mean: Floats
    # With a row for each training set:
    mean: Floats
    scale: Floats  # infinite for a column that is constant there
    moment: Floats  # the covariance of each column with the response
    length: Floats  # ‖H_j‖


class _Fold(NamedTuple):
    gram: Floats
    held_out: Floats  # Hᵀ
    held_out_cells: Floats  # the same, flat
    held_out_ones: Floats
    held_out_y: Floats
    n_train: int
    y_mean: float
    mean: Floats
    scale: Floats
    moment: Floats
    length: Floats


class ActiveSet(NamedTuple):
    """A fold's current solution. Those of all folds are stacked along a first axis."""

    size: Ints
    # Only the first `size[0]` entries of these are in use:
    column: Ints
    sign: Floats
    coef: Floats
    factor: Floats  # Cholesky factor of the active columns' covariance
    # For every column. All zeros are a valid start for these and the rest.
    correlation: Floats  # with the residual
    earlier: Floats  # the same, one penalty before
    held_out_term: Floats  # its part of the correlation...
    slack: Floats  # ...and the most by which that is out of date
    fitted: Floats  # Hb
    last_step: Floats  # the penalty, and by how much it fell


class Stretch(NamedTuple):
    """Some consecutive penalties, and room for each fold's results at each."""

    penalties: Floats
    coefs: Floats  # may be for the last folds only
    intercepts: Floats
    held_out_rss: Floats


class Work(NamedTuple):
    """Room for the steps. They create no array, as counting references would double their time."""

    imbalance: Floats
    step: Floats  # twice as long as `imbalance`
    products: Floats
    is_marked: Flags
    marked_words: Ints  # the same memory, to pass over many flags at once
    marked: Ints
    panel: Floats
    held_out_panel: Floats
    starts: Ints


def work_for(states: ActiveSet) -> Work:
    room, width = states.column.shape[1], states.correlation.shape[1]
    words = np.zeros(1 + width // _WORD, np.int64)
    lists = np.empty(room), np.empty(2 * room), np.empty(max(width, states.fitted.shape[1]))
    marks = words.view(bool), words, np.empty(width + _WORD, np.int64)
    panels = aligned_empty(room + ROWS, LANES), aligned_empty(states.fitted.shape[1] + 1, LANES)
    return Work(*lists, *marks, *panels, np.empty(ROWS, np.int64))


@allocation_free_kernel
def follow_paths(folds: Folds, states: ActiveSet, work: Work, stretch: Stretch) -> bool:
    """Fill in the stretch, and say whether all is optimal. A fold that is cramped gives up."""
    converged, width = True, folds.gram.shape[0]
    for f in range(folds.y_mean.size):
        start, stop = folds.edges[f], folds.edges[f + 1]
        cells = folds.design[start * width : stop * width]
        rows = (
            cells.reshape((width, stop - start)),
            cells,
            folds.ones[start:stop],
            folds.y[start:stop],
        )
        moments = folds.y_mean[f], folds.mean[f], folds.scale[f], folds.moment[f], folds.length[f]
        fold = _Fold(folds.gram, *rows, int(folds.n_train[f]), *moments)
        active = states.column[f], states.sign[f], states.coef[f], states.factor[f]
        every = states.correlation[f], states.earlier[f], states.held_out_term[f], states.slack[f]
        fitted = states.fitted[f, : stop - start]
        state = ActiveSet(states.size[f], *active, *every, fitted, states.last_step[f])
        converged &= _follow(fold, state, work, stretch, f)
    return converged


@inner_loop
def _follow(fold: _Fold, state: ActiveSet, work: Work, stretch: Stretch, f: int) -> bool:
    correlation, earlier, converged = state.correlation, state.earlier, True
    for step in range(stretch.penalties.size):
        penalty, previous, last_fall = (
            stretch.penalties[step],
            state.last_step[0],
            state.last_step[1],
        )
        fall = max(previous - penalty, 0.0)
        if fall > 0:  # The path is piecewise linear, so a line foresees most columns that enter.
            ratio = fall / last_fall if last_fall > 0 else 0.0
            for j in range(correlation.size):
                foreseen = correlation[j] + ratio * (correlation[j] - earlier[j])
                work.is_marked[j] = abs(foreseen) > penalty * fold.scale[j] + TOLERANCE
                earlier[j] = correlation[j]
            _admit(fold, state, work, False)
            _descend(fold, state, work, penalty)
        state.last_step[0], state.last_step[1] = penalty, fall
        converged &= _refine(fold, state, work, penalty)
        if _is_cramped(fold, state):
            return False
        _record(fold, state, stretch, f, step)
    return converged


@inner_loop
def _is_cramped(fold: _Fold, state: ActiveSet) -> bool:
    """Whether its lists are full, and shorter than a solution may need."""
    return state.size[0] == state.column.size < min(fold.n_train + 1, fold.mean.size)


@inner_loop
def _record(fold: _Fold, state: ActiveSet, stretch: Stretch, f: int, step: int) -> None:
    column, coef = state.column[: state.size[0]], state.coef
    place = f + stretch.coefs.shape[0] - stretch.intercepts.shape[0]
    if place >= 0:
        for j in range(fold.mean.size):
            stretch.coefs[place, step, j] = 0.0
        for i in range(column.size):
            stretch.coefs[place, step, column[i]] = coef[i]
    intercept = fold.y_mean - _sparse_dot(fold.mean, column, coef)
    rss = 0.0
    for r in range(fold.held_out_y.size):
        rss += (fold.held_out_y[r] - intercept * fold.held_out_ones[r] - state.fitted[r]) ** 2
    stretch.intercepts[f, step], stretch.held_out_rss[f, step] = intercept, rss


@inner_loop
def _refine(fold: _Fold, state: ActiveSet, work: Work, penalty: float) -> bool:
    """Descend until the optimality conditions hold, and say whether they do."""
    for _ in range(_MAX_ROUNDS):
        doubtful = work.marked[: _update_correlation(fold, state, work, penalty)]
        if _is_cramped(fold, state):
            return False
        worst = 0.0
        for i in range(state.size[0]):
            worst = max(worst, abs(_imbalance(fold, state, penalty, i)))
        if worst <= TOLERANCE:
            for place in range(doubtful.size):
                j = np.uint64(doubtful[place])
                work.is_marked[j] = abs(state.correlation[j]) > penalty * fold.scale[j] + TOLERANCE
            if not _admit(fold, state, work, True):
                return True
        _descend(fold, state, work, penalty)
    return False


@inner_loop
def _imbalance(fold: _Fold, state: ActiveSet, penalty: float, position: int) -> float:
    """The negative gradient of the objective for one active coefficient."""
    j = np.uint64(state.column[position])
    return state.correlation[j] - penalty * fold.scale[j] * state.sign[position]


@inner_loop
def _descend(fold: _Fold, state: ActiveSet, work: Work, penalty: float) -> None:
    imbalance = work.imbalance[: state.size[0]]
    for i in range(imbalance.size):
        imbalance[i] = _imbalance(fold, state, penalty, i)
    lists = state.column, state.sign, state.coef
    state.size[0] = signed_newton_step(state.factor, imbalance, work.step, *lists)


@inner_loop
def signed_newton_step(
    factor: Floats, imbalance: Floats, step: Floats, column: Ints, sign: Floats, coef: Floats
) -> int:
    """Take the Newton step, dropping each coefficient that reaches zero. Count those left."""
    size = imbalance.size
    while True:
        for i in range(size):
            step[i] = imbalance[i]
        solve_factored(factor, step[:size])
        length, blocked = 1.0, -1
        for i in range(size):
            if sign[i] * step[i] < 0 and abs(coef[i]) <= length * abs(step[i]):
                length, blocked = abs(coef[i] / step[i]), i
        for i in range(size):
            coef[i] += length * step[i]
            imbalance[i] *= 1 - length
        if blocked < 0:
            return size
        remove_from_factor(factor, size, blocked, step)
        size -= 1
        for i in range(blocked, size):
            column[i], sign[i], coef[i] = column[i + 1], sign[i + 1], coef[i + 1]
            imbalance[i] = imbalance[i + 1]


@inner_loop
def _admit(fold: _Fold, state: ActiveSet, work: Work, insist: bool) -> bool:
    """Activate the marked columns, and say whether any was not active already.

    A column in the span of the active ones waits. With `insist` the first enters regardless,
    and the next Newton step exchanges it for another.
    """
    size = state.size[0]
    entering = work.marked[: _list_marked(work, state.column[:size], False)]
    _renew_terms(fold, state, work, entering)
    # Near interpolation, most of a crowd would only leave again.
    crowd = max((fold.n_train - size) // 4, LANES)
    if entering.size > crowd:
        _strongest_first(fold, state, entering, work.products)
        entering = entering[:crowd]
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
def _strongest_first(fold: _Fold, state: ActiveSet, columns: Ints, strength: Floats) -> None:
    for i in range(columns.size):
        j, place = columns[i], i
        own = abs(state.correlation[j]) / fold.scale[j]
        while place > 0 and strength[place - 1] < own:
            columns[place], strength[place] = columns[place - 1], strength[place - 1]
            place -= 1
        columns[place], strength[place] = j, own


@inner_loop
def _list_marked(work: Work, active: Ints, with_active: bool) -> int:
    """Fill `work.marked` from the flags, and count its entries."""
    for i in range(active.size):
        work.is_marked[np.uint64(active[i])] = with_active
    count = 0
    for word in range(work.marked_words.size):
        if work.marked_words[word]:
            for j in range(_WORD * word, _WORD * word + _WORD):
                work.marked[np.uint64(count)] = j
                count += work.is_marked[np.uint64(j)]
    return count


@inner_loop
def _fill_covariances(fold: _Fold, column: Ints, count: int, work: Work) -> None:
    """The training covariances of the last `count` columns with all, as a panel."""
    panel, held_out, height = work.panel, work.held_out_panel, fold.held_out_y.size
    for lane in range(LANES):  # spare lanes repeat the last column
        j = column[column.size - count + min(lane, count - 1)]
        products, own = fold.gram[j], fold.held_out[j]
        for i in range(column.size):
            panel[i, lane] = products[np.uint64(column[i])]
        for r in range(height):
            held_out[r, lane] = own[r]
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


@inner_loop
def _update_correlation(fold: _Fold, state: ActiveSet, work: Work, penalty: float) -> int:
    """Mark and count the columns that are active or could exceed their penalty. Theirs is exact."""
    column, coef, share = state.column[: state.size[0]], state.coef, 1.0 / fold.n_train
    correlation, term, slack = state.correlation, state.held_out_term, state.slack
    level = _sparse_dot(fold.mean, column, coef)
    for j in range(correlation.size):
        correlation[j] = fold.moment[j] + level * fold.mean[j] + term[j]
    add_rows(correlation, -share, fold.gram, column, coef)

    move = share * _refit_held_out(fold, state, work)
    for j in range(correlation.size):
        slack[j] += move * fold.length[j]
        work.is_marked[j] = abs(correlation[j]) + slack[j] > penalty * fold.scale[j]
    count = _list_marked(work, column, True)
    _renew_terms(fold, state, work, work.marked[:count])
    return count


@inner_loop
def _renew_terms(fold: _Fold, state: ActiveSet, work: Work, columns: Ints) -> None:
    dot_rows(fold.held_out, columns, state.fitted, work.products[: columns.size])
    for i in range(columns.size):
        j, new = np.uint64(columns[i]), work.products[i] * (1.0 / fold.n_train)
        state.correlation[j] += new - state.held_out_term[j]
        state.held_out_term[j], state.slack[j] = new, 0.0


@inner_loop
def _refit_held_out(fold: _Fold, state: ActiveSet, work: Work) -> float:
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
def _sparse_dot(dense: Floats, index: Ints, values: Floats) -> float:
    total = 0.0
    for i in range(index.size):
        total += dense[np.uint64(index[i])] * values[i]  # unsigned: no test for negative indices
    return total
