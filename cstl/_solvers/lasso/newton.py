"""The Lasso kernel for any family and weights: Newton's method on the active coefficients.

It minimises  Σ w_i deviance_i / 2 + λ Σ scale_j |b_j|.  The Hessian changes slowly along a path,
so its factor is only edited as columns come and go, and is renewed when the steps stop paying.
"""

from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import allocation_free_kernel, inner_loop
from cstl._core.families.compiled import COX, fill_derivatives, fill_exponentials, row_loss
from cstl._core.families.compiled_cox import RiskSets, fill_risk_products, partial_loss
from cstl._core.numerics.linalg import add_rows, aligned_rows, dot_rows, extend_factor, row_start
from cstl._solvers.lasso.active_set import signed_newton_step
from cstl._solvers.lasso.correlations import Columns, Reference, bounded_correlations
from cstl._solvers.lasso.panel import COLLINEAR
from cstl._types import Floats, Ints

_MAX_ROUNDS, _UNSET = 1000, -1
_SLOW = 0.3  # a step that leaves more of the gradient calls for a new Hessian
_ROUGH = 0.003  # of the penalty: near enough to see which columns must enter
_SAFE_CHANGE = 1.0  # of a linear predictor, within which a fresh Newton step surely descends


class PenalisedLoss(NamedTuple):
    family: int
    columns: Columns  # the first is all ones
    y: Floats  # as `Family.kernel_responses` has it; for Cox, the weighted events and ones
    offset: Floats
    weight: Floats  # they sum to 1, and are 0 for the rows held out
    scale: Floats  # 0 for an unpenalised column, and infinite for a column that must stay out
    risk_sets: RiskSets  # empty, except for Cox


class NewtonState(NamedTuple):
    size: Ints
    column: Ints
    sign: Floats
    value: Floats
    factor: Floats
    eta: Floats
    residual: Floats
    curvature: Floats
    factored_curvature: Floats
    risk: Floats  # for Cox: weight · exp(η)
    factored_risk: Floats
    gain: Floats  # one number: the factored curvature over the present one, along the last step
    correlation: Floats
    reference: Reference


class NewtonBuffers(NamedTuple):
    kkt_residual: Floats
    step: Floats
    old_column: Ints
    old_value: Floats
    old_eta: Floats
    weighted: Floats
    coefs: Floats  # two rows
    hazard_steps: Floats  # two rows


