"""Maximum likelihood in a few columns, by Newton's method."""

from collections.abc import Sequence

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.numerics.newton import newton
from cstl._types import Floats

_NEWTON_STEPS = 100


def most_likely(
    datasets: Sequence[Dataset],
    designs: Sequence[Floats],
    weights: Sequence[float],
    has_intercept: bool = False,
    ridge: float = 0.0,
) -> tuple[Floats, bool]:
    """The values b that minimise Σ weight · deviance(design · b) + ridge · ‖b‖², and whether they
    were found. If it `has_intercept`, each dataset has its own.

    Raises LinAlgError if the data do not determine them.
    """
    parts = list(zip(datasets, designs, weights, strict=True))
    size = designs[0].shape[1]

    def eta_of(data: Dataset, X: Floats, values: Floats) -> Floats:
        eta = X @ values
        return eta + data.likelihood.intercept(data.y, eta) if has_intercept else eta

    def step(values: Floats) -> tuple[Floats, bool]:
        hessian, score = ridge * np.eye(size), -ridge * values
        for data, X, weight in parts:
            eta, likelihood = eta_of(data, X, values), data.likelihood
            hessian += weight * (X.T @ likelihood.hessian_times(data.y, eta, X, has_intercept))
            score += weight * (likelihood.scores(data.y, eta) @ X)
        scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        move, _, rank, _ = np.linalg.lstsq(hessian / scale / scale[:, None], score / scale, 1e-13)
        if rank < size:
            raise np.linalg.LinAlgError(f"The data determine only {rank} of the {size} values.")
        move /= scale
        is_quadratic = all(data.likelihood.is_quadratic for data in datasets)
        return values + move, is_quadratic or max(np.abs(X @ move).max() for X in designs) < 1e-9

    def objective(values: Floats) -> float:
        return ridge * float(values @ values) + sum(
            weight * data.likelihood.deviances(data.y, eta_of(data, X, values)).sum()
            for data, X, weight in parts
        )

    def is_worse(new: Floats, old: Floats) -> bool:
        before = objective(old)
        return objective(new) > before + 1e-12 * abs(before) + 1e-14

    return newton(step, np.zeros(size), _NEWTON_STEPS, is_worse)
