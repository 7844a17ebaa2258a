"""All tables pooled, in one ridge regression of all classes at once.

The other models fit one class at a time, so that a rare class's slopes rest on its few rows. Here
one penalty serves all classes. Beside those models, this one has the log odds (ℓ + K − 1) / 3. ℓ is
how much higher the log likelihood of the target's held-out rows is under it. Each of the K − 1
contrasts has used those rows to choose its calibration, which flatters it by about one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cstl._core.data.column_map import ColumnMap, in_target_columns
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import reciprocal
from cstl._core.problem import Problem
from cstl._methods.auto.weighing import LEAST_VALIDATED, LEAST_WEIGHT, SIMPLER_TEMPERING
from cstl._methods.hierarchical.design import fourth_moments
from cstl._methods.hierarchical.pooled import affordable_rows
from cstl._solvers.lasso.selection import random_folds
from cstl._solvers.multinomial_ridge import ClassRows, multinomial_ridge
from cstl._solvers.normal.ridge import principal_axes
from cstl._types import Floats

_FOLDS, _TUNING_FOLDS, _TUNING_ROWS = 5, 3, 1500
# Each is multiplied by the number of columns, so that the signal has the variance 1 / this.
_PENALTIES = 2.0 ** np.arange(7, -7, -1)
# Precisions of a domain's own log odds about the common ones, which so has the standard deviation
# 0.25, and of those. A target whose classes have quite other shares is left to the other models.
_OWN_LEVEL, _COMMON_LEVEL = 16.0, 0.05


class PooledClasses(NamedTuple):
    weight: float  # in the average
    slopes: Floats  # a row for each class
    intercepts: Floats
    shares: Floats  # each source's, of all rows


def pooled_classes(problem: Problem, rival_held_out: Floats) -> PooledClasses | None:
    """The fit, if it earns any weight beside a model that has these held-out predictions."""
    target = problem.target
    n_classes = rival_held_out.shape[1]
    takes_part = np.array([bool(each.data.n and each.scale.any()) for each in problem.maps])
    are_independent = not any(data.subjects for data in (target, *problem.sources))
    if not takes_part.any() or not are_independent:
        return None
    if target.unpenalised or target.n < LEAST_VALIDATED:
        return None

    maps = [each for each, flag in zip(problem.maps, takes_part, strict=True) if flag]
    key = [(each.data, each.partner.tobytes(), each.scale.tobytes()) for each in maps]
    penalty = problem.sources.remembered(
        ("penalty of classes", problem.fit_intercept, problem.seed, *key),
        lambda: _tuned_penalty(problem, maps, n_classes),
    )
    sources = _some_rows(target, maps, affordable_rows(target.d))
    design = _Design([target, *sources], n_classes, problem.fit_intercept)
    rows, penalties = design.rows, design.penalties(penalty)
    W = multinomial_ridge(rows, penalties)

    fold_of_row = np.full(len(rows.X), -1)
    fold_of_row[: target.n] = random_folds(target.n, _FOLDS, problem.seed)
    gain = -rows.chosen(fold_of_row >= 0).log_likelihood(rival_held_out)
    for fold in range(_FOLDS):
        left_out = rows.chosen(fold_of_row == fold)
        without = multinomial_ridge(rows.chosen(fold_of_row != fold), penalties, W)
        gain += left_out.log_likelihood(left_out.X @ without)
    weight = float(expit(SIMPLER_TEMPERING * (gain + n_classes - 1)))
    if weight < LEAST_WEIGHT:
        return None
    shares = np.zeros(takes_part.size)
    shares[takes_part] = [data.n / len(rows.X) for data in sources]
    return PooledClasses(weight, *design.of_first_domain(W), shares)


def _some_rows(target: Dataset, maps: Sequence[ColumnMap], total: int) -> list[Dataset]:
    count = max(total // len(maps), _TUNING_FOLDS)
    some = [replace(each, data=each.data.at_most(count)) for each in maps]
    return [in_target_columns(target, each) for each in some]


def _tuned_penalty(problem: Problem, maps: Sequence[ColumnMap], n_classes: int) -> float:
    """By cross-validation in the sources. It goes down the grid until the error turns up."""
    sources = _some_rows(problem.target, maps, _TUNING_ROWS)
    design = _Design(sources, n_classes, problem.fit_intercept)
    fold_of_row = random_folds(len(design.rows.X), _TUNING_FOLDS, problem.seed)
    folds = [
        (design.rows.chosen(fold_of_row != fold), design.rows.chosen(fold_of_row == fold))
        for fold in range(_TUNING_FOLDS)
    ]
    fits: list[Floats | None] = [None] * _TUNING_FOLDS
    best, highest = 0.0, -np.inf
    for penalty in max(design.n_varying, 1) * _PENALTIES:
        log_likelihood = 0.0
        for fold, (rest, left_out) in enumerate(folds):
            fits[fold] = W = multinomial_ridge(rest, design.penalties(penalty), fits[fold])
            log_likelihood += left_out.log_likelihood(left_out.X @ W)
        if log_likelihood < highest:
            break
        best, highest = penalty, log_likelihood
    return best


class _Design:
    """The principal components of the scaled columns, a mark for each domain, and a constant."""

    def __init__(self, domains: Sequence[Dataset], n_classes: int, fit_intercept: bool) -> None:
        Z = np.vstack([data.X for data in domains])
        is_constant = np.ptp(Z, axis=0) == 0
        self._centre = np.zeros(Z.shape[1])
        if fit_intercept:
            self._centre = np.where(is_constant, Z[0], Z.mean(axis=0))
        Z -= self._centre
        largest = reciprocal(np.abs(Z).max(axis=0))
        self._factors = largest * reciprocal((fourth_moments(Z * largest) / len(Z)) ** 0.25)
        Z *= self._factors
        self._Z = Z
        self.n_varying = int(np.count_nonzero(self._factors))
        self._values, self._axes = principal_axes(Z)

        marks = np.repeat(np.eye(len(domains)), [data.n for data in domains], axis=0)
        self._levels = np.column_stack([marks, np.ones(len(Z))])
        if not fit_intercept:
            self._levels[:] = 0.0
        counts = [
            data.likelihood.weights(data.n)[:, None] * np.eye(n_classes)[data.y.astype(int)]
            for data in domains
        ]
        components = self._axes * np.sqrt(self._values)
        self.rows = ClassRows(np.hstack([components, self._levels]), np.vstack(counts))

    def penalties(self, of_slopes: float) -> Floats:
        sizes = self._values.size, self._levels.shape[1] - 1, 1
        return np.repeat([of_slopes, _OWN_LEVEL, _COMMON_LEVEL], sizes)

    def of_first_domain(self, W: Floats) -> tuple[Floats, Floats]:
        """Its slopes and intercepts, in the data's units."""
        of_components, of_levels = np.split(W, [self._values.size])
        slopes = (self._axes / np.sqrt(self._values) @ of_components).T @ self._Z * self._factors
        return slopes, self._levels[0] @ of_levels - slopes @ self._centre
