"""Responses that are labels: two classes, several, or grades."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._core.data.sharing import LEAST_ROWS, confidential
from cstl._core.families.family import Family
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.ordinal import Ordinal
from cstl._core.models.fitted import Prediction
from cstl._core.models.model import Model
from cstl._io.sheet import Part
from cstl._messages import InputError, counted, listed, require
from cstl._responses.forecasts import ClassForecasts, MeanForecasts
from cstl._responses.labels import class_of_each_row, classes_in, guess_warning, paired, pairs_text
from cstl._responses.response import Observed, Remarks, Response, Roles, interval_columns
from cstl._types import Floats

MOST_CLASSES = 30


@dataclass(frozen=True)
class _Labels(Response):
    """y is each row's place among the `classes`."""

    may_guess_pairs: ClassVar[bool] = False  # of a source's classes that have other names

    def read(self, part: Part, roles: Roles, told: Mapping[str, str], remarks: Remarks) -> Observed:
        title, sheet, rows = part
        column = part.sheet.column(roles.response)
        theirs = classes_in(sheet, column, rows)
        places, is_guess = paired(theirs, self.classes, told, self.may_guess_pairs)
        if None in places.values():
            raise self._unpaired(title, theirs)
        if is_guess:
            text = guess_warning(title, pairs_text(places, self.classes))
            public = guess_warning(title, "them in pairs")
            is_rare = pd.Series(column.labels[rows]).value_counts().min() < LEAST_ROWS
            remarks.warnings.append(confidential(text, public) if is_rare else text)
        in_target = np.array([places[label] for label in theirs], float)
        return Observed(in_target[class_of_each_row(column, rows, theirs)])

    def told_classes(self, pairs: Mapping[str, str], source_event: Any) -> dict[str, str]:
        return dict(pairs)

    def _unpaired(self, title: str, theirs: Sequence[str]) -> InputError:
        return InputError(
            f"{title} has the classes {listed(theirs, 6)}, but the target has "
            f"{listed(self.classes)}. Pair them by --match-class TARGET=SOURCE, or name its "
            "event by --source-event. If its response "
            "is of another kind, give its family by --source-family, or both by --family."
        )


@dataclass(frozen=True)
class TwoClasses(_Labels):
    may_guess_pairs = counts_events = True
    plot = "calibration"

    def check_target(self, y: Floats, remarks: Remarks) -> None:
        (other, event), n_events = self.classes, int(y.sum())
        remarks.notes.append(
            f"{self.name} has two classes. The event is {event!r} ({n_events} rows), and "
            f"the other class is {other!r} ({y.size - n_events}). --event changes that."
        )
        rarer = event if y.mean() < 0.5 else other
        is_enough = min(n_events, y.size - n_events) > 1
        require(is_enough, f"The target has only one row of class {rarer!r}.")

    def told_classes(self, pairs: Mapping[str, str], source_event: Any) -> dict[str, str]:
        if source_event is None:
            return dict(pairs)
        return {**pairs, str(source_event): self.classes[1]}

    def predicted_columns(self, model: Model, predicted: Prediction) -> dict[str, Any]:
        risk = model.family.mean(predicted.eta)
        columns = {"prediction": risk}
        if predicted.std is not None:
            columns["std"] = predicted.std
        columns["predicted_class"] = np.array(self.classes)[(risk >= 0.5).astype(int)]
        return columns | interval_columns(model, predicted)


