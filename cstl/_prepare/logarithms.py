"""Which skewed columns are replaced by log(x + c).

A column may be if it is not negative, has many values, and is skewed to the right. c is the
multiple of its median that leaves the least skewness. The marginal likelihood of a ridge regression
then decides: first between all such columns raw and all as logarithms, and then for each by itself.

The evidence is that of the sources' rows, which are many and the same in every fold. Where only
saved models have a column, most of them decide. The target's rows judge one that no source has.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import reciprocal
from cstl._core.families.multinomial import Multinomial
from cstl._core.models.log_terms import Constants, logarithm, logged, term_name
from cstl._core.problem import Problem
from cstl._solvers.maximum_likelihood import most_likely
from cstl._types import Flags, Floats, Ints

_LEAST_VALUES, _LEAST_SKEWNESS = 9, 1.0
_MULTIPLES = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # of the median, among which c is chosen
_MOST_ROWS, _MOST_COLUMNS = 600, 100  # of a domain that are looked at, and to judge one by one
_FOR_PLAIN = 0.3  # the further skewness that c = 0 may leave, as log(x) is easier to read
_CLEAR = 1.0  # in log likelihood, by which a column must gain to differ from the others
_STRONG = 3.0  # likewise, for all the columns of a wide table, none of which is judged by itself
_NARROW = 1e-6  # of a range. A conversion's rounding may put its zeros so far below zero.


def chosen_logarithms(problem: Problem, n_numbers: int) -> Constants:
    """Among the target's first columns, which are numbers. The problem has its column maps."""
    target = problem.target
    with_rows = [column_map for column_map in problem.maps if column_map.data.n]
    is_free = (np.arange(target.d) < n_numbers) & (target.X.min(axis=0) >= 0)
    is_free[list(target.unpenalised)] = False
    saved = [each for each in problem.maps if each.data.effects and each.data.effects.n_rows]
    for column_map in problem.maps:  # a published coefficient is that of the column as it is
        if column_map.data.effects and not column_map.data.effects.n_rows:
            is_free[[j for j, _, _ in column_map.entries]] = False
    if not is_free.any():
        return {}
    is_shared = np.any([0 * is_free, *(column_map.scale for column_map in with_rows)], axis=0)
    has_zeros = target.X.min(axis=0) == 0

    def by_sources() -> Constants:
        domains = [_of_source(column_map) for column_map in with_rows]
        return _chosen(domains, is_free & is_shared, has_zeros)

    key = [(m.data, m.partner.tobytes(), m.scale.tobytes(), m.shift.tobytes()) for m in with_rows]
    flags = (is_free & is_shared).tobytes(), (has_zeros & is_free).tobytes()
    constants = problem.sources.remembered(("logarithms", *flags, *key), by_sources)
    if saved:
        constants = constants | _as_saved(target, saved, is_free & ~is_shared)
        is_shared |= np.any([column_map.scale for column_map in saved], axis=0)
    if not (is_free & ~is_shared).any():
        return constants
    rest = replace(target, X=logged(target.X, constants)).at_most(_MOST_ROWS)
    return constants | _chosen(
        [_Domain(rest, rest.X, np.ones(target.d, bool))], is_free & ~is_shared, has_zeros
    )


def with_logarithms(problem: Problem, constants: Constants) -> Problem:
    """In every domain. A source's column is first put into the target's unit."""
    problem = replace(
        problem, maps=[_in_terms(m, problem.target.X, constants) for m in problem.maps]
    )
    if not constants:
        return problem
    names = tuple(
        term_name(name, constants[j]) if j in constants else name
        for j, name in enumerate(problem.target.names)
    )
    target = replace(problem.target, X=logged(problem.target.X, constants), labels=names)
    maps = [_logged_map(column_map, constants) for column_map in problem.maps]
    members = [
        _with_columns_of(member, new.data) if new is not column_map else member
        for member, column_map, new in zip(problem.sources, problem.maps, maps, strict=True)
    ]
    sources = problem.sources.remembered(
        ("with logarithms", *members), lambda: replace(problem.sources, members=members)
    )
    return replace(problem, target=target, sources=sources, maps=maps)


def _as_saved(target: Dataset, maps: list[ColumnMap], is_free: Flags) -> Constants:
    """The columns that most of the saved models which have them take the logarithm of."""
    choices = defaultdict(list)
    for column_map in maps:
        assert column_map.data.effects is not None
        logarithms = column_map.data.effects.logarithms
        for j, place, _ in column_map.entries:
            if is_free[j] and place in logarithms:
                choices[j].append(max(logarithms[place], 0.0))
    n_models = np.count_nonzero([each.scale for each in maps], axis=0)
    constants = {}
    for j, chosen in choices.items():
        values = target.X[:, j]
        if 2 * len(chosen) >= n_models[j] and values.any():
            constant = np.median(chosen)
            if not constant and not values.all():
                constant = _MULTIPLES[1] * np.median(values[values > 0])
            constants[j] = float(f"{constant:.1g}")
    return constants


