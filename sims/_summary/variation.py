"""An analysis of variance of the cells' values v, net of their Monte-Carlo noise.

A term is a factor or a pair of factors, and P projects on what it adds to the terms before it. If
the noise has the covariance NNᵀ, then ‖Pv‖² is too large by ‖PN‖² on average, which is taken off.
That holds however the cells share their random numbers.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from sims._contracts import Floats
from sims._summary.significance import ALPHA, is_clear

_MOST_CYCLES, _SETTLED = 100, 1e-5
_ROUNDING = 1e-12  # of the values, below which an effect is none


class VariationShare(NamedTuple):
    """That without `factors` is the rest, which is all that three or more factors do together.

    `sd` is the root mean square of its effects, and `is_clear` whether noise cannot explain them.
    """

    factors: tuple[str, ...]
    share: float
    sd: float
    is_clear: bool


def divided_variation(values: Floats, noise: Floats, factors: pd.DataFrame) -> list[VariationShare]:
    """From the largest share to the least. All are 0 if no term is clear."""
    codes = factors.apply(lambda levels: pd.factorize(levels, use_na_sentinel=False)[0])
    names = [str(name) for name in codes if codes[name].max() > 0]
    if not names:
        return []
    is_complete = len(codes) == math.prod(codes[names].max() + 1)
    terms: list[tuple[str, ...]] = [*combinations(names, 1), *combinations(names, 2)]
    unit = np.abs(values).max() or 1.0
    left = np.column_stack([values, noise]) / unit
    left -= left.mean(axis=0)
    indicators, tests = [], []
    for term in terms:
        indicators.append(_indicators(codes.groupby(list(term)).ngroup().to_numpy()))
        before = left
        left = _swept(left, indicators[-1:] if is_complete else indicators[::-1])
        tests.append(_net_of_noise(before - left))
    if len(names) > 2:
        terms.append(())
        tests.append(_net_of_noise(left))

    squares, p = np.array(tests).T
    clear = is_clear(p, ALPHA)
    shares = squares / squares.sum() if clear.any() else np.zeros(len(terms))
    sds = unit * np.sqrt(squares / len(values))
    divided = map(VariationShare, terms, shares.tolist(), sds.tolist(), clear.tolist())
    return sorted(divided, key=lambda term: -term.share)


def _indicators(group: np.ndarray) -> sparse.csr_array:
    """Scaled to the length 1, so that GGᵀ puts each group's mean in the place of its values."""
    weights = 1 / np.sqrt(np.bincount(group)[group])
    return sparse.csr_array((weights, (np.arange(len(group)), group)))


def _swept(columns: Floats, indicators: list[sparse.csr_array]) -> Floats:
    """The residuals of least squares on these terms, by taking out their means in turn."""
    for _ in range(_MOST_CYCLES if len(indicators) > 1 else 1):
        before = columns
        for each in indicators:
            columns = columns - each @ (each.T @ columns)
        if np.linalg.norm(before - columns) <= _SETTLED * np.linalg.norm(columns) + _ROUNDING:
            break
    return columns


def _net_of_noise(projected: Floats) -> tuple[float, float]:
    """A term's sum of squares less its noise, and the p-value of Box's (1954) approximate F."""
    observed = float(projected[:, 0] @ projected[:, 0])
    noise = projected[:, 1:]
    gram = noise.T @ noise
    expected = np.trace(gram)
    if observed <= max(expected, _ROUNDING**2 * len(projected)):
        return 0.0, 1.0
    if not expected:
        return observed, 0.0
    df = 1 / np.sum((gram / expected) ** 2)
    return observed - expected, special.fdtrc(df, df * (len(gram) - 1), observed / expected)
