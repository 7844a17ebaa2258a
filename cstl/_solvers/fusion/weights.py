"""The adaptive weights of Algorithm 1."""

import numpy as np
from numpy.typing import ArrayLike

from cstl._core.data.checks import check_finite, check_number
from cstl._types import Floats

SCAD_SHAPE = 3.7


def scad_weight(distance: Floats, penalty: float, a: float) -> Floats:
    """The SCAD derivative divided by its penalty: 1 up to λ, falling linearly to 0 at aλ."""
    if penalty == 0:
        return (distance == 0).astype(np.float64)
    return np.minimum(np.maximum(a * penalty - np.abs(distance), 0.0) / ((a - 1) * penalty), 1.0)


def scad_weights(
    beta_init: ArrayLike,
    theta_init: ArrayLike,
    lambda0: float,
    lambda1: float,
    a: float = SCAD_SHAPE,
) -> tuple[Floats, Floats]:
    """Compute the weights of Algorithm 1 from initial estimates.

    Parameters
    ----------
    beta_init : array-like of shape (d_t,)
    theta_init : array-like of shape (d_s,)
    lambda0, lambda1 : float
        The sparsity and fusion penalties, both at least 0.
    a : float, default=3.7
        The SCAD shape, above 2.

    Returns
    -------
    weights : ndarray of shape (d_t,)
        The weight of each ``|beta_j|``. It is 1 where the initial estimate is zero.
    pair_weights : ndarray of shape (d_t, d_s)
        The weight of each ``|beta_j - theta_l|``.
    """
    beta = check_finite(beta_init, "beta_init", ndim=1)
    theta = check_finite(theta_init, "theta_init", ndim=1)
    a = check_number(a, "a", above=2)
    return (
        scad_weight(beta, check_number(lambda0, "lambda0"), a),
        scad_weight(beta[:, None] - theta, check_number(lambda1, "lambda1"), a),
    )
