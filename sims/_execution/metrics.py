"""From an estimate to the numbers of one row."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import kl_div, rel_entr
from sklearn.metrics import roc_auc_score

import cstl
from sims._contracts import MEANS, Draw, Estimate, Floats

_SAME = 1e-7  # relative distance at which an estimate is the oracle's
_LEAST_MEAN = 1e-8  # so that one surely wrong prediction has a finite deviance


def measure(estimate: Estimate, draw: Draw) -> dict[str, Any]:
    if not isinstance(estimate, Estimate):
        raise TypeError(f"fit must return a sims.Estimate, not a {type(estimate).__name__}.")
    X, y = draw.test
    beta = _checked(estimate.coef, "coef", draw.d_t)
    saw_one_source = estimate.source_coef is not None and len(estimate.source_coef) == draw.d_s
    if saw_one_source and draw.further_sources:
        draw = replace(draw, further_sources=(), further_thetas=())
    theta = _checked(estimate.source_coef, "source_coef", sum(X.shape[1] for X, _ in draw.sources))
    true_theta = np.concatenate(draw.thetas) if draw.thetas else None
    prediction = estimate.prediction
    if prediction is None and beta is not None:
        prediction = MEANS[draw.family](X @ beta + estimate.intercept)
    prediction = _checked(prediction, "prediction", len(y))
    if prediction is None:
        raise ValueError("The estimate has neither coef nor prediction.")

    row: dict[str, Any] = {"mse": float(np.mean((y - prediction) ** 2) * draw.mse_scale)}
    if draw.family != "gaussian":
        row |= _family_errors(draw.family, y, prediction)
    else:
        row["deviance"] = row["mse"]
    vectors = {"beta": beta, "theta": theta, "true_beta": draw.beta, "true_theta": true_theta}
    for name, vector in vectors.items():
        if vector is not None:
            index = np.flatnonzero(vector)
            row |= {f"{name}_index": index.tolist(), f"{name}_value": vector[index].tolist()}
    if beta is not None:
        support = beta != 0 if estimate.support is None else estimate.support
        row["selected"] = int(support.sum())
        if draw.beta is not None:
            row["sse"] = float(np.sum((beta - draw.beta) ** 2))
            row |= _recovery(
                "support", set(np.flatnonzero(support)), set(np.flatnonzero(draw.beta))
            )
            row["coverage"] = _coverage(estimate.interval, draw.beta)
            if theta is not None and true_theta is not None:
                pairs = _equal_pairs(beta, theta) if estimate.pairs is None else estimate.pairs
                row |= _recovery("pair", pairs, _equal_pairs(draw.beta, true_theta))
                if draw.family == "gaussian":  # elsewhere, no centring stands in for an intercept
                    row["attains_oracle"] = float(_is_oracle(beta, theta, draw))
    return row


def _family_errors(family: str, y: Floats, mean: Floats) -> dict[str, float | None]:
    if family == "poisson":
        mean = np.maximum(mean, _LEAST_MEAN)
        return {"deviance": float(2 * np.mean(kl_div(y, mean)))}
    bounded = np.clip(mean, _LEAST_MEAN, 1 - _LEAST_MEAN)
    deviance = 2 * np.mean(rel_entr(y, bounded) + rel_entr(1 - y, 1 - bounded))
    auc = float(roc_auc_score(y, mean)) if set(y) == {0, 1} else None
    return {"deviance": float(deviance), "auc": auc}


def _checked(values: Any, name: str, size: int) -> Floats | None:
    if values is None:
        return None
    array = np.asarray(values, dtype=np.float64)
    if array.shape != (size,):
        raise ValueError(f"The estimate's {name} has shape {array.shape}, not ({size},).")
    if not np.isfinite(array).all():
        raise ValueError(f"The estimate's {name} contains NaN or infinity.")
    return array


def _recovery(name: str, found: set[Any], true: set[Any]) -> dict[str, float | None]:
    hits = len(found & true)
    return {
        f"{name}_recall": hits / len(true) if true else None,
        f"{name}_precision": hits / len(found) if found else None,
    }


def _coverage(interval: Floats | None, truth: Floats) -> float | None:
    """The share of the non-zero coefficients that lie in their intervals."""
    if interval is None or not truth.any():
        return None
    inside = (interval[:, 0] <= truth) & (truth <= interval[:, 1])
    return float(inside[truth != 0].mean())


def _equal_pairs(beta: Floats, theta: Floats) -> set[tuple[int, int]]:
    holders = defaultdict(list)
    for k in np.flatnonzero(theta).tolist():
        holders[theta[k]].append(k)
    return {(j, k) for j in np.flatnonzero(beta).tolist() for k in holders[beta[j]]}


def _is_oracle(beta: Floats, theta: Floats, draw: Draw) -> bool:
    """The event of Theorem 2. A fit with intercepts is compared with the oracle on centred data."""
    assert draw.beta is not None
    estimate, true_theta = np.concatenate([beta, theta]), np.concatenate(draw.thetas)
    if not np.array_equal(estimate != 0, np.concatenate([draw.beta, true_theta]) != 0):
        return False
    is_signal, truths = estimate != 0, [draw.beta, *draw.thetas]
    if all(truth.any() for truth in truths):  # the other columns play no part, and are many
        samples = zip([draw.target, *draw.sources], truths, strict=True)
        as_drawn = [(X[:, truth != 0], y) for (X, y), truth in samples]
        estimate, beta, theta = estimate[is_signal], *(t[t != 0] for t in (draw.beta, true_theta))
    else:
        as_drawn, beta, theta = [draw.target, *draw.sources], draw.beta, true_theta
    for target, *sources in ([(X - X.mean(axis=0), y - y.mean()) for X, y in as_drawn], as_drawn):
        try:
            oracle = np.concatenate(cstl.oracle(target, sources, beta, theta))
        except np.linalg.LinAlgError:
            continue
        if np.linalg.norm(estimate - oracle) <= _SAME * np.linalg.norm(oracle):
            return True
    return False
