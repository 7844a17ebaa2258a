"""Intervals that cover whatever the sources say, after Hoff and Yu (2019).

Such an interval holds each value θ that the target's own test does not reject. The sources only
divide that test's level α between its two tails: nine tenths go to the side on which their estimate
μ lies, as seen from θ. Each test keeps its level, so the interval covers even if μ is far off. With
the target's estimate b, its error s and Student's quantiles t, it is

    b ± t(1 − 0.9 α) s,  extended towards μ as far as that, but no further than t(1 − 0.1 α) s.

Where the sources agree, that is about a tenth shorter than the target's own.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from cstl._core.data.dataset import Dataset
from cstl._core.likelihoods.partial_likelihood import PartialLikelihood
from cstl._core.problem import Problem
from cstl._methods.inference.separate_estimates import (
    has_enough_rows,
    separate_estimates,
    sources_estimates,
)
from cstl._types import Floats, Ints

_LARGER_SHARE = 0.9  # of α
_MOST_OVERSHOOT = 0.2  # beyond it, the target's own test no longer keeps its level


class Anchors(NamedTuple):
    """For the `columns` whose coefficients the target alone can estimate.

    `expected` is NaN where no source shows one at least as precisely.
    """

    columns: Ints
    estimate: Floats
    error: Floats
    degrees: float
    expected: Floats
    overshoot: float = 0.0  # the share of an estimate by which it may lie too far from zero

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """Rows of one subject have no such plain test, and nor has a fit without an intercept."""
        target = problem.target
        is_plain = problem.fit_intercept and target.n_effective == target.n
        if not is_plain or not has_enough_rows(target):
            return None
        if (overshoot := _overshoot(target)) > _MOST_OVERSHOOT:
            return None
        ours = separate_estimates(target, problem.seed)
        columns = np.flatnonzero(ours.is_determined & np.isfinite(ours.variance))
        # The target's response helps to decide on a reversed code, but μ must not rest on it.
        mean, variance = sources_estimates(problem, ours, as_coded=True)
        # With few rows for each column, Wald's error in another family is too small.
        inflation = 1.0 if target.likelihood.is_quadratic else target.n / ours.degrees
        return cls(
            columns,
            ours.unshrunk[columns],
            np.sqrt(ours.variance[columns] * inflation),
            ours.degrees,
            np.where(variance <= ours.variance, mean, np.nan)[columns],
            overshoot,
        )

    def interval(self, level: float) -> Floats:
        shares = np.array([_LARGER_SHARE, 0.5, 1 - _LARGER_SHARE])
        near, even, far = np.outer(stdtrit(self.degrees, 1 - (1 - level) * shares), self.error)
        towards = self.expected - self.estimate
        below, above = (np.clip(side * towards, near, far) for side in (-1, 1))
        margins = np.where(np.isnan(towards), even, [below, above])
        margins += self.overshoot * np.maximum([self.estimate, -self.estimate], 0)
        return np.column_stack([self.estimate - margins[0], self.estimate + margins[1]])


def _overshoot(target: Dataset) -> float:
    """For classes and events, maximum likelihood is too large by about columns over cases."""
    if not target.likelihood.family.has_classes:
        return 0.0
    if isinstance(target.likelihood, PartialLikelihood):
        cases = target.y.sum()
    else:
        cases = min(2 * (target.n - np.unique(target.y, return_counts=True)[1].max()), target.n)
    return float(target.d / max(cases, 1))
