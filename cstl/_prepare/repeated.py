"""From rows with repeated measures to rows that a model may take as independent."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._core.data.subjects import Subjects
from cstl._core.numerics.columns import centre_of
from cstl._core.problem import Problem
from cstl._solvers.lasso.selection import folds_for, lasso_at, tuned_lasso
from cstl._types import Flags, Floats

_FOLDS, _LEAST_ROWS = 5, 3


def decorrelated(problem: Problem) -> Problem:
    target = problem.target
    sources = problem.sources
    options = (problem.fit_intercept, problem.seed)
    if target.subjects is None and not any(data.subjects for data in sources):
        return problem
    members = [independent(data, target, *options) for data in sources]
    target = whitened(with_correlation(target, *options), problem.fit_intercept)
    return replace(problem, target=target, sources=replace(sources, members=members))


def with_correlation(data: Dataset, fit_intercept: bool, seed: int) -> Dataset:
    """ρ is that of the Lasso's residuals on held-out subjects, which no fit has absorbed."""
    if (subjects := data.subjects) is None or not 1 < subjects.sizes.size < data.n:
        return data
    if subjects.correlation or data.likelihood.is_empty(data.y):
        return data

    def estimated() -> Dataset:
        penalty = tuned_lasso(data, seed, fit_intercept).least_error.penalty
        fold_of_row = folds_for(data, _FOLDS, seed)
        eta = np.zeros(data.n)
        for fold in np.unique(fold_of_row):
            rest = data.rows(fold_of_row != fold)
            held_out = fold_of_row == fold
            fit = lasso_at(
                rest.X, rest.y, penalty, fit_intercept=fit_intercept, likelihood=rest.likelihood
            )
            eta[held_out] = fit.predict(data.X[held_out])
        working, weight = data.likelihood.linearised(data.y, eta)
        return replace(data, subjects=subjects.correlated_as(np.sqrt(weight) * (working - eta)))

    return data.remembered(("correlation", fit_intercept, seed), estimated)


def can_whiten(data: Dataset) -> bool:
    return data.likelihood.is_plain and isinstance(data.X, np.ndarray)


def whitened(data: Dataset, fit_intercept: bool) -> Dataset:
    """Least squares on these rows is generalised least squares on the given ones."""
    if (subjects := data.subjects) is None or not subjects.correlation or not can_whiten(data):
        return data

    def about_centre(values: Floats) -> Floats:
        # With these weights the whitened deviations sum to zero, and the intercept stays.
        weights = subjects.design_effects[subjects.codes] ** -0.5
        centre = values[0] + np.average(values - values[0], 0, weights) if fit_intercept else 0.0
        return centre + subjects.whitened(values - centre)

    X, y = about_centre(data.X), about_centre(data.y)
    return replace(data, X=X, y=y, subjects=Subjects(subjects.labels))


def is_shared(source: Dataset, target: Dataset) -> Flags:
    """Which of the source's rows are of the target's subjects."""
    if source.subjects is None or target.subjects is None:
        return np.zeros(source.n, bool)
    return pd.Series(source.subjects.labels).isin(target.subjects.labels).to_numpy()


def independent(
    source: Dataset, target: Dataset, fit_intercept: bool, seed: int, may_mix: bool = True
) -> Dataset:
    """Rows that are independent of each other, and of the target's noise.

    If a subject is in both tables, we centre its source rows, so that its mean is not counted
    twice. Where rows cannot or may not be mixed, such a subject is left out, and each other one
    keeps its effective number of rows.
    """
    if source.subjects is None:
        return source
    shared = is_shared(source, target)

    def rows() -> Dataset:
        data = with_correlation(source, fit_intercept, seed)
        subjects = cast(Subjects, data.subjects)
        if not (may_mix and can_whiten(data)):
            worth = np.round(subjects.sizes / subjects.design_effects)[subjects.codes]
            return unless_too_few(data.rows(~shared & (subjects.ranks < worth)), data)
        parts = [whitened(data.rows(~shared), fit_intercept)] if not shared.all() else []
        if shared.any():
            parts.append(_contrasts(data.rows(shared), parts[0] if parts else data, fit_intercept))
        labels = np.concatenate([part.subjects.labels for part in parts if part.subjects])
        X = np.vstack([part.X for part in parts])
        y = np.concatenate([part.y for part in parts])
        return unless_too_few(
            replace(data, X=X, y=y, subjects=Subjects(labels), row_labels=None, categories=()), data
        )

    return source.remembered(("independent", shared.tobytes(), fit_intercept, seed, may_mix), rows)


def _contrasts(data: Dataset, beside: Dataset, fit_intercept: bool) -> Dataset:
    """Each subject's m − 1 orthonormal ones, about the centre of the other rows."""
    subjects = cast(Subjects, data.subjects)
    is_first = subjects.ranks == 0
    roots = np.sqrt(subjects.sizes[subjects.codes])

    def about_centre(values: Floats, others: Floats) -> Floats:
        deviations = values - subjects.means(values)
        first = (deviations[is_first][subjects.codes].T / (1 + roots)).T
        contrasts = (deviations - first) / np.sqrt(1 - subjects.correlation)
        return centre_of(others, fit_intercept) + contrasts

    X, y = about_centre(data.X, beside.X), about_centre(data.y, beside.y)
    return replace(data, X=X, y=y).rows(~is_first)


def unless_too_few(rows: Dataset, whole: Dataset) -> Dataset:
    """Too few are replaced by rows of zeros, which teach nothing."""
    if rows.n >= _LEAST_ROWS:
        return rows
    some = whole.rows(np.arange(_LEAST_ROWS))
    return replace(some, X=0 * some.X, y=0 * some.y, subjects=None)
