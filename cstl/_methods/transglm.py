"""Trans-GLM: detect the useful sources, pool the target with them, and correct on the target."""

from functools import partial

import numpy as np

from cstl._core.data.dataset import Dataset, pooled
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._methods.separate_lassos import lasso_of
from cstl._parallel import in_threads
from cstl._solvers.lasso.selection import folds_for

REFUSED_FAMILIES = "gamma", "tweedie", "cox"
_PARTS = 3
_CLOSE = 0.05  # of the target-only error
_LEAST_SPREAD = 0.01  # of the target-only errors, in units of the noise variance


def fit(problem: Problem) -> FittedModel:
    """The sources have the target's columns."""
    target, sources = problem.target, problem.sources
    kept = _detect(problem) if sources else []
    data = pooled([target, *(data for data, keep in zip(sources, kept, strict=True) if keep)])
    transfer = lasso_of(problem, data, smallest_ratio=0.01).one_standard_error
    rest = target.with_offset(transfer.predict(target.X))
    debias = lasso_of(problem, rest, seed_step=1, smallest_ratio=0.01).least_error
    return FittedModel(
        target.likelihood.family,
        transfer.intercept + debias.intercept,
        transfer.coef + debias.coef,
        details={"source_kept": sources.shaped(kept, False)},
    )


def _detect(problem: Problem) -> list[bool]:
    """For each source, whether pooling with it keeps the target's held-out error within its limit.

    That is the target's own error plus twice its standard deviation over the parts.
    """
    target = problem.target
    part_of_row = folds_for(target, _PARTS, problem.seed + 2)
    splits = [(target.rows(part_of_row != k), target.rows(part_of_row == k)) for k in range(_PARTS)]

    def held_out_error(others: list[Dataset], part: int, **options: bool) -> float:
        rest, held_out = splits[part]
        fit = lasso_of(problem, pooled([rest, *others]), **options).one_standard_error
        eta, likelihood = fit.predict(held_out.X), held_out.likelihood
        return likelihood.deviances(held_out.y, eta).sum() / likelihood.weights(eta.size).sum()

    alone = np.array(in_threads(partial(held_out_error, []), range(_PARTS), problem.n_jobs))
    close = _CLOSE * alone.mean()

    def excess(source: Dataset, **options: bool) -> float:
        """Of the pooled error over its limit, or enough of it to settle the matter."""
        rise, limit = -alone.mean(), 2 * alone.std(ddof=1)
        for part in range(_PARTS):  # no error is negative, so one part may settle it
            rise += held_out_error([source], part, **options) / _PARTS
            if rise > limit - close:
                limit = max(limit, 2 * _LEAST_SPREAD * lasso_of(problem, target).noise ** 2)
            if rise > limit + close:
                break
        return rise - limit

    def is_transferable(source: Dataset) -> bool:
        # A path's end is its dearest part, and hardly ever moves the penalty that is chosen.
        # So shorter paths decide, unless the decision is close.
        rough = excess(source, stops_early=True)
        return bool((rough if abs(rough) > close else excess(source)) <= 0)

    return in_threads(is_transferable, problem.sources.members, problem.n_jobs)
