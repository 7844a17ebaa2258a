"""A response of numbers, and what the other kinds must offer in its place."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.families.family import TAILS, Family
from cstl._core.families.registry import FAMILIES
from cstl._core.models.fitted import Prediction
from cstl._core.models.model import Model
from cstl._io.answers import yes_no
from cstl._io.sheet import Part
from cstl._messages import require
from cstl._responses.forecasts import MeanForecasts
from cstl._types import Floats


class Roles(NamedTuple):
    """The headings of one table's columns that are no predictors."""

    response: str
    exposure: str | None = None
    status: str | None = None  # of a censored time


@dataclass
class Remarks:
    """What was done to the tables, and what looks wrong in them."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Observed(NamedTuple):
    """For survival, y is 1 where the event was seen at that time."""

    y: Floats
    time: Floats | None = None


@dataclass(frozen=True)
class Response:
    """A measurement, a count or a cost."""

    name: str
    family: str
    classes: tuple[str, ...] = ()  # of two, the event is the second
    times: tuple[float, ...] = ()  # by which risks are predicted

    has_status: ClassVar[bool] = False  # whether a second column belongs to it
    counts_events: ClassVar[bool] = False  # whether the sum of y is a number of events
    plot: ClassVar[str | None] = "scatter"  # that shows its held-out predictions

    @property
    def kind(self) -> Family:
        return FAMILIES[self.family]

    # How it is read

    def read(self, part: Part, roles: Roles, told: Mapping[str, str], remarks: Remarks) -> Observed:
        """`told` has the target's class for some of a source's."""
        title, sheet, rows = part
        column = part.sheet.column(roles.response)
        if column.is_category and (answers := yes_no(column.labels[rows])) is not None:
            return Observed(answers)
        require(not column.is_date, f"{title}: the response holds dates.")
        sheet.check_numeric(column, rows)
        if column.convention.replace and not column.is_in_schema:
            is_limit = rows & np.isin(column.labels, list(column.convention.replace))
            if is_limit.any():
                cause = (
                    "is a limit, and a number in its place would bias the fit. For grades, add "
                    "--family ordinal, or else give it a value by replace in --schema"
                )
                raise sheet.complaint(column, int(is_limit.argmax()), cause)
        if (is_impossible := rows & ~self.kind.is_possible(column.values)).any():
            row = int(is_impossible.argmax())
            fault = "negative" if column.values[row] < 0 else "zero"
            cause = f"is {fault}, but {self.family} needs {self.kind.values}"
            raise sheet.complaint(column, row, cause)
        return Observed(column.values[rows])

    def check_target(self, y: Floats, remarks: Remarks) -> None:
        """Refuse values from which nothing can be learnt."""
        if not np.ptp(y):
            require(y[0] not in self.kind.bounds, f"The target has {self.kind.when_empty}.")
            remarks.warnings.append(f"{self.name} is {y[0]:g} in every row of the target.")

    def told_classes(self, pairs: Mapping[str, str], source_event: Any) -> dict[str, str]:
        """For each class of a source that the user has paired, the target's."""
        require(not pairs, f"{self.name} has no classes to pair.")
        return {}

    def shareable_rows(
        self, source: Part, heading: str, told: Mapping[str, str], remarks: Remarks
    ) -> Part:
        """Without any rows whose response the model would give away by naming it."""
        return source

    def own_shareable_rows(self, site: Part, heading: str, remarks: Remarks) -> Part | None:
        """Likewise for a table that is fitted alone. None if that leaves all its rows."""
        return None

    def with_classes_of(
        self, source: Part, heading: str, told: Mapping[str, str], remarks: Remarks
    ) -> Self:
        return self

    def with_times(self, given: Any, observed: Floats | None = None) -> Self:
        """The times by which risks are predicted, if any are `given`."""
        require(given is None, "Times are for a model of survival, which has the family cox.")
        return self

    # How it is scored

    def forecasts(self, target: Dataset) -> MeanForecasts:
        return MeanForecasts(target)

    # How it is shown

    def predicted_columns(self, model: Model, predicted: Prediction) -> dict[str, Any]:
        columns = {"prediction": model.family.mean(predicted.eta)}
        if predicted.std is not None:
            columns["std"] = predicted.std
        return columns | interval_columns(model, predicted)

    def prediction_notes(self, model: Model) -> list[str]:
        return []


def interval_columns(model: Model, predicted: Prediction) -> dict[str, Floats]:
    """For a new response, or for a risk. There are none for a model without a posterior."""
    if predicted.eta_variance is None:
        return {}
    lower, upper = predicted.interval(model.family, TAILS).T
    return {"lower_95": lower, "upper_95": upper}
