"""The oracle estimator of Proposition 1."""

import numpy as np
from numpy.typing import ArrayLike

from cstl._data.checks import check_finite, check_sample, check_shape
from cstl._data.dataset import Dataset
from cstl._data.sources import check_sources
from cstl._types import Floats, Sample, Samples


def oracle(
    target: Sample, source: Samples, beta_true: ArrayLike, theta_true: ArrayLike
) -> tuple[Floats, Floats]:
    """Fit least squares knowing which coefficients are zero and which are shared.

    A value is fused only if it occurs in the target and in a source. Each domain's squared
    error is divided by its number of rows, as in the paper's objective.

    Parameters
    ----------
    target : tuple (X, y)
    source : tuple (X, y), or a list or dict of them
    beta_true : array-like of shape (d_t,)
    theta_true : array-like of shape (d_s,)
        With several sources, their coefficients end to end.

    Returns
    -------
    beta : ndarray of shape (d_t,)
    theta : ndarray of shape (d_s,)

    Raises
    ------
    numpy.linalg.LinAlgError
        If the data do not determine the free values. This is a kind of ValueError.
    """
    datasets = [Dataset(*check_sample(target, "target")), *check_sources(source)]
    widths = [data.d for data in datasets]
    beta = check_shape(check_finite(beta_true, "beta_true", 1), "beta_true", (widths[0],))
    theta = check_shape(check_finite(theta_true, "theta_true", 1), "theta_true", (sum(widths[1:]),))

    truth = np.concatenate([beta, theta])
    support = np.flatnonzero(truth)
    shared = np.intersect1d(beta[beta != 0], theta)
    own = support[~np.isin(truth[support], shared)]
    # One column for each free value, marking the coefficients that take it.
    membership = np.hstack([truth[support, None] == shared, support[:, None] == own])

    blocks = []
    for data, start in zip(datasets, np.cumsum([0, *widths]), strict=False):
        inside = (start <= support) & (support < start + data.d)
        blocks.append(data.X[:, support[inside] - start] @ membership[inside] / np.sqrt(data.n))
    response = np.concatenate([data.y / np.sqrt(data.n) for data in datasets])
    values, _, rank, _ = np.linalg.lstsq(np.vstack(blocks), response)
    if rank < values.size:
        raise np.linalg.LinAlgError(
            f"The oracle is not unique: the data determine {rank} of its {values.size} values."
        )
    estimate = np.zeros_like(truth)
    estimate[support] = membership @ values
    return estimate[: beta.size], estimate[beta.size :]
