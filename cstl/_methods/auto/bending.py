"""Whether the smooth kernel would clearly predict the target better than the linear one."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from cstl._core.data.dataset import Dataset
from cstl._core.families.multinomial import Multinomial
from cstl._core.problem import Problem
from cstl._methods.auto.limits import largest_eta
from cstl._methods.auto.weighing import LEAST_VALIDATED, held_out_deviances
from cstl._methods.hierarchical.model import HierarchicalModel
from cstl._prepare.repeated import with_correlation

_ROWS, _MOST_COLUMNS = 250, 200  # which keep the trial short
_LEAST_GAIN, _LEVEL = 0.1, 0.025


def bending_advice(problem: Problem) -> list[str]:
    """`problem` has its column maps."""
    if isinstance(problem.target.likelihood.family, Multinomial) or not (gain := _gain(problem)):
        return []
    return [
        "Some effects seem to bend: in a trial, the smooth kernel's error on held-out rows was "
        f"{gain:.0%} lower than that of the linear model. Try --nonlinear."
    ]


def _gain(problem: Problem) -> float | None:
    """The share of the held-out deviance that it saves on some of the rows, if that is clear."""
    target = with_correlation(problem.target, problem.fit_intercept, problem.seed)
    rng = np.random.default_rng(problem.seed)

    def some(data: Dataset, count: int) -> Dataset:
        return data if data.n <= count else data.rows(np.sort(rng.permutation(data.n)[:count]))

    target = some(target, _ROWS)
    if (
        target.n < LEAST_VALIDATED
        or target.d > _MOST_COLUMNS
        or target.likelihood.is_empty(target.y)
    ):
        return None
    each = max(_ROWS // max(len(problem.maps), 1), LEAST_VALIDATED)
    maps = [replace(column_map, data=some(column_map.data, each)) for column_map in problem.maps]
    trial = replace(problem, target=target, maps=maps)
    linear, smooth = (
        held_out_deviances(
            target, np.minimum(HierarchicalModel(trial, flag).validation.eta, largest_eta(problem))
        )
        for flag in (False, True)
    )
    saved, n = linear - smooth, target.n_effective
    if not saved.mean() > _LEAST_GAIN * linear.mean() or not saved.std() > 0:
        return None
    p_value = stdtr(n - 1, -saved.mean() / saved.std(ddof=1) * np.sqrt(n))
    return float(saved.mean() / linear.mean()) if p_value < _LEVEL else None
