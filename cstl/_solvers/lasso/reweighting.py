"""The Lasso for a family that the kernel has not built in: iteratively reweighted least squares."""

from functools import partial

import numpy as np

from cstl._core.families.family import Family
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.numerics.newton import newton
from cstl._solvers.lasso.newton import (
    NewtonBuffers,
    PenalisedLoss,
    follow_newton_path,
    fresh_state,
)
from cstl._types import Floats

_MOST_STEPS = 200


def follow_reweighted_path(
    family: Family,
    loss: PenalisedLoss,
    buffers: NewtonBuffers,
    coef: Floats,
    penalties: Floats,
    tolerance: float,
    coefs: Floats,
    etas: Floats,
) -> bool:
    """As `follow_newton_path`, where `loss` has the code of least squares."""
    likelihood = Likelihood(family, loss.weight, loss.offset)
    n = loss.weight.size
    design, converged = loss.columns.exact[: coef.size, :n], True

    def step(penalty: float, coef: Floats) -> tuple[Floats, bool]:
        y, weight = likelihood.linearised(loss.y[0], coef @ design)
        squares = loss._replace(y=np.array([y, y]), offset=np.zeros(n), weight=weight)
        results = (np.empty((1, coef.size)), np.empty((1, n)))
        state = fresh_state(n, coef.size)
        follow_newton_path(squares, state, buffers, coef, np.array([penalty]), tolerance, *results)
        # The kernel takes no step from a point whose KKT residual is within the tolerance.
        return results[0][0], np.array_equal(results[0][0], coef)

    def is_worse(penalty: float, proposal: Floats, coef: Floats) -> bool:
        """Also than half the step, as the expected curvature may be far below the observed one."""
        new, *shorter = (
            likelihood.deviances(loss.y[0], point @ design).sum() / 2
            + penalty * loss.scale[point != 0] @ np.abs(point[point != 0])
            for point in (proposal, coef, (proposal + coef) / 2)
        )
        return bool(new > min(shorter) * (1 + 1e-13))

    for k, penalty in enumerate(penalties):
        coef, is_solved = newton(
            partial(step, penalty), coef, _MOST_STEPS, partial(is_worse, penalty)
        )
        coefs[k], etas[k], converged = coef, coef @ design, converged and is_solved
    return converged
