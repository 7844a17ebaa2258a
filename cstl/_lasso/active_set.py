"""The Lasso kernel: an exact active-set method that follows one fold down its penalties.

On a fold's training rows it minimises  (1/2n)‖y − a − Xb‖² + λ Σ scale_j |b_j|.  Given the
non-zero coefficients and their signs this is a linear system, so a penalty costs about one
triangular solve and one update of the correlations, however correlated the columns are.
"""

from typing import NamedTuple

import numpy as np

from cstl._compile import inner_loop, kernel
from cstl._linalg import (
    add_scaled,
    dot,
    extend_factor,
    remove_from_factor,
    row_start,
    solve_factored,
)
from cstl._types import Flags, Floats, Ints

TOLERANCE = 1e-10  # on the optimality conditions; the response and columns have unit spread
COLLINEAR = 1e-9
_MAX_ROUNDS = 2000


class Fold(NamedTuple):
    """A fold's training rows, described as all rows less the held-out ones."""

    gram: Floats  # XᵀX of all rows, which the folds share
    held_out: Floats
    held_out_y: Floats
    counting: Ints  # 0, 1, ... for the held-out rows
    n_train: int
    y_mean: float
    mean: Floats
    scale: Floats  # infinite for a column that is constant on the training rows
    moment: Floats  # the covariance of each column with the response
    # Covariances of a column with all others, worked out when it first enters. They do not depend
    # on the response, so later fits of the design reuse them. A wide design has no room for them.
    covariances: Floats  # the folds share it
    filled: Ints  # one number: its rows in use
    row_of: Ints  # for each column, or -1


class ActiveSet(NamedTuple):
    """A fold's current solution. Only the first `size[0]` entries of the lists are in use."""

    size: Ints
    column: Ints
    sign: Floats
    coef: Floats
    held_out: Floats  # the held-out part of each active column, as a row
    factor: Floats  # Cholesky factor of the active columns' covariance
    correlation: Floats  # of every column with the residual
    drift: Floats  # the change in `correlation` per unit of λ over the last step


class Stretch(NamedTuple):
    """Some consecutive penalties, and room for the results at each."""

    penalties: Floats
    coefs: Floats
    intercepts: Floats
    held_out_rss: Floats


class _Work(NamedTuple):
    """Room for the steps. They create no array, as counting references would double their time."""

    fitted: Floats
    imbalance: Floats
    step: Floats  # twice as long as the others
    rows: Ints
    is_beyond: Flags


@kernel
def follow_path(fold: Fold, state: ActiveSet, previous: float, stretch: Stretch) -> bool:
    """Fill in the stretch, coming from the penalty `previous`; say whether all is optimal.

    It gives up at once if the state is cramped.
    """
    converged = True
    correlation, drift = state.correlation, state.drift
    before, fitted, room = (
        np.empty(correlation.size),
        np.empty(fold.held_out_y.size),
        state.sign.size,
    )
    lists = np.empty(room), np.empty(2 * room), np.empty(room, np.int64)
    work = _Work(fitted, *lists, np.empty(correlation.size, np.bool_))
    is_straight = False  # whether the last step lay on one linear piece of the path
    for step in range(stretch.penalties.size):
        penalty, size = stretch.penalties[step], state.size[0]
        # The path is piecewise linear, so extrapolation foresees most columns that enter.
        for j in range(correlation.size):
            before[j] = correlation[j]
            correlation[j] += drift[j] * (penalty - previous)
        is_bent = _admit(fold, state, work, penalty, np.bool_(False))
        for i in range(state.size[0]):
            correlation[state.column[i]] = before[state.column[i]]
        _descend(fold, state, work, penalty)
        is_bent |= state.size[0] != size
        if is_straight and not is_bent:  # then the extrapolation was exact
            for i in range(size):
                correlation[state.column[i]] += drift[state.column[i]] * (penalty - previous)
        else:
            rounds = _refine(fold, state, work, penalty)
            if _is_cramped(fold, state):
                return False
            converged &= rounds < _MAX_ROUNDS
            is_straight = not is_bent and rounds == 0 and penalty < 0.99 * previous
            if penalty != previous:
                for j in range(correlation.size):
                    drift[j] = (correlation[j] - before[j]) / (penalty - previous)
        _record(fold, state, stretch, step, fitted)
        previous = penalty
    return converged


