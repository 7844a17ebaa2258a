"""What an estimate is compared with, wherever the draw holds it."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sims._common.labels import aligned, labels_of
from sims._contracts import Draw, Estimate, Floats


class SelectionCounts(NamedTuple):
    selected: int
    true: int
    both: int


def true_value(draw: Draw, name: str) -> float | None:
    """The truth of that name, or None unless it is one number."""
    if type(value := draw.truth.get(name)) is float:
        return value
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, Real) else None


def responses(draw: Draw) -> Floats | None:
    """The responses that are to be predicted."""
    if draw.test is not None:
        return draw.test[1]
    given = draw.truth.get("prediction")
    return None if given is None else np.ravel(np.asarray(given, float))


def response_labels(draw: Draw) -> Any:
    """Those of the responses that are to be predicted, or None."""
    if draw.test is not None:
        return vars(draw).get("_test_rows")
    given: Any = draw.truth.get("prediction")
    return given.index if hasattr(given, "iloc") else None


def feature_labels(draw: Draw) -> Any:
    """Those of the target's columns or of `beta`, or None."""
    return vars(draw).get("_features")


def selection_counts(estimate: Estimate, draw: Draw) -> SelectionCounts | None:
    """None unless something is selected and the true selection is known."""
    selected = estimate.support
    if selected is None or (draw.beta is None and "support" not in draw.truth):
        return None
    if "support" in draw.truth:
        true = draw.truth["support"]
        if labels_of(true) is not None and np.asarray(true).dtype == bool and draw.d_t:
            true = aligned(true, feature_labels(draw), "The true support", absent=False)
        true = as_selection(true, "The true support")
    else:
        true = draw.beta != 0
    if isinstance(selected, np.ndarray) and isinstance(true, np.ndarray):
        if selected.shape != true.shape:
            raise ValueError(
                f"The support has shape {selected.shape}, and the true one {true.shape}."
            )
        count = np.count_nonzero
        return SelectionCounts(int(count(selected)), int(count(true)), int(count(selected & true)))
    selected, true = _members(selected), _members(true)
    if len({type(member) for member in selected | true}) > 1:
        raise ValueError("The support and the true one must both use indices, or both use names.")
    return SelectionCounts(len(selected), len(true), len(selected & true))


def as_selection(given: Any, what: str) -> Any:
    """An array of booleans, or else a set of indices, names, or tuples of them such as edges."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"{what} must be booleans, or a collection of indices or names.")
    items = given if hasattr(given, "dtype") or hasattr(given, "dtypes") else list(given)
    array = np.array(items)
    if array.dtype == bool:
        array.flags.writeable = False
        return array
    members = {_member(item, what) for item in (items if type(items) is list else array.tolist())}
    if len(members) < len(array):
        raise ValueError(f"{what} names an entry twice. If these are flags, give them as booleans.")
    return members


def _member(item: Any, what: str) -> Any:
    item = item.tolist() if hasattr(item, "tolist") else item
    if isinstance(item, list | tuple):
        return tuple(_member(part, what) for part in item)
    if isinstance(item, str):
        return item
    if not isinstance(item, int | float) or item % 1:
        raise ValueError(f"{what} holds {item!r}, which is no boolean, index or name.")
    return int(item)


def _members(selection: Any) -> set[Any]:
    if not isinstance(selection, np.ndarray):
        return selection
    places = np.argwhere(selection).tolist()
    return {place[0] if selection.ndim == 1 else tuple(place) for place in places}