def _in_terms(column_map: ColumnMap, X: Floats, constants: Constants) -> ColumnMap:
    """A saved model's term that the target lacks becomes its best line in the target's term."""
    effects = column_map.data.effects
    if not effects or not effects.n_rows or not (effects.logarithms or constants):
        return column_map
    assert effects.coef is not None and effects.errors is not None
    slopes, levels = np.ones(effects.width), np.zeros(effects.width)
    for j, place, _ in column_map.entries:
        if constants.get(j) == (constant := effects.logarithms.get(place)):
            continue
        ours = theirs = X[:, j]
        if j in constants:
            ours = logarithm(ours, constants[j])
        if constant is not None:  # a value that has no logarithm counts as the least that has
            shifted = theirs + constant
            theirs = np.log(np.maximum(shifted, shifted[shifted > 0].min(initial=1e300)))
        centred = ours - ours.mean()
        slopes[place] = centred @ theirs / (centred @ centred) if np.ptp(ours) else 0.0
        levels[place] = theirs.mean() - slopes[place] * ours.mean()
    effects = replace(
        effects,
        coef=effects.coef * slopes,
        errors=effects.errors * np.abs(slopes),
        intercept=float(np.mean(effects.intercept + effects.coef @ levels)),
        logarithms={},
    )
    return replace(column_map, data=replace(column_map.data, effects=effects))


def _logged_map(column_map: ColumnMap, constants: Constants) -> ColumnMap:
    columns = np.array([j for j in constants if column_map.scale[j]], int)
    if not columns.size or not column_map.data.n:
        return column_map
    added = np.array([constants[j] for j in columns])

    def logged_data() -> Dataset:
        X = column_map.data.X.copy()
        X[:, column_map.partner[columns]] = logarithm(
            np.maximum(column_map.converted(columns), 0), added
        )
        return replace(column_map.data, X=X)

    key = (
        part[columns].tobytes() for part in (column_map.partner, column_map.scale, column_map.shift)
    )
    data = column_map.data.remembered(("logarithms", added.tobytes(), *key), logged_data)
    scale, shift = column_map.scale.copy(), column_map.shift.copy()
    scale[columns], shift[columns] = 1.0, 0.0
    return replace(column_map, data=data, scale=scale, shift=shift)


def _with_columns_of(member: Dataset, whole: Dataset) -> Dataset:
    """A map's data may have further indicators after the source's own columns."""
    if whole.d == member.d:
        return whole
    return whole.remembered("own columns", lambda: replace(member, X=whole.X[:, : member.d]))


class _Domain(NamedTuple):
    data: Dataset
    X: Floats  # in the target's columns
    has: Flags
    least: Floats | None = None  # of each column, over all rows


def _of_source(column_map: ColumnMap) -> _Domain:
    some = replace(column_map, data=column_map.data.at_most(_MOST_ROWS))
    ends = np.array([column_map.data.X.min(axis=0), column_map.data.X.max(axis=0)])[
        :, column_map.partner
    ]
    ends = ends * column_map.scale + column_map.shift
    least = np.where(np.abs(ends.min(0)) <= _NARROW * np.ptp(ends, axis=0), 0.0, ends.min(0))
    return _Domain(
        some.data, some.converted(np.arange(column_map.scale.size)), column_map.scale != 0, least
    )


def _chosen(domains: list[_Domain], is_free: Flags, has_zeros: Flags) -> Constants:
    constants = _candidates(domains, is_free, has_zeros)
    domains = [each for each in domains if not each.data.likelihood.is_empty(each.data.y)]
    if not constants or not domains:
        return {}
    judges = [_RidgeEvidence(domain, constants) for domain in domains]

    def evidence(is_logged: Flags) -> float:
        return sum(judge.log_likelihood(is_logged) for judge in judges)

    raw, whole = (evidence(np.full(len(constants), flag)) for flag in (False, True))
    if is_free.size > _MOST_COLUMNS:
        return constants if whole > raw + _STRONG else {}
    is_logged = np.full(len(constants), whole > raw)
    best = max(raw, whole)
    for k in range(len(constants)):
        other = is_logged ^ (np.arange(len(constants)) == k)
        if (value := evidence(other)) > best + _CLEAR:
            is_logged, best = other, value
    return {
        j: constant
        for (j, constant), flag in zip(constants.items(), is_logged, strict=True)
        if flag
    }


