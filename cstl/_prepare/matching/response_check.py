"""Settling units and signs by the response, where the columns alone leave them open.

A source's ridge gives each matched column a part C_j of the target's fitted values. With the
multiplier s_j that another conversion would mean, y ≈ c · Σ C_j (s_j + ε_j). The ε_j let effects
differ between studies, with a variance that is averaged over, so only a plain reversal or factor
counts.
"""

import numpy as np
from scipy.special import logsumexp

from cstl._types import Floats

MOST_COLUMNS = 40
# The variance of Σ C_j ε_j, over that of the noise, times n.
_DEVIATIONS = np.geomspace(0.3, 300, 6)


def ridge_effects(Z: Floats, z: Floats) -> Floats:
    Z, z = Z - Z.mean(axis=0), z - z.mean()
    spread = Z.std(axis=0) + 1e-300
    Z = Z / spread
    return np.linalg.solve(Z.T @ Z + 0.02 * len(Z) * np.eye(Z.shape[1]), z @ Z) / spread


def checked_by_response(
    X: Floats, y: Floats, effects: Floats, scales: Floats, log_priors: Floats
) -> Floats:
    """The log posterior of each column's conversions, which are the columns of `scales`.

    X and y are the target's, and the `effects` are those of X's partners in the source.
    """
    X, y = X - X.mean(axis=0), y - y.mean()
    if not y.any() or not effects.any():
        return log_priors
    choice = log_priors.argmax(axis=1)
    columns = np.arange(len(scales))
    log_priors = log_priors.copy()
    for _ in range(len(scales)):
        current = scales[columns, choice]
        multipliers = np.clip(current[:, None] / scales, -1e6, 1e6)
        log_posterior = log_priors + _log_likelihoods(X * (effects / current), y, multipliers)
        gains = log_posterior.max(axis=1) - log_posterior[columns, choice]
        if gains.max() < 1e-6:
            break
        changed = gains.argmax()
        choice[changed] = log_posterior[changed].argmax()
    return log_posterior


def _log_likelihoods(parts: Floats, y: Floats, multipliers: Floats) -> Floats:
    """The log likelihoods if one column's effect alone were multiplied by each factor."""
    gram = parts.T @ parts
    products = y @ parts
    n = len(y)
    if not gram.any():
        return np.zeros_like(multipliers)
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0)
    change = multipliers - 1
    by_variance = []
    for variance in _DEVIATIONS / np.trace(gram) * min(len(gram), n) / 4:
        shrunk = vectors / (1 + variance * values) @ vectors.T
        shrunk_products, inner = shrunk @ products, shrunk @ gram
        total = y @ y - variance * products @ shrunk_products
        fit = shrunk_products.sum() + change * shrunk_products[:, None]
        size = (
            inner.sum()
            + 2 * change * inner.sum(axis=1)[:, None]
            + change**2 * inner.diagonal()[:, None]
        )
        left = np.maximum(
            total - np.maximum(fit, 0) ** 2 / np.maximum(size, 1e-300), 1e-9 * (y @ y)
        )
        by_variance.append(-((n - 2) * np.log(left) + np.log1p(variance * values).sum()) / 2)
    return logsumexp(by_variance, axis=0)
