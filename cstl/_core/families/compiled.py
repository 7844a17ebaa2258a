"""The losses that the Lasso's kernel has built in, by `Family.kernel_code`.

`y` has the two rows of `Family.kernel_responses`. Cox's loss couples the rows, and is in
`compiled_cox`.
"""

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._core.numerics.exponential import small_exp
from cstl._types import Floats

_GAUSSIAN, _BINOMIAL, _POISSON, _GAMMA, _TWEEDIE, _ORDINAL, COX = range(7)
_LARGEST_LOG = 300.0


@inner_loop
def fill_exponentials(values: Floats, out: Floats) -> None:
    n_large = 0
    for i in range(values.size):
        n_large += abs(values[i]) > 16
        out[i] = small_exp(values[i])
    for i in range(values.size if n_large else 0):
        if abs(values[i]) > 16:
            out[i] = np.exp(max(min(values[i], _LARGEST_LOG), -_LARGEST_LOG))


@inner_loop
def fill_derivatives(code: int, y: Floats, values: Floats, curvature: Floats) -> None:
    """Turn linear predictors into scores, in place, and fill in the observed curvatures."""
    if code == _GAUSSIAN:
        for i in range(values.size):
            values[i], curvature[i] = y[0, i] - values[i], 1.0
        return
    fill_exponentials(values, curvature)
    if code == _ORDINAL:
        for i in range(values.size):
            odds = curvature[i]
            below = y[0, i] / (y[0, i] + odds)
            above = odds * y[1, i] / (1 + odds * y[1, i])
            values[i], curvature[i] = below - above, below * (1 - below) + above * (1 - above)
    elif code <= _POISSON:
        for i in range(values.size):
            rest = 1 / (1 + curvature[i]) if code == _BINOMIAL else 1.0
            mean = curvature[i] * rest
            values[i], curvature[i] = y[0, i] - mean, mean * rest
    else:
        for i in range(values.size):
            root = np.sqrt(curvature[i]) if code == _TWEEDIE else 1.0
            ratio = y[0, i] * root / curvature[i]
            values[i] = ratio - root
            curvature[i] = (ratio + root) / 2 if code == _TWEEDIE else ratio


@inner_loop
def row_loss(code: int, y: Floats, i: int, eta: float) -> float:
    """Half the deviance of row i, up to a constant."""
    if code == _GAUSSIAN:
        return eta * (eta / 2 - y[0, i])
    mean = np.exp(max(min(eta, _LARGEST_LOG), -_LARGEST_LOG))
    if code == _BINOMIAL:
        return max(eta, 0.0) + np.log1p(min(mean, 1 / mean)) - y[0, i] * eta
    if code == _POISSON:
        return mean - y[0, i] * eta
    if code == _GAMMA:
        return y[0, i] / mean + eta
    if code == _TWEEDIE:
        return 2 * (y[0, i] + mean) / np.sqrt(mean)
    return np.log1p(y[0, i] / mean) + np.log1p(y[1, i] * mean)
