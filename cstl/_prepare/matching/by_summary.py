"""The column map of a saved model, whose columns are paired as those of rows are.

If the target's columns are x = c + Aᵀz in the model's columns z, the model's γᵀz is βᵀx + constant,
with Aβ = γ. The constant makes both agree at the model's mean row.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._prepare.matching.design_map import Combination, counterparts
from cstl._prepare.matching.pairings import Pairing, same_column
from cstl._prepare.matching.variables import Summarised, variables_of


def namesakes(target: Dataset, source: Summarised) -> list[Pairing]:
    ours, theirs = variables_of(target), variables_of(source)
    place = {name: k for k, name in enumerate(theirs.names)}
    return [
        same_column(ours, j, theirs, place[name])
        for j, name in enumerate(ours.names)
        if name in place and (j in ours.levels) == (place[name] in theirs.levels)
    ]


def saved_map(target: Dataset, source: Summarised, pairings: Sequence[Pairing]) -> ColumnMap:
    """Its data hold the model's coefficients of the matched columns of the target."""
    effects = source.effects
    assert effects is not None and effects.coef is not None and effects.errors is not None
    parts = {
        j: part
        for j, part in counterparts(target, source, pairings).items()
        if part.combination.weights
    }
    combinations = [part.combination for part in parts.values()]
    factor_mean, factor_variance = np.reshape([part.factor for part in parts.values()], (-1, 2)).T
    inverse = _inverse(combinations, source.d)

    slopes = np.ones(source.d)
    means = source.centre.copy()
    logarithms = {}
    for k, constant in effects.logarithms.items():  # the tangent, at the geometric mean
        slopes[k], means[k] = np.exp(-means[k]), np.exp(means[k]) - constant
    centre = np.array([shift + sum(w * means[k] for k, w in ws) for ws, shift in combinations])
    for place, (((k, scale), *others), shift) in enumerate(combinations):
        if k in effects.logarithms and scale > 0 and not others:
            # log(z + c) = log(x + c · scale − shift) − log(scale), so no tangent is needed.
            logarithms[place] = effects.logarithms[k] * scale - shift
            slopes[k], centre[place] = scale, source.centre[k] + np.log(scale)
            factor_mean[place], factor_variance[place] = 1.0, 0.0  # no unit changes its slope

    coef = (effects.coef * slopes) @ inverse
    variances = (effects.errors * slopes) ** 2 @ inverse.power(2)
    intercept = effects.intercept + effects.coef @ source.centre - (coef * factor_mean) @ centre
    matched = replace(
        effects,
        labels=tuple(target.names[list(parts)]),
        width=len(parts),
        coef=coef * factor_mean,
        errors=np.sqrt(variances + factor_variance * coef**2),
        intercept=float(np.mean(intercept)),
        logarithms=logarithms,
    )
    X, y = np.empty((0, len(parts))), np.empty(0)
    data = Dataset(X, y, matched.labels, source.title, source.likelihood, effects=matched)
    partner, zeros = np.full(target.d, -1), np.zeros(target.d)
    partner[list(parts)] = np.arange(len(parts))
    entries = [(j, place, 1.0) for place, j in enumerate(parts)]
    matches = [pairing.match for pairing in pairings]
    return ColumnMap(
        data, partner, (partner >= 0).astype(float), zeros, zeros + 1, zeros, matches, entries
    )


def _inverse(combinations: list[Combination], width: int) -> sparse.csr_array:
    """T with β = γT. Only the columns that share one of the model's need a pseudo-inverse."""
    uses = Counter(k for combination in combinations for k, _ in combination.weights)
    inverse = sparse.dok_array((width, len(combinations)))
    tangled = []
    for place, (((k, scale), *others), _) in enumerate(combinations):
        if others or uses[k] > 1:
            tangled.append(place)
        else:
            inverse[k, place] = 1 / scale
    if tangled:
        columns = sorted({k for place in tangled for k, _ in combinations[place].weights})
        weights = [dict(combinations[place].weights) for place in tangled]
        A = np.array([[column.get(k, 0.0) for column in weights] for k in columns])
        inverse[np.ix_(columns, tangled)] = np.linalg.pinv(A).T
    return inverse.tocsr()
