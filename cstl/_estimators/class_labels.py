"""The classes of a target and its sources, in their order."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cstl._core.data.checks import refuse_missing
from cstl._core.notes import DataNote
from cstl._messages import listed
from cstl._responses.grades import natural_order
from cstl._types import Floats


def all_classes(
    y: Any, labels: NDArray[Any], sources: Sequence[tuple[str, Any]], ordered: bool
) -> NDArray[Any]:
    """The target's, and those that only a source has. `sources` has each one's title and y."""
    classes = np.unique(labels)
    known, further = set(classes.tolist()), dict[Any, str]()
    for title, values in sources:
        refuse_missing(values, f"The {title}'s y")
        theirs = set(np.asarray(values, object).ravel().tolist())
        if theirs - known and len(theirs & known) < min(2, len(known)):
            raise ValueError(
                f"The {title} has the labels {listed(sorted(map(repr, theirs)), 6)}, but the "
                f"target has {listed(map(repr, classes.tolist()))}. Rename them, or set "
                "source_family."
            )
        further |= dict.fromkeys(theirs - known, title)
    if further:
        if len(further) > max(classes.size, 3):
            raise ValueError(
                f"The {next(iter(further.values()))} has {len(further)} labels that the target "
                "lacks. If its response is a number, set source_family."
            )
        try:
            classes = np.array(
                sorted({*known, *further}), object if classes.dtype == object else None
            )
        except TypeError:
            raise ValueError("The labels mix text and numbers. Make them one kind.") from None
        warnings.warn(
            f"Only a source has the class {listed(sorted(map(repr, further)))}. It is kept, and "
            "gets a small probability. If it is another name for a class of the target, rename it.",
            DataNote,
            stacklevel=3,
        )
    return _in_order(y, classes) if ordered else classes


def class_numbers(values: Any, classes: NDArray[Any]) -> Floats:
    place = {label: k for k, label in enumerate(classes.tolist())}
    return np.array([place[label] for label in np.asarray(values, object).ravel().tolist()], float)


def has_stated_order(y: Any) -> bool:
    dtype = getattr(y, "dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)


def _in_order(y: Any, classes: NDArray[Any]) -> NDArray[Any]:
    """Grades from the lowest up: as a Categorical states, as their labels imply, or by number."""
    if has_stated_order(y):
        places = y.dtype.categories.get_indexer(classes)
        if places.min() < 0:
            unknown = listed(map(repr, classes[places < 0].tolist()))
            raise ValueError(f"The target's ordered categories lack the grade {unknown}.")
        return classes[np.argsort(places)]
    if classes.size > 2 and isinstance(classes.tolist()[0], str):
        labels = classes.tolist()
        if (order := natural_order(labels)) is None:
            raise ValueError(
                f"The order of the grades {listed(classes)} is unclear. Give y as numbers, or as "
                "an ordered pandas Categorical."
            )
        return classes[list(map(labels.index, order))]
    return classes
