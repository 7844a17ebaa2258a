"""From one (X, y) with its family, weights and exposures to a dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from cstl._core.data.checks import (
    as_floats,
    check_columns,
    check_finite,
    check_sample,
    check_shape,
    column_labels,
    is_sample,
    row_labels,
)
from cstl._core.data.dataset import Dataset
from cstl._core.data.effects import check_effects
from cstl._core.data.schema import Schema, descriptions_of
from cstl._core.data.subjects import Subjects
from cstl._core.families.cox import Cox
from cstl._core.families.family import Family
from cstl._core.families.gaussian import GAUSSIAN
from cstl._core.families.ordinal import Ordinal
from cstl._core.likelihoods.cumulative_odds import CumulativeOdds
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.likelihoods.partial_likelihood import PartialLikelihood
from cstl._core.likelihoods.survival import times_and_events
from cstl._core.numerics.columns import squares_and_product
from cstl._messages import InputError, listed, require, suggestion
from cstl._types import Floats

_LEAST_DISTINCT, _MOST_COPIES = 8, 10


def check_dataset(
    sample: Any, title: str, family: Family = GAUSSIAN, keep_sparse: bool = False
) -> Dataset:
    """Rows of weight zero are dropped, and the other weights get a mean of 1."""
    time = None
    if isinstance(family, Cox) and is_sample(sample):
        time, event = times_and_events(sample[1], f"The {title}'s y")
        sample = sample[0], event, *sample[2:]
    X, y = check_sample(sample, title, keep_sparse)
    extras = dict(*sample[2:])
    if unknown := extras.keys() - {"sample_weight", "exposure", "groups"}:
        raise ValueError(f"The {title} may have sample_weight, exposure and groups, not {unknown}.")
    if (outside := y[~family.is_possible(y)]).size:
        raise ValueError(
            f"The {title}'s y holds {outside[0]:g}, but {family.name} needs {family.values}."
        )
    weight = _per_row(extras.get("sample_weight"), f"The {title}'s sample_weight", y.size)
    offset = log_exposure(extras.get("exposure"), f"The {title}'s exposure", y.size, family)
    data = Dataset(
        X,
        y,
        column_labels(sample[0]),
        title,
        likelihood_for(family, offset, time),
        Schema(descriptions=descriptions_of(sample[0])),
        row_labels(sample[0]),
    )
    if (groups := extras.get("groups")) is not None:
        data = replace(data, subjects=Subjects.checked(groups, f"The {title}'s groups", y.size))
    if weight is None:
        return data
    if weight.min() < 0 or not weight.any():
        raise ValueError(f"The {title}'s sample_weight must not be negative, nor all weights zero.")
    return _weighted(data if weight.all() else data.rows(weight > 0), weight[weight > 0])


def likelihood_for(family: Family, offset: Floats | None, time: Floats | None) -> Likelihood:
    if time is not None:
        return PartialLikelihood(family, time=time)
    return (
        CumulativeOdds(family) if isinstance(family, Ordinal) else Likelihood(family, None, offset)
    )


def without_rows(source: Any, title: str, family: Family) -> Dataset:
    effects = check_effects(source, title)
    X, y = np.empty((0, effects.width)), np.empty(0)
    return Dataset(X, y, effects.labels, title, Likelihood(family), effects=effects)


def with_unpenalised(target: Dataset, given: Any, fit_intercept: bool) -> Dataset:
    """A whole number is a column's label if there is such a label, and otherwise its position."""
    labels, chosen = list(target.labels or target.names), set()
    for column in check_columns(given, "unpenalized"):
        if column not in labels and (isinstance(column, str) or not 0 <= column < target.d):
            hint = suggestion(str(column), map(str, labels))
            raise InputError(
                f"unpenalized names {column!r}, but the target has no such column. {hint}"
            )
        chosen.add(labels.index(column) if column in labels else int(column))
    columns = target.X[:, sorted(chosen)]
    columns = columns.toarray() if sparse.issparse(columns) else columns
    if fit_intercept or target.likelihood.family.has_baseline:
        columns = columns - columns[0]
    require(
        not chosen
        or np.linalg.matrix_rank(columns / (np.abs(columns).max(axis=0) + 1e-300))
        == len(chosen)
        < target.n - 1,
        f"The target alone cannot estimate the unpenalised columns "
        f"({listed(target.names[sorted(chosen)])}): they are constant, collinear or too many.",
    )
    return replace(target, unpenalised=tuple(sorted(chosen)))


def log_exposure(values: Any, name: str, n: int, family: Family) -> Floats | None:
    if (exposure := _per_row(values, name, n)) is None:
        return None
    if not family.takes_exposure:
        raise ValueError(f"{name} is for counts, but the family is {family.name}.")
    if exposure.min() <= 0:
        raise ValueError(f"{name} must be above 0, but holds {exposure.min():g}.")
    return np.log(exposure)


def with_copies_merged(data: Dataset) -> Dataset:
    """A repeated row as one row of more weight, so that it cannot lie on both sides of a fold.

    Weighted rows get an order of their own, and so the same folds however they were given.
    Where rows take few values, or equal rows have other responses, repeats are no copies.
    """
    weight, offset = data.likelihood.weight, data.likelihood.offset
    if isinstance(data.likelihood, PartialLikelihood):  # where equal rows are tied times
        return data
    if data.subjects or (weight is None and np.unique(data.y).size == data.n):
        return data
    mixture = np.random.default_rng(0).standard_normal(data.d)
    sketch = squares_and_product(data.X, np.zeros(data.d), mixture)[1]
    keys = np.column_stack([data.y, sketch, np.zeros(data.n) if offset is None else offset])
    _, first, row_of, counts = np.unique(keys, True, True, True, axis=0)
    are_copies = first.size == np.unique(sketch).size >= _LEAST_DISTINCT
    are_copies &= 1 < counts.max() <= _MOST_COPIES
    if are_copies and not abs(data.X[first[row_of.ravel()]] - data.X).max():
        weight = np.bincount(row_of.ravel(), weight).astype(float)
        order = np.arange(first.size) if np.ptp(weight) else np.argsort(first)
        return _weighted(data.rows(first[order]), weight[order])
    return data if weight is None else data.rows(np.lexsort(keys.T[::-1]))


def _weighted(data: Dataset, weight: Floats) -> Dataset:
    relative = weight / weight.mean() if np.ptp(weight) else None
    return replace(data, likelihood=replace(data.likelihood, weight=relative))


def _per_row(values: Any, name: str, n: int) -> Floats | None:
    if values is None:
        return None
    array = as_floats(values, name)
    return check_shape(
        check_finite(array if array.ndim else np.full(n, array), name, 1), name, (n,)
    )
