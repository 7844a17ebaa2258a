"""From pairings of the user's columns to a map between the two designs, which have indicators."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.schema import Schema
from cstl._prepare.matching.pairings import Factor, Pairing
from cstl._prepare.matching.variables import Level, variables_of


class Combination(NamedTuple):
    """constant + Σ weight · column, over some columns of a design."""

    weights: tuple[tuple[int, float], ...]  # each after its column
    constant: float = 0.0

    def scaled(self, factor: float, added: float) -> "Combination":
        weights = tuple((column, factor * weight) for column, weight in self.weights)
        return Combination(weights, factor * self.constant + added)


class Counterpart(NamedTuple):
    """What a column or a level of the target is in the source's design."""

    combination: Combination
    factor: Factor


def column_map(target: Dataset, source: Dataset, pairings: Sequence[Pairing]) -> ColumnMap:
    """A target column that is a sum of the source's indicators gets it as a further column."""
    partner = np.full(target.d, -1)
    scale, shift, factor_mean, factor_variance = np.zeros((4, target.d))
    sums: dict[tuple[tuple[int, float], ...], int] = {}  # each becomes a further column
    for j, ((weights, constant), factor) in counterparts(target, source, pairings).items():
        shift[j], (factor_mean[j], factor_variance[j]) = constant, factor
        if len(weights) == 1:
            ((partner[j], scale[j]),) = weights
        elif weights:
            partner[j], scale[j] = source.d + sums.setdefault(weights, len(sums)), 1
    data = (
        source.remembered(("sums", *sums), lambda: _with_sums(source, list(sums)))
        if sums
        else source
    )
    matches = [pairing.match for pairing in pairings]
    return ColumnMap(data, partner, scale, shift, factor_mean, factor_variance, matches)


def indicator(data: Dataset, variable: int, level: Level) -> Combination:
    """That of a category's level. The baseline is where no other level is."""
    n_plain = variables_of(data).n_plain
    widths = [len(category.levels) - 1 for category in data.categories]
    start = n_plain + sum(widths[: variable - n_plain])
    if level.code:
        return Combination(((start + level.code - 1, 1.0),))
    return Combination(tuple((start + i, -1.0) for i in range(widths[variable - n_plain])), 1.0)


def _indicators(data: Dataset, variable: int) -> list[Combination]:
    """Of each level of a category, or of the lower and the higher of two numbers."""
    side = variables_of(data)
    if variable in side.levels:
        return [indicator(data, variable, level) for level in side.levels[variable]]
    if not side.level_texts(variable):
        return []
    low = side.moments.low[variable]
    high = side.moments.high[variable]
    step = high - low
    return [
        Combination(((variable, -1 / step),), high / step),
        Combination(((variable, 1 / step),), -low / step),
    ]


def counterparts(
    target: Dataset, source: Dataset, pairings: Sequence[Pairing]
) -> dict[int, Counterpart]:
    """By column of the target's design. Of several pairings of one column, the first counts."""
    ours, theirs = variables_of(target), variables_of(source)
    by_column: dict[int, Counterpart] = {}
    by_level: dict[int, dict[int, Counterpart]] = defaultdict(dict)

    def add(mine: Combination, other: Counterpart) -> None:
        """The baseline has no column, and the lower of two numbers follows from the higher."""
        if mine.weights and (weight := mine.weights[0][1]) > 0:
            combination = other.combination.scaled(1 / weight, -mine.constant / weight)
            by_column.setdefault(mine.weights[0][0], Counterpart(combination, other.factor))

    for j, k, match, factor, levels, _ in pairings:
        if levels is None:
            by_column.setdefault(
                j, Counterpart(Combination(((k, match.scale),), match.shift), factor)
            )
            continue
        their_levels = _indicators(source, k)
        for place in dict.fromkeys(a for a, _ in levels):
            total = _sum([their_levels[b] for a, b in levels if a == place])
            by_level[j].setdefault(place, Counterpart(total, factor))
        if j in ours.gaps and k in theirs.gaps:
            their_gap = Counterpart(indicator(source, k, theirs.gaps[k]), factor)
            add(indicator(target, j, ours.gaps[j]), their_gap)

    exact = {pairing.ours for pairing in pairings if pairing.is_exact}
    for j, paired in by_level.items():
        our_levels = _indicators(target, j)
        left_over = [place for place in range(len(our_levels)) if place not in paired]
        if len(left_over) == 1 and j not in exact:
            paired[left_over[0]] = _rest(list(paired.values()))
        for place, counterpart in paired.items():
            add(our_levels[place], counterpart)
    return by_column


def _rest(others: list[Counterpart]) -> Counterpart:
    """One less their sum, with the greatest of their doubts."""
    means, variances = zip(*(other.factor for other in others), strict=True)
    total = _sum([other.combination for other in others])
    return Counterpart(total.scaled(-1.0, 1.0), Factor(min(means), max(variances)))


def _sum(parts: list[Combination]) -> Combination:
    total: dict[int, float] = defaultdict(float)
    for part in parts:
        for column, weight in part.weights:
            total[column] += weight
    weights = tuple((column, weight) for column, weight in sorted(total.items()) if weight)
    return Combination(weights, sum(part.constant for part in parts))


def _with_sums(source: Dataset, sums: list[tuple[tuple[int, float], ...]]) -> Dataset:
    columns = [sum(weight * source.X[:, j] for j, weight in weights) for weights in sums]
    X = np.column_stack([source.X, *columns])
    return replace(source, X=X, labels=None, schema=Schema(), categories=())
