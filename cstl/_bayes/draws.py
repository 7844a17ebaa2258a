"""Elementary draws. A coefficient b has likelihood ∝ exp(score·b − precision·b²/2)."""

import numpy as np
from numpy.random import Generator

from cstl._compile import inner_loop, subroutine
from cstl._types import Floats


@inner_loop
def log_bayes_factor(score: float, precision: float, scale: float) -> float:
    """The evidence for b ~ N(0, scale²) against b = 0."""
    gain = 1 + precision * scale * scale
    return 0.5 * ((score * scale) ** 2 / gain - np.log(gain))


@inner_loop
def draw_slab(score: float, precision: float, scale: float, rng: Generator) -> float:
    """Draw b from its posterior under the prior N(0, scale²)."""
    variance = scale * scale / (1 + precision * scale * scale)
    return score * variance + np.sqrt(variance) * rng.standard_normal()


@inner_loop
def draw_index(factor: Floats, log_weight: Floats, chance: float) -> int:
    """Invert the distribution ∝ factor · exp(log_weight) at `chance`. Overwrites `log_weight`."""
    top = -np.inf
    for i in range(factor.size):
        if factor[i] > 0:
            top = max(top, log_weight[i])
    total = 0.0
    for i in range(factor.size):
        if factor[i] > 0 and log_weight[i] > top - 50:
            total += factor[i] * np.exp(log_weight[i] - top)
        log_weight[i] = total
    for i in range(factor.size):
        if chance * total < log_weight[i]:
            return i
    return factor.size - 1


@subroutine
def draw_from_grid(grid: Floats, log_weight: Floats, rng: Generator) -> float:
    return grid[draw_index(np.ones(grid.size), log_weight, rng.random())]
