"""A dataset's columns as its user knows them: numbers, two-valued columns and categories."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.schema import GAP
from cstl._types import Flags, Floats, Ints

NUMBER, BINARY, CATEGORY = range(3)
_FEW = 4  # rows
_MOST_ROWS, _BLOCK = 1000, 2**18  # the second in cells


class Moments(NamedTuple):
    mean: Floats
    spread: Floats
    skew: Floats
    kurtosis: Floats
    low: Floats
    high: Floats
    is_whole: Flags
    has_two_values: Flags
    is_mostly_constant: Flags  # all but a few rows hold its least or its greatest value

    @classmethod
    def unknown(cls, count: int) -> "Moments":
        """A column without a spread gives no evidence, so that names alone decide."""
        zeros, yes = np.zeros(count), np.ones(count, bool)
        return cls(zeros, zeros, zeros, zeros, zeros, zeros, yes, ~yes, yes)

    def at(self, index: Ints) -> "Moments":
        return Moments._make(field[index] for field in self)


class Level(NamedTuple):
    text: str
    share: float
    code: int  # its place among all the levels of its category


@dataclass(frozen=True)
class Variables:
    """Plain columns come first, and keep their positions. Bare coefficients have only names."""

    X: Floats  # some of the rows, if any. A text column stands as the indicator of its last level.
    rows: slice  # which
    n: int  # the rows on which the moments rest
    names: list[str]
    descriptions: dict[str, str]
    kinds: Ints
    moments: Moments  # of X
    levels: dict[int, list[Level]]  # of the text columns, gaps aside
    gaps: dict[int, Level]
    correlations: Floats | None = None  # in the place of rows

    @property
    def n_plain(self) -> int:
        return len(self.names) - len(self.levels)

    def level_texts(self, variable: int) -> list[str]:
        """A column of two numbers has those as its levels, and one of many has none."""
        if variable in self.levels:
            return [level.text for level in self.levels[variable]]
        ends = self.moments.low[variable], self.moments.high[variable]
        return [] if self.kinds[variable] == NUMBER else [f"{end:g}" for end in ends]


class ColumnSummary(NamedTuple):
    """What a saved model keeps of its columns, so that they can be matched without rows."""

    n: int
    moments: Moments
    correlations: Floats | None
    descriptions: dict[str, str]
    digest: float  # by which the same rows are known again


@dataclass(frozen=True, eq=False, kw_only=True)
class Summarised(Dataset):
    """A source that is a saved model. `shares` has those of each category's levels."""

    summary: ColumnSummary
    shares: list[Floats]
    centre: Floats  # the mean of each column of its design, after any logarithm


def variables_of(data: Dataset) -> Variables:
    return data.remembered("variables", lambda: _describe(data))


def _describe(data: Dataset) -> Variables:
    rows = slice(None, None, 1 + max(data.n - 1, 0) // _MOST_ROWS)
    n_plain = data.d - sum(len(category.levels) - 1 for category in data.categories)
    names = list(map(str, data.names if data.labels is None else data.labels))[:n_plain]
    levels: dict[int, list[Level]] = {}
    gaps: dict[int, Level] = {}
    X, indicators = data.X[rows, :n_plain], []
    for variable, (name, texts, codes) in enumerate(data.categories, n_plain):
        if isinstance(data, Summarised):
            shares = data.shares[variable - n_plain].tolist()
        else:
            shares = [float(np.mean(codes[rows] == code)) for code in range(len(texts))]
        every = list(map(Level, texts, shares, range(len(texts))))
        levels[variable] = [level for level in every if level.text != GAP] or every
        if GAP in texts:
            gaps[variable] = every[texts.index(GAP)]
        indicators.append(codes[rows] == levels[variable][-1].code)
        names.append(name)
    X = np.column_stack([X, *indicators]) if indicators else X
    if isinstance(data, Summarised):
        n, moments, correlations, descriptions, _ = data.summary
        n = min(n, _MOST_ROWS)  # its moments rest on no more
    else:
        n = len(X)
        correlations = None
        descriptions = data.schema.descriptions
        moments = _moments_by_blocks(X) if n else Moments.unknown(len(names))
    kinds = np.where(moments.has_two_values, BINARY, NUMBER)
    for variable, its_levels in levels.items():
        kinds[variable] = BINARY if len(its_levels) == 2 else CATEGORY
    return Variables(X, rows, n, names, descriptions, kinds, moments, levels, gaps, correlations)


def _moments_by_blocks(X: Floats) -> Moments:
    step = 1 + _BLOCK // len(X)
    blocks = (X[:, j : j + step] for j in range(0, X.shape[1], step))
    return Moments(*map(np.concatenate, zip(*map(_moments, blocks), strict=True)))


def _moments(X: Floats) -> Moments:
    mean = X.mean(axis=0)
    low = X.min(axis=0)
    high = X.max(axis=0)
    width = np.where(high > low, high - low, np.inf)
    scaled = (X - mean) / width  # so that no power overflows
    squares = scaled**2
    second = squares.mean(axis=0)
    variance = np.where(second > 0, second, 1.0)
    third, fourth = (np.einsum("ij,ij->j", squares, v) / len(X) for v in (scaled, squares))
    # No other distribution on an interval has so large a variance.
    is_two = np.isclose(second, (mean - low) / width * (high - mean) / width, 1e-9, 0) & (
        high > low
    )
    spread = np.sqrt(second) * (high - low)
    is_whole = (X[:40] % 1 == 0).all(axis=0)
    apart = np.minimum(np.count_nonzero(low < X, axis=0), np.count_nonzero(high > X, axis=0))
    shape = third / variance**1.5, fourth / variance**2
    return Moments(
        mean, spread, *shape, low, high, is_whole, is_two, apart <= min(_FEW, len(X) / 5)
    )
