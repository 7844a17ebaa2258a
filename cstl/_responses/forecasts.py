"""What a model says of held-out rows, and how good that is, for each kind of response.

A forecast has a row for each target row. Its columns are the mean; or each class's probability; or
for survival the log relative hazard, and then the risk at each of some times.
"""

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.special import logit

from cstl._core.data.dataset import Dataset
from cstl._core.families.cox import Cox
from cstl._core.likelihoods.survival import brier_scores, concordance, kaplan_meier
from cstl._core.models.model import Model
from cstl._solvers.maximum_likelihood import most_likely
from cstl._types import Floats

if TYPE_CHECKING:  # it imports scipy.optimize, which predicting can do without
    from cstl._core.likelihoods.partial_likelihood import PartialLikelihood

_LEAST_PROBABILITY = 1e-5  # so that one surely wrong row cannot decide a comparison alone


class MeanForecasts:
    """Forecasts of a number, a count, a cost or a binary response. The loss is the deviance."""

    def __init__(self, target: Dataset) -> None:
        self.target, self.family = target, target.likelihood.family

    def of(self, model: Model, X: Floats, offset: Floats | None) -> Floats:
        return model.family.mean(model.predict(X, offset).eta).reshape(len(X), -1)

    def losses(self, forecast: Floats) -> Floats:
        return self.family.held_out_deviance(self.target.y, self._eta(forecast))

    def shown(self, forecast: Floats) -> Floats:
        """The one number for each row that the table of held-out predictions has."""
        return forecast[:, 0]

    def outcomes(self) -> dict[str, Floats]:
        """The columns that end that table, if its observed values do not tell all."""
        return {}

    def measures(self, forecast: Floats) -> dict[str, float]:
        y, mean = self.target.y, forecast[:, 0]
        measures = {"mse": float(np.mean((mean - y) ** 2))}
        if not self.family.is_quadratic:
            measures["deviance"] = float(self.losses(forecast).mean())
        if self.family.has_classes:
            measures["auc"] = auc(y, mean)
        offset = self.target.likelihood.shifted(np.zeros(y.size))
        measures["calibration_slope"] = self._slope(
            np.clip(self._eta(forecast), -1e300, 1e300) - offset
        )
        if self.family.bounds[0] == 0:
            measures["observed_to_expected"] = float(y.sum() / mean.sum())
        return measures

    def _eta(self, forecast: Floats) -> Floats:
        if self.family.has_classes:
            return logit(np.clip(forecast[:, 0], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
        return self.family.link(forecast[:, 0])

    def _slope(self, eta: Floats) -> float:
        """The coefficient of η, if the response is regressed on it. It should be 1."""
        if not np.ptp(eta) > 1e-9 * np.abs(eta).max():
            return np.nan
        column = ((eta - eta.mean()) / eta.std())[:, None]
        slope, converged = most_likely([self.target], [column], [1.0], True, 1e-9)
        return float(slope[0] / eta.std()) if converged else np.nan


class ClassForecasts(MeanForecasts):
    """Forecasts of several classes or grades.

    The loss is −2 log of the observed class's probability.
    """

    def losses(self, forecast: Floats) -> Floats:
        return -2 * np.log(np.maximum(self.shown(forecast), _LEAST_PROBABILITY))

    def shown(self, forecast: Floats) -> Floats:
        return forecast[np.arange(len(forecast)), self.target.y.astype(int)]

    def measures(self, forecast: Floats) -> dict[str, float]:
        y = self.target.y
        is_own = y[:, None] == np.arange(forecast.shape[1])
        return {
            "mse": float(np.mean(np.sum((forecast - is_own) ** 2, axis=1))),
            "deviance": float(self.losses(forecast).mean()),
            "auc": float(np.nanmean(list(map(auc, is_own.T, forecast.T)))),
            "accuracy": float(np.mean(forecast.argmax(axis=1) == y)),
        }


class SurvivalForecasts(MeanForecasts):
    """The loss is the Brier score, averaged over the deciles of the event times."""

    def __init__(self, target: Dataset, horizon: float) -> None:
        super().__init__(target)
        self.time = cast("PartialLikelihood", target.likelihood).time
        deciles = np.quantile(self.time[target.y > 0], np.arange(1, 10) / 10)
        self.times = np.append(horizon, np.minimum(deciles, np.quantile(self.time, 0.9)))

    def of(self, model: Model, X: Floats, offset: Floats | None) -> Floats:
        eta = model.predict(X).eta
        return np.column_stack([eta, cast(Cox, model.family).risk(eta, self.times)])

    def losses(self, forecast: Floats) -> Floats:
        return brier_scores(self.time, self.target.y, forecast[:, 2:], self.times[1:]).mean(axis=1)

    def shown(self, forecast: Floats) -> Floats:
        return forecast[:, 1]

    def outcomes(self) -> dict[str, Floats]:
        return {"event": self.target.y}

    def measures(self, forecast: Floats) -> dict[str, float]:
        observed = 1 - kaplan_meier(self.time, self.target.y, self.times[0])[0]
        return {
            "brier_score": float(self.losses(forecast).mean()),
            "concordance": concordance(self.time, self.target.y, forecast[:, 0]),
            "calibration_slope": self._slope(forecast[:, 0]),
            "observed_to_expected": float(observed / (forecast[:, 1].mean() or np.nan)),
        }


def auc(y: Floats, score: Floats) -> float:
    """P(a case scores higher than a control), with ties counted as a half."""
    cases, controls = score[y > 0], np.sort(score[y == 0])
    below = sum(np.searchsorted(controls, cases, side).sum() for side in ("left", "right"))
    return float(below / 2 / (cases.size * controls.size or np.nan))
