"""The terms of one measure, and all that follows from them: value, error, difference and test."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sims._contracts import Floats
from sims._summary.groups import Groups
from sims._summary.significance import p_values, p_values_of_estimates
from sims._summary.statistics import MEANS, ROOTS, Estimated, Statistic, median

_NOISE = 1e-13  # relative to a value, an error below this is rounding
_SAME = 1e-7  # relative distance within which two terms are equal


class Deviations(NamedTuple):
    """A number for each replicate, whose mean in a case is a `Contrast`'s difference."""

    y: Floats
    cases: Groups
    replicates: np.ndarray
    least: Floats  # by case, the bounds of y if they are known
    greatest: Floats


class Influences(NamedTuple):
    """Each fit's influence ψ on the two sides of a `Contrast`."""

    ours: Floats
    other: Floats
    cases: Groups
    replicates: np.ndarray

    def noise(self, width: int) -> tuple[Floats, Floats]:
        """For each side a matrix N with a row for each case, whose values have the covariance NNᵀ.

        Replicate i adds ψᵢ / √(n(n − 1)) to the column i modulo `width`.
        """
        count = self.cases.count[self.cases.index]
        places = Groups(self.cases.index * width + self.replicates % width, self.cases.size * width)
        scale = np.sqrt(np.maximum(count * (count - 1), 1))
        ours, other = (places.sum(np.nan_to_num(side) / scale) for side in (self.ours, self.other))
        return ours.reshape(-1, width), other.reshape(-1, width)


