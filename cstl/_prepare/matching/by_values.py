"""Learning a source's column map: the pairs, their probabilities, and then their conversions."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from cstl._core.data.column_map import ColumnMap, Match
from cstl._core.data.dataset import Dataset
from cstl._prepare.matching.design_map import Combination, column_map, indicator
from cstl._prepare.matching.evidence import Judge, Judged
from cstl._prepare.matching.given_matches import GivenPair
from cstl._prepare.matching.pairings import Factor, Pairing, same_column, settled
from cstl._prepare.matching.pairs import Pairs, candidate_pairs
from cstl._prepare.matching.response_check import MOST_COLUMNS, checked_by_response, ridge_effects
from cstl._prepare.matching.variables import Summarised, Variables, variables_of
from cstl._types import Floats, Ints

_MANY_COLUMNS = 2000
_SURE = 0.9  # a probability from which a match is not doubted
_LARGEST_CHANGE = 2.0  # that another conversion counts as making to a coefficient


def learn_map(target: Dataset, source: Dataset, told: Sequence[GivenPair] = ()) -> ColumnMap:
    """The columns are paired as the user knows them. Only then is that put into indicators.

    Thousands of columns are slow to match. If each is its namesake as it stands, the map owes
    nothing to the target's response, and so serves the folds of a cross-validation too.
    """
    if target.d <= _MANY_COLUMNS or told or target.categories:
        return column_map(target, source, learnt_pairings(target, source, told))
    plain_maps: list[ColumnMap] = source.remembered(("plain map", target.labels, target.d), list)
    if plain_maps:
        return plain_maps[0]
    learnt = column_map(target, source, learnt_pairings(target, source, told))
    if all(
        m.target_column == m.source_column and (m.scale, m.shift) == (1, 0) for m in learnt.matches
    ):
        plain_maps.append(learnt)
    return learnt


def learnt_pairings(target: Dataset, source: Dataset, told: Sequence[GivenPair]) -> list[Pairing]:
    """Each column of the target that probably has a partner, with it and its conversion."""
    ours, theirs = variables_of(target), variables_of(source)
    if not source.schema.is_in_targets_file:
        return _learnt(target, source, told, np.arange(len(ours.names)))

    # In one file a name is one column. Only what was told, or coded in two ways, is left open.
    place = {name: k for k, name in enumerate(theirs.names)}
    named = {pair.ours for pair in told}
    pairings, undecided = [], []
    for j, name in enumerate(ours.names):
        k = place.get(name)
        if name in named or (k is not None and (j in ours.levels) != (k in theirs.levels)):
            undecided.append(j)
        elif k is not None:
            pairings.append(same_column(ours, j, theirs, k))
    return pairings + _learnt(target, source, told, np.array(undecided)) if undecided else pairings


def _learnt(
    target: Dataset, source: Dataset, told: Sequence[GivenPair], wanted: Ints
) -> list[Pairing]:
    """The matches of the `wanted` columns of the target."""
    ours, theirs = variables_of(target), variables_of(source)
    pairs, judged, given = weigh_pairs(target, source, told)
    kept = np.flatnonzero((judged.probability > 0.5) & np.isin(pairs.ours, wanted))
    scales = judged.scale[kept]
    log_posterior = judged.log_posterior[kept]
    is_open = np.flatnonzero((scales != scales[:, :1]).any(axis=1))
    if is_open.size:
        j, k = pairs.ours[kept[is_open]], pairs.theirs[kept[is_open]]
        leading, effects = _leading_effects(source, k)
        X = ours.X[:, j[leading]]
        y = target.linear_response()[ours.rows]
        leading = is_open[leading]
        log_posterior[leading] = checked_by_response(
            X, y, effects, scales[leading], log_posterior[leading]
        )

    posterior = softmax(log_posterior, axis=1)
    rows = np.arange(kept.size)
    # Several hypotheses may have one scale, and its probability is then their sum.
    totals = np.einsum(
        "phg,pg->ph", np.isclose(scales[:, :, None], scales[:, None], 1e-9, 0), posterior
    )
    best = (totals + 1e-9 * posterior).argmax(axis=1)
    scale, shift = scales[rows, best], judged.shift[kept, best]
    probability = judged.probability[kept]
    factors = np.clip(scale[:, None] / scales, -_LARGEST_CHANGE, _LARGEST_CHANGE)
    posterior[totals[rows, best] > _SURE] = np.eye(scales.shape[1])[
        best[totals[rows, best] > _SURE]
    ]
    posterior *= np.where(probability > _SURE, 1.0, probability)[:, None]
    factor_mean = np.vecdot(posterior, factors)
    factor_variance = np.maximum(np.vecdot(posterior, factors**2) - factor_mean**2, 0.0)

    pairings = []
    for place in np.lexsort((-probability, pairs.ours[kept])):
        pair = int(kept[place])
        mine, other = int(pairs.ours[pair]), int(pairs.theirs[pair])
        conversion = float(scale[place]), float(shift[place])
        match = Match(ours.names[mine], theirs.names[other], float(probability[place]), *conversion)
        factor = Factor(float(factor_mean[place]), float(factor_variance[place]))
        learnt = Pairing(mine, other, match, factor)
        pairings.append(
            settled(learnt, ours, theirs, judged.level.get(pair), given.get((mine, other)))
        )
    return pairings


def weigh_pairs(
    target: Dataset, source: Dataset, told: Sequence[GivenPair] = ()
) -> tuple[Pairs, Judged, dict[tuple[int, int], GivenPair]]:
    """The candidate pairs, the evidence for each, and by their places those that the user gave."""
    ours, theirs = variables_of(target), variables_of(source)
    places = [
        {name: i for i, name in enumerate(side.names)} if told else {} for side in (ours, theirs)
    ]
    given = {
        (places[0][p.ours], places[1][p.theirs]): p
        for p in told
        if p.ours in places[0] and p.theirs in places[1]
    }
    pairs = candidate_pairs(target, source, ours, theirs, list(given))
    width = len(theirs.names)
    is_told = np.isin(pairs.ours * width + pairs.theirs, [j * width + k for j, k in given])
    is_barred = np.isin(pairs.ours, [places[0].get(pair.ours, -1) for pair in told]) & ~is_told
    return pairs, Judge(ours, theirs, pairs).judge(is_told, is_barred), given


def _leading_effects(source: Dataset, index: Ints) -> tuple[Ints, Floats]:
    """Which of these variables of a source matter most for its response, and their effects."""
    side = variables_of(source)
    if isinstance(source, Summarised):
        effects = _saved_effects(source)[index]
        leading = np.argsort(-np.abs(effects) * side.moments.spread[index])[:MOST_COLUMNS]
        return leading, effects[leading]
    z = source.linear_response()[side.rows]
    leading = _most_correlated(side, index, z)
    return leading, ridge_effects(side.X[:, index[leading]], z)


def _saved_effects(source: Summarised) -> Floats:
    """Of each variable as it was read. A text column's is that of its last level over its first."""
    side, effects = variables_of(source), source.effects
    assert effects is not None and effects.coef is not None
    if effects.coef.ndim > 1:  # several classes show no one direction
        return np.zeros(len(side.names))
    slopes = effects.coef[: side.n_plain].copy()
    for k in effects.logarithms:  # d log(x + c) / dx, at the geometric mean
        slopes[k] /= np.exp(source.centre[k])
    contrasts = []
    for variable, levels in side.levels.items():
        first, last = (indicator(source, variable, level) for level in (levels[0], levels[-1]))
        contrasts.append(_own_effect(last, effects.coef) - _own_effect(first, effects.coef))
    return np.append(slopes, contrasts)


def _own_effect(level: Combination, coef: Floats) -> float:
    """That of the baseline is zero."""
    return sum(coef[k] for k, weight in level.weights if weight > 0)


def _most_correlated(side: Variables, index: Ints, y: Floats) -> Ints:
    if index.size <= MOST_COLUMNS:
        return np.arange(index.size)
    centred = y - y.mean()
    products = (centred @ side.X)[index]
    return np.argsort(-np.abs(products) / (side.moments.spread[index] + 1e-300))[:MOST_COLUMNS]
