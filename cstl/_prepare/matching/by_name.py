"""Matching by exact names alone."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cstl._core.data.column_map import ColumnMap, Match
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, reciprocal
from cstl._io.names import Names
from cstl._types import Floats, Ints

_OTHER_UNIT = 20.0  # a larger ratio of both spreads and quartile ranges is no sampling effect
_LOOKED_AT = 100  # rows, for the quartiles


def map_by_name(target: Dataset, source: Dataset, fit_intercept: bool) -> ColumnMap:
    places = match_columns(target, source)
    scale = (places >= 0).astype(float)
    if source.n and not source.schema.is_in_targets_file:
        scale = _units(target, source, places, fit_intercept)
    zeros = np.zeros(target.d)
    ours, theirs = target.names, source.names
    matches = [Match(ours[j], theirs[places[j]], 1.0, scale[j], 0.0) for j in np.flatnonzero(scale)]
    entries = (
        [(j, places[j], 1.0) for j in np.flatnonzero(scale).tolist()] if source.effects else []
    )
    return ColumnMap(source, places, scale, zeros, zeros + 1, zeros, matches, entries)


def respellings(ours: Names, theirs: Names) -> dict[str, str]:
    """For each of their names, ours if it differs only in letter case or spaces."""
    return {n: ours.spelling(n) if len(theirs.matches(n.upper())) == 1 else n for n in theirs}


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


def _units(target: Dataset, source: Dataset, places: Ints, fit_intercept: bool) -> Floats:
    """1, or a power of ten for a column that is plainly in another unit, as g beside kg."""

    def sizes(data: Dataset) -> Floats:
        # One huge value changes a column's spread, but not its quartiles.
        low, high = np.quantile(data.X[:: 1 + data.n // _LOOKED_AT], [0.25, 0.75], axis=0)
        return np.array([own_units(data, fit_intercept).spread, high - low])

    ratios = sizes(target) * reciprocal(
        source.remembered("sizes", lambda: sizes(source))[:, places]
    )
    powers = np.log10(np.where(ratios > 0, ratios, 1.0))
    is_other = (np.abs(powers) > np.log10(_OTHER_UNIT)).all(axis=0)
    return np.where(is_other, 10 ** np.round(powers[0]), 1.0) * (places >= 0)


def _texts(data: Dataset) -> list[str]:
    """A label that was 3 in one table may have been read as '3' from another."""
    return list(map(str, data.labels or ()))
