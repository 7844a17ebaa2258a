"""The columns' products with a residual r, exact wherever they could exceed the penalty.

Given the products with a unit vector u, Cauchy-Schwarz bounds all others:
|x·r − α x·u| ≤ ‖x‖ ‖r − α u‖. So a pass over all columns is seldom needed, and it can be in single
precision, whose rounding adds at most (n + 2) ε ‖x‖ |α|.
"""

from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._core.numerics.linalg import aligned_rows, dot
from cstl._types import Floats, Ints, Singles

_SINGLE_ROUNDING = 2.0**-23
_MOST_UNSCREENED = 0.25  # of the columns; beyond it a new pass costs less


class Columns(NamedTuple):
    exact: Floats  # one row for each, padded with zeros
    single: Singles
    lengths: Floats

    @classmethod
    def of(cls, *blocks: Floats) -> "Columns":
        """Build the columns from blocks, each of which has some columns as its rows."""
        d, n = sum(map(len, blocks)), blocks[0].shape[1]
        exact = aligned_rows(d, n)
        single = aligned_rows(d, n, np.float32)
        single[:, :n] = np.concatenate(blocks, out=exact[:, :n])
        return cls(exact, single, np.sqrt(np.vecdot(exact, exact)))


class Reference(NamedTuple):
    """A unit vector and the columns' products with it. Both are zero at first."""

    direction: Singles  # u
    products: Floats


@inner_loop
def bounded_correlations(
    columns: Columns,
    residual: Floats,
    reference: Reference,
    penalty: float,
    scale: Floats,
    active: Ints,
    out: Floats,
) -> None:
    """Those of the `active` columns are not wanted, and come out as zero."""
    length = np.sqrt(dot(residual, residual)) + 1e-300
    n_unscreened = _bound(columns, residual, reference, penalty, scale, active, out)
    if n_unscreened > _MOST_UNSCREENED * out.size:
        for i in range(residual.size):
            reference.direction[i] = residual[i] * (1 / length)
        _single_products(columns.single, reference.direction, reference.products)
        _bound(columns, residual, reference, penalty, scale, active, out)
    for j in range(out.size):
        if out[j] == np.inf:
            out[j] = dot(residual, columns.single[j])  # which is likelier to be in the cache
            if abs(out[j]) + _SINGLE_ROUNDING * length * columns.lengths[j] > penalty * scale[j]:
                out[j] = dot(residual, columns.exact[j])


@inner_loop
def _bound(
    columns: Columns,
    residual: Floats,
    reference: Reference,
    penalty: float,
    scale: Floats,
    active: Ints,
    out: Floats,
) -> int:
    """Fill in α x·u, or infinity where the bound may exceed the penalty, and count the latter."""
    alpha = dot(residual, reference.direction)
    squares = 0.0
    count = 0
    for i in range(residual.size):
        squares += (residual[i] - alpha * reference.direction[i]) ** 2
    slack = np.sqrt(squares) + (residual.size + 2) * _SINGLE_ROUNDING * abs(alpha)
    for j in range(out.size):
        guess = alpha * reference.products[j]
        is_below_penalty = abs(guess) + slack * columns.lengths[j] <= penalty * scale[j]
        out[j] = guess if is_below_penalty else np.inf
        count += not is_below_penalty
    for j in active:
        count -= out[j] == np.inf
        out[j] = 0.0
    return count


@inner_loop
def _single_products(matrix: Singles, vector: Singles, out: Floats) -> None:
    """out = matrix · vector in single precision, four rows at a time."""
    last = out.size - 1
    for i in range(0, out.size, 4):
        j = min(i + 1, last)
        k = min(i + 2, last)
        m = min(i + 3, last)
        a = matrix[i]
        b = matrix[j]
        c = matrix[k]
        d = matrix[m]
        p = q = r = s = np.float32(0)
        for t in range(vector.size):
            x = vector[t]
            p = p + a[t] * x
            q = q + b[t] * x
            r = r + c[t] * x
            s = s + d[t] * x
        out[i], out[j], out[k], out[m] = p, q, r, s