@inner_loop
def _is_cramped(fold: Fold, state: ActiveSet) -> bool:
    """Whether its lists are full, and shorter than a solution may need."""
    return state.size[0] == state.column.size < min(fold.n_train + 1, fold.mean.size)


@inner_loop
def _record(fold: Fold, state: ActiveSet, stretch: Stretch, step: int, fitted: Floats) -> None:
    column, coef = state.column[: state.size[0]], state.coef
    for j in range(fold.mean.size):
        stretch.coefs[step, j] = 0.0
    for i in range(column.size):
        stretch.coefs[step, column[i]] = coef[i]
    intercept = fold.y_mean - _sparse_dot(fold.mean, column, coef)
    _fit_held_out(state, fitted)
    rss = 0.0
    for r in range(fitted.size):
        rss += (fold.held_out_y[r] - intercept - fitted[r]) ** 2
    stretch.intercepts[step], stretch.held_out_rss[step] = intercept, rss


@inner_loop
def _refine(fold: Fold, state: ActiveSet, work: _Work, penalty: float) -> int:
    """Descend until the optimality conditions hold, and count the steps that this took."""
    for rounds in range(_MAX_ROUNDS):
        _update_correlation(fold, state, work)
        if _is_cramped(fold, state):
            return rounds
        worst = 0.0
        for i in range(state.size[0]):
            worst = max(worst, abs(_imbalance(fold, state, penalty, i)))
        if worst <= TOLERANCE and not _admit(fold, state, work, penalty, np.bool_(True)):
            return rounds
        _descend(fold, state, work, penalty)
    return _MAX_ROUNDS


@inner_loop
def _imbalance(fold: Fold, state: ActiveSet, penalty: float, position: int) -> float:
    """The negative gradient of the objective for one active coefficient."""
    j = state.column[position]
    return state.correlation[j] - penalty * fold.scale[j] * state.sign[position]


@inner_loop
def _descend(fold: Fold, state: ActiveSet, work: _Work, penalty: float) -> None:
    imbalance = work.imbalance[: state.size[0]]
    for i in range(imbalance.size):
        imbalance[i] = _imbalance(fold, state, penalty, i)
    lists = state.column, state.sign, state.coef, state.held_out
    state.size[0] = signed_newton_step(state.factor, imbalance, work.step, *lists)


