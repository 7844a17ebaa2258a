"""What a domain's rows must be before a method may see them."""

import warnings

from cstl._core.data.dataset import Dataset
from cstl._core.data.samples import with_copies_merged
from cstl._core.notes import DataNote

MIN_ROWS = 3  # one to hold out and two to fit a line


def admitted(data: Dataset) -> Dataset:
    """For a method that takes families and weights, and so can merge repeated rows."""
    _check_rows(data)
    if not data.likelihood.is_quadratic and data.likelihood.is_empty(data.y):
        cause = data.likelihood.family.when_empty
        warnings.warn(
            f"The {data.title} has {cause}, so it can teach nothing.", DataNote, stacklevel=6
        )
    return with_copies_merged(data)


def admitted_unweighted(data: Dataset, method: str) -> Dataset:
    """For a `method` of plain least squares."""
    if not data.likelihood.is_plain:
        raise ValueError(f"{method} takes no weights, but the {data.title} has some.")
    _check_rows(data)
    return data


def _check_rows(data: Dataset) -> None:
    if data.n < MIN_ROWS:
        raise ValueError(f"The {data.title} needs at least {MIN_ROWS} rows, but has {data.n}.")
