"""The exponential function, for kernels that need it on long vectors."""

import math

from cstl._compiling.kernels import inner_loop

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))


@inner_loop
def small_exp(x: float) -> float:
    """exp(x) for x between −16 and 16, computed as (exp(x/64))⁶⁴ by its series.

    It runs on vector instructions, unlike exp.
    """
    x, total = x / 64, 0.0
    for coefficient in _EXP_SERIES:
        total = total * x + coefficient
    for _ in range(6):
        total *= total
    return total