@inner_loop
def signed_newton_step(
    factor: Floats,
    imbalance: Floats,
    step: Floats,
    column: Ints,
    sign: Floats,
    coef: Floats,
    rows: Floats,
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
            for r in range(rows.shape[1]):
                rows[i, r] = rows[i + 1, r]


@inner_loop
def _admit(fold: Fold, state: ActiveSet, work: _Work, penalty: float, insist: np.bool_) -> bool:
    """Activate the columns whose correlation exceeds their penalty; say whether any did.

    A column in the span of the active ones waits. With `insist` the first enters regardless,
    and the next Newton step exchanges it for another.
    """
    size = state.size[0]
    is_beyond = work.is_beyond
    for j in range(fold.scale.size):  # by itself, this loop runs on vector instructions
        is_beyond[j] = abs(state.correlation[j]) > penalty * fold.scale[j] + TOLERANCE
    for i in range(size):
        is_beyond[state.column[i]] = False
    count, violated = 0, False
    for j in range(fold.scale.size):
        count += is_beyond[j]
    for j in range(fold.scale.size if count else 0):
        if is_beyond[j]:
            if size < state.column.size:
                state.column[size] = j
                _fill_covariance(fold, state, state.factor[row_start(size) : row_start(size + 1)])
                if extend_factor(state.factor, size) > COLLINEAR or (insist and not violated):
                    state.sign[size] = 1.0 if state.correlation[j] > 0 else -1.0
                    state.coef[size] = 0.0
                    size += 1
            violated = True
    state.size[0] = size
    return violated


@inner_loop
def _covariance_row(fold: Fold, j: int, held_out: Floats) -> int:
    if fold.row_of[j] < 0:
        row = fold.covariances[fold.filled[0]]
        for k in range(row.size):
            row[k] = fold.gram[j, k] / fold.n_train - fold.mean[j] * fold.mean[k]
        _add_rows(row, -1.0 / fold.n_train, fold.held_out, fold.counting, held_out)
        fold.row_of[j] = fold.filled[0]
        fold.filled[0] += 1
    return fold.row_of[j]


@inner_loop
def _fill_covariance(fold: Fold, state: ActiveSet, row: Floats) -> None:
    """The training covariance of the newest active column with each active column."""
    j, newest = state.column[row.size - 1], state.held_out[row.size - 1]
    for r in range(newest.size):
        newest[r] = fold.held_out[r, j]
    if fold.covariances.size:
        covariance = fold.covariances[_covariance_row(fold, j, newest)]
        for i in range(row.size):
            row[i] = covariance[state.column[i]]
        return
    for i in range(row.size):
        product = fold.gram[j, state.column[i]] - dot(newest, state.held_out[i])
        row[i] = product / fold.n_train - fold.mean[j] * fold.mean[state.column[i]]


@inner_loop
def _update_correlation(fold: Fold, state: ActiveSet, work: _Work) -> None:
    column, coef, fitted = state.column[: state.size[0]], state.coef, work.fitted
    if fold.covariances.size:
        rows = work.rows[: column.size]
        for i in range(column.size):
            rows[i] = fold.row_of[column[i]]
        for j in range(fold.mean.size):
            state.correlation[j] = fold.moment[j]
        _add_rows(state.correlation, -1.0, fold.covariances, rows, coef)
        return
    level = _sparse_dot(fold.mean, column, coef)
    for j in range(fold.mean.size):
        state.correlation[j] = fold.moment[j] + level * fold.mean[j]
    _add_rows(state.correlation, -1.0 / fold.n_train, fold.gram, column, coef)
    _fit_held_out(state, fitted)
    _add_rows(state.correlation, 1.0 / fold.n_train, fold.held_out, fold.counting, fitted)


@inner_loop
def _fit_held_out(state: ActiveSet, fitted: Floats) -> None:
    for r in range(fitted.size):
        fitted[r] = 0.0
    for i in range(state.size[0]):
        add_scaled(fitted, state.coef[i], state.held_out[i])


@inner_loop
def _sparse_dot(dense: Floats, index: Ints, values: Floats) -> float:
    total = 0.0
    for i in range(index.size):
        total += dense[np.uint64(index[i])] * values[i]  # unsigned: no test for negative indices
    return total


@inner_loop
def _add_rows(total: Floats, multiple: float, matrix: Floats, rows: Ints, weight: Floats) -> None:
    """Add a weighted sum of rows, four at a time so that `total` is rewritten less often."""
    whole = rows.size - rows.size % 4
    for i in range(0, whole, 4):
        a, b = matrix[rows[i]], matrix[rows[i + 1]]
        c, d = matrix[rows[i + 2]], matrix[rows[i + 3]]
        w_a, w_b, w_c, w_d = weight[i], weight[i + 1], weight[i + 2], weight[i + 3]
        for j in range(total.size):
            total[j] += multiple * (w_a * a[j] + w_b * b[j] + w_c * c[j] + w_d * d[j])
    for i in range(whole, rows.size):
        add_scaled(total, multiple * weight[i], matrix[rows[i]])
