"""The Lasso kernel: an exact active-set method that follows each fold down the penalties.

On a fold's training rows it minimises  (1/2n)‖y − a − Xb‖² + λ Σ scale_j |b_j|.  Given the
non-zero coefficients and their signs this is a linear system, so a penalty costs about one
triangular solve and one update of the correlations, however correlated the columns are.
"""

from typing import NamedTuple

import numpy as np

from cstl._compile import allocation_free_kernel, inner_loop
from cstl._linalg import (
    add_rows,
    dot_rows,
    extend_factor,
    remove_from_factor,
    row_start,
    solve_factored,
)
from cstl._types import Flags, Floats, Ints

TOLERANCE = 1e-10  # on the optimality conditions; the response and columns have unit spread
COLLINEAR = 1e-9
_MAX_ROUNDS = 2000


class Folds(NamedTuple):
    """Training sets, each described as all rows less its held-out ones. The last is all rows."""

    gram: Floats  # XᵀX of all rows
    design: Floats  # sorted by fold
    ones: Floats  # the intercept's column
    y: Floats
    edges: Ints  # between the folds' rows
    n_train: Floats
    y_mean: Floats
    # With a row for each training set:
    mean: Floats
    scale: Floats  # infinite for a column that is constant there
    moment: Floats  # the covariance of each column with the response


class _Fold(NamedTuple):
    gram: Floats
    held_out: Floats
    held_out_ones: Floats
    held_out_y: Floats
    n_train: int
    y_mean: float
    mean: Floats
    scale: Floats
    moment: Floats


class ActiveSet(NamedTuple):
    """A fold's current solution. Only the first `size[0]` entries of the lists are in use.

    Those of all folds are stacked along a first axis.
    """

    size: Ints
    column: Ints
    sign: Floats
    coef: Floats
    held_out: Floats  # the held-out part of each active column, as a row padded with zeros
    factor: Floats  # Cholesky factor of the active columns' covariance
    correlation: Floats  # of every column with the residual
    drift: Floats  # the change in `correlation` per unit of λ over the last step


class Stretch(NamedTuple):
    """Some consecutive penalties, and room for each fold's results at each."""

    penalties: Floats
    coefs: Floats  # may be for the last folds only
    intercepts: Floats
    held_out_rss: Floats


class Work(NamedTuple):
    """Room for the steps. They create no array, as counting references would double their time."""

    fitted: Floats
    counting: Ints  # 0, 1, 2, ...
    imbalance: Floats
    step: Floats  # twice as long as `imbalance`
    before: Floats
    is_violated: Flags


def work_for(states: ActiveSet) -> Work:
    (room, padded), width = states.held_out.shape[1:], states.correlation.shape[1]
    lists = np.empty(room), np.empty(2 * room), np.empty(width)
    return Work(np.empty(padded), np.arange(max(room, padded)), *lists, np.empty(width, bool))


@allocation_free_kernel
def follow_paths(
    folds: Folds, states: ActiveSet, work: Work, previous: float, stretch: Stretch
) -> bool:
    """Fill in the stretch, coming from the penalty `previous`; say whether all is optimal.

    If `previous` is NaN, the correlations are out of date. A fold that is cramped gives up.
    """
    converged = True
    for f in range(folds.y_mean.size):
        start, stop = folds.edges[f], folds.edges[f + 1]
        rows = folds.design[start:stop], folds.ones[start:stop], folds.y[start:stop]
        moments = folds.y_mean[f], folds.mean[f], folds.scale[f], folds.moment[f]
        fold = _Fold(folds.gram, *rows, int(folds.n_train[f]), *moments)
        active = states.size[f], states.column[f], states.sign[f], states.coef[f]
        state = ActiveSet(
            *active, states.held_out[f], states.factor[f], states.correlation[f], states.drift[f]
        )
        converged &= _follow(fold, state, work, previous, stretch, f)
    return converged


@inner_loop
def _follow(
    fold: _Fold, state: ActiveSet, work: Work, previous: float, stretch: Stretch, f: int
) -> bool:
    correlation, drift, before = state.correlation, state.drift, work.before
    if np.isnan(previous):
        _update_correlation(fold, state, work)
        previous = stretch.penalties[0]
    converged = True
    is_straight = False  # whether the last step lay on one linear piece of the path
    for step in range(stretch.penalties.size):
        penalty, size = stretch.penalties[step], state.size[0]
        # The path is piecewise linear, so extrapolation foresees most columns that enter.
        for j in range(correlation.size):
            before[j] = correlation[j]
            correlation[j] += drift[j] * (penalty - previous)
        is_bent = _admit(fold, state, work, penalty, False)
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
                    drift[j] = (correlation[j] - before[j]) * (1 / (penalty - previous))
        _record(fold, state, stretch, f, step, work)
        previous = penalty
    return converged


@inner_loop
def _is_cramped(fold: _Fold, state: ActiveSet) -> bool:
    """Whether its lists are full, and shorter than a solution may need."""
    return state.size[0] == state.column.size < min(fold.n_train + 1, fold.mean.size)


