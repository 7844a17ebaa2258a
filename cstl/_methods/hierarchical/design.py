"""The sources' rows in the target's columns, on one scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, reciprocal, standardised
from cstl._core.numerics.batches import batches
from cstl._core.numerics.columns import centre_of, gather
from cstl._methods.hierarchical.smooth import Warp
from cstl._types import Flags, Floats, Ints

_OTHER_UNIT = 2.5  # a ratio of two responses' spreads
MOST_SMOOTH = 128  # columns
_QUANTILE_ROWS = 4000
_BLOCK = 2**18  # cells


class Source(NamedTuple):
    data: Dataset
    Z: Floats  # the standardised columns, then the warped ones that bend; all centred
    U: Floats  # the warped columns
    centre: Floats  # what was taken from each column of Z, without the column map's shift
    has: Flags  # for each column of Z. One that the source lacks is zero, also in U.
    y_unit: float


@dataclass(frozen=True)
class SourceDesign:
    sources: list[Source]
    columns: Ints  # those of the target that vary in some source
    scale: Floats  # by which each was divided
    rows: Floats  # how many rows measured each
    y_unit: float  # that of a typical source
    warp: Warp | None
    smooth_columns: Ints  # of the target


def varying_columns(column_map: ColumnMap, fit_intercept: bool) -> Flags:
    """Those of the target's columns about which a source can teach something."""
    data = column_map.data
    if not data.n or data.likelihood.is_empty(data.y):
        return np.zeros(column_map.scale.size, bool)
    return (column_map.scale != 0) & (own_units(data, fit_intercept).spread[column_map.partner] > 0)


def fourth_moments(centred: Floats) -> Floats:
    """Each column's Σx⁴. Columns are scaled by the fourth root of its mean.

    The standard deviation would inflate a rare level or a heavy tail, and so expect of it a far
    larger effect than of other columns.
    """
    squares = centred**2
    return np.einsum("ij,ij->j", squares, squares)


def differ_in_unit(spread: float, other: float) -> bool:
    """Whether two responses' spreads differ by more than those of populations do."""
    return not other / _OTHER_UNIT < spread < other * _OTHER_UNIT


def unit_ratio(spread: float, other: float) -> float:
    """The ratio of two responses' spreads, or 1 if a difference in their units explains it."""
    return 1.0 if differ_in_unit(spread, other) else spread / other


def design_of(
    maps: Sequence[ColumnMap], fit_intercept: bool, nonlinear: bool, straight: Sequence[int] = ()
) -> SourceDesign:
    """Each source's columns centred by its own means, and divided by one scale for all sources.

    The `straight` columns are left out of any smooth part.
    """
    has = np.array([varying_columns(column_map, fit_intercept) for column_map in maps])
    columns = np.flatnonzero(has.any(axis=0))
    has = has[:, columns]
    sizes = np.array([column_map.data.n for column_map in maps])
    domains = [own_units(column_map.data, fit_intercept) for column_map in maps]
    # A first scale, by which the fourth powers stay finite in any unit.
    spreads = [d.spread[m.partner] * np.abs(m.scale) for d, m in zip(domains, maps, strict=True)]
    rough = np.max(has * np.array(spreads)[:, columns], axis=0)
    blocks = []
    centres = []
    fourth = np.zeros(columns.size)
    for column_map, domain, is_present in zip(maps, domains, has, strict=True):
        partner = column_map.partner[columns] % column_map.data.d
        factor = column_map.scale[columns] * is_present / rough
        Z = gather(domain.X, np.arange(domain.n), partner, domain.x_offset, np.ones(domain.d))
        Z *= factor
        fourth += sum(fourth_moments(Z[part]) for part in batches(len(Z), _rows_at_once(Z)))
        blocks.append(Z)
        centres.append(domain.x_offset[partner] * factor)
    norms = (fourth / (sizes @ has)) ** 0.25
    for Z, centre in zip(blocks, centres, strict=True):
        Z /= norms
        centre /= norms
    scale = rough * norms

    y_spreads = np.array([standardised(domain).y_unit for domain in domains])
    y_unit = float(np.median(y_spreads))
    sources = [
        Source(
            column_map.data, Z, Z[:, :0], centre, is_present, spread / unit_ratio(spread, y_unit)
        )
        for column_map, Z, centre, is_present, spread in zip(
            maps, blocks, centres, has, y_spreads, strict=True
        )
    ]
    warp, smooth = None, columns[:0]
    if nonlinear and (may_bend := ~np.isin(columns, straight)).any():
        smooth = columns[chosen := _most_correlated(sources, may_bend)]
        raw = [column_map.converted(smooth) for column_map in maps]
        step = 1 + sizes.sum() // _QUANTILE_ROWS
        seen = [
            np.where(is_present, X[::step], np.nan)
            for X, is_present in zip(raw, has[:, chosen], strict=True)
        ]
        warp = Warp.fitted(np.vstack(seen), columns.size <= MOST_SMOOTH)
        sources = [
            _with_warped(
                source, warp(X) * source.has[chosen], source.has[chosen], warp, fit_intercept
            )
            for source, X in zip(sources, raw, strict=True)
        ]
    return SourceDesign(sources, columns, scale, sizes @ has, y_unit, warp, smooth)


def _rows_at_once(X: Floats) -> int:
    return 1 + _BLOCK // X.shape[1]


def _most_correlated(sources: list[Source], is_eligible: Flags) -> Ints:
    """The columns that are most correlated with the response.

    Among hundreds of columns, distances say little and cost much.
    """
    strength = np.zeros(sources[0].Z.shape[1])
    for source in sources:
        y = source.data.linear_response()
        strength += ((y - y.mean()) @ source.Z * reciprocal(y.std(keepdims=True))) ** 2 / y.size
    order = np.argsort(-strength, kind="stable")
    return np.sort(order[is_eligible[order]][:MOST_SMOOTH])


def _with_warped(source: Source, U: Floats, has: Flags, warp: Warp, fit_intercept: bool) -> Source:
    centre = centre_of(U[:, warp.bent], fit_intercept)
    return source._replace(
        Z=np.hstack([source.Z, U[:, warp.bent] - centre]),
        U=U,
        centre=np.append(source.centre, centre),
        has=np.append(source.has, has[warp.bent]),
    )
