"""The classes in a column: their natural order, and which of a source's are the target's."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from cstl._io.answers import yes_no
from cstl._io.column import Column, Texts
from cstl._io.names import folded
from cstl._io.sheet import Sheet
from cstl._messages import listed, require, suggestion
from cstl._types import Flags, Ints

_EVENT = re.compile(
    r"pos(itive)?|\+|case|dead|death|deceased|died|expired|event|present|success|malignant|relapsed?"
    r"|recurre(d|nce)|progress(ed|ion)|fail(ed|ure)"
)
_NO_EVENT = ("no ", "non", "not ", "control", "alive", "living", "surviv", "censor")


def classes_in(sheet: Sheet, column: Column, rows: Flags) -> list[str]:
    """The classes of a response, in their natural order.

    Of two classes, the last is the likelier event.
    """
    if not column.is_category:
        sheet.check_numeric(column, rows)
        return [f"{value:.15g}" for value in np.unique(column.values[rows])]
    texts, firsts = np.unique(column.labels[rows].astype(str), return_index=True)
    by_row = texts[np.argsort(firsts)].tolist()
    spellings = {folded(label): label for label in by_row[::-1]}
    if (truths := yes_no(np.array(list(spellings), object))) is not None:
        return [
            label for _, label in sorted(dict(zip(truths, spellings.values(), strict=True)).items())
        ]
    if len(spellings) > 2 and (order := stated_order(column, rows)):
        return [spellings[key] for key in dict.fromkeys(map(folded, order)) if key in spellings]
    return sorted(spellings.values(), key=lambda label: _rank(label, len(spellings) == 2))


def stated_order(column: Column, rows: Flags) -> list[str]:
    """The order given by the labels' numbers, or by an ordered factor.

    It is empty if there is neither.
    """
    numbers = column.values[rows]
    if np.isfinite(numbers).all():
        return pd.unique(column.labels[rows][np.argsort(numbers)]).tolist()
    return list(column.order)


def is_event(label: str) -> bool:
    return bool(_EVENT.fullmatch(folded(label)))


def is_same(label: str, other: str) -> bool:
    """Whether two labels mean the same, also where one says yes and the other 1."""
    pair: Texts = np.array([label, other], object)
    truths = yes_no(pair, insist=True)
    return folded(label) == folded(other) or (truths is not None and truths[0] == truths[1])


def place_among(label: str, classes: Sequence[str]) -> int | None:
    keys = list(map(folded, classes))
    if folded(label) in keys:
        return keys.index(folded(label))
    return next((k for k, known in enumerate(classes) if is_same(label, known)), None)


def class_of_each_row(column: Column, rows: Flags, classes: Sequence[str]) -> Ints:
    """Its place among the `classes`, which `classes_in` has given for these rows."""
    if not column.is_category:  # whose classes are its numbers, however each is written
        return np.unique(column.values[rows], return_inverse=True)[1]
    codes, labels = pd.factorize(column.labels[rows])
    return np.array([place_among(label, classes) or 0 for label in labels])[codes]


def paired(
    theirs: Sequence[str], ours: Sequence[str], told: Mapping[str, str], may_guess: bool
) -> tuple[dict[str, int | None], bool]:
    """For each of a source's classes, its place among the target's, and whether that is a guess.

    `told` has the target's class for some of the source's. With `may_guess`, two classes that
    have other names are paired by a common name or initial, or else by which is plainly
    the event.
    """
    renamed = {folded(label): goal for label, goal in told.items()}
    for goal in told.values():
        hint = suggestion(goal, ours)
        require(place_among(goal, ours) is not None, f"The target has no class {goal!r}. {hint}")
    places = {label: place_among(renamed.get(folded(label), label), ours) for label in theirs}
    if not (may_guess and len(theirs) == len(ours) == 2):
        return places, False
    for label, other in (theirs, theirs[::-1]):
        if folded(label) in renamed and folded(other) not in renamed:
            return places | {other: 1 - (places[label] or 0)}, False
    if None not in places.values():
        return places, False
    are_numbers = all(re.fullmatch(r"-?\d+", label) for label in (*theirs, *ours))
    for i, k in () if are_numbers else product((0, 1), repeat=2):
        if is_same(theirs[i], ours[k]) or _abbreviates(theirs[i], ours[k]):
            return {theirs[i]: k, theirs[1 - i]: 1 - k}, True
    if _has_plain_event(theirs) and _has_plain_event(sorted(ours, key=_rank)):
        order = [ours.index(label) for label in sorted(ours, key=_rank)]
        return dict(zip(theirs, order, strict=True)), True
    return places, False


def guess_warning(title: str, pairs: str) -> str:
    return f"{title} names its classes otherwise, so we took {pairs}. --match-class changes that."


def _has_plain_event(pair: Sequence[str]) -> bool:
    """Of codes other than 0 and 1, such as 1 and 2, either may be the event."""
    are_answers = set(pair) == {"0", "1"} or yes_no(np.array(pair, object)) is not None
    return are_answers or is_event(pair[1]) or folded(pair[0]).startswith(_NO_EVENT)


def _rank(label: str, is_pair: bool = True) -> tuple[object, ...]:
    """Numbers within a label count by their value. Of two classes, the event comes last."""
    key = folded(label)
    parts = [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", key)]
    is_yes = is_event(key) or (not key.isdigit() and is_same(key, "yes"))
    return is_pair and is_yes, is_pair and not key.startswith(_NO_EVENT), parts


def pairs_text(places: Mapping[str, int | None], ours: Sequence[str]) -> str:
    return listed(f"{label!r} as {ours[k]!r}" for label, k in places.items() if k is not None)


def _abbreviates(first: str, second: str) -> bool:
    short, long = sorted(map(folded, (first, second)), key=len)
    return short.isalpha() and long.startswith(short)
