"""The oracle estimator of Proposition 1."""

import numpy as np
from numpy.typing import ArrayLike

from cstl._data.checks import check_finite, check_sample, check_shape
from cstl._types import Floats, Sample


def oracle(
    target: Sample, source: Sample, beta_true: ArrayLike, theta_true: ArrayLike
) -> tuple[Floats, Floats]:
    """Fit least squares knowing which coefficients are zero and which are shared.

    A value is fused only if it occurs in both domains. Each domain's squared error is divided
    by its number of rows, as in the paper's objective.

    Parameters
    ----------
    target, source : tuple (X, y)
    beta_true : array-like of shape (d_t,)
    theta_true : array-like of shape (d_s,)

    Returns
    -------
    beta : ndarray of shape (d_t,)
    theta : ndarray of shape (d_s,)

    Raises
    ------
    numpy.linalg.LinAlgError
        If the data do not determine the free values. This is a kind of ValueError.
    """
    (X_t, y_t), (X_s, y_s) = check_sample(target, "target"), check_sample(source, "source")
    beta = check_shape(check_finite(beta_true, "beta_true", 1), "beta_true", X_t.shape[1:])
    theta = check_shape(check_finite(theta_true, "theta_true", 1), "theta_true", X_s.shape[1:])

    truth = np.concatenate([beta, theta])
    support = np.flatnonzero(truth)
    shared = np.intersect1d(beta[beta != 0], theta)
    own = support[~np.isin(truth[support], shared)]
    # One column for each free value, marking the coefficients that take it.
    membership = np.hstack([truth[support, None] == shared, support[:, None] == own])

    in_target = support < beta.size
    root_t, root_s = np.sqrt(len(y_t)), np.sqrt(len(y_s))
    design = np.vstack(
        [
            X_t[:, beta != 0] @ membership[in_target] / root_t,
            X_s[:, theta != 0] @ membership[~in_target] / root_s,
        ]
    )
    values, _, rank, _ = np.linalg.lstsq(design, np.concatenate([y_t / root_t, y_s / root_s]))
    if rank < values.size:
        raise np.linalg.LinAlgError(
            f"The oracle is not unique: the data determine {rank} of its {values.size} values."
        )
    estimate = np.zeros_like(truth)
    estimate[support] = membership @ values
    return estimate[: beta.size], estimate[beta.size :]
