"""Single passes over a large matrix that make no temporary of its size."""

import numpy as np

from cstl._compile import kernel
from cstl._types import Flags, Floats, Ints

_CONSTANT = 1e-13  # a spread this small beside the mean is rounding


def column_spread(X: Floats, offset: Floats, n: int) -> Floats:
    """Each column's root mean square about `offset`: exactly zero for a constant column."""
    spread = np.sqrt(squares_and_product(X, offset, np.zeros(offset.size))[0] / n)
    return np.where(spread > _CONSTANT * np.abs(offset), spread, 0.0)


def squares_and_product(X: Floats, offset: Floats, coef: Floats) -> tuple[Floats, Floats]:
    """With x = X − offset: each column's Σx², and x times `coef`."""
    squares, product = np.zeros(offset.size), np.empty(len(X))
    _add_squares(_read_only(X), offset, coef, squares, product)
    return squares, product


def rows_equal_to(X: Floats, row: int) -> Flags:
    equal = np.empty(len(X), bool)
    _compare_rows(_read_only(X), row, equal)
    return equal


def column_sums(X: Floats, offset: Floats, y: Floats, part_of_row: Ints) -> Floats:
    """With x = X − offset: Σx, Σx² and Σxy in each part of the rows, as (3, parts, columns)."""
    sums = np.zeros((3, part_of_row.max() + 1, X.shape[1]))
    _add_sums(_read_only(X), offset, y, part_of_row, sums)
    return sums


def gather(X: Floats, rows: Ints, columns: Ints, offset: Floats, factor: Floats) -> Floats:
    """(X − offset) · factor, at the given rows and columns."""
    block = np.empty((rows.size, columns.size))
    _fill(_read_only(X), rows, columns, offset[columns], factor[columns], block)
    return block


def _read_only(X: Floats) -> Floats:
    """Writable and read-only arrays would otherwise be compiled for separately."""
    view = X.view()
    view.flags.writeable = False
    return view


@kernel
def _add_squares(X: Floats, offset: Floats, coef: Floats, squares: Floats, product: Floats) -> None:
    for i in range(len(X)):
        total = 0.0
        for j in range(offset.size):
            x = X[i, j] - offset[j]
            squares[j] += x * x
            total += x * coef[j]
        product[i] = total


@kernel
def _compare_rows(X: Floats, row: int, equal: Flags) -> None:
    for i in range(len(X)):
        differences = 0
        for j in range(X.shape[1]):
            differences += X[i, j] != X[row, j]
        equal[i] = differences == 0


@kernel
def _add_sums(X: Floats, offset: Floats, y: Floats, part_of_row: Ints, sums: Floats) -> None:
    for i in range(len(X)):
        part, response = part_of_row[i], y[i]
        total, squares, products = sums[0, part], sums[1, part], sums[2, part]
        for j in range(offset.size):
            x = X[i, j] - offset[j]
            total[j] += x
            squares[j] += x * x
            products[j] += x * response


@kernel
def _fill(
    X: Floats, rows: Ints, columns: Ints, offset: Floats, factor: Floats, block: Floats
) -> None:
    for i in range(rows.size):
        row = X[rows[i]]
        for j in range(columns.size):
            block[i, j] = (row[np.uint64(columns[j])] - offset[j]) * factor[j]