def fresh_state(n: int, d: int) -> NewtonState:
    room = min(n + 2, d)
    lists = np.full(1, _UNSET), np.empty(room, np.int64), np.empty(room), np.empty(room)
    reference = Reference(aligned_rows(1, n, np.float32)[0, :n], np.zeros(d))
    factor = np.empty(room * (room + 1) // 2)
    eta, residual, curvature, factored, risk, factored_risk = aligned_rows(6, n)[:, :n]
    by_row = eta, residual, curvature, factored, risk, factored_risk
    return NewtonState(*lists, factor, *by_row, np.ones(1), np.empty(d), reference)


def work_for(n: int, d: int) -> NewtonBuffers:
    room = min(n + 2, d)
    by_active = np.empty(room), np.empty(2 * room), np.empty(room, np.int64), np.empty(room)
    old_eta, weighted = aligned_rows(2, n)[:, :n]
    return NewtonBuffers(*by_active, old_eta, weighted, np.empty((2, d)), np.empty((2, n)))


@allocation_free_kernel
def follow_newton_path(
    problem: PenalisedLoss,
    state: NewtonState,
    work: NewtonBuffers,
    coef: Floats,
    penalties: Floats,
    tolerance: float,
    coefs: Floats,
    etas: Floats,
) -> bool:
    """Fill in each penalty's solution and linear predictor. A fresh state starts at `coef`."""
    if state.size[0] == _UNSET:
        _set(problem, state, work, coef)
    converged = True
    for step in range(penalties.size):
        converged &= _solve(problem, state, work, penalties[step], tolerance)
        _spread_out(state.column[: state.size[0]], state.value, coefs[step])
        for i in range(state.eta.size):
            etas[step, i] = state.eta[i]
    return converged


@inner_loop
def _solve(
    problem: PenalisedLoss,
    state: NewtonState,
    work: NewtonBuffers,
    penalty: float,
    tolerance: float,
) -> bool:
    """Newton steps until x_jᵀr = λ s_j sign(β_j) on the active columns, and |x_jᵀr| ≤ λ s_j on all.

    Here r holds the scores, and s the columns' scales. The Hessian is factorised anew only when the
    steps have become slow.
    """
    before, has_looked = np.inf, False
    for _ in range(_MAX_ROUNDS):
        kkt_residual, worst = work.kkt_residual[: state.size[0]], 0.0
        dot_rows(problem.columns.exact, state.column, state.residual, kkt_residual)
        for i in range(kkt_residual.size):
            kkt_residual[i] -= penalty * problem.scale[state.column[i]] * state.sign[i]
            worst = max(worst, abs(kkt_residual[i]))
        is_stationary = worst <= tolerance
        if is_stationary or (worst <= _ROUGH * penalty and not has_looked):
            has_looked = True
            wanted = penalty, problem.scale, state.column[: state.size[0]], state.correlation
            bounded_correlations(problem.columns, state.residual, state.reference, *wanted)
            if _admit(problem, state, work, penalty, tolerance, is_stationary):
                before = np.inf
                continue
            if is_stationary:
                return True
        if worst > _SLOW * before:
            _factorise(problem, state, work)
        _step(problem, state, work, penalty)
        before = worst
    return False


@inner_loop
def _step(problem: PenalisedLoss, state: NewtonState, work: NewtonBuffers, penalty: float) -> None:
    """A long step is halved until it lowers the objective."""
    size = state.size[0]
    eta = state.eta
    old_eta = work.old_eta
    for i in range(size):
        work.old_column[i], work.old_value[i] = state.column[i], state.value[i]
        work.kkt_residual[i] *= state.gain[0]
    for i in range(eta.size):
        old_eta[i] = eta[i]
    lists = state.column, state.sign, state.value
    state.size[0] = signed_newton_step(state.factor, work.kkt_residual[:size], work.step, *lists)
    _evaluate(problem, state, work)
    far, factored, present = 0, 1e-300, 1e-300
    for i in range(eta.size):
        move = eta[i] - old_eta[i]
        far += (problem.weight[i] > 0) & (abs(move) > _SAFE_CHANGE)
        factored += state.factored_curvature[i] * move * move
        present += state.curvature[i] * move * move
    state.gain[0] = min(max(factored / present, 0.5), 2.0)
    if not far:
        return
    old = work.coefs[0]
    new = work.coefs[1]
    change = 0.0
    for i in range(eta.size):
        change = max(change, abs(eta[i] - old_eta[i]) if problem.weight[i] > 0 else 0.0)
    _spread_out(work.old_column[:size], work.old_value, old)
    _spread_out(state.column[: state.size[0]], state.value, new)
    least = _objective(problem, penalty, old, old_eta)
    is_halved = False
    while change > 1e-9 and _objective(problem, penalty, new, eta) > least + 1e-13 * abs(least):
        for j in range(new.size):
            new[j] = (new[j] + old[j]) / 2
        for i in range(eta.size):
            eta[i] = (eta[i] + old_eta[i]) / 2
        change, is_halved = change / 2, True
    if is_halved:
        _set(problem, state, work, new)


@inner_loop
def _admit(
    problem: PenalisedLoss,
    state: NewtonState,
    work: NewtonBuffers,
    penalty: float,
    tolerance: float,
    insist: bool,
) -> bool:
    """Activate the marked columns, as `admitting.admit` does, but one at a time."""
    size = state.size[0]
    violated = False
    correlation = state.correlation
    for j in range(correlation.size):
        if abs(correlation[j]) > penalty * problem.scale[j] + tolerance:
            if size < state.column.size:
                state.column[size] = j
                if _extend(problem, state, work, size) > COLLINEAR or (insist and not violated):
                    state.sign[size], state.value[size] = 1.0 if correlation[j] > 0 else -1.0, 0.0
                    size += 1
            violated = True
    state.size[0] = size
    return violated


@inner_loop
def _set(problem: PenalisedLoss, state: NewtonState, work: NewtonBuffers, coef: Floats) -> None:
    size = 0
    for j in range(coef.size):
        if (coef[j] != 0 or problem.scale[j] == 0) and size < state.column.size:
            state.column[size], state.value[size] = j, coef[j]
            state.sign[size] = 0.0 if problem.scale[j] == 0 else 1.0 if coef[j] > 0 else -1.0
            size += 1
    state.size[0] = size
    _evaluate(problem, state, work)
    _factorise(problem, state, work)


@inner_loop
def _factorise(problem: PenalisedLoss, state: NewtonState, work: NewtonBuffers) -> None:
    for i in range(state.curvature.size):
        state.factored_curvature[i] = state.curvature[i] + 1e-14 * problem.weight[i]
        state.factored_risk[i] = state.risk[i]
    state.gain[0] = 1.0
    for position in range(state.size[0]):
        _extend(problem, state, work, position)


@inner_loop
def _extend(
    problem: PenalisedLoss, state: NewtonState, work: NewtonBuffers, position: int
) -> float:
    """Extend the Cholesky factor of XᵀWX by the active column at `position`."""
    column = problem.columns.exact[state.column[position]]
    weighted = work.weighted
    row = state.factor[row_start(position) : row_start(position + 1)]
    if problem.family == COX:  # whose Hessian in η is not diagonal
        sets = problem.risk_sets
        deaths = problem.y[0]
        steps = work.hazard_steps
        fill_risk_products(sets, deaths, state.factored_risk, column, steps, weighted)
        for i in range(weighted.size):
            weighted[i] = column[i] * state.factored_curvature[i] - weighted[i]
    else:
        for i in range(weighted.size):
            weighted[i] = column[i] * state.factored_curvature[i]
    dot_rows(problem.columns.exact, state.column, weighted, row)
    return extend_factor(state.factor, position)


@inner_loop
def _evaluate(problem: PenalisedLoss, state: NewtonState, work: NewtonBuffers) -> None:
    """Work out η = Xβ, and each row's weighted score and curvature there."""
    eta = state.eta
    for i in range(eta.size):
        eta[i] = 0.0
    add_rows(eta, 1.0, problem.columns.exact, state.column[: state.size[0]], state.value)
    residual = state.residual
    curvature = state.curvature
    weight = problem.weight
    y = problem.y
    for i in range(eta.size):
        residual[i] = eta[i] + problem.offset[i]
    if problem.family == COX:
        fill_exponentials(residual, state.risk)
        for i in range(eta.size):
            state.risk[i] *= weight[i]
        fill_risk_products(problem.risk_sets, y[0], state.risk, y[1], work.hazard_steps, curvature)
        for i in range(eta.size):
            residual[i] = y[0, i] - curvature[i]
        return
    fill_derivatives(problem.family, y, residual, curvature)
    for i in range(eta.size):
        residual[i] *= weight[i]
        curvature[i] *= weight[i]


@inner_loop
def _objective(problem: PenalisedLoss, penalty: float, coef: Floats, eta: Floats) -> float:
    total = 0.0
    weight = problem.weight
    offset = problem.offset
    if problem.family == COX:
        total = partial_loss(problem.risk_sets, problem.y[0], weight, eta, offset)
    else:
        for i in range(eta.size):
            total += weight[i] * row_loss(problem.family, problem.y, i, eta[i] + offset[i])
    for j in range(coef.size):
        if coef[j] != 0:
            total += penalty * problem.scale[j] * abs(coef[j])
    return total


@inner_loop
def _spread_out(column: Ints, value: Floats, coef: Floats) -> None:
    for j in range(coef.size):
        coef[j] = 0.0
    for i in range(column.size):
        coef[column[i]] = value[i]
