"""The Lasso kernel: an exact active-set method that follows one fold down its penalties.

On a fold's training rows it minimises  (1/2n)‖y − a − Xb‖² + λ Σ scale_j |b_j|.  Given the
non-zero coefficients and their signs this is a linear system, so a penalty costs about one
triangular solve and one update of the correlations, however correlated the columns are.
"""

from typing import NamedTuple

import numpy as np

from cstl._compile import inner_loop, kernel, subroutine
from cstl._linalg import (
    add_scaled,
    extend_factor,
    factor_row,
    remove_from_factor,
    solve_factored,
)
from cstl._types import Floats, Ints

TOLERANCE = 1e-10  # on the optimality conditions; the response and columns have unit spread
_COLLINEAR = 1e-9
_MAX_ROUNDS = 2000


class Fold(NamedTuple):
    """A fold's training rows, described as all rows less the held-out ones."""

    gram: Floats  # XᵀX of all rows, which the folds share
    held_out: Floats
    held_out_y: Floats
    n_train: int
    y_mean: float
    mean: Floats
    scale: Floats  # infinite for a column that is constant on the training rows
    moment: Floats  # the covariance of each column with the response


class ActiveSet(NamedTuple):
    """A fold's current solution. Only the first `size[0]` entries of the lists are in use."""

    size: Ints
    column: Ints
    sign: Floats
    coef: Floats
    factor: Floats  # Cholesky factor of the active columns' covariance
    correlation: Floats  # of every column with the residual
    drift: Floats  # the change in `correlation` per unit of λ over the last step


class Stretch(NamedTuple):
    """Some consecutive penalties, and room for the results at each."""

    penalties: Floats
    coefs: Floats
    intercepts: Floats
    held_out_rss: Floats


@kernel
def follow_path(fold: Fold, state: ActiveSet, previous: float, stretch: Stretch) -> bool:
    """Fill in the stretch, coming from the penalty `previous`; say whether all is optimal."""
    converged = True
    correlation, drift = state.correlation, state.drift
    before = np.empty(correlation.size)
    for step in range(stretch.penalties.size):
        penalty = stretch.penalties[step]
        # The path is piecewise linear, so extrapolation foresees most columns that enter.
        for j in range(correlation.size):
            before[j] = correlation[j]
            correlation[j] += drift[j] * (penalty - previous)
        _admit(fold, state, penalty, np.bool_(False))
        for i in range(state.size[0]):
            correlation[state.column[i]] = before[state.column[i]]
        converged &= _solve(fold, state, penalty)
        if penalty != previous:
            for j in range(correlation.size):
                drift[j] = (correlation[j] - before[j]) / (penalty - previous)
        _record(fold, state, stretch, step)
        previous = penalty
    return converged


@inner_loop
def _record(fold: Fold, state: ActiveSet, stretch: Stretch, step: int) -> None:
    column, coef = state.column[: state.size[0]], state.coef
    for j in range(fold.mean.size):
        stretch.coefs[step, j] = 0.0
    for i in range(column.size):
        stretch.coefs[step, column[i]] = coef[i]
    intercept = fold.y_mean - _sparse_dot(fold.mean, column, coef)
    rss = 0.0
    for r in range(fold.held_out_y.size):
        rss += (fold.held_out_y[r] - intercept - _sparse_dot(fold.held_out[r], column, coef)) ** 2
    stretch.intercepts[step], stretch.held_out_rss[step] = intercept, rss


@subroutine
def _solve(fold: Fold, state: ActiveSet, penalty: float) -> bool:
    for _ in range(_MAX_ROUNDS):
        _descend(fold, state, penalty)
        _update_correlation(fold, state)
        worst = 0.0
        for i in range(state.size[0]):
            worst = max(worst, abs(_imbalance(fold, state, penalty, i)))
        if worst <= TOLERANCE and not _admit(fold, state, penalty, np.bool_(True)):
            return True
    return False


@inner_loop
def _imbalance(fold: Fold, state: ActiveSet, penalty: float, position: int) -> float:
    """The negative gradient of the objective for one active coefficient."""
    j = state.column[position]
    return state.correlation[j] - penalty * fold.scale[j] * state.sign[position]


@subroutine
def _descend(fold: Fold, state: ActiveSet, penalty: float) -> None:
    """Take the Newton step, dropping each coefficient that reaches zero on the way."""
    size = state.size[0]
    column, sign, coef = state.column, state.sign, state.coef
    imbalance, step = np.empty(size), np.empty(size)
    for i in range(size):
        imbalance[i] = _imbalance(fold, state, penalty, i)
    while True:
        for i in range(size):
            step[i] = imbalance[i]
        solve_factored(state.factor, step[:size])
        length, blocked = 1.0, -1
        for i in range(size):
            if sign[i] * step[i] < 0 and abs(coef[i]) <= length * abs(step[i]):
                length, blocked = abs(coef[i] / step[i]), i
        for i in range(size):
            coef[i] += length * step[i]
            imbalance[i] *= 1 - length
        if blocked < 0:
            state.size[0] = size
            return
        remove_from_factor(state.factor, size, blocked)
        size -= 1
        for i in range(blocked, size):
            column[i], sign[i], coef[i] = column[i + 1], sign[i + 1], coef[i + 1]
            imbalance[i] = imbalance[i + 1]


@subroutine
def _admit(fold: Fold, state: ActiveSet, penalty: float, insist: np.bool_) -> bool:
    """Activate the columns whose correlation exceeds their penalty; say whether any did.

    A column in the span of the active ones waits. With `insist` the first enters regardless,
    and the next Newton step exchanges it for another.
    """
    size = state.size[0]
    is_active = np.zeros(fold.scale.size)
    for i in range(size):
        is_active[state.column[i]] = 1.0
    violated = False
    for j in range(fold.scale.size):
        if abs(state.correlation[j]) > penalty * fold.scale[j] + TOLERANCE and not is_active[j]:
            if size < state.column.size:
                state.column[size] = j
                _fill_covariance(fold, state.column, factor_row(state.factor, size))
                if extend_factor(state.factor, size) > _COLLINEAR or (insist and not violated):
                    state.sign[size] = 1.0 if state.correlation[j] > 0 else -1.0
                    state.coef[size] = 0.0
                    size += 1
            violated = True
    state.size[0] = size
    return violated


@inner_loop
def _fill_covariance(fold: Fold, column: Ints, row: Floats) -> None:
    """The training covariance of the newest active column with each active column."""
    j = column[row.size - 1]
    for i in range(row.size):
        row[i] = fold.gram[j, column[i]]
    for r in range(len(fold.held_out)):
        observation = fold.held_out[r]
        for i in range(row.size):
            row[i] -= observation[j] * observation[np.uint64(column[i])]
    for i in range(row.size):
        row[i] = row[i] / fold.n_train - fold.mean[j] * fold.mean[column[i]]


@subroutine
def _update_correlation(fold: Fold, state: ActiveSet) -> None:
    size, n_held_out = state.size[0], len(fold.held_out)
    column, coef = state.column[:size], state.coef[:size]
    level = _sparse_dot(fold.mean, column, coef)
    for j in range(fold.mean.size):
        state.correlation[j] = fold.moment[j] + level * fold.mean[j]
    _add_rows(state.correlation, -1.0 / fold.n_train, fold.gram, column, coef)
    rows, fitted = np.empty(n_held_out, np.int64), np.empty(n_held_out)
    for r in range(n_held_out):
        rows[r], fitted[r] = r, _sparse_dot(fold.held_out[r], column, coef)
    _add_rows(state.correlation, 1.0 / fold.n_train, fold.held_out, rows, fitted)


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
