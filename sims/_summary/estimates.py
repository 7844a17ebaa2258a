"""The estimates of some estimands, with their truths, intervals and tests.

An estimand is a name, or the index of a coefficient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from sims._contracts import LEVEL, Floats
from sims._estimates.named import normal_quantile
from sims._regression.coefficients import coefficient_parts
from sims._store.schema import VALUE_PARTS
from sims._summary.cases import Cases
from sims._summary.groups import Groups

_ROUNDED_QUANTILE = 1e-3  # as 1.96 is for 1.959964


class EstimatedIntervals(NamedTuple):
    lower: Floats
    upper: Floats
    level: Floats


class Tests(NamedTuple):
    rejects: Floats  # 1, 0 or NaN
    alpha: Floats


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each array has an entry for each fit, one estimand after the other, and NaN for a gap.

    Attributes
    ----------
    estimate, truth, standard_error, lower, upper, df, p_value, null, truth_se, stated_level
        As the method and the setting gave them.
    level, alpha
        Those that are asked for. Without a level, each method's intervals have its own.
    """

    estimate: Floats
    truth: Floats
    standard_error: Floats
    lower: Floats
    upper: Floats
    df: Floats
    p_value: Floats
    null: Floats
    truth_se: Floats
    stated_level: Floats
    level: float | None
    alpha: float
    cases: Groups
    replicates: np.ndarray
    partners: np.ndarray  # the reference's fits

    @classmethod
    def of(
        cls,
        cases: Cases,
        estimands: Sequence[Any],
        level: float | None = None,
        alpha: float | None = None,
        *,
        are_compared: bool = True,
    ) -> Self:
        """All of `estimands` are names, or all are indices."""
        copies = len(estimands)
        if isinstance(estimands[0], str):
            given = _named_parts(cases, estimands)
        else:
            given = coefficient_parts(cases, list(estimands))
        if are_compared and not cases.compared.all():
            counts = np.tile(cases.compared, copies)
            given = {part: np.where(counts, values, np.nan) for part, values in given.items()}
        absent = np.broadcast_to(np.nan, copies * len(cases.results))
        return cls(
            **{part: given.get(part, absent) for part in VALUE_PARTS},
            stated_level=np.tile(np.nan_to_num(cases.built_in("nominal_level"), nan=LEVEL), copies),
            level=level,
            alpha=alpha or cases.outline.alpha,
            cases=cases.stacked(copies),
            replicates=np.tile(cases.replicates, copies),
            partners=cases.stacked_partners(copies),
        )

    def with_truth_moved(self, errors: float) -> Self:
        """By so many of its own standard errors."""
        return replace(self, truth=self.truth + errors * np.nan_to_num(self.truth_se))

    @cached_property
    def error(self) -> Floats:
        """θ̂ − θ, which is 0 if only rounding sets them apart."""
        error = self.estimate - self.truth
        return np.where(np.abs(error) <= 1e-14 * np.abs(self.truth), 0.0, error)

    @property
    def varying_part(self) -> Floats:
        """What the spread is taken of: θ̂ − θ, as each replicate may draw its own θ, or else θ̂."""
        return np.where(np.isnan(self.truth), self.estimate, self.error)

    @cached_property
    def null_is_true(self) -> Floats:
        """1, 0, or NaN if the null or the truth is unknown."""
        is_known = ~np.isnan(self.truth + self.null)
        return np.where(is_known, np.isclose(self.truth, self.null, 1e-9, 1e-12), np.nan)

    @cached_property
    def intervals(self) -> EstimatedIntervals:
        return self._intervals_at(self.level)

    @cached_property
    def tests(self) -> Tests:
        """By p ≤ α, or else by whether the interval at the level 1 − α leaves out the null."""
        has_p = ~np.isnan(self.p_value)
        rejects = np.where(has_p, self.p_value <= self.alpha, np.nan)
        alpha = np.where(has_p, self.alpha, np.nan)
        if (needs_interval := ~has_p & ~np.isnan(self.null)).any():
            intervals = self._intervals_at(1 - self.alpha)
            rejects = np.where(needs_interval, 1 - contains(intervals, self.null), rejects)
            alpha = np.where(needs_interval, np.round(1 - intervals.level, 12), alpha)
        return Tests(rejects, alpha)

    def _intervals_at(self, level: float | None) -> EstimatedIntervals:
        """θ̂ ± q s, with Student's quantile q if there are degrees of freedom, or else the normal's.

        A method's own interval stands, unless it has this very form and another level is asked for.
        """
        stated, is_own = self.stated_level, ~np.isnan(self.lower)
        half = self._quantiles(stated) * self.standard_error
        asked = stated
        if level is not None:
            asked = np.full_like(stated, level)
            with np.errstate(invalid="ignore"):
                gap = np.abs(self.estimate - half - self.lower)
                gap += np.abs(self.estimate + half - self.upper)
            is_own &= np.isclose(asked, stated) | ~(gap <= 2 * _ROUNDED_QUANTILE * half)
            half = self._quantiles(asked) * self.standard_error
        lower = np.where(is_own, self.lower, self.estimate - half)
        upper = np.where(is_own, self.upper, self.estimate + half)
        return EstimatedIntervals(
            lower, upper, np.where(np.isnan(lower), np.nan, np.where(is_own, stated, asked))
        )

    def _quantiles(self, levels: Floats) -> Floats:
        quantiles = np.full_like(levels, normal_quantile())
        is_other = levels != LEVEL
        quantiles[is_other] = special.ndtri((1 + levels[is_other]) / 2)
        has_df = np.isfinite(self.df)
        quantiles[has_df] = special.stdtrit(self.df[has_df], (1 + levels[has_df]) / 2)
        return quantiles


def contains(intervals: EstimatedIntervals, points: Floats | float) -> Floats:
    """1, 0, or NaN where either is unknown."""
    is_inside = (intervals.lower <= points) & (points <= intervals.upper)
    return np.where(np.isnan(intervals.lower) | np.isnan(points), np.nan, is_inside)


def _named_parts(cases: Cases, names: Sequence[str]) -> dict[str, Floats]:
    """Those that any of them has."""
    parts = {}
    for part in VALUE_PARTS:
        columns = [cases.outline.value_column(name, part) for name in names]
        if any(column in cases.results for column in columns):
            parts[part] = np.concatenate([cases.numbers(column) for column in columns])
    return parts
