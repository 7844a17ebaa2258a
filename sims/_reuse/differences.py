"""Whether two fits are the same, beyond the rounding of two machines."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sims._regression.columns import ERRORS, SPARSE_FIELDS, VECTORS
from sims._store.schema import ESTIMATE_FIELDS, VALUE_PARTS, Row, outputs_of

_ERRORS = ERRORS[:2]  # which also show a change in the test rows
COMPARED_COLUMNS = ["status", "lacks", "details", *_ERRORS, *dict(ESTIMATE_FIELDS)]
_RELATIVE, _ABSOLUTE = 1e-7, 1e-13


def differences(stored: Row, fresh: Row) -> dict[str, str]:
    """For each field that differs, the words that say how. Those of the estimate come first."""
    if stored["status"] != fresh["status"]:
        cause = f" ({fresh['error'].splitlines()[0]})" if fresh.get("error") else ""
        return {"status": f"the status {fresh['status']}{cause}, where it was {stored['status']}"}
    before, after = outputs_of(stored), outputs_of(fresh)
    if before.keys() != after.keys():
        return {"outputs": "other estimates by name"}
    return {
        f"{field} {output}".strip(): f"{words} in {output}" if output else words
        for output in before
        for field, words in _differences(before[output], after[output]).items()
    }


def _differences(stored: Row, fresh: Row) -> dict[str, str]:
    then, now = dict(_fields(stored)), dict(_fields(fresh))
    if stored.get("lacks"):
        then = {name: value for name, value in then.items() if name in ("coef", *_ERRORS)}
    return {
        name: f"{name} = {now[name]:.6g}, where it was {value:.6g}"
        if isinstance(value, float) and isinstance(now.get(name), float)
        else f"another {name}"
        for name, value in then.items()
        if not is_same(value, now.get(name))
    }


def is_incidental(field: str) -> bool:
    """Whether it is something that a method reports of itself, such as a time."""
    return field.startswith(("details.", "extra."))


def _fields(row: Row) -> Iterator[tuple[str, Any]]:
    named = row.get("values") or ()
    for value in named:
        yield from ((f"{part} of {value['name']}", value.get(part)) for part in VALUE_PARTS)
    yield "set of named values", " ".join(sorted(value["name"] for value in named))
    for vector, name in VECTORS.items():
        indices = row.get(f"{vector}_index")
        values = row.get(f"{vector}_value")
        yield name, None if values is None else _Sparse(zip(indices or (), values, strict=True))
    for column in (*dict(ESTIMATE_FIELDS), *_ERRORS):
        if column not in ("extra", "values") and column not in dict(SPARSE_FIELDS):
            yield column, row.get(column)
    for column in ("details", "extra"):
        yield from ((f"{column}.{k}", v) for k, v in json.loads(row.get(column) or "{}").items())


class _Sparse(dict[int, float]):
    """A vector whose absent entries are zero."""


def is_same(left: Any, right: Any) -> bool:
    """Numbers are the same to rounding, relative to the largest one of their array."""
    if isinstance(left, _Sparse) and isinstance(right, _Sparse):
        indices = left.keys() | right.keys()
        left, right = ([vector.get(j, 0.0) for j in indices] for vector in (left, right))
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(is_same(left[k], right[k]) for k in left)
    if left is None or right is None or isinstance(left, str):
        return left == right
    with suppress(TypeError, ValueError):
        a, b = np.asarray(left, float), np.asarray(right, float)
        tolerance = _RELATIVE * np.abs(a[np.isfinite(a)]).max(initial=0) + _ABSOLUTE
        return a.shape == b.shape and np.allclose(a, b, 0, tolerance, equal_nan=True)
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return len(left) == len(right) and all(map(is_same, left, right))
    return False
