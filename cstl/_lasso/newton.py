"""The Lasso kernel for any family and weights: Newton's method on the active coefficients.

It minimises  Σ w_i deviance_i / 2 + λ Σ scale_j |b_j|.  The Hessian changes slowly along a path,
so its factor is only edited as columns come and go, and is renewed when the steps stop paying.
"""

from typing import NamedTuple

import numpy as np

from cstl._compile import inner_loop, kernel, subroutine
from cstl._families import cumulant, mean_and_variance
from cstl._lasso.active_set import COLLINEAR, signed_newton_step
from cstl._linalg import add_rows, dot_rows, extend_factor, factor_row
from cstl._types import Floats, Ints

_MAX_ROUNDS = 1000
_SLOW = 0.3  # a step that leaves more of the gradient calls for a new Hessian
_ROUGH = 0.003  # of the penalty: near enough to see which columns must enter
_SAFE_CHANGE = 1.0  # of a linear predictor, within which a fresh Newton step surely descends


class Problem(NamedTuple):
    family: int
    columns: Floats  # one row for each. The first is all ones.
    y: Floats
    offset: Floats
    weight: Floats  # they sum to 1, and are 0 for the rows held out
    scale: Floats  # 0 for the intercept, and infinite for a column that must stay out


class _State(NamedTuple):
    size: Ints
    column: Ints
    sign: Floats
    value: Floats
    factor: Floats
    eta: Floats
    residual: Floats
    curvature: Floats
    factored_curvature: Floats


