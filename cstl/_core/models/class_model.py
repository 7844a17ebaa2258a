"""A multinomial model, as K − 1 fitted contrasts between its K classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cstl._core.families.multinomial import Multinomial
from cstl._core.models.fitted import FittedModel, Prediction
from cstl._core.models.terms import Term
from cstl._types import Flags, Floats, Matrix

_MEANS = "weights", "nonlinear_share", "source_contribution"


@dataclass(frozen=True, eq=False)
class ClassModel:
    """Class k has the linear predictor Σ_c loadings[k, c] · (that of contrast c)."""

    contrasts: Sequence[FittedModel]
    loadings: Floats
    held_out: Floats | None = None  # each target row's linear predictors, by a fit without it

    @property
    def family(self) -> Multinomial:
        return Multinomial(len(self.loadings))

    @property
    def slopes(self) -> Floats:
        """A row for each class."""
        return self.loadings @ np.array([contrast.slopes for contrast in self.contrasts])

    @property
    def intercept(self) -> Floats:
        return self.loadings @ np.array([contrast.intercept for contrast in self.contrasts])

    @property
    def terms(self) -> list[Term]:
        return [term for contrast in self.contrasts for term in contrast.terms]

    @property
    def ranges(self) -> Floats | None:
        return self.contrasts[0].ranges

    @property
    def details(self) -> Mapping[str, Any]:
        """Weights and shares are means over the contrasts."""
        every = [contrast.details for contrast in self.contrasts]
        details = {
            name: _mean([each[name] for each in every]) for name in _MEANS if name in every[0]
        }
        if "matches" in every[0]:
            details["signals_located"] = all(each["signals_located"] for each in every)
            details["matches"] = every[0]["matches"]
        return details

    def predict(
        self, X: Matrix, offset: Floats | None = None, with_std: bool = False
    ) -> Prediction:
        predicted = [contrast.predict(X) for contrast in self.contrasts]
        eta = np.column_stack([each.eta for each in predicted]) @ self.loadings.T
        return Prediction(eta, None, np.any([each.is_limited for each in predicted], axis=0))

    def is_outside(self, X: Matrix, is_far: bool = False) -> Flags:
        return self.contrasts[0].is_outside(X, is_far)

    def with_intervals(self) -> "ClassModel":
        return ClassModel([contrast.with_intervals() for contrast in self.contrasts], self.loadings)

    def for_prediction(self, ranges: Floats) -> "ClassModel":
        contrasts = [replace(contrast, uncertainty=None) for contrast in self.contrasts]
        return ClassModel(
            [contrast.for_prediction(ranges) for contrast in contrasts], self.loadings
        )

    def interval(self, level: float, reference: int | None = None) -> Floats | None:
        """Of shape (classes, columns, 2): of the slopes, less those of a `reference` class.

        The contrasts are independent factors of the likelihood, so their variances add.
        """
        loadings = self.loadings - (0 if reference is None else self.loadings[reference])
        intervals = [contrast.interval(level) for contrast in self.contrasts]
        if intervals[0] is None:
            return None
        ends = np.array(intervals)
        middle = loadings @ ends.mean(axis=2)
        half = (loadings**2 @ np.ptp(ends / 2, 2) ** 2) ** 0.5
        return np.stack([middle - half, middle + half], axis=2)


def _mean(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        return {key: float(np.mean([each[key] for each in values])) for key in values[0]}
    return np.mean(values, axis=0).tolist()
