"""One domain's part of the working set: each coefficient outside its pool, then the pool."""

import math
from typing import Self

import numpy as np

from cstl._core.data.domain import Domain
from cstl._core.numerics.columns import squares_and_product
from cstl._solvers.fusion.graph import Loss
from cstl._types import Flags, Floats

_ROUNDING_ALLOWANCE = 100.0  # a gradient through exp and an intercept rounds worse than Xᵀy


class Nodes:
    """The nodes of a Gaussian domain, whose loss is its own quadratic model."""

    _last_squares = b"", 0.0

    def __init__(self, domain: Domain, pooled: Flags) -> None:
        self.domain, self.pooled = domain, pooled
        self.pool = np.flatnonzero(pooled)
        alone = np.flatnonzero(~pooled)
        self.representative = np.concatenate([alone, self.pool[:1]])
        self.columns = domain.columns(self.representative)
        self.size = self.representative.size
        self.multiplicity = np.ones(self.size)
        self.node_of = np.full(domain.d, self.size - 1)
        self.node_of[alone] = np.arange(alone.size)
        self._widest = 0.0  # at least the largest spread of a column in the pool
        if self.pool.size:
            factor = pooled * domain.x_factor
            squares, total = squares_and_product(domain.X, domain.x_offset, factor)
            self.multiplicity[-1], self.columns[:, -1] = self.pool.size, domain.whitened(total)
            if self.pool.size > 1:
                heaviest = 1.0 if domain.root_weight is None else domain.root_weight.max()
                self._widest = heaviest * math.sqrt((squares * factor * factor).max() / domain.n)
        self._loss: Loss | None = None

    def loss(self, values: Floats) -> Loss:
        """The quadratic that matches the loss at `values`."""
        if self._loss is None:
            n, response = self.domain.n, self.domain.response
            hessian = 2 / n * (self.columns.T @ self.columns)
            bound = np.sqrt(2 * (response @ response / n) * hessian.diagonal())
            self._loss = Loss(hessian, 2 / n * (response @ self.columns), bound)
        return self._loss

    def residual(self, values: Floats) -> Floats:
        return self.domain.response - self.columns @ values

    def deviance(self, values: Floats) -> float:
        return self._squared_residual(values)

    def gradient_deviation(self, values: Floats) -> Floats:
        """How far the force on each member of the pool is from the pool's average."""
        if self.pool.size < 2:
            return np.zeros(self.pool.size)
        force = 2 / self.domain.n * self.domain.correlate(self.residual(values))[self.pool]
        return np.abs(force - force.mean())

    def deviation_bound(self, values: Floats) -> float:
        """An upper bound on `gradient_deviation`, by the Cauchy-Schwarz inequality.

        It takes no pass over X, and nearly always suffices.
        """
        return 4 * self._widest * math.sqrt(self._squared_residual(values) / self.domain.n)

    def _squared_residual(self, values: Floats) -> float:
        key, squares = self._last_squares
        if key != values.tobytes():
            residual = self.residual(values)
            self._last_squares = key, squares = values.tobytes(), float(residual @ residual)
        return squares

    def release(self, deviation: Floats) -> Self:
        """Take the members whose gradients deviate most out of the pool, to double the nodes."""
        pooled = self.pooled.copy()
        pooled[self.pool[np.argsort(-deviation)[: max(self.size, 16)]]] = False
        return type(self)(self.domain, pooled)


class FamilyNodes(Nodes):
    """The nodes of a domain of any other family.

    The intercept is always the best one, and so needs no node.
    """

    _last: tuple[bytes, Floats] = b"", np.empty(0)

    def loss(self, values: Floats) -> Loss:
        """The quadratic that matches the mean deviance at `values`.

        Its Hessian is 2XᵀWX / n, with the curvatures W, and its gradient −2Xᵀr / n, with the scores
        r.
        """
        domain, eta = self.domain, self._eta(values)
        likelihood = domain.likelihood
        y = domain.y
        columns = self.columns
        hessian = columns.T @ likelihood.hessian_times(y, eta, columns, domain.has_intercept)
        hessian = (hessian + hessian.T) / domain.n
        hessian.flat[:: self.size + 1] += 2e-14 * np.mean(columns**2, axis=0)
        residual = likelihood.scores(y, eta)
        # A score is the difference of two terms of about this size.
        size = np.abs(residual) + (
            likelihood.curvatures(y, eta) if likelihood.family.has_dispersion else y
        )
        moment = 2 / domain.n * (residual @ self.columns) + hessian @ values
        bound = 2 / domain.n * (size @ np.abs(columns))
        return Loss(hessian, moment, _ROUNDING_ALLOWANCE * bound)

    def residual(self, values: Floats) -> Floats:
        return self.domain.likelihood.scores(self.domain.y, self._eta(values))

    def deviance(self, values: Floats) -> float:
        return float(self.domain.likelihood.deviances(self.domain.y, self._eta(values)).sum())

    def _eta(self, values: Floats) -> Floats:
        key, eta = self._last
        if key != values.tobytes():
            eta = self.columns @ values
            if self.domain.has_intercept:
                eta += self.domain.likelihood.intercept(self.domain.y, eta)
            self._last = values.tobytes(), eta
        return eta


def make_nodes(domain: Domain, pooled: Flags) -> Nodes:
    if domain.likelihood.is_quadratic:
        return Nodes(domain, pooled)
    if domain.has_intercept and domain.likelihood.is_empty(domain.y):  # its loss can reach zero
        return Nodes(
            Domain.as_given(domain.X, 0 * domain.y).rescaled(0 * domain.x_factor, 1), pooled
        )
    return FamilyNodes(domain, pooled)
