"""The response column, and the family of model that it calls for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cstl._core.families.family import Family
from cstl._core.families.registry import FAMILIES, has_levels
from cstl._core.sharing import LEAST_ROWS, confidential
from cstl._io.answers import yes_no
from cstl._messages import InputError, listed, require, suggestion
from cstl._prepare.grades import natural_order
from cstl._prepare.tables.groups import Part
from cstl._prepare.tables.labels import (
    class_of_each_row,
    classes_in,
    paired,
    pairs_text,
    place_among,
    stated_order,
)
from cstl._types import Floats

_MOST_CLASSES = 30


@dataclass(frozen=True)
class Response:
    name: str
    family: str
    classes: tuple[str, ...] = ()  # of a binary response: the other class, then the event

    @property
    def kind(self) -> Family:
        family = FAMILIES[self.family]
        return type(family)(len(self.classes)) if has_levels(family) else family  # type: ignore[call-arg]

    @classmethod
    def found(
        cls,
        part: Part,
        heading: str,
        family: str | None,
        event: object = None,
        order: Sequence[str] = (),
        is_declared: bool = False,
    ) -> Self:
        """With `is_declared`, the user has called the column categorical."""
        sheet, rows, column = part.sheet, part.rows, part.sheet.position(heading)
        name = sheet.names[column]
        hint = suggestion(str(family), FAMILIES)
        require(family in (None, *FAMILIES), f"Unknown family {family!r}. {hint}")
        require(column not in sheet.dates, f"{sheet.file}: the response {name!r} holds dates.")
        require(not order or family == "ordinal", "An order of grades needs family ordinal.")
        if family == "cox":
            require(event is not None, "Family cox needs --event, the column of the status.")
            return cls(name, family)
        is_text = column in sheet.categories and bool(np.isnan(sheet.values[rows, column]).any())
        if sheet.convention(column).labels:  # a scale of more than two points is its numbers
            is_text = len(classes_in(sheet, column, rows)) <= 2
        if not (FAMILIES[family].has_classes if family else is_text or is_declared):
            advice = "An event needs family binomial or cox."
            require(event is None, f"{name!r} is fitted as a number. {advice}")
            return cls(name, family or "gaussian")

        classes = classes_in(sheet, column, rows)
        family = family or ("multinomial" if is_declared and len(classes) > 2 else "binomial")
        has = f"{sheet.file}: the response {name!r} has the value"
        require(len(classes) > 1, f"{has} {listed(classes)} alone, but two classes are needed.")
        if family == "binomial":
            require(
                len(classes) == 2,
                f"{has}s {listed(classes, 6)}, but must hold numbers or two classes. For more "
                "classes add --family multinomial, or for grades --family ordinal.",
            )
            return cls(name, family, tuple(_event_last(classes, event, name)))
        require(event is None, f"An event needs family binomial or cox, and not {family}.")
        require(
            len(classes) <= _MOST_CLASSES,
            f"{has}s {listed(classes, 6)}, which are too many for classes. Merge some.",
        )
        lacking = [label for label in classes if order and place_among(label, order) is None]
        require(not lacking, f"The order of {name} lacks {listed(lacking)}.")
        require(len(set(order)) == len(order), f"The order of {name} repeats a grade.")
        if family == "ordinal" and not order and len(classes) > 2:
            order = _order_of(part, column, classes)
        return cls(name, family, tuple(order or classes))

    def with_classes_of(
        self, source: Part, heading: str, told: Mapping[str, str], warnings: list[str]
    ) -> Self:
        """A class that only this source has is one of the model's too."""
        if not has_levels(self.kind):
            return self
        theirs = classes_in(source.sheet, source.sheet.position(heading), source.rows)
        places = paired(theirs, self.classes, told, may_guess=False)[0]
        if not (further := [label for label, place in places.items() if place is None]):
            return self
        classes = [*self.classes, *further]
        numbers = pd.to_numeric(pd.Series(classes), errors="coerce")
        is_ordered = self.family == "ordinal"
        if len(theirs) - len(further) < 2 or len(classes) > _MOST_CLASSES:
            raise self._unpaired(source.title, theirs)
        require(
            not is_ordered or numbers.notna().all(),
            f"{source.title} has the grade {listed(further)}, which the target lacks. Give all "
            "grades in --order, or pair it with one of the target's by --match-class.",
        )
        warnings.append(
            f"Only {source.title} has the class {listed(further)}. It is kept, and gets a small "
            "probability. If its classes are named otherwise, pair them by --match-class."
        )
        order = np.argsort(numbers.to_numpy()) if numbers.notna().all() else range(len(classes))
        return replace(self, classes=tuple(classes[k] for k in order))

    def values(
        self, part: Part, heading: str, told: Mapping[str, str], warnings: list[str]
    ) -> Floats:
        """The numbers, the times, or each class's place. `told` pairs a source's classes."""
        (title, sheet, rows), column = part, part.sheet.position(heading)
        if self.classes:
            theirs = classes_in(sheet, column, rows)
            places, is_guess = paired(theirs, self.classes, told, self.family == "binomial")
            if None in places.values():
                raise self._unpaired(title, theirs)
            if is_guess:
                guess = f"{title} names its classes otherwise, so we took"
                text = f"{guess} {pairs_text(places, self.classes)}. --match-class changes that."
                public = f"{guess} them in pairs. --match-class changes that."
                is_rare = pd.Series(sheet.labels(column)[rows]).value_counts().min() < LEAST_ROWS
                warnings.append(confidential(text, public) if is_rare else text)
            in_target = np.array([places[label] for label in theirs], float)
            return in_target[class_of_each_row(sheet, column, rows, theirs)]
        answers = yes_no(sheet.texts[column][rows]) if column in sheet.categories else None
        if answers is not None:
            return answers
        require(column not in sheet.dates, f"{title}: the response holds dates.")
        sheet.check_numeric(column, rows)
        values, family = sheet.values[:, column], FAMILIES[self.family]
        if (is_bad := rows & ~family.is_possible(values)).any():
            row = int(is_bad.argmax())
            cause = f"is {'negative' if values[row] < 0 else 'zero'}, but {self.family} needs "
            raise sheet.complaint(column, row, cause + family.values)
        return values[rows]

    def note(self, y: Floats) -> str | None:
        if self.family == "binomial":
            other, event = self.classes
            return (
                f"{self.name} has two classes. The event is {event!r} ({y.sum():.0f} rows), and "
                f"the other class is {other!r} ({y.size - y.sum():.0f}). --event changes that."
            )
        if self.classes:
            counts = np.bincount(y.astype(int), minlength=len(self.classes))
            kind = "grades, from the lowest up" if self.family == "ordinal" else "classes"
            named = (f"{label} ({n})" for label, n in zip(self.classes, counts, strict=True))
            return f"{self.name} has these {kind}: {listed(named, _MOST_CLASSES)}."
        return None

    def _unpaired(self, title: str, theirs: Sequence[str]) -> InputError:
        return InputError(
            f"{title} has the classes {listed(theirs, 6)}, but the target has "
            f"{listed(self.classes)}. Pair them by --match-class TARGET=SOURCE. If its response "
            "is of another kind, give its family by --source-family, or both by --family."
        )


def _order_of(part: Part, column: int, classes: list[str]) -> list[str]:
    if stated_order(part.sheet, column, part.rows):
        return classes
    order = natural_order(classes)
    require(
        order,
        f"In which order are the grades of {part.sheet.names[column]}? Give {listed(classes)} in "
        "--order, from the lowest up.",
    )
    return order or classes


def _event_last(classes: list[str], event: object, name: str) -> list[str]:
    place = 1 if event is None else place_among(str(event), classes)
    require(place is not None, f"{name!r} is never {event!r}. {suggestion(str(event), classes)}")
    return classes if place else classes[::-1]
