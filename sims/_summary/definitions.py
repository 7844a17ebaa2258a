"""The performance measures of an estimand, after Morris, White and Crowther (2019, Table 6).

θ is the truth, θ̂ the estimate, e = θ̂ − θ, and s the method's own standard error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sims._contracts import Floats
from sims._summary import statistics
from sims._summary.estimates import Estimates, contains
from sims._summary.samples import Sample
from sims._summary.statistics import Statistic
from sims._summary.traits import Traits

_TRUTH_STEP = 2.0  # standard errors


@dataclass(frozen=True)
class MeasureDefinition:
    """`terms` and `nominal` give a number for each fit."""

    traits: Traits
    statistic: Statistic
    terms: Callable[[Estimates], Floats]
    nominal: Callable[[Estimates], Floats] | None = None

    def sample(self, fits: Estimates) -> Sample:
        sample = self._sample(fits)
        if not (fits.truth_se > 0).any() or self.traits.is_of_tests:
            return sample
        low, high = (self._sample(fits.with_truth_moved(side * _TRUTH_STEP)) for side in (-1, 1))
        return replace(sample, sensitivity=(high.value - low.value) / (2 * _TRUTH_STEP))

    def nominal_values(self, fits: Estimates, sample: Sample) -> Floats:
        """By case. NaN unless all of its replicates have one."""
        if self.nominal is None:
            return np.full(fits.cases.size, np.nan)
        with np.errstate(invalid="ignore"):
            return fits.cases.only(sample.has_term).min(self.nominal(fits)[sample.has_term])

    def _sample(self, fits: Estimates) -> Sample:
        with np.errstate(all="ignore"):
            return Sample(self.statistic, self.terms(fits), fits.cases, fits.replicates)


def _power(fits: Estimates) -> Floats:
    """Rejections of a false null. Where no null is declared, intervals that leave out zero."""
    of_false_null = np.where(fits.null_is_true == 0, fits.tests.rejects, np.nan)
    return np.where(np.isnan(fits.null), 1 - contains(fits.intervals, 0.0), of_false_null)


def _covers_mean(fits: Estimates) -> Floats:
    """Whether the interval holds θ + bias, which for a fixed θ is the mean of θ̂."""
    is_known = ~np.isnan(part := fits.varying_part)
    centre = fits.cases.only(is_known).mean(part[is_known])[fits.cases.index]
    return contains(fits.intervals, centre + np.nan_to_num(fits.truth))


def _beside_reference(fits: Estimates) -> Floats:
    ours = fits.varying_part
    return np.column_stack([ours, np.where(fits.partners < 0, np.nan, ours[fits.partners])])


def _zero(fits: Estimates) -> Floats:
    return np.zeros_like(fits.estimate)


DEFINITIONS = {
    "mean": MeasureDefinition(
        Traits("mean", term="estimate"), statistics.mean, lambda fits: fits.estimate
    ),
    "bias": MeasureDefinition(
        Traits("bias", is_signed=True, term="error of the estimate"),
        statistics.mean,
        lambda fits: fits.error,
        _zero,
    ),
    "empirical_se": MeasureDefinition(
        Traits("empirical SE", better=-1),
        statistics.standard_deviation,
        lambda fits: fits.varying_part,
    ),
    "model_se": MeasureDefinition(
        Traits("model SE"), statistics.root_mean_square, lambda fits: fits.standard_error
    ),
    "rmse": MeasureDefinition(
        Traits("RMSE", better=-1), statistics.root_mean_square, lambda fits: fits.error
    ),
    "median_absolute_error": MeasureDefinition(
        Traits("median absolute error", better=-1, term="absolute error"),
        statistics.median,
        lambda fits: np.abs(fits.error),
    ),
    "coverage": MeasureDefinition(
        Traits("coverage", is_share=True, liberal=-1),
        statistics.share,
        lambda fits: contains(fits.intervals, fits.truth),
        lambda fits: fits.intervals.level,
    ),
    "length": MeasureDefinition(
        Traits("interval length", better=-1, can_be_bought=True),
        statistics.mean,
        lambda fits: fits.intervals.upper - fits.intervals.lower,
    ),
    "power": MeasureDefinition(
        Traits("power", better=1, is_share=True, can_be_bought=True, is_of_tests=True),
        statistics.share,
        _power,
    ),
    "size": MeasureDefinition(
        Traits("size", is_share=True, liberal=1, is_of_tests=True),
        statistics.share,
        lambda fits: np.where(fits.null_is_true == 1, fits.tests.rejects, np.nan),
        lambda fits: fits.tests.alpha,
    ),
    "rejection": MeasureDefinition(
        Traits("rejection rate", is_share=True, liberal=1, can_be_bought=True, is_of_tests=True),
        statistics.share,
        lambda fits: fits.tests.rejects,
        lambda fits: np.where(fits.null_is_true == 1, fits.tests.alpha, np.nan),
    ),
    "mse": MeasureDefinition(
        Traits("MSE", better=-1, term="squared error"), statistics.mean, lambda fits: fits.error**2
    ),
    "relative_bias": MeasureDefinition(
        Traits("relative bias", is_signed=True, term="relative error"),
        statistics.mean,
        lambda fits: np.where(fits.truth == 0, np.nan, fits.error / fits.truth),
        _zero,
    ),
    "relative_se_error": MeasureDefinition(
        Traits("error of the model SE in %", is_signed=True),
        statistics.excess_of_model_se,
        lambda fits: np.column_stack([fits.standard_error, fits.varying_part]),
        _zero,
    ),
    "relative_precision": MeasureDefinition(
        Traits("gain in precision in %", better=1, is_signed=True),
        statistics.gain_in_precision,
        _beside_reference,
    ),
    "bias_eliminated_coverage": MeasureDefinition(
        Traits("bias-eliminated coverage", is_share=True, liberal=-1),
        statistics.share,
        _covers_mean,
        lambda fits: fits.intervals.level,
    ),
}