_UNKNOWN = Influences(np.zeros(0), np.zeros(0), Groups(np.zeros(0, int), 0), np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class Contrast:
    """For each case, a measure against another method's, or against its nominal value.

    Attributes
    ----------
    ours, other : ndarray
        Both on the `count` replicates that both have.
    sampling_error, truth_error : ndarray
        Of their difference: from the replicates, and from a truth that was itself simulated.
    deviations : Deviations or None
        None for a measure that is no mean.
    """

    ours: Floats
    other: Floats
    sampling_error: Floats
    truth_error: Floats
    count: np.ndarray
    deviations: Deviations | None = None
    influences: Influences = _UNKNOWN

    @property
    def difference(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.ours - self.other

    @property
    def error(self) -> Floats:
        return np.hypot(self.sampling_error, self.truth_error)

    @cached_property
    def p(self) -> Floats:
        """Two-sided, for no difference."""
        return self.p_among(None)

    def p_among(self, kin: Groups | None) -> Floats:
        """With what the other cases of its `kin` show of the tails."""
        if self.deviations is None:
            return p_values_of_estimates(self.difference, self.error, self.count)
        y, cases, _, least, greatest = self.deviations
        with np.errstate(all="ignore"):
            with_truth = 2 * special.ndtr(-np.abs(self.difference / self.error))
        p = p_values(y, cases, least, greatest, kin)
        return np.where(self.truth_error > 0, np.maximum(p, with_truth), p)

    def pooled(self, pools: Groups, chosen: np.ndarray) -> Self:
        """For each pool, the average over its `chosen` cases.

        Cells share random numbers, so each replicate first gets its average over the cells.
        """
        assert self.deviations is not None
        y, cases, replicates, least, greatest = self.deviations
        rows, span = chosen[cases.index], replicates.max(initial=0) + 1
        places = pools.index[cases.index[rows]] * span + replicates[rows]
        units, unit_of_row = np.unique(places, return_inverse=True)
        averages = Groups(unit_of_row, len(units)).mean(y[rows])
        by_pool = Groups(units // span, pools.size)
        members = pools.only(chosen)
        bounds = members.min(least[chosen]), members.max(greatest[chosen])
        other = members.mean(self.other[chosen])
        return replace(
            self,
            ours=other + by_pool.mean(averages),
            other=other,
            sampling_error=by_pool.standard_error(averages),
            truth_error=members.mean(self.truth_error[chosen]),
            count=by_pool.count,
            deviations=Deviations(averages, by_pool, units % span, *bounds),
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """
    Attributes
    ----------
    terms : ndarray
        One for each fit, or a row of two. NaN where a fit has none.
    cases, replicates
        Of each fit.
    sensitivity : ndarray or 0
        By case, how far the value moves if a simulated truth moves by its standard error.
    """

    statistic: Statistic
    terms: Floats
    cases: Groups
    replicates: np.ndarray
    sensitivity: Floats | float = 0.0

    @cached_property
    def has_term(self) -> np.ndarray:
        is_known = ~np.isnan(self.terms)
        return is_known[:, 0] & is_known[:, 1] if self.terms.ndim == 2 else is_known

    @cached_property
    def count(self) -> np.ndarray:
        return self.cases.only(self.has_term).count

    @cached_property
    def _estimated(self) -> Estimated:
        return self._estimate(self.terms[self.has_term], self.cases.only(self.has_term))

    @property
    def value(self) -> Floats:
        return self._estimated.value

    @property
    def sampling_error(self) -> Floats:
        return self._estimated.error

    @property
    def error(self) -> Floats:
        return np.hypot(self.sampling_error, self.sensitivity)

    @cached_property
    def has_hits(self) -> np.ndarray:
        """By case, whether it is a share of replicates, each of which is a hit or a miss."""
        if self.statistic not in MEANS or self.statistic in ROOTS:
            return np.zeros(self.cases.size, bool)
        return self.cases.sum(self.has_term & (self.terms != 0) & (self.terms != 1)) == 0

    @property
    def cautious_error(self) -> Floats:
        """A share with few misses has too small an error, so it gains two hits and two misses.

        That is the rule of Agresti and Coull (1998).
        """
        p = np.where(self.has_hits, (self.value * self.count + 2) / (self.count + 4), np.nan)
        return np.fmax(self.sampling_error, np.sqrt(p * (1 - p) / (self.count + 4)))

    def less(self, partners: np.ndarray, *, negated: bool = False) -> Contrast:
        """Against other fits, or their negative. `partners` has −1 for a fit without one."""
        rows = np.flatnonzero(self.has_term & (partners >= 0) & self.has_term[partners])
        cases, own_terms = self.cases.only(rows), self.terms[rows]
        other_terms = -self.terms[partners[rows]] if negated else self.terms[partners[rows]]
        ours = self._estimate(own_terms, cases)
        other = self._estimate(other_terms, cases)
        with np.errstate(all="ignore"):
            error = cases.standard_error(ours.influence - other.influence)
            if self.statistic is median:
                # The medians of two nearly equal samples differ by about one pair's difference,
                # which the influences do not show.
                error = np.hypot(error, cases.sd(own_terms - other_terms))
                error = np.minimum(error, np.hypot(ours.error, other.error))
        error[error < _NOISE * np.abs(ours.value)] = 0.0

        rival = np.arange(cases.size)
        rival[cases.index] = self.cases.index[partners[rows]]
        moves = np.broadcast_to(self.sensitivity, cases.size)
        truth_error = np.abs(moves + moves[rival] if negated else moves - moves[rival])
        bound = np.where(self.has_hits & self.has_hits[rival] & (not negated), 1.0, np.nan)
        deviations = self._deviations(ours, other, rows, -bound, bound)
        influences = Influences(ours.influence, other.influence, cases, self.replicates[rows])
        return Contrast(
            ours.value, other.value, error, truth_error, cases.count, deviations, influences
        )

    def less_nominal(self, nominal: Floats, *, is_share: bool) -> Contrast:
        """The terms of a measure that `is_share` lie between 0 and 1."""
        ours, rows = self._estimated, np.flatnonzero(self.has_term)
        other = Estimated(nominal, np.zeros_like(nominal), np.zeros_like(ours.influence))
        is_bounded = (self.has_hits | is_share) & (nominal > 0) & (nominal < 1)
        least = np.where(is_bounded, -nominal, np.nan)
        deviations = self._deviations(ours, other, rows, least, least + 1)
        truth_error = np.abs(np.broadcast_to(self.sensitivity, self.cases.size))
        cases, replicates = self.cases.only(rows), self.replicates[rows]
        influences = Influences(ours.influence, other.influence, cases, replicates)
        return Contrast(
            ours.value, nominal, ours.error, truth_error, self.count, deviations, influences
        )

    def first_replicates(self, cases: list[int], count: int) -> tuple["Sample", np.ndarray]:
        """Of these cases alone. Then for each of its fits, that of the last case, or −1."""
        fits = [self._fits_by_case[case] for case in cases]
        fits = [rows[self.replicates[rows] < count] for rows in fits]
        rows, sizes = np.concatenate(fits), list(map(len, fits))
        by_replicate = np.full(count, -1)
        by_replicate[self.replicates[fits[-1]]] = np.arange(len(rows) - sizes[-1], len(rows))
        groups = Groups(np.repeat(np.arange(len(cases)), sizes), len(cases))
        sensitivity = np.broadcast_to(self.sensitivity, self.cases.size)[cases]
        sample = Sample(
            self.statistic, self.terms[rows], groups, self.replicates[rows], sensitivity
        )
        return sample, by_replicate[sample.replicates]

    @cached_property
    def _fits_by_case(self) -> list[np.ndarray]:
        order = np.argsort(self.cases.index, kind="stable")
        return np.split(order, np.cumsum(self.cases.count)[:-1])

    def _estimate(self, terms: Floats, cases: Groups) -> Estimated:
        if not len(terms):
            return Estimated(np.full(cases.size, np.nan), np.full(cases.size, np.nan), np.zeros(0))
        with np.errstate(all="ignore"):
            estimated = self.statistic(terms, cases)
        estimated.error[estimated.error < _NOISE * np.abs(estimated.value)] = 0.0
        return estimated

    def _deviations(
        self, ours: Estimated, other: Estimated, rows: np.ndarray, least: Floats, greatest: Floats
    ) -> Deviations | None:
        if self.statistic not in MEANS:
            return None
        cases = self.cases.only(rows)
        a, b = ours.value[cases.index], other.value[cases.index]
        with np.errstate(all="ignore"):
            if self.statistic in ROOTS:  # the difference of the two squares, over a + b
                weight = np.nan_to_num(a / (a + b), nan=0.5)
                first = weight * (a + 2 * ours.influence)
                second = (1 - weight) * (b + 2 * other.influence)
            else:
                first, second = a + ours.influence, b + other.influence
            y = first - second
            y[np.abs(y) <= _SAME * np.abs(second) + _NOISE * (np.abs(a) + np.abs(b))] = 0.0
        return Deviations(y, cases, self.replicates[rows], least, greatest)
