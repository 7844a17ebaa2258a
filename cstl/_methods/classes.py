"""The multinomial model, from any method for two classes.

With the classes numbered from the commonest down, the likelihood is a product of binary ones:

    P(y = k | y ≤ k) = σ(η_k − log Σ_{j<k} exp η_j)

So class k is fitted against all commoner classes, with the second term as a known offset. Its
unknown is the contrast η_k − Σ_{j<k} π_j η_j, where π are those classes' shares. A method thus
shrinks each class towards the average of the commoner ones, and the offset hardly varies.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._core.families.registry import FAMILIES
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.class_model import ClassModel
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._types import Floats, Ints

_LEAST_ROWS = 3


def fit(problem: Problem, fit_binary: Callable[[Problem], FittedModel]) -> ClassModel:
    """Fit the K − 1 contrasts in turn, each with the earlier ones as its offset."""
    target, sources = problem.target, problem.sources
    counts = np.array([_counts(data, target) for data in (target, *sources)])
    order = np.lexsort([-counts.sum(axis=0), -counts[0]])
    # The sources' shares are the same in every fold, which can then share the sources' fits.
    shares = (counts[1:].sum(axis=0) if sources else counts[0])[order] + 1.0
    loadings = np.eye(order.size)[:, 1:]
    for k in range(1, order.size):
        loadings[k] += shares[:k] @ loadings[:k] / shares[:k].sum()

    # Each domain's values of the contrasts so far, for all its rows.
    values = [np.zeros((data.n, 0)) for data in (target, *sources)]
    contrasts = []
    for k in range(1, order.size):
        earlier = loadings[:k, : k - 1] - loadings[k, : k - 1]
        binary = partial(_binary, classes=order[: k + 1], shares=shares[:k] / shares[:k].sum())
        binary_target, *members = (
            binary(data, known @ earlier.T)
            for data, known in zip((target, *sources), values, strict=True)
        )
        maps = [
            replace(column_map, data=binary(column_map.data, known @ earlier.T))
            for column_map, known in zip(problem.maps, values[1:], strict=False)
        ]
        part = replace(
            problem, target=binary_target, sources=replace(sources, members=members), maps=maps
        )
        model = fit_binary(replace(part, sources=_kept(problem, part)))
        contrasts.append(model)
        values = [
            np.column_stack(pair)
            for pair in zip(values, _values(problem, part, model, order[: k + 1]), strict=True)
        ]
    loadings = loadings[np.argsort(order)]
    loadings -= loadings.mean(axis=0)
    return ClassModel(contrasts, loadings, values[0] @ loadings.T)


def _counts(data: Dataset, target: Dataset) -> Ints:
    return np.bincount(data.y.astype(int), minlength=vars(target.likelihood.family)["n_classes"])


def _taking_part(data: Dataset, classes: Ints) -> Ints:
    """Where too few rows have these classes, others make up the number, with next to no weight."""
    is_inside = np.isin(data.y, classes)
    return np.sort(np.argsort(~is_inside, kind="stable")[: max(is_inside.sum(), _LEAST_ROWS)])


def _binary(data: Dataset, etas: Floats, classes: Ints, shares: Floats) -> Dataset:
    """A saved model has the contrast's coefficients, unless it lacks one of its sides."""
    if not data.effects:
        return _against_commoner(data, classes, etas)
    assert data.effects.coef is not None
    *commoner, last = data.effects.coef[classes]
    weights = shares * ~np.isnan(commoner).any(axis=1)
    coef = np.zeros(data.d)
    if weights.any() and not np.isnan(last).any():
        coef = last - weights @ np.nan_to_num(commoner) / weights.sum()
    effects = replace(data.effects, coef=coef, errors=np.zeros(data.d), intercept=np.nan)
    return replace(data, likelihood=Likelihood(FAMILIES["binomial"]), effects=effects)


def _against_commoner(data: Dataset, classes: Ints, etas: Floats) -> Dataset:
    """The last of the `classes` against the others, which have the linear predictors `etas`."""

    def binary() -> Dataset:
        rows = data.rows(index := _taking_part(data, classes))
        weight = rows.likelihood.weight
        is_inside = np.isin(rows.y, classes)
        if not is_inside.all():
            weight = rows.likelihood.weighted(np.where(is_inside, 1.0, 1e-6))
        offset = -logsumexp(etas[index], axis=1) if classes.size > 2 else None
        likelihood = Likelihood(FAMILIES["binomial"], weight, offset)
        return replace(rows, y=1.0 * (rows.y == classes[-1]), likelihood=likelihood)

    return data.remembered(("classes", classes.tobytes(), etas.tobytes()), binary)


def _kept(problem: Problem, part: Problem) -> Sources:
    """The same object for the same rows, so that what it remembers serves every fold."""
    return problem.sources.remembered(("classes", *part.sources), lambda: part.sources)


def _values(problem: Problem, part: Problem, model: FittedModel, classes: Ints) -> list[Floats]:
    """A contrast's value in each row of the target, and then of each source."""
    target = problem.target
    values = [model.predict(target.X).eta]
    if model.held_out is not None:  # a fit's own rows would make the offset too telling
        values[0][_taking_part(target, classes)] = model.held_out
    for whole, data, matched in zip(problem.sources, part.sources, problem.maps, strict=False):
        if not data.n:
            values.append(np.empty(0))
        elif data.likelihood.is_empty(data.y):  # it lacks a side, so the target's slopes stand in
            slopes = matched.linear_predictor(model.slopes)[_taking_part(whole, classes)]
            level = data.likelihood.intercept(data.y, slopes)
            values.append(matched.linear_predictor(model.slopes) + level)
        else:
            lasso = tuned_lasso(data, problem.seed, problem.fit_intercept).least_error
            values.append(lasso.predict(whole.X))
    return values
