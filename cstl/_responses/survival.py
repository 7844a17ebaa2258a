"""A time to an event, which may be censored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.families.cox import Cox
from cstl._core.families.family import TAILS
from cstl._core.likelihoods.survival import checked_times
from cstl._core.models.fitted import Prediction
from cstl._core.models.model import Model
from cstl._io.sheet import Part
from cstl._messages import require
from cstl._responses.forecasts import MeanForecasts, SurvivalForecasts
from cstl._responses.response import Observed, Remarks, Response, Roles
from cstl._responses.status import events_of
from cstl._types import Floats


@dataclass(frozen=True)
class SurvivalTime(Response):
    has_status = counts_events = True
    plot = "survival"

    def read(self, part: Part, roles: Roles, told: Mapping[str, str], remarks: Remarks) -> Observed:
        assert roles.status is not None
        time = super().read(part, roles, told, remarks).y
        return Observed(events_of(part, roles.status, remarks.notes), time)

    def check_target(self, y: Floats, remarks: Remarks) -> None:
        events = "1 event" if y.any() else "no events"
        require(y.sum() > 1, f"The target has {events}, but a hazard needs two at least.")

    def with_times(self, given: Any, observed: Floats | None = None) -> Self:
        """By default, the median of the `observed` times, or else the times that it has."""
        if given is None and observed is not None:
            given = float(f"{np.median(observed):.2g}")
        return self if given is None else replace(self, times=tuple(checked_times(given).tolist()))

    def forecasts(self, target: Dataset) -> MeanForecasts:
        return SurvivalForecasts(target, self.times[0])

    def predicted_columns(self, model: Model, predicted: Prediction) -> dict[str, Any]:
        columns = super().predicted_columns(model, predicted)
        cox = cast(Cox, model.family)
        for time in self.times:
            name = f"risk_at_{time:.15g}"
            columns[name] = cox.known(cox.risk(predicted.eta, np.array([time]))[:, 0], time)
            if predicted.eta_variance is not None:
                ends = cox.known(predicted.hull(partial(_risk_interval, cox, time)), time)
                columns[f"{name}_lower_95"], columns[f"{name}_upper_95"] = ends.T
            if time > cox.last_time:
                columns[f"{name}_reason"] = f"the follow-up ends at {cox.last_time:g}"
        return columns

    def prediction_notes(self, model: Model) -> list[str]:
        note = cast(Cox, model.family).beyond_follow_up(np.array(self.times))
        return [note] if note else []


def _risk_interval(cox: Cox, time: float, predicted: Prediction) -> Floats:
    assert predicted.eta_variance is not None
    return cox.risk_interval(predicted.eta, predicted.eta_variance, time, TAILS)
