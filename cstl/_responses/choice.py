"""Which kind of response a column is, by its values and the options."""

from collections.abc import Sequence

import numpy as np

from cstl._core.families.registry import FAMILIES
from cstl._io.column import Column
from cstl._io.sheet import Part
from cstl._messages import listed, require, suggestion
from cstl._responses.classes import MOST_CLASSES, Classes, Grades, TwoClasses
from cstl._responses.grades import natural_order
from cstl._responses.labels import classes_in, place_among, stated_order
from cstl._responses.response import Response
from cstl._responses.status import ask_if_censored
from cstl._responses.survival import SurvivalTime

_TYPES: dict[str | None, type[Response]] = {
    "binomial": TwoClasses,
    "multinomial": Classes,
    "ordinal": Grades,
    "cox": SurvivalTime,
}


def response_type(family: str | None) -> type[Response]:
    return _TYPES.get(family, Response)


def default_family(
    target: tuple[Part, str], sources: Sequence[tuple[Part, str]], is_declared: bool
) -> str:
    """Each table comes with its heading of the response, which may be `declared` categorical.

    0 and 1 are two classes. So are two other numbers, unless a source has further ones.
    """
    part, heading = target
    column = part.sheet.column(heading)
    if is_declared:
        return "multinomial" if len(classes_in(part.sheet, column, part.rows)) > 2 else "binomial"
    if column.convention.labels:  # a scale of more than two points is its numbers
        return "gaussian" if len(classes_in(part.sheet, column, part.rows)) > 2 else "binomial"
    if column.is_category:
        return "binomial" if np.isnan(column.values[part.rows]).any() else "gaussian"
    values = _first_values(*target)
    is_pair = len(values) == 2 and all(_first_values(*source) <= values for source in sources)
    if values == {0, 1} or is_pair:
        return "binomial"
    ask_if_censored(part, heading)
    return "gaussian"


def _first_values(part: Part, heading: str) -> set[float]:
    values = part.sheet.column(heading).values[part.rows]
    return set(np.unique(values[~np.isnan(values)])[:3].tolist())


def response_in(
    part: Part, heading: str, family: str, event: object = None, order: Sequence[str] = ()
) -> Response:
    """`event` is the class whose probability is modelled, or the column of the status."""
    column, kind = part.sheet.column(heading), response_type(family)
    require(family in FAMILIES, f"Unknown family {family!r}. {suggestion(str(family), FAMILIES)}")
    require(not column.is_date, f"{part.sheet.file}: the response {column.name!r} holds dates.")
    require(not order or kind is Grades, "An order of grades needs family ordinal.")
    if kind is Response:
        advice = "An event needs family binomial or cox."
        require(event is None, f"{column.name!r} is fitted as a number. {advice}")
        return Response(column.name, family)
    if kind is SurvivalTime:
        require(event is not None, "Family cox needs --event, the column of the status.")
        return SurvivalTime(column.name, family)

    classes = classes_in(part.sheet, column, part.rows)
    has = f"{part.sheet.file}: the response {column.name!r} has the value"
    require(len(classes) > 1, f"{has} {listed(classes)} alone, but two classes are needed.")
    if kind is TwoClasses:
        require(
            len(classes) == 2,
            f"{has}s {listed(classes, 6)}, but must hold numbers or two classes. For more "
            "classes add --family multinomial, or for grades --family ordinal.",
        )
        return TwoClasses(column.name, family, tuple(_event_last(classes, event, column.name)))
    require(event is None, f"An event needs family binomial or cox, and not {family}.")
    require(
        len(classes) <= MOST_CLASSES,
        f"{has}s {listed(classes, 6)}, which are too many for classes. Merge some.",
    )
    if kind is Grades:
        classes = _in_order(classes, order, column, part)
    return kind(column.name, family, tuple(classes))


def _in_order(classes: list[str], order: Sequence[str], column: Column, part: Part) -> list[str]:
    if order:
        lacking = [label for label in classes if place_among(label, order) is None]
        require(not lacking, f"The order of {column.name} lacks {listed(lacking)}.")
        require(len(set(order)) == len(order), f"The order of {column.name} repeats a grade.")
        return list(order)
    if len(classes) == 2 or stated_order(column, part.rows):
        return classes
    grades = natural_order(classes)
    require(
        grades,
        f"In which order are the grades of {column.name}? Give {listed(classes)} in --order, from "
        "the lowest up.",
    )
    return grades or classes


def _event_last(classes: list[str], event: object, name: str) -> list[str]:
    place = 1 if event is None else place_among(str(event), classes)
    require(place is not None, f"{name!r} is never {event!r}. {suggestion(str(event), classes)}")
    return classes if place else classes[::-1]