@inner_loop
def _record(fold: _Fold, state: ActiveSet, stretch: Stretch, f: int, step: int, work: Work) -> None:
    column, coef = state.column[: state.size[0]], state.coef
    place = f + stretch.coefs.shape[0] - stretch.intercepts.shape[0]
    if place >= 0:
        for j in range(fold.mean.size):
            stretch.coefs[place, step, j] = 0.0
        for i in range(column.size):
            stretch.coefs[place, step, column[i]] = coef[i]
    intercept = fold.y_mean - _sparse_dot(fold.mean, column, coef)
    _fit_held_out(state, work)
    rss = 0.0
    for r in range(fold.held_out_y.size):
        rss += (fold.held_out_y[r] - intercept * fold.held_out_ones[r] - work.fitted[r]) ** 2
    stretch.intercepts[f, step], stretch.held_out_rss[f, step] = intercept, rss


@inner_loop
def _refine(fold: _Fold, state: ActiveSet, work: Work, penalty: float) -> int:
    """Descend until the optimality conditions hold, and count the steps that this took."""
    for rounds in range(_MAX_ROUNDS):
        _update_correlation(fold, state, work)
        if _is_cramped(fold, state):
            return rounds
        worst = 0.0
        for i in range(state.size[0]):
            worst = max(worst, abs(_imbalance(fold, state, penalty, i)))
        if worst <= TOLERANCE and not _admit(fold, state, work, penalty, True):
            return rounds
        _descend(fold, state, work, penalty)
    return _MAX_ROUNDS


@inner_loop
def _imbalance(fold: _Fold, state: ActiveSet, penalty: float, position: int) -> float:
    """The negative gradient of the objective for one active coefficient."""
    j = state.column[position]
    return state.correlation[j] - penalty * fold.scale[j] * state.sign[position]


@inner_loop
def _descend(fold: _Fold, state: ActiveSet, work: Work, penalty: float) -> None:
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
def _admit(fold: _Fold, state: ActiveSet, work: Work, penalty: float, insist: bool) -> bool:
    """Activate the columns whose correlation exceeds their penalty; say whether any did.

    A column in the span of the active ones waits. With `insist` the first enters regardless,
    and the next Newton step exchanges it for another.
    """
    size = state.size[0]
    is_violated = work.is_violated
    for j in range(fold.scale.size):  # by itself, this loop runs on vector instructions
        is_violated[j] = abs(state.correlation[j]) > penalty * fold.scale[j] + TOLERANCE
    for i in range(size):
        is_violated[state.column[i]] = False
    count, violated = 0, False
    for j in range(fold.scale.size):
        count += is_violated[j]
    for j in range(fold.scale.size if count else 0):
        if is_violated[j]:
            if size < min(state.column.size, fold.n_train + 1):
                state.column[size] = j
                row = state.factor[row_start(size) : row_start(size + 1)]
                _fill_covariance(fold, state, work, row)
                if extend_factor(state.factor, size) > COLLINEAR or (insist and not violated):
                    state.sign[size] = 1.0 if state.correlation[j] > 0 else -1.0
                    state.coef[size] = 0.0
                    size += 1
            violated = True
    state.size[0] = size
    return violated


@inner_loop
def _fill_covariance(fold: _Fold, state: ActiveSet, work: Work, row: Floats) -> None:
    """The training covariance of the newest active column with each active column."""
    j, newest = state.column[row.size - 1], state.held_out[row.size - 1]
    for r in range(newest.size):
        newest[r] = fold.held_out[r, j] if r < fold.held_out_y.size else 0.0
    dot_rows(state.held_out, work.counting, newest, row)
    products, share, mean = fold.gram[j], 1.0 / fold.n_train, fold.mean[j]
    for i in range(row.size):
        k = np.uint64(state.column[i])
        row[i] = (products[k] - row[i]) * share - mean * fold.mean[k]


@inner_loop
def _update_correlation(fold: _Fold, state: ActiveSet, work: Work) -> None:
    column, coef, fitted = state.column[: state.size[0]], state.coef, work.fitted
    level = _sparse_dot(fold.mean, column, coef)
    for j in range(fold.mean.size):
        state.correlation[j] = fold.moment[j] + level * fold.mean[j]
    add_rows(state.correlation, -1.0 / fold.n_train, fold.gram, column, coef)
    _fit_held_out(state, work)
    rows = work.counting[: fold.held_out_y.size]
    add_rows(state.correlation, 1.0 / fold.n_train, fold.held_out, rows, fitted)


@inner_loop
def _fit_held_out(state: ActiveSet, work: Work) -> None:
    fitted = work.fitted
    for r in range(fitted.size):
        fitted[r] = 0.0
    add_rows(fitted, 1.0, state.held_out, work.counting[: state.size[0]], state.coef)


@inner_loop
def _sparse_dot(dense: Floats, index: Ints, values: Floats) -> float:
    total = 0.0
    for i in range(index.size):
        total += dense[np.uint64(index[i])] * values[i]  # unsigned: no test for negative indices
    return total
