"""Where both a result and its truth have labels, they are matched by those and not by position."""

from typing import Any

import numpy as np


def labels_of(values: Any) -> Any:
    """The index of a Series or a DataFrame. None for anything else."""
    return own_labels(values.index) if hasattr(values, "iloc") else None


def own_labels(index: Any) -> Any:
    """None if they just count the positions, as pandas does for data without labels."""
    is_count = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return None if is_count else index


def aligned(values: Any, labels: Any, what: str, absent: Any = None) -> Any:
    """`values` in the order of the truth's `labels`, with `absent` for any that they may lack.

    None as the labels stands for the positions 0, 1, 2 and so on. Labels that share nothing with
    the truth's say nothing of the order.
    """
    if (given_labels := labels_of(values)) is None:
        return values
    if labels is None:
        is_shuffled = given_labels.dtype.kind in "iu" and np.array_equal(
            np.sort(given_labels), np.arange(len(given_labels))
        )
        return values.sort_index() if is_shuffled else values
    is_known = given_labels.isin(labels)
    if given_labels.equals(labels) or not is_known.any():
        return values
    if not given_labels.is_unique or not labels.is_unique:
        raise ValueError(f"{what} cannot be matched with the draw, as a label occurs twice.")
    if not is_known.all():
        raise ValueError(
            f"{what} has the label {given_labels[~is_known][0]!r}, which the draw lacks."
        )
    if len(given_labels) < len(labels) and absent is None:
        raise ValueError(
            f"{what} lacks the draw's label {labels[~labels.isin(given_labels)][0]!r}."
        )
    return values.reindex(labels, fill_value=absent)
