"""Which column of a source is which column of the target."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cstl._data.dataset import Dataset
from cstl._types import Ints


def match_columns(target: Dataset, source: Dataset) -> Ints:
    """For each target column, its place in the source or -1.

    Labels decide if both have them. Otherwise equally many columns match by position.
    """
    if target.labels == source.labels or target.labels is None or source.labels is None:
        return np.arange(target.d) if source.d == target.d else np.full(target.d, -1)
    place = {label: j for j, label in enumerate(_texts(source))}
    shared = place.keys() & _texts(target)
    for data in (target, source):
        counts = Counter(_texts(data))
        if repeated := sorted(label for label in shared if counts[label] > 1):
            raise ValueError(f"The {data.title} repeats a column name: {repeated[0]!r}.")
    return np.array([place.get(label, -1) for label in _texts(target)])


def in_target_order(target: Dataset, source: Dataset, method: str) -> Dataset:
    """The source with the target's columns. It must have exactly those."""
    places = match_columns(target, source)
    if source.d == target.d and places.min() >= 0:
        is_ordered = (places == np.arange(target.d)).all()
        return source if is_ordered else replace(source, X=source.X[:, places])
    needs = f"{method} needs the same features in the target and the {source.title}"
    unmatched = sorted(set(_texts(target)) ^ set(_texts(source)))
    if target.labels and source.labels and unmatched:
        more = f" and {len(unmatched) - 5} more" if len(unmatched) > 5 else ""
        raise ValueError(f"{needs}, but only one has {', '.join(unmatched[:5])}{more}.")
    raise ValueError(f"{needs}, but they have {target.d} and {source.d}.")


def _texts(data: Dataset) -> list[str]:
    """A label that was 3 in one table may have been read as '3' from another."""
    return list(map(str, data.labels or ()))
