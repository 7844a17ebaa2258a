"""Dense building blocks for the kernels, chiefly a Cholesky factor that can be edited.

The factor L of a matrix H = L Lᵀ is stored row after row in one flat array. Adding a variable,
removing one and fusing two each cost O(k²), where factorising afresh costs O(k³).
"""

import numpy as np

from cstl._compile import inner_loop, subroutine
from cstl._types import Floats

# Relative ridge on the diagonal. A singular system then gives a very long step along its null
# space, which callers cut short at the first kink of the penalty. They also repeat a step until
# the true gradient vanishes, so the ridge leaves no bias.
RIDGE = 1e-12


@inner_loop
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@inner_loop
def add_scaled(total: Floats, multiple: float, vector: Floats) -> None:
    for i in range(vector.size):
        total[i] += multiple * vector[i]


@inner_loop
def row_start(index: int) -> int:
    return index * (index + 1) // 2


@subroutine
def factor_row(factor: Floats, index: int) -> Floats:
    return factor[row_start(index) : row_start(index + 1)]


@inner_loop
def extend_factor(factor: Floats, size: int) -> float:
    """Turn row `size`, filled with a new row of H, into the same row of L.

    Returns the share of the new variable that the earlier ones leave unexplained.
    """
    new = factor[row_start(size) :]
    diagonal = new[size]
    for i in range(size):
        row = factor[row_start(i) :]
        new[i] = (new[i] - dot(row[:i], new)) / row[i]
    unexplained = max(diagonal - dot(new[:size], new), 0.0)
    new[size] = np.sqrt(unexplained + RIDGE * diagonal)
    return unexplained / diagonal


@inner_loop
def remove_from_factor(factor: Floats, size: int, removed: int, room: Floats) -> None:
    """Delete one variable, and restore the triangle with Givens rotations, kept in `room`."""
    cosine, sine = room[:size], room[size : 2 * size]
    for i in range(removed + 1, size):
        old, new = factor[row_start(i) :], factor[row_start(i - 1) :]
        for j in range(removed):
            new[j] = old[j]
        carried = old[removed]
        for j in range(removed, i - 1):
            new[j] = cosine[j] * carried + sine[j] * old[j + 1]
            carried = cosine[j] * old[j + 1] - sine[j] * carried
        new[i - 1] = np.sqrt(carried * carried + old[i] * old[i])
        cosine[i - 1], sine[i - 1] = carried / new[i - 1], old[i] / new[i - 1]


@inner_loop
def solve_factored(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by H⁻¹ `vector`."""
    for i in range(vector.size):
        row = factor[row_start(i) :]
        vector[i] = (vector[i] - dot(row[:i], vector)) / row[i]
    for i in range(vector.size - 1, -1, -1):
        row = factor[row_start(i) :]
        vector[i] /= row[i]
        add_scaled(vector, -vector[i], row[:i])
