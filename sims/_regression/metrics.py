"""The built-in metrics of coefficients. `sims.metrics` has them with the others."""

from collections import defaultdict
from typing import Any

import numpy as np

import cstl
from sims._contracts import Draw, Estimate, Floats, is_finite

_SAME = 1e-7  # relative distance at which an estimate is the oracle's


def sse(estimate: Estimate, draw: Draw) -> float | None:
    """‖β̂ − β‖²."""
    if estimate.coef is None or draw.beta is None:
        return None
    return float(np.add.reduce((estimate.coef - draw.beta) ** 2))


def pair_recall(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the pairs with β_j = θ_l ≠ 0 that were fused."""
    fused, true = _pairs(estimate, draw)
    return len(fused & true) / len(true) if true else None


def pair_precision(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the fused pairs for which β_j = θ_l ≠ 0."""
    fused, true = _pairs(estimate, draw)
    return len(fused & true) / len(fused) if fused else None


def attains_oracle(estimate: Estimate, draw: Draw) -> float | None:
    """1 if the estimate is the oracle's, which is the event of the paper's Theorem 2.

    A fit with intercepts is compared with the oracle on centred data. In other families no
    centring stands in for an intercept, so this is for continuous responses only.
    """
    thetas = _true_thetas(estimate, draw)
    if not thetas or draw.family != "gaussian":
        return None
    truths: list[Any] = [draw.beta, *thetas]
    fitted = np.hstack([estimate.coef, estimate.source_coef])  # type: ignore[list-item]
    if not np.array_equal(fitted != 0, np.concatenate(truths) != 0):
        return 0.0
    samples = [draw.target, *draw.sources[: len(thetas)]]
    if all(truth.any() for truth in truths):  # the other columns play no part, and are many
        samples = [(X[:, truth != 0], y) for (X, y), truth in zip(samples, truths, strict=True)]
        fitted = fitted[fitted != 0]
        truths = [truth[truth != 0] for truth in truths]
    for is_centred in (bool(estimate.intercept), not estimate.intercept):  # the likelier first
        target, *sources = [
            (X - X.mean(0), y - y.mean()) if is_centred else (X, y) for X, y in samples
        ]
        try:
            oracle = np.hstack(cstl.oracle(target, sources, truths[0], np.hstack(truths[1:])))
        except np.linalg.LinAlgError:
            continue
        if np.linalg.norm(fitted - oracle) <= _SAME * np.linalg.norm(oracle):
            return 1.0
    return 0.0


def _true_thetas(estimate: Estimate, draw: Draw) -> list[Floats]:
    """The true coefficients of the sources that the method saw.

    Empty unless β, θ and their estimates are all known.
    """
    if estimate.coef is None or estimate.source_coef is None or draw.beta is None:
        return []
    if not is_finite(estimate.coef) or not is_finite(estimate.source_coef):
        return []
    return draw.thetas[:1] if len(estimate.source_coef) == draw.d_s else draw.thetas


def _pairs(estimate: Estimate, draw: Draw) -> tuple[set[Any], set[Any]]:
    """The equal pairs that were fused, and the true ones."""
    if not (thetas := _true_thetas(estimate, draw)):
        return set(), set()
    fused = estimate.pairs
    if fused is None:
        fused = _equal_pairs(estimate.coef, estimate.source_coef)
    return fused, _equal_pairs(draw.beta, np.concatenate(thetas))


def _equal_pairs(beta: Any, theta: Any) -> set[tuple[int, int]]:
    holders = defaultdict(list)
    for k in np.flatnonzero(theta).tolist():
        holders[theta[k]].append(k)
    return {(j, k) for j in np.flatnonzero(beta).tolist() for k in holders[beta[j]]}
