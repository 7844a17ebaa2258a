"""The Matérn kernel of order 3/2: k(r) = (1 + √3 r) exp(−√3 r), where r is a distance."""

import numpy as np

from cstl._compiling.kernels import allocation_free_kernel
from cstl._core.numerics.exponential import small_exp
from cstl._types import Floats


def matern(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """k between the rows of A and those of B, and exp(−√3 r), which is −(2/3) ∂k/∂r²."""
    ones_a, ones_b = np.ones(len(A)), np.ones(len(B))
    left = np.column_stack([-6 * A, 3 * np.vecdot(A, A), ones_a])
    scaled = left @ np.column_stack([B, ones_b, 3 * np.vecdot(B, B)]).T  # 3 r²
    decay = np.empty_like(scaled)
    _fill(scaled.ravel(), decay.ravel())
    return scaled, decay


@allocation_free_kernel
def _fill(values: Floats, decay: Floats) -> None:
    """Turn 3 r² into the kernel's value k, in place.

    Beyond √3 r = 32, k is lost in rounding anyway.
    """
    for i in range(values.size):
        distance = min(np.sqrt(abs(values[i])), 32.0)
        decay[i] = small_exp(-distance / 2) ** 2
        values[i] = (1 + distance) * decay[i]