@kernel
def follow_newton_path(
    problem: Problem, coef: Floats, penalties: Floats, tolerance: float, coefs: Floats, etas: Floats
) -> bool:
    """From `coef`, fill in the solution and its linear predictor at each penalty."""
    n, room = problem.y.size, min(problem.y.size + 2, coef.size)
    state = _State(
        np.zeros(1, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(room * (room + 1) // 2),
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(n),
    )
    _set(problem, state, coef)
    correlation, converged = np.zeros(coef.size), True
    for step in range(penalties.size):
        converged &= _solve(problem, state, penalties[step], tolerance, correlation)
        _spread_out(state, coefs[step])
        for i in range(n):
            etas[step, i] = state.eta[i]
    return converged


@subroutine
def _solve(
    problem: Problem, state: _State, penalty: float, tolerance: float, correlation: Floats
) -> bool:
    """`correlation` is the last one worked out, and foresees most columns that enter."""
    _admit(problem, state, penalty, tolerance, correlation, np.bool_(False))
    before, has_looked = np.inf, False
    for _ in range(_MAX_ROUNDS):
        imbalance, worst = np.empty(state.size[0]), 0.0
        dot_rows(problem.columns, state.column, state.residual, imbalance)
        for i in range(imbalance.size):
            imbalance[i] -= penalty * problem.scale[state.column[i]] * state.sign[i]
            worst = max(worst, abs(imbalance[i]))
        is_balanced = np.bool_(worst <= tolerance)
        if is_balanced or (worst <= _ROUGH * penalty and not has_looked):
            has_looked = True
            dot_rows(problem.columns, np.arange(correlation.size), state.residual, correlation)
            if _admit(problem, state, penalty, tolerance, correlation, is_balanced):
                before = np.inf
                continue
            if is_balanced:
                return True
        if worst > _SLOW * before:
            _factorise(problem, state)
        _step(problem, state, penalty, imbalance)
        before = worst
    return False


@subroutine
def _step(problem: Problem, state: _State, penalty: float, imbalance: Floats) -> None:
    """A long step is halved until it lowers the objective."""
    old, new, old_eta = np.empty(problem.scale.size), np.empty(problem.scale.size), state.eta.copy()
    _spread_out(state, old)
    lists = state.column, state.sign, state.value, np.empty((imbalance.size, 0))
    state.size[0] = signed_newton_step(
        state.factor, imbalance, np.empty(2 * imbalance.size), *lists
    )
    _evaluate(problem, state)
    change = 0.0
    for i in range(old_eta.size):
        if problem.weight[i] > 0:
            change = max(change, abs(state.eta[i] - old_eta[i]))
    if change <= _SAFE_CHANGE:
        return
    _spread_out(state, new)
    eta, least, is_halved = state.eta, _objective(problem, penalty, old, old_eta), False
    while change > 1e-9 and _objective(problem, penalty, new, eta) > least + 1e-13 * abs(least):
        for j in range(new.size):
            new[j] = (new[j] + old[j]) / 2
        for i in range(eta.size):
            eta[i] = (eta[i] + old_eta[i]) / 2
        change, is_halved = change / 2, True
    if is_halved:
        _set(problem, state, new)


@subroutine
def _admit(
    problem: Problem,
    state: _State,
    penalty: float,
    tolerance: float,
    correlation: Floats,
    insist: np.bool_,
) -> bool:
    """As the function of this name in `active_set`."""
    size, violated = state.size[0], False
    for i in range(size):
        correlation[state.column[i]] = 0.0
    for j in range(correlation.size):
        if abs(correlation[j]) > penalty * problem.scale[j] + tolerance:
            if size < state.column.size:
                state.column[size] = j
                if _extend(problem, state, size) > COLLINEAR or (insist and not violated):
                    state.sign[size], state.value[size] = 1.0 if correlation[j] > 0 else -1.0, 0.0
                    size += 1
            violated = True
    state.size[0] = size
    return violated


@subroutine
def _set(problem: Problem, state: _State, coef: Floats) -> None:
    size = 0
    for j in range(coef.size):
        if (coef[j] != 0 or problem.scale[j] == 0) and size < state.column.size:
            state.column[size], state.value[size] = j, coef[j]
            state.sign[size] = 0.0 if problem.scale[j] == 0 else 1.0 if coef[j] > 0 else -1.0
            size += 1
    state.size[0] = size
    _evaluate(problem, state)
    _factorise(problem, state)


@subroutine
def _factorise(problem: Problem, state: _State) -> None:
    for i in range(state.curvature.size):
        state.factored_curvature[i] = state.curvature[i] + 1e-14 * problem.weight[i]
    for position in range(state.size[0]):
        _extend(problem, state, position)


@subroutine
def _extend(problem: Problem, state: _State, position: int) -> float:
    column, row = problem.columns[state.column[position]], factor_row(state.factor, position)
    weighted = np.empty(column.size)
    for i in range(column.size):
        weighted[i] = column[i] * state.factored_curvature[i]
    dot_rows(problem.columns, state.column, weighted, row)
    return extend_factor(state.factor, position)


@inner_loop
def _evaluate(problem: Problem, state: _State) -> None:
    eta = state.eta
    for i in range(eta.size):
        eta[i] = 0.0
    add_rows(eta, 1.0, problem.columns, state.column[: state.size[0]], state.value)
    for i in range(eta.size):
        mean, variance = mean_and_variance(problem.family, eta[i] + problem.offset[i])
        state.residual[i] = problem.weight[i] * (problem.y[i] - mean)
        state.curvature[i] = problem.weight[i] * variance


@inner_loop
def _objective(problem: Problem, penalty: float, coef: Floats, eta: Floats) -> float:
    total = 0.0
    for i in range(eta.size):
        whole = eta[i] + problem.offset[i]
        total += problem.weight[i] * (cumulant(problem.family, whole) - problem.y[i] * whole)
    for j in range(coef.size):
        if coef[j] != 0:
            total += penalty * problem.scale[j] * abs(coef[j])
    return total


@inner_loop
def _spread_out(state: _State, coef: Floats) -> None:
    for j in range(coef.size):
        coef[j] = 0.0
    for i in range(state.size[0]):
        coef[state.column[i]] = state.value[i]
