"""A tall domain as a few rows with the same sums of squares and products."""

from dataclasses import replace

import numpy as np

from cstl._data.dataset import Dataset
from cstl._data.domain import Domain, own_units, standardised
from cstl._data.likelihood import PLAIN
from cstl._types import Floats

_BLOCK = 2**20  # cells


def condensed(data: Dataset, domain: Domain, fit_intercept: bool) -> Domain:
    """`domain`, a scaling of `data`, with at most about twice as many rows as columns.

    Every least-squares quantity is unchanged, so more rows cost a Gaussian model no more.
    """
    if data.n <= 2 * (data.d + 1):
        return domain
    root = data.remembered(("root", fit_intercept), lambda: _root(own_units(data, fit_intercept)))
    zeros = np.zeros(data.d)
    return replace(
        domain,
        X=root[0],
        y=root[1],
        x_offset=zeros,
        y_offset=0.0,
        stands_for=domain.n,
        likelihood=PLAIN,
    )


def _root(domain: Domain) -> tuple[Floats, Floats]:
    """R with RᵀR = [X y]ᵀ[X y], in the data's units but formed on a scale that rounds well."""
    scaled, products = standardised(domain), np.zeros((domain.d + 1,) * 2)
    for rows in np.array_split(np.arange(domain.n), 1 + domain.X.size // _BLOCK):
        block = np.column_stack([scaled.columns(np.arange(domain.d), rows), scaled.response[rows]])
        products += block.T @ block
    values, vectors = np.linalg.eigh(products)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    return np.ascontiguousarray(root[:, :-1] * domain.spread), root[:, -1] * domain.y_spread
