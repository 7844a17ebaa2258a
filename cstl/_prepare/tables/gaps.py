"""Whether the fact that a value is missing says something about the response."""

import numpy as np
from scipy.special import stdtr

from cstl._core.families.multinomial import Multinomial
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._types import Flags, Floats

_LEVEL, _LEAST_ROWS, _MOST_CELLS = 0.01, 3, 2**20


def are_informative(
    is_gap: Flags, y: Floats, likelihood: Likelihood, filled: Floats | None
) -> Flags:
    """For each column, whether a t-test tells its rows with gaps from the others.

    Where the rows allow it, the test is adjusted for the `filled` columns of numbers.
    """
    counts, n = is_gap.sum(axis=0), len(y)
    informative = (counts >= _LEAST_ROWS) & (n - counts >= _LEAST_ROWS)
    if not informative.any():
        return informative
    is_unordered = isinstance(likelihood.family, Multinomial)
    responses = (
        1.0 * (y[:, None] == np.unique(y)) if is_unordered else likelihood.rough_eta(y)[:, None]
    )
    both = np.column_stack([is_gap[:, informative], responses])
    both, degrees = both - both.mean(axis=0), n - 2
    if filled is not None and 3 * filled.shape[1] < n and filled.size < _MOST_CELLS:
        Z = (filled - filled.mean(axis=0)) / (filled.std(axis=0) + 1e-300)
        both = both - Z @ np.linalg.lstsq(Z, both)[0]
        degrees = degrees - Z.shape[1]
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-9 * np.abs(both).max() + 1e-300)
    gaps, responses = np.split(both, [np.count_nonzero(informative)], axis=1)
    correlation = np.minimum(np.abs(gaps.T @ responses).max(axis=1), 1 - 1e-12)
    p_values = 2 * stdtr(degrees, -correlation * np.sqrt(degrees / (1 - correlation**2)))
    informative[informative] = p_values * responses.shape[1] < _LEVEL
    return informative
