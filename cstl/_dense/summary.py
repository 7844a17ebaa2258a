"""What the sources say about the target's columns. It is worked out once for all of its folds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cstl._data.dataset import Dataset
from cstl._data.domain import Domain, own_units, reciprocal
from cstl._data.matching import match_columns
from cstl._data.sources import Sources
from cstl._dense.ridge import Ridge
from cstl._lasso.selection import tuned_lasso
from cstl._types import Floats, Ints

_OTHER_UNIT = 20.0  # a larger ratio of both spreads and quartile ranges is no sampling effect
_LOOKED_AT = 100  # rows, for the quartiles


@dataclass(frozen=True)
class Summary:
    """Coefficients of the shared columns, for a standardised response and the target's units."""

    shared: Ints  # the target's columns that some source has
    rows: Floats  # for each of them, the source rows that measured it...
    spread: Floats  # ...and its spread within those domains
    ridge: Floats  # of all sources pooled
    lasso: Floats
    ridges: Floats  # a row for each source, zero for one that has nothing to say
    lassos: Floats
    directions: Floats  # the pooled design's singular vectors, as columns
    learnt: Floats  # how well the sources determine each, from 0 to 1


class _Matched(NamedTuple):
    position: int
    data: Dataset
    domain: Domain
    places: Ints  # in the source, of each shared column; -1 where it has none
    unit: Floats  # turns each into the target's unit; 0 where it has none


def summarise(target: Dataset, sources: Sources, fit_intercept: bool, seed: int) -> Summary | None:
    """None if no source has both a column of the target and a response that varies."""
    matched = []
    for position, data in enumerate(sources):
        places, domain = match_columns(target, data), own_units(data, fit_intercept)
        if domain.y_spread and domain.spread[places[places >= 0]].any():
            unit = _units(target, data, places, fit_intercept)
            matched.append(_Matched(position, data, domain, places, unit))
    if not matched:
        return None
    key = fit_intercept, seed, *(m.places.tobytes() + m.unit.tobytes() for m in matched)
    count = len(sources.members)
    return sources.remembered(key, lambda: _summarise(matched, count, fit_intercept, seed))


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


def _summarise(matched: list[_Matched], count: int, fit_intercept: bool, seed: int) -> Summary:
    shared = np.flatnonzero(sum(m.unit for m in matched))
    matched = [m._replace(places=m.places[shared], unit=m.unit[shared]) for m in matched]
    rows = np.sum([m.data.n * (m.unit > 0) for m in matched], axis=0, dtype=float)
    squares = sum(m.data.n * (m.domain.spread[m.places] * m.unit) ** 2 for m in matched)
    spread = np.sqrt(squares / rows)
    factor = reciprocal(spread)

    ends = np.cumsum([m.data.n for m in matched])
    X, y = np.empty((ends[-1], shared.size)), np.empty(ends[-1])
    ridges, lassos = np.zeros((2, count, shared.size))
    for m, end in zip(matched, ends, strict=True):
        own = Dataset(X[end - m.data.n : end], y[end - m.data.n : end])
        varies = m.domain.spread[m.places] > 0
        np.multiply(m.domain.columns(m.places % m.data.d), m.unit * factor * varies, out=own.X)
        own.y[:] = m.domain.response / m.domain.y_spread
        ridge = Ridge(own.X, own.y, fit_intercept)
        ridges[m.position] = ridge.coef * factor
        if np.count_nonzero(m.unit) == m.data.d:  # then the sparse model needs this Lasso too
            coef = tuned_lasso(m.data, seed, fit_intercept).least_error.coef
            lassos[m.position] = coef[m.places] * reciprocal(m.unit) / m.domain.y_spread
        else:
            lassos[m.position] = tuned_lasso(own, seed, fit_intercept).least_error.coef * factor
        if len(matched) > 1:  # a source that is mostly noise must not dilute the others
            for values in (own.X, own.y):
                values /= np.sqrt(max(ridge.error, 1e-6))

    lasso = lassos[matched[0].position]
    if len(matched) > 1:
        ridge = Ridge(X, y, fit_intercept * len(matched))
        lasso = tuned_lasso(Dataset(X, y), seed, fit_intercept).least_error.coef * factor
    pooled = ridge.coef * factor, lasso
    return Summary(
        shared, rows, spread, *pooled, ridges, lassos, ridge.spectrum.right(), ridge.learnt
    )
