"""Rows that a source shares with the target, and which would make it look better than it is."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.util import hash_array
from scipy.special import bdtrc

from cstl._io.names import folded
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Flags, Floats, Ints

_COMPARED, _WEIGHED = 200, 30  # columns
_JUDGED, _VOTERS = 100, 10  # rows
_CHANCE_OF_ROW, _CHANCE_OF_ALL = 1e-4, 1e-5
_RARE = 3  # rows with one value


class Overlap(NamedTuple):
    """Equal rows have equal keys."""

    target_keys: Ints
    source_keys: Ints

    @classmethod
    def none(cls, target: UncodedTable, source: UncodedTable) -> Self:
        return cls(np.arange(target.n), target.n + np.arange(source.n))

    @property
    def may_be_chance(self) -> bool:
        """Whether some of the equal rows may be, as rows repeat within each table too."""
        return all(np.unique(keys).size < 0.9 * keys.size for keys in self)

    def copies(self, target_rows: Ints | slice = slice(None)) -> Flags:
        """The source's rows that equal those: all, or one for each if chance repeats rows."""
        wanted = pd.Series(self.target_keys[target_rows])
        keys = pd.Series(self.source_keys)
        if not self.may_be_chance:
            return keys.isin(wanted).to_numpy()
        return (keys.groupby(keys).cumcount() < keys.map(wanted.value_counts())).to_numpy()


def find_overlap(target: UncodedTable, source: UncodedTable) -> Overlap:
    """Equal rows count only where chance cannot explain them: each by itself, or their number."""
    y = _hashed(np.concatenate([target.observed, source.observed]))
    near = np.flatnonzero(np.isin(y[target.n :], y[: target.n]))
    candidates = source.rows(near) if 4 * near.size < source.n else source
    for pairs, choices in _pairings(target, source, near) if near.size else ():
        if not np.isin(_keys(target, pairs, 0), _keys(candidates, pairs, 1)).any():
            continue
        columns = [y, *(np.concatenate([_column(target, j), _column(source, k)]) for j, k in pairs)]
        ours, theirs = np.split(_combined(columns), [target.n])
        equal = np.flatnonzero(np.isin(ours, theirs))
        if _are_too_many(ours, theirs):
            return Overlap(ours, theirs)
        cells = np.column_stack(columns[:_WEIGHED])
        least = np.log(target.n * source.n / _CHANCE_OF_ROW)
        ties = [_tie_rate(column) for column in np.unique(cells, axis=0).T]
        sure = [row for row in equal[:_JUDGED] if _surprise(cells, ties, row, choices) > least]
        if sure:
            return Overlap(np.where(np.isin(ours, ours[sure]), ours, np.arange(target.n)), theirs)
    return Overlap.none(target, source)


def _keys(table: UncodedTable, pairs: list[tuple[int, int]], side: int) -> Ints:
    return _combined([_hashed(table.observed), *(_column(table, pair[side]) for pair in pairs)])


def _combined(columns: list[np.ndarray]) -> Ints:
    keys = np.zeros_like(columns[0])
    for column in columns:
        keys = 31 * keys + column
    return keys.view(np.int64)


def _pairings(
    target: UncodedTable, source: UncodedTable, near: Ints
) -> Iterator[tuple[list[tuple[int, int]], int]]:
    """Ways to pair the columns, each with the number of partners that a column was chosen from."""
    place = {name: k for k, name in enumerate(source.predictors)}
    by_name = [(j, place[name]) for j, name in enumerate(target.predictors) if name in place]
    widths = len(target.predictors), len(place)
    if 2 * len(by_name) <= min(widths):  # a copy may have been renamed
        if widths[0] == widths[1]:
            yield [(j, j) for j in range(0, widths[0], 1 + widths[0] // _COMPARED)], 1
        if by_value := _paired_by_value(target, source, near):
            yield by_value, widths[1]
    if by_name:
        yield by_name[:: 1 + len(by_name) // _COMPARED], 1


def _paired_by_value(
    target: UncodedTable, source: UncodedTable, near: Ints
) -> list[tuple[int, int]]:
    """The columns that agree in the pairs of rows with one response and the most rare values."""
    tables = target, source.rows(near[:5000])
    sides = [
        np.column_stack([_column(t, j) for j in range(min(len(t.predictors), 10 * _COMPARED))])
        for t in tables
    ]
    long = []
    for table, cells in zip(tables, sides, strict=True):
        keys = pd.DataFrame(
            {
                "key": (31 * cells + _hashed(table.observed)[:, None]).ravel(),
                "row": np.arange(table.n).repeat(cells.shape[1]),
            }
        )
        keys = keys.drop_duplicates()
        long.append(keys[keys["key"].map(keys["key"].value_counts()) <= _RARE])
    shared = long[0].merge(long[1], on="key").value_counts(["row_x", "row_y"])[:_VOTERS]
    if shared.empty:
        return []
    ours, theirs = np.transpose(shared.index[shared > shared.max() / 2].tolist())
    votes = np.mean(sides[0][ours, :_COMPARED, None] == sides[1][theirs, None], axis=0)
    pairs = {int(votes[j].argmax()): j for j in range(len(votes)) if votes[j].max() > 0.8}
    return [(j, k) for k, j in pairs.items()]


def _are_too_many(ours: Ints, theirs: Ints) -> bool:
    """By chance, a row is found in the source about as often as one of the source's own is."""
    counts = [np.unique(keys, return_counts=True)[1] for keys in (ours, theirs)]
    rates = [
        (count @ count - count.sum()) / max(count.sum() ** 2 - count.sum(), 1) for count in counts
    ]
    repeated = (counts[1][counts[1] > 1].sum() + 2) / (theirs.size + 2)
    chance = max(repeated, -np.expm1(-theirs.size * np.sqrt(rates[0] * rates[1])))
    return bool(bdtrc(np.isin(ours, theirs).sum() - 1, ours.size, chance) < _CHANCE_OF_ALL)


def _tie_rate(column: np.ndarray) -> float:
    """The chance that two rows agree in it. With no tie at all, that is nearly none."""
    counts = np.unique(column, return_counts=True)[1]
    return float((counts @ counts - column.size + 1) / column.size**2)


def _surprise(cells: np.ndarray, ties: list[float], row: int, choices: int) -> float:
    """Minus the log of the chance that another row agrees with this one in all its cells.

    Each column counts given the earlier one that best predicts it, as age does its square.
    """
    agrees = (cells == cells[row]).astype(np.float32)
    together = agrees.T @ agrees - agrees.all(axis=1).sum()  # the equal rows themselves aside
    alone = together.diagonal() / len(cells) + np.minimum(ties, 1 / len(cells))
    given = np.triu((together + alone) / (together.diagonal()[:, None] + 1), 1)
    surprises = -np.log(np.maximum(alone, given.max(axis=0)))
    return float(surprises[0] + np.maximum(surprises[1:] - np.log(choices), 0).sum())


def _column(table: UncodedTable, index: int) -> np.ndarray:
    """Hashed. The numbers come first, and then the categories."""
    if index < len(table.names):
        return _hashed(table.X[:, index])
    codes, levels = pd.factorize(list(table.categories.values())[index - len(table.names)])
    return hash_array(np.array([*map(folded, levels), ""], object))[codes]


def _hashed(values: Floats) -> np.ndarray:
    """To about twelve digits, as a copy may have passed through a spreadsheet."""
    fractions, exponents = np.frexp(np.nan_to_num(values, nan=np.pi))
    return hash_array(np.ldexp(np.round(fractions, 12), exponents) + 0.0)
