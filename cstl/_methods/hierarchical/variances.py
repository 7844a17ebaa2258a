"""The variances that the sources' rows can fix: their priors, and their posterior mode."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cstl._solvers.normal.evidence import Variances
from cstl._types import Floats

Evidence = Callable[[Variances], tuple[float, Variances]]

_RELEVANCE_SD, _FEW_COLUMNS = 1.5, 30
_TYPICAL_DEVIATION = 0.1
_LEAST_NOISE = 1e-8  # of the response's variance: it keeps an exact fit finite


class _Group(NamedTuple):
    """Parameters that are mean + common + own, where the last two are normal about zero.

    `information` is a rough guess at the likelihood's curvature in each of the two. It only scales
    the optimiser's steps.
    """

    size: int
    mean: float | Floats
    common_sd: float
    own_sd: float
    information: tuple[float, float]


class Shape(NamedTuple):
    n_rows: int
    n_columns: int
    n_warped: int  # the further columns of the linear kernel
    n_smooth: int  # the columns of the smooth kernel
    has_relevances: bool  # or else one variance serves all columns
    has_noise: bool  # or else the weights are the precisions


class VariancePrior:
    """Normal priors on the loadings, and on the logs of the other fields of `Variances`.

    A point is a vector of independent standard normal values, two sets for each field.
    """

    def __init__(self, shape: Shape, signs: Floats) -> None:
        """`signs` are the domains' expected loadings. One domain alone has no deviation."""
        n = shape.n_rows
        p = shape.n_columns
        q = shape.n_smooth
        count = signs.size
        seen = min(p, n / 4)
        warped = shape.n_warped
        loading_sd, deviation = 0.0, (math.log(1e-3), 0.0, 0.0)
        if count > 1:
            loading_sd, deviation = 0.3, (math.log(_TYPICAL_DEVIATION), 1.5, 1.0)
        noise = (math.log(0.4), 3.0, 0.5) if shape.has_noise else (0.0, 0.0, 0.0)
        by_column = (p, _sd(p)) if shape.has_relevances else (1, 0.0)
        self._groups = [
            _Group(by_column[0], math.log(0.5 / p), 5, by_column[1], (seen / 4, 0.2)),  # w
            _Group(warped, math.log(0.2 / max(warped, 1)), 3, _sd(p), (warped / 8, 0.2)),
            _Group(count, signs, 0, loading_sd, (0, n / count / 4)),  # ρ
            _Group(count, *deviation, (seen / 4, seen / 8)),  # τ
            _Group(count, *noise, (n / 2, n / count / 2)),  # σ²
            _Group(min(q, 1), math.log(0.3), 2, 0, (10, 0)),  # c
            _Group(q, math.log(0.5 / max(q, 1)), 1.5, _sd(q), (10, 0.3)),  # v
        ]
        self._ends = np.cumsum([1 + group.size for group in self._groups])
        self._steps = np.concatenate(
            [
                (1 + np.multiply(g.information, [g.common_sd**2, g.own_sd**2])).repeat([1, g.size])
                ** -0.5
                for g in self._groups
            ]
        )

    def start(self, factor: float) -> Floats:
        """The prior's mode, with the relevances multiplied by a factor. Any above 1 stands for a
        strong signal, and so comes with less noise."""
        point = np.zeros(self._ends[-1])
        point[0] = math.log(factor) / self._groups[0].common_sd
        if factor > 1 and self._groups[4].common_sd > 0:
            point[self._ends[3]] = -0.7
        return point

    def variances(self, point: Floats) -> Variances:
        plain, warped, *others = (
            group.mean + group.common_sd * logs[0] + group.own_sd * logs[1:]
            for group, logs in zip(self._groups, np.split(point, self._ends[:-1]), strict=True)
        )
        values = Variances(np.append(plain, warped), *others)
        variances = Variances(*(np.exp(np.minimum(value, 50)) for value in values))
        return variances._replace(loading=values.loading, noise=variances.noise + _LEAST_NOISE)

    def objective(self, point: Floats, parts: Sequence[Evidence]) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient. The `parts` count as independent."""
        value = float(point @ point / 2)
        gradient = point.copy()
        at = self.variances(point)
        for evidence in parts:
            try:
                misfit, slopes = evidence(at)
            except np.linalg.LinAlgError:  # the noise is lost in rounding: the search turns back
                return 1e12, gradient
            value += misfit
            by_group = *np.split(slopes.relevance, [self._groups[0].size]), *slopes[1:]
            gradient += np.concatenate(
                [
                    np.append(group.common_sd * group_gradient.sum(), group.own_sd * group_gradient)
                    for group, group_gradient in zip(self._groups, by_group, strict=True)
                ]
            )
        return value, gradient

    def improved(self, point: Floats, parts: Sequence[Evidence], evaluations: int) -> Floats:
        """A point nearer to the posterior mode, found by L-BFGS.

        Later steps than these few change the predictions by next to nothing.
        """

        def scaled(position: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(position * self._steps, parts)
            return value, gradient * self._steps

        options = {"maxfun": evaluations, "gtol": 0.1, "ftol": 1e-4}
        optimum = minimize(
            scaled, point / self._steps, jac=True, method="L-BFGS-B", options=options
        )
        return optimum.x * self._steps


def _sd(n_columns: int) -> float:
    """The prior standard deviation of a log relevance.

    Among many columns more look relevant by chance, so it narrows.
    """
    return _RELEVANCE_SD * (_FEW_COLUMNS / max(n_columns, _FEW_COLUMNS)) ** 0.25
