"""From matched columns of the user's tables to a map between the two designs."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from cstl._core.column_map import ColumnMap, Match
from cstl._core.dataset import Dataset
from cstl._core.notes import DataNote
from cstl._core.schema import Schema
from cstl._io.names import folded
from cstl._messages import InputError, suggestion
from cstl._prepare.matching.levels import are_unrelated, paired_levels, same_levels
from cstl._prepare.matching.told import ToldPair
from cstl._prepare.matching.variables import BINARY, NUMBER, Level, Variables

Combination = tuple[tuple[tuple[int, float], ...], float]  # of columns with weights, and a constant
_IMPLAUSIBLE = 10.0  # a ratio of spreads


class Assembly:
    def __init__(
        self, target: Dataset, source: Dataset, ours: Variables, theirs: Variables
    ) -> None:
        self._width, self._source, self._ours, self._theirs = target.d, source, ours, theirs
        self._found: dict[int, tuple[Combination, float, float]] = {}  # by column of the target
        self._by_level: dict[int, dict[int, tuple[Combination, float, float]]] = defaultdict(dict)
        self._matches: list[Match] = []
        self._exact: set[int] = set()  # the categories whose levels are paired by their text alone

    def add_same(self, j: int, k: int) -> None:
        """Two columns that are one, with the same unit or the same levels."""
        ours, theirs = self._ours, self._theirs
        match = Match(ours.names[j], theirs.names[k], 1.0)
        if j not in ours.levels:
            self._found[j] = (((k, 1.0),), 0.0), 1.0, 0.0
            self._matches.append(match._replace(scale=1.0, shift=0.0))
            return
        self._exact.add(j)
        pairs = sorted(same_levels(ours.levels[j], theirs.levels[k]).items())
        self._add_levels(match, j, k, pairs, 1.0, 0.0)

    def add(
        self,
        j: int,
        k: int,
        probability: float,
        scale: float,
        shift: float,
        factor_mean: float,
        factor_variance: float,
        level: tuple[int, float] | None,
        told: ToldPair | None,
    ) -> None:
        """`level` is the one of a category that the other column marks, and its sign."""
        ours, theirs = self._ours, self._theirs
        match = Match(ours.names[j], theirs.names[k], probability)
        if j not in ours.levels and k not in theirs.levels:
            if told and not np.isnan(told.scale):
                scale, shift, factor_mean, factor_variance = (
                    told.scale,
                    float(np.nan_to_num(told.shift)),
                    1.0,
                    0.0,
                )
                self._question(match, j, k, scale)
            self._found.setdefault(j, ((((k, scale),), shift), factor_mean, factor_variance))
            self._matches.append(match._replace(scale=scale, shift=shift))
            return
        own, other = _levels(ours, j), _levels(theirs, k)
        if told and told.levels:
            pairs, factor_mean, factor_variance = _told_levels(told, own, other), 1.0, 0.0
        elif ours.kinds[j] == theirs.kinds[k] == BINARY:
            pairs = [(0, int(scale < 0)), (1, int(scale > 0))]
            if not told and j in ours.levels and k in theirs.levels and are_unrelated(own, other):
                pairs = []
        elif level:
            place, sign = level
            pair = place, int(sign > 0)
            pairs = [pair[::-1] if ours.kinds[j] == BINARY else pair] * (abs(sign) > 0.3)
        else:
            pairs = sorted(paired_levels(own, other).items())
        self._add_levels(match, j, k, pairs, factor_mean, factor_variance)

    def _add_levels(
        self,
        match: Match,
        j: int,
        k: int,
        pairs: list[tuple[int, int]],
        factor_mean: float,
        factor_variance: float,
    ) -> None:
        ours, theirs = self._ours, self._theirs
        own, other = _levels(ours, j), _levels(theirs, k)
        text = "; ".join(f"{own[a].text}={other[b].text}" for a, b in pairs)
        self._matches.append(match._replace(levels=text))
        sums: dict[int, list[Combination]] = defaultdict(list)
        for a, b in pairs:
            sums[a].append(_indicator(other[b]))
        for a, parts in sums.items():
            self._by_level[j].setdefault(a, (_sum(parts), factor_mean, factor_variance))
        if j in ours.gaps and k in theirs.gaps and ours.gaps[j].weight > 0:
            self._found.setdefault(
                ours.gaps[j].columns[0], (_indicator(theirs.gaps[k]), factor_mean, factor_variance)
            )

    def column_map(self) -> ColumnMap:
        for j, found in self._by_level.items():
            self._settle_levels(j, found)
        partner = np.full(self._width, -1)
        scale, shift, factor_mean, factor_variance = np.zeros((4, self._width))
        sums: dict[Combination, int] = {}
        for j, ((weights, shift[j]), factor_mean[j], factor_variance[j]) in self._found.items():
            if len(weights) == 1:
                ((partner[j], scale[j]),) = weights
            elif weights:
                partner[j], scale[j] = self._source.d + sums.setdefault((weights, 0), len(sums)), 1
        data = self._source
        if sums:
            data = data.remembered(("sums", *sums), lambda: _with_sums(self._source, list(sums)))
        return ColumnMap(data, partner, scale, shift, factor_mean, factor_variance, self._matches)

    def _settle_levels(self, j: int, found: dict[int, tuple[Combination, float, float]]) -> None:
        own = _levels(self._ours, j)
        left = [a for a in range(len(own)) if a not in found]
        if len(left) == 1 and j not in self._exact:  # the rest, then
            parts, factor_means, factor_variances = zip(*found.values(), strict=True)
            found[left[0]] = (
                _scaled(_sum(list(parts)), -1.0, 1.0),
                min(factor_means),
                max(factor_variances),
            )
        for a, (indicator, factor_mean, factor_variance) in found.items():
            level = own[a]
            if (
                level.weight > 0
            ):  # the baseline has no column, and a lower code follows from the higher
                column = _scaled(indicator, 1 / level.weight, -level.constant / level.weight)
                self._found.setdefault(level.columns[0], (column, factor_mean, factor_variance))

    def _question(self, match: Match, j: int, k: int, scale: float) -> None:
        spreads = self._ours.moments.spread[j], abs(scale) * self._theirs.moments.spread[k]
        if max(spreads) > _IMPLAUSIBLE * min(spreads) > 0:
            warnings.warn(
                f"With the given scale of {scale:g}, {match.source_column} has a spread of "
                f"{spreads[1]:.3g}, but {match.target_column} has {spreads[0]:.3g}. "
                "An empty scale is learnt.",
                DataNote,
                stacklevel=2,
            )


def _levels(side: Variables, i: int) -> list[Level]:
    """A column of two numbers has those as its levels, and one of many has none."""
    if i in side.levels or side.kinds[i] == NUMBER:
        return side.levels.get(i, [])
    low, high = side.moments.low[i], side.moments.high[i]
    step = high - low
    return [
        Level(f"{low:g}", 0, (i,), -1 / step, high / step),
        Level(f"{high:g}", 0, (i,), 1 / step, -low / step),
    ]


def _told_levels(told: ToldPair, *sides: list[Level]) -> list[tuple[int, int]]:
    """A level that a fit's rows lack is passed over, unless none is known."""
    places = [{folded(level.text): i for i, level in enumerate(side)} for side in sides]
    pairs, unknown = [], []
    for item in filter(str.strip, told.levels.split(";")):
        cuts = [(folded(item[:i]), folded(item[i + 1 :])) for i, c in enumerate(item) if c == "="]
        known = [(places[0][a], places[1][b]) for a, b in cuts if a in places[0] and b in places[1]]
        pairs += known[:1]
        unknown += [item.strip()] * (not known)
    if unknown and all(sides):
        choices = [f"{a.text}={b.text}" for a in sides[0] for b in sides[1]]
        hint = suggestion(unknown[0], choices)
        message = f"{told.ours} and {told.theirs} have no levels {unknown[0]!r}. {hint}"
        if not pairs:
            raise InputError(f"{message} An empty cell is learnt.")
        warnings.warn(message, DataNote, stacklevel=2)
    return pairs


def _indicator(level: Level) -> Combination:
    return tuple((column, level.weight) for column in level.columns), level.constant


def _scaled(combination: Combination, factor: float, added: float) -> Combination:
    weights, constant = combination
    return tuple((column, factor * weight) for column, weight in weights), factor * constant + added


def _sum(parts: list[Combination]) -> Combination:
    total: dict[int, float] = defaultdict(float)
    for weights, _ in parts:
        for column, weight in weights:
            total[column] += weight
    return tuple(item for item in sorted(total.items()) if item[1]), sum(part[1] for part in parts)


def _with_sums(source: Dataset, sums: list[Combination]) -> Dataset:
    columns = [sum(weight * source.X[:, j] for j, weight in weights) for weights, _ in sums]
    return replace(source, X=np.column_stack([source.X, *columns]), labels=None, schema=Schema())
