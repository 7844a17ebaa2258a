"""The coefficients of an estimate as the columns of a row, and back. Zeros are not stored."""

import numpy as np

from sims._contracts import MEANS, Draw, Estimate, Floats
from sims._store.schema import Row

_ROUNDING = 1e-12


def coefficient_columns(estimate: Estimate, draw: Draw) -> Row:
    """With the true coefficients of the sources that the method saw."""
    saw_one = estimate.source_coef is not None and len(estimate.source_coef) == draw.d_s
    thetas = draw.thetas[:1] if saw_one else draw.thetas
    vectors = {
        "beta": estimate.coef,
        "theta": estimate.source_coef,
        "true_beta": draw.beta,
        "true_theta": np.concatenate(thetas) if thetas else None,
    }
    row: Row = {}
    for name, vector in vectors.items():
        if vector is not None:
            (index,) = vector.nonzero()
            row |= {f"{name}_index": index.tolist(), f"{name}_value": vector[index].tolist()}
    if estimate.source_coef is not None:
        row["theta_length"] = len(estimate.source_coef)
    if estimate.pairs is not None:
        row["pair_index"] = sorted(estimate.pairs)
    return row


def stored_coefficients(row: Row, draw: Draw) -> tuple[Floats | None, Floats | None]:
    """Those of the target, and those of the sources."""
    source_length = row.get("theta_length") or sum(X.shape[1] for X, _ in draw.sources)
    return _dense(row, "beta", draw.d_t), _dense(row, "theta", source_length)


def _dense(row: Row, name: str, length: int) -> Floats | None:
    if row.get(f"{name}_index") is None:
        return None
    vector = np.zeros(length)
    vector.put(row[f"{name}_index"], row[f"{name}_value"])
    vector.setflags(write=False)
    return vector


def linear_prediction(estimate: Estimate, draw: Draw) -> Floats:
    assert draw.test is not None and estimate.coef is not None
    return MEANS[draw.family](draw.test[0] @ estimate.coef + estimate.intercept)


def predicts_linearly(estimate: Estimate, draw: Draw) -> bool:
    """Whether its prediction follows from its coefficients, and so need not be stored."""
    if estimate.coef is None or estimate.prediction is None or draw.test is None:
        return False
    derived = linear_prediction(estimate, draw)
    return bool(np.abs(derived - estimate.prediction).max() <= _ROUNDING * np.abs(derived).max())