@dataclass(frozen=True)
class Classes(_Labels):
    """Several, in no order."""

    plot = None
    _noun: ClassVar[str] = "classes"

    @property
    def kind(self) -> Family:
        return Multinomial(len(self.classes))

    def check_target(self, y: Floats, remarks: Remarks) -> None:
        counts = np.bincount(y.astype(int), minlength=len(self.classes))
        named = (f"{label} ({n})" for label, n in zip(self.classes, counts, strict=True))
        remarks.notes.append(f"{self.name} has these {self._noun}: {listed(named, MOST_CLASSES)}.")

    def shareable_rows(
        self, source: Part, heading: str, told: Mapping[str, str], remarks: Remarks
    ) -> Part:
        """Without the rows of a rare class that the target lacks."""
        sheet = source.sheet
        rows = source.rows.copy()
        column = source.sheet.column(heading)
        theirs = classes_in(sheet, column, rows)
        classes = class_of_each_row(column, rows, theirs)
        is_further = np.isin(theirs, self._further_classes(theirs, told))[classes]
        is_rare = is_further & (np.bincount(classes)[classes] < LEAST_ROWS)
        if is_rare.any():
            require(
                (~is_rare).sum() >= LEAST_ROWS,
                f"{source.title} has too few rows in the target's classes. Pair them by "
                "--match-class.",
            )
            remarks.notes.append(
                f"{source.title}: Dropped {counted(int(is_rare.sum()), 'row')} in classes that the "
                f"target lacks, and that have fewer than {LEAST_ROWS} rows."
            )
            rows[source.rows] = ~is_rare
        return source._replace(rows=rows)

    def own_shareable_rows(self, site: Part, heading: str, remarks: Remarks) -> Part | None:
        rows, column = site.rows.copy(), site.sheet.column(heading)
        classes = class_of_each_row(column, rows, classes_in(site.sheet, column, rows))
        is_rare = np.bincount(classes)[classes] < LEAST_ROWS
        if not is_rare.any():
            return None
        require(
            np.unique(classes[~is_rare]).size > 1,
            f"Without a source, {heading} needs two classes of at least {LEAST_ROWS} rows.",
        )
        remarks.warnings.append(
            f"Left out {counted(int(is_rare.sum()), 'row')} in classes of fewer than {LEAST_ROWS} "
            "rows, which a model without a source must not name. Merge classes to keep them."
        )
        rows[site.rows] = ~is_rare
        return site._replace(rows=rows)

    def with_classes_of(
        self, source: Part, heading: str, told: Mapping[str, str], remarks: Remarks
    ) -> Self:
        """A class that only this source has is one of the model's too."""
        theirs = classes_in(source.sheet, source.sheet.column(heading), source.rows)
        if not (further := self._further_classes(theirs, told)):
            return self
        classes = [*self.classes, *further]
        if len(theirs) - len(further) < 2 or len(classes) > MOST_CLASSES:
            raise self._unpaired(source.title, theirs)
        numbers = pd.to_numeric(pd.Series(classes), errors="coerce")
        if numbers.notna().all():
            classes = [classes[k] for k in np.argsort(numbers.to_numpy())]
        else:
            self._check_unordered(source.title, further)
        remarks.warnings.append(
            f"Only {source.title} has the class {listed(further)}. It is kept, and gets a small "
            "probability. If its classes are named otherwise, pair them by --match-class."
        )
        return replace(self, classes=tuple(classes))

    def _further_classes(self, theirs: Sequence[str], told: Mapping[str, str]) -> list[str]:
        places = paired(theirs, self.classes, told, may_guess=False)[0]
        return [label for label, place in places.items() if place is None]

    def _check_unordered(self, title: str, further: list[str]) -> None:
        """Refuse these classes of a source, unless they may simply come last."""

    def forecasts(self, target: Dataset) -> MeanForecasts:
        return ClassForecasts(target)

    def predicted_columns(self, model: Model, predicted: Prediction) -> dict[str, Any]:
        shares = model.family.mean(predicted.eta)
        columns = {"predicted_class": np.array(self.classes)[shares.argmax(axis=1)]}
        return columns | {
            f"probability_{label}": shares[:, k] for k, label in enumerate(self.classes)
        }


@dataclass(frozen=True)
class Grades(Classes):
    """Classes from the lowest up."""

    _noun = "grades, from the lowest up"

    @property
    def kind(self) -> Family:
        return Ordinal(len(self.classes))

    def _check_unordered(self, title: str, further: list[str]) -> None:
        raise InputError(
            f"{title} has the grade {listed(further)}, which the target lacks. Give all "
            "grades in --order, or pair it with one of the target's by --match-class."
        )