def _candidates(domains: list[_Domain], is_free: Flags, has_zeros: Flags) -> Constants:
    columns = np.flatnonzero(is_free)
    if not columns.size:
        return {}
    X = np.vstack([np.where(each.has[columns], each.X[:, columns], np.nan) for each in domains])
    least = np.min(
        [
            np.where(each.has, each.X.min(axis=0) if each.least is None else each.least, np.inf)
            for each in domains
        ],
        axis=0,
    )
    is_skewed = (least[columns] >= 0) & (_skewness(X) > _LEAST_SKEWNESS)
    constants = {}
    for j, values in zip(columns[is_skewed].tolist(), X.T[is_skewed], strict=True):
        values = np.maximum(values[~np.isnan(values)], 0)
        if np.unique(values).size >= _LEAST_VALUES:
            multiples = np.array(_MULTIPLES[int(has_zeros[j] or least[j] == 0) :])
            choices = multiples * np.median(values[values > 0])
            left = np.abs(_skewness(logarithm(values[:, None], choices)))
            is_plain = not choices[0] and left[0] <= left.min() + _FOR_PLAIN
            best = 0.0 if is_plain else choices[np.argmin(left)]
            constants[j] = float(f"{best:.1g}")
    return constants


def _skewness(X: Floats) -> Floats:
    centred = X - np.nanmean(X, axis=0)
    scaled = centred * reciprocal(np.nanmax(np.abs(centred), axis=0))
    squares = scaled * scaled
    return np.nanmean(squares * scaled, axis=0) * reciprocal(np.nanmean(squares, axis=0) ** 1.5)


class _RidgeEvidence:
    """One domain's, under the prior that its columns explain as much as its noise does.

    Another family than the normal is made linear at its fit to both forms of the columns.
    """

    def __init__(self, domain: _Domain, constants: Constants) -> None:
        data, self._candidates = domain.data, np.array(list(constants))
        logs = logarithm(
            np.maximum(domain.X[:, self._candidates], 0), np.array([*constants.values()])
        )
        Z = np.hstack([domain.X * domain.has, logs * domain.has[self._candidates]])
        Z -= Z.mean(axis=0)
        Z *= reciprocal(Z.std(axis=0)) * (np.ptp(Z, axis=0) > 0)
        self._width = domain.has.size
        self._ridge = float(max(domain.has.sum(), 1))
        Y, weight = self._working(data, Z)
        weight = weight / weight.mean()
        self._Z, self._Y = (
            np.sqrt(weight)[:, None] * (each - weight @ each / data.n) for each in (Z, Y)
        )
        self._gram = self._Z.T @ self._Z if self._width <= data.n else None

    def _working(self, data: Dataset, Z: Floats) -> tuple[Floats, Floats]:
        """A column of responses for each linear predictor, and the rows' weights."""
        if isinstance(data.likelihood.family, Multinomial):
            return 1.0 * (data.y[:, None] == np.unique(data.y)[1:]), np.ones(data.n)
        if data.likelihood.is_quadratic or self._width > _MOST_COLUMNS:
            return data.linear_response()[:, None], np.ones(data.n)
        eta = Z @ most_likely([data], [Z], [1.0], True, self._ridge / 4)[0]
        working = data.linearised(eta + data.likelihood.intercept(data.y, eta), 1.0)
        return working.y[:, None], working.likelihood.weights(data.n)

    def log_likelihood(self, is_logged: Flags) -> float:
        """−(n log Yᵀ(I + ZZᵀ/λ)⁻¹Y + log |I + ZZᵀ/λ|) / 2, summed over the responses."""
        columns: Ints = np.arange(self._width)
        columns[self._candidates[is_logged]] = self._width + np.flatnonzero(is_logged)
        Z, Y = self._Z[:, columns], self._Y
        if self._gram is None:
            inner = np.eye(len(Z)) + Z @ Z.T / self._ridge
            left = np.sum(Y * np.linalg.solve(inner, Y), axis=0)
        else:
            inner = np.eye(self._width) + self._gram[np.ix_(columns, columns)] / self._ridge
            products = Z.T @ Y
            explained = np.sum(products * np.linalg.solve(inner, products), axis=0) / self._ridge
            left = np.sum(Y**2, axis=0) - explained
        return -float(np.sum(len(Z) * np.log(left + 1e-300) + np.linalg.slogdet(inner)[1])) / 2
