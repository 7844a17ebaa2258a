"""The Lasso kernel: an exact active-set method that follows each fold down the penalties.

On a fold's training rows it minimises  (1/2n)‖y − a − Xb‖² + λ Σ scale_j |b_j|.  Given the
non-zero coefficients and their signs this is a linear system, so a penalty costs about one
triangular solve and one update of the correlations, however correlated the columns are.
"""

import numpy as np

from cstl._compiling.kernels import allocation_free_kernel, inner_loop
from cstl._core.numerics.linalg import remove_from_factor, solve_factored
from cstl._solvers.lasso.entering_columns import admit
from cstl._solvers.lasso.fold_correlations import sparse_dot, update_correlation
from cstl._solvers.lasso.state import ActiveSet, Fold, Folds, StepWorkspace, Stretch
from cstl._types import Floats, Ints

TOLERANCE = 1e-10  # on the optimality conditions; the response and columns have unit spread
_MAX_ROUNDS = 2000


@allocation_free_kernel
def follow_paths(folds: Folds, states: ActiveSet, work: StepWorkspace, stretch: Stretch) -> bool:
    """Fill in the stretch, and say whether all is optimal. A fold that lacks room gives up."""
    converged, width = True, folds.gram.shape[0]
    for f in range(stretch.first_fold, stretch.end_fold):
        start, stop = folds.edges[f], folds.edges[f + 1]
        cells = folds.design[start * width : stop * width]
        held_out: Floats = cells.reshape((width, stop - start))
        rows = folds.ones[start:stop], folds.y[start:stop], int(folds.n_train[f]), folds.y_mean[f]
        moments = folds.mean[f], folds.scale[f], folds.moment[f], folds.length[f]
        fold = Fold(folds.gram, held_out, cells, *rows, *moments)
        active = states.column[f], states.sign[f], states.coef[f], states.factor[f]
        every = states.correlation[f], states.earlier[f], states.held_out_term[f], states.slack[f]
        fitted = states.fitted[f, : stop - start]
        state = ActiveSet(states.size[f], *active, *every, fitted, states.last_step[f])
        converged &= _follow(fold, state, work, stretch, f)
    return converged


@inner_loop
def _follow(fold: Fold, state: ActiveSet, work: StepWorkspace, stretch: Stretch, f: int) -> bool:
    """Solve one fold at each penalty of the stretch. False if it fails, or lacks room."""
    correlation = state.correlation
    earlier = state.earlier
    converged = True
    for step in range(stretch.penalties.size):
        penalty, last_fall = stretch.penalties[step], state.last_step[1]
        fall = max(state.last_step[0] - penalty, 0.0)
        if fall > 0:  # The path is piecewise linear, so a line foresees most columns that enter.
            ratio = fall / last_fall if last_fall > 0 else 0.0
            for j in range(correlation.size):
                foreseen = correlation[j] + ratio * (correlation[j] - earlier[j])
                work.is_marked[j] = abs(foreseen) > penalty * fold.scale[j] + TOLERANCE
                earlier[j] = correlation[j]
            admit(fold, state, work, False)
            _descend(fold, state, work, penalty)
        state.last_step[0], state.last_step[1] = penalty, fall
        converged &= _refine(fold, state, work, penalty)
        if _is_out_of_room(fold, state):
            return False
        _record(fold, state, stretch, f, step)
    return converged


@inner_loop
def _is_out_of_room(fold: Fold, state: ActiveSet) -> bool:
    """Whether its lists are full, and shorter than a solution may need."""
    return state.size[0] == state.column.size < min(fold.n_train + 1, fold.mean.size)


@inner_loop
def _record(fold: Fold, state: ActiveSet, stretch: Stretch, f: int, step: int) -> None:
    column, coef = state.column[: state.size[0]], state.coef
    place = f + stretch.coefs.shape[0] - stretch.intercepts.shape[0]
    if place >= 0:
        for j in range(fold.mean.size):
            stretch.coefs[place, step, j] = 0.0
        for i in range(column.size):
            stretch.coefs[place, step, column[i]] = coef[i]
    intercept = fold.y_mean - sparse_dot(fold.mean, column, coef)
    rss = 0.0
    for r in range(fold.held_out_y.size):
        rss += (fold.held_out_y[r] - intercept * fold.held_out_ones[r] - state.fitted[r]) ** 2
    stretch.intercepts[f, step], stretch.held_out_rss[f, step] = intercept, rss


@inner_loop
def _refine(fold: Fold, state: ActiveSet, work: StepWorkspace, penalty: float) -> bool:
    """Descend until the optimality conditions hold, and say whether they do."""
    for _ in range(_MAX_ROUNDS):
        candidates = work.marked[: update_correlation(fold, state, work, penalty)]
        if _is_out_of_room(fold, state):
            return False
        worst = 0.0
        for i in range(state.size[0]):
            worst = max(worst, abs(_kkt_residual(fold, state, penalty, i)))
        if worst <= TOLERANCE:
            is_violated = False
            for place in range(candidates.size):
                j = np.uint64(candidates[place])
                work.is_marked[j] = abs(state.correlation[j]) > penalty * fold.scale[j] + TOLERANCE
                is_violated |= work.is_marked[j]
            if not is_violated or not admit(fold, state, work, True):
                return True
        _descend(fold, state, work, penalty)
    return False


@inner_loop
def _kkt_residual(fold: Fold, state: ActiveSet, penalty: float, position: int) -> float:
    """The negative gradient of the objective for one active coefficient."""
    j = np.uint64(state.column[position])
    return state.correlation[j] - penalty * fold.scale[j] * state.sign[position]


@inner_loop
def _descend(fold: Fold, state: ActiveSet, work: StepWorkspace, penalty: float) -> None:
    kkt_residual = work.kkt_residual[: state.size[0]]
    for i in range(kkt_residual.size):
        kkt_residual[i] = _kkt_residual(fold, state, penalty, i)
    lists = state.column, state.sign, state.coef
    state.size[0] = signed_newton_step(state.factor, kkt_residual, work.step, *lists)


@inner_loop
def signed_newton_step(
    factor: Floats, kkt_residual: Floats, step: Floats, column: Ints, sign: Floats, coef: Floats
) -> int:
    """Take the Newton step, dropping each coefficient that reaches zero. Count those left."""
    size = kkt_residual.size
    while True:
        for i in range(size):
            step[i] = kkt_residual[i]
        solve_factored(factor, step[:size])
        length, blocked = 1.0, -1
        for i in range(size):
            if sign[i] * step[i] < 0 and abs(coef[i]) <= length * abs(step[i]):
                length, blocked = abs(coef[i] / step[i]), i
        for i in range(size):
            coef[i] += length * step[i]
            kkt_residual[i] *= 1 - length
        if blocked < 0:
            return size
        remove_from_factor(factor, size, blocked, step)
        size -= 1
        for i in range(blocked, size):
            column[i], sign[i], coef[i] = column[i + 1], sign[i + 1], coef[i + 1]
            kkt_residual[i] = kkt_residual[i + 1]
