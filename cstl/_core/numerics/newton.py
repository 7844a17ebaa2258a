"""The one Newton loop outside the kernels. For a GLM it is iteratively reweighted least squares."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from cstl._types import Floats

Point: TypeAlias = Any  # a number, or an array of them

_HALVINGS = 60
_LARGEST_RESIDUAL = 10.0  # on the scale of the link. It adds at most a tenth to the information.


def newton(
    step: Callable[[Point], tuple[Point, bool]],
    start: Point,
    most_steps: int,
    is_worse: Callable[[Point, Point], bool] = lambda *_: False,
) -> tuple[Point, bool]:
    """The last point, and whether it converged.

    `step` minimises the quadratic model of the loss at a point, and says whether that minimum is
    final. While `is_worse(proposal, point)`, the step is halved.
    """
    point = start
    for _ in range(most_steps):
        proposal, is_final = step(point)
        if is_final:
            return proposal, True
        for _ in range(_HALVINGS):
            if not is_worse(proposal, point):
                break
            proposal = (proposal + point) / 2
        point = proposal
    return point, False


def damped(score: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Working residuals and weights whose product is the `score`, for steps that cannot be halved.

    A badly predicted row has a score but next to no curvature, so its residual score / weight
    would throw the next fit far past it. More weight shortens that step and keeps the fixed point.
    """
    weight = np.maximum(weight, np.abs(score) / _LARGEST_RESIDUAL)
    return score / weight, weight
