"""The effects that bend most, as partial dependence over the target's rows."""

from typing import NamedTuple

import numpy as np

from cstl._core.models.fitted import FittedModel
from cstl._types import Floats

_SHOWN, _POINTS, _ROWS = 4, 21, 30


class Bend(NamedTuple):
    feature: str
    values: Floats
    effect: Floats  # on the linear predictor, about its mean
    line: Floats  # by the coefficient alone


def bends(model: FittedModel, X: Floats, features: list[str]) -> list[Bend]:
    rows, curves = X[:: 1 + len(X) // _ROWS], {}
    for j in sorted({j for term in model.terms for j in term.columns.tolist()}):
        values = np.unique(
            np.quantile(X[:, j], np.linspace(0.025, 0.975, _POINTS), method="nearest")
        )
        if values.size < 3:
            continue
        grid = np.tile(rows, (values.size, 1))
        grid[:, j] = values.repeat(len(rows))
        effect = model.predict(grid).eta.reshape(values.size, -1).mean(axis=1)
        effect, centred = effect - effect.mean(), values - values.mean()
        size = np.var(effect - centred * (centred @ effect) / (centred @ centred))
        curves[j] = size, Bend(features[j], values, effect, model.coef[j] * centred)
    ranked = sorted(curves.values(), key=lambda pair: -pair[0])[:_SHOWN]
    return [bend for size, bend in ranked if size > 0.05 * ranked[0][0]]
