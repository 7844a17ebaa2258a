"""A tall domain as a few rows with the same sums of squares and products."""

from dataclasses import replace

import numpy as np

from cstl._core.data.dataset import Dataset, pooled
from cstl._core.data.domain import Domain, own_units, standardised
from cstl._core.likelihoods.likelihood import PLAIN
from cstl._types import Floats, Ints

_BLOCK = 2**18  # cells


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


def pooled_in_few_rows(small: Dataset, tall: Dataset) -> Dataset:
    """Both pooled, as rows with the same means and covariances, which give the same Lasso.

    If AᵀA is the scatter of all n rows, these are the m rows mean ± c · A, with c² = m / (2n).
    """
    if not tall.likelihood.is_plain or not small.likelihood.is_plain or tall.n <= 10 * (tall.d + 1):
        return pooled([small, tall])
    domain, n = own_units(tall, True), small.n + tall.n
    root = np.column_stack(tall.remembered(("root", True), lambda: _root(domain)))
    centre = np.append(domain.x_offset, domain.y_offset)
    rows = np.column_stack([small.X, small.y]) - centre
    shift = rows.sum(axis=0) / n
    A = np.vstack([root, rows - shift, np.sqrt(tall.n) * shift])
    few = centre + shift + np.sqrt(len(A) / n) * np.vstack([A, -A])
    return Dataset(np.ascontiguousarray(few[:, :-1]), few[:, -1].copy())


def cross_products(domain: Domain, last: Floats, rows: Ints) -> Floats:
    """[X last]ᵀ[X last] over some rows."""
    products = np.zeros((domain.d + 1,) * 2)
    step = max(_BLOCK // domain.d, 256)
    for start in range(0, rows.size, step):
        block = domain.columns(np.arange(domain.d), some := rows[start : start + step])
        products[:-1, :-1] += block.T @ block
        products[-1, :-1] += last[some] @ block
    products[:, -1] = np.append(products[-1, :-1], last[rows] @ last[rows])
    return products


def _root(domain: Domain) -> tuple[Floats, Floats]:
    """R with RᵀR = [X y]ᵀ[X y], in the data's units but formed on a scale that rounds well."""
    scaled = standardised(domain)
    values, vectors = np.linalg.eigh(cross_products(scaled, scaled.response, np.arange(domain.n)))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    return np.ascontiguousarray(root[:, :-1] * domain.spread), root[:, -1] * domain.y_spread
