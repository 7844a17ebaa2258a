"""An estimate as the columns of a row, and back. What can be derived is not stored."""

import json
from typing import Any

import numpy as np

from sims._contracts import Draw, Estimate, Floats
from sims._estimates.checking import linear_prediction
from sims._store.schema import Row

_ROUNDING = 1e-12


def to_row(estimate: Estimate, draw: Draw) -> Row:
    """`estimate` is a checked one."""
    row: Row = {"intercept": estimate.intercept, "details": json.dumps(estimate.details)}
    saw_one = estimate.source_coef is not None and len(estimate.source_coef) == draw.d_s
    thetas = draw.thetas[:1] if saw_one else draw.thetas
    vectors = {
        "beta": estimate.coef,
        "theta": estimate.source_coef,
        "true_beta": draw.beta,
        "true_theta": np.concatenate(thetas) if thetas else None,
    }
    for name, vector in vectors.items():
        if vector is not None:
            (index,) = vector.nonzero()
            row |= {f"{name}_index": index.tolist(), f"{name}_value": vector[index].tolist()}
    if estimate.source_coef is not None:
        row["theta_length"] = len(estimate.source_coef)
    if estimate.prediction is not None and not _is_linear(estimate, draw):
        row["prediction"] = estimate.prediction.tolist()
    if estimate.standard_error is not None:
        row["standard_error"] = estimate.standard_error.tolist()
    if estimate.interval is not None:
        row["interval_lower"], row["interval_upper"] = estimate.interval.T.tolist()
    if estimate.support is not None:
        row["support_index"] = np.flatnonzero(estimate.support).tolist()
    if estimate.pairs is not None:
        row["pair_index"] = sorted(estimate.pairs)
    if estimate.extra:
        row["extra"] = json.dumps(dict(estimate.extra), default=_plain)
    return row


def from_row(row: Row, draw: Draw) -> Estimate:
    """Format 1 kept no intercept. It is then NaN, as is whatever follows from it."""

    def array(values: Any) -> Any:
        if values is None:
            return None
        values = np.array(values)
        values.flags.writeable = False
        return values

    def dense(name: str, length: int) -> Floats | None:
        if row.get(f"{name}_index") is None:
            return None
        vector = np.zeros(length)
        vector[row[f"{name}_index"]] = row[f"{name}_value"]
        return array(vector)

    support, pairs, lower = map(row.get, ("support_index", "pair_index", "interval_lower"))
    return Estimate(
        coef=dense("beta", draw.d_t),
        intercept=np.nan if row["intercept"] is None else row["intercept"],
        source_coef=dense(
            "theta", row.get("theta_length") or sum(X.shape[1] for X, _ in draw.sources)
        ),
        prediction=array(row.get("prediction")),
        support=None if support is None else array(np.isin(np.arange(draw.d_t), support)),
        pairs=None if pairs is None else {(j, k) for j, k in pairs},
        interval=None if lower is None else array([lower, row["interval_upper"]]).T,
        converged=row["converged"],
        details=json.loads(row["details"]),
        standard_error=array(row.get("standard_error")),
        extra=json.loads(row.get("extra") or "{}"),
    )


def _is_linear(estimate: Estimate, draw: Draw) -> bool:
    if estimate.coef is None or estimate.prediction is None:
        return False
    derived = linear_prediction(estimate, draw)
    return bool(np.abs(derived - estimate.prediction).max() <= _ROUNDING * np.abs(derived).max())


def _plain(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value)
    if not hasattr(value, "tolist"):
        raise TypeError(f"The estimate's extra holds a {type(value).__name__}, which is no data.")
    return value.tolist()
