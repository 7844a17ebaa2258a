"""Dense building blocks for the kernels, chiefly a Cholesky factor that can be edited.

The factor L of a matrix H = L Lᵀ is stored row after row in one flat array. Adding a variable,
removing one and fusing two each cost O(k²), where factorising afresh costs O(k³).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cstl._compiling.kernels import inner_loop, subroutine
from cstl._types import Floats, Ints, Singles

# Relative ridge on the diagonal. A singular system then gives a very long step along its null
# space, which callers cut short at the first kink of the penalty. They also repeat a step until
# the true gradient vanishes, so the ridge leaves no bias.
RIDGE = 1e-12
_CACHE_LINE = 64  # bytes


def aligned_empty(*shape: int, dtype: type = np.float64) -> NDArray[Any]:
    """It starts on a cache line, so that the widest vector instructions do not straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + _CACHE_LINE, np.uint8)
    return block[-block.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def aligned_rows(count: int, length: int, dtype: type = np.float64) -> NDArray[Any]:
    """Zeros, in rows that are lengthened until each starts on a cache line."""
    per_line = _CACHE_LINE // np.dtype(dtype).itemsize
    rows = aligned_empty(count, -(-length // per_line) * per_line, dtype=dtype)
    rows[:] = 0
    return rows


@inner_loop
def dot(left: Floats | Singles, right: Floats | Singles) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@inner_loop
def _four_dots(
    vector: Floats, a: Floats, b: Floats, c: Floats, d: Floats
) -> tuple[float, float, float, float]:
    """Four dot products, which on short vectors take little longer than one."""
    p = q = r = s = 0.0
    for i in range(vector.size):
        x = vector[i]
        p = p + a[i] * x
        q = q + b[i] * x
        r = r + c[i] * x
        s = s + d[i] * x
    return p, q, r, s


@inner_loop
def add_scaled(total: Floats, multiple: float, vector: Floats | Singles) -> None:
    for i in range(vector.size):
        total[i] += multiple * vector[i]


@inner_loop
def add_rows(total: Floats, multiple: float, matrix: Floats, rows: Ints, weight: Floats) -> None:
    """Add a weighted sum of rows, four at a time so that `total` is rewritten less often."""
    whole = rows.size - rows.size % 4
    for i in range(0, whole, 4):
        a, b = matrix[rows[i]], matrix[rows[i + 1]]
        c, d = matrix[rows[i + 2]], matrix[rows[i + 3]]
        w_a = weight[i]
        w_b = weight[i + 1]
        w_c = weight[i + 2]
        w_d = weight[i + 3]
        for j in range(total.size):
            total[j] += multiple * (w_a * a[j] + w_b * b[j] + w_c * c[j] + w_d * d[j])
    for i in range(whole, rows.size):
        add_scaled(total, multiple * weight[i], matrix[rows[i]])


@inner_loop
def dot_rows(matrix: Floats, rows: Ints, vector: Floats, out: Floats) -> None:
    """Fill `out` with the products of `vector` and as many of the listed rows."""
    whole = out.size - out.size % 4
    for i in range(0, whole, 4):
        a, b = matrix[rows[i]], matrix[rows[i + 1]]
        c, d = matrix[rows[i + 2]], matrix[rows[i + 3]]
        out[i], out[i + 1], out[i + 2], out[i + 3] = _four_dots(vector, a, b, c, d)
    for i in range(whole, out.size):
        out[i] = dot(vector, matrix[rows[i]])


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
    _solve_forward(factor, new[:size])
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
    _solve_forward(factor, vector)
    whole = vector.size - vector.size % 4
    for i in range(vector.size - 1, whole - 1, -1):
        row = factor[row_start(i) :]
        vector[i] /= row[i]
        add_scaled(vector, -vector[i], row[:i])
    for i in range(whole - 4, -1, -4):
        a, b, c, d = _four_rows(factor, i)
        s = vector[i + 3] * (1 / d[i + 3])
        r = (vector[i + 2] - s * d[i + 2]) * (1 / c[i + 2])
        q = (vector[i + 1] - s * d[i + 1] - r * c[i + 1]) * (1 / b[i + 1])
        p = (vector[i] - s * d[i] - r * c[i] - q * b[i]) * (1 / a[i])
        vector[i], vector[i + 1], vector[i + 2], vector[i + 3] = p, q, r, s
        for j in range(i):
            vector[j] -= p * a[j] + q * b[j] + r * c[j] + s * d[j]


@inner_loop
def _solve_forward(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by L⁻¹ `vector`. Rows go in fours, or each would wait for the last."""
    whole = vector.size - vector.size % 4
    for i in range(0, whole, 4):
        a, b, c, d = _four_rows(factor, i)
        p, q, r, s = _four_dots(vector[:i], a, b, c, d)
        p = (vector[i] - p) * (1 / a[i])
        q = (vector[i + 1] - q - p * b[i]) * (1 / b[i + 1])
        r = (vector[i + 2] - r - p * c[i] - q * c[i + 1]) * (1 / c[i + 2])
        s = (vector[i + 3] - s - p * d[i] - q * d[i + 1] - r * d[i + 2]) * (1 / d[i + 3])
        vector[i], vector[i + 1], vector[i + 2], vector[i + 3] = p, q, r, s
    for i in range(whole, vector.size):
        row = factor[row_start(i) :]
        vector[i] = (vector[i] - dot(row[:i], vector)) / row[i]


@inner_loop
def _four_rows(factor: Floats, first: int) -> tuple[Floats, Floats, Floats, Floats]:
    a = factor[row_start(first) :]
    return a, a[first + 1 :], a[2 * first + 3 :], a[3 * first + 6 :]
