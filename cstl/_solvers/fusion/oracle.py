"""The oracle estimator of Proposition 1."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cstl._core.data.checks import check_finite, check_shape
from cstl._core.data.samples import check_dataset
from cstl._core.data.sources import check_sources
from cstl._core.families.registry import family_named
from cstl._solvers.maximum_likelihood import most_likely
from cstl._types import Floats, Sample, Samples


def oracle(
    target: Sample,
    source: Samples,
    beta_true: ArrayLike,
    theta_true: ArrayLike,
    *,
    family: str = "gaussian",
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
    family : {"gaussian", "binomial", "poisson", "gamma", "tweedie", "cox"}, default="gaussian"
        The deviance takes the place of the squared error.

    Returns
    -------
    beta : ndarray of shape (d_t,)
    theta : ndarray of shape (d_s,)

    Raises
    ------
    numpy.linalg.LinAlgError
        If the data do not determine the free values. This is a kind of ValueError.
    """
    check = partial(check_dataset, family=family_named(family))
    datasets = [check(target, "target"), *check_sources(source, check)]
    widths = [data.d for data in datasets]
    beta = check_shape(check_finite(beta_true, "beta_true", 1), "beta_true", (widths[0],))
    theta = check_shape(check_finite(theta_true, "theta_true", 1), "theta_true", (sum(widths[1:]),))

    truth = np.concatenate([beta, theta])
    support = np.flatnonzero(truth)
    shared = sorted(set(beta[beta != 0].tolist()) & set(theta[theta != 0].tolist()))
    # One column for each free value, marking the coefficients that take it.
    sharing = truth[support, None] == np.array(shared)
    membership = np.hstack([sharing, support[:, None] == support[~sharing.any(axis=1)]])

    blocks = []
    for data, start in zip(datasets, np.cumsum([0, *widths]), strict=False):
        inside = (start <= support) & (support < start + data.d)
        blocks.append(data.X[:, support[inside] - start] @ membership[inside])
    values, converged = most_likely(datasets, blocks, [1 / data.n for data in datasets])
    if not converged:
        raise np.linalg.LinAlgError(
            "The oracle does not exist, as the true features separate the data."
        )
    estimate = np.zeros_like(truth)
    estimate[support] = membership @ values
    return estimate[: beta.size], estimate[beta.size :]
