"""A model that has posterior draws: its intervals, its predictive variance and its likely links."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri, stdtrit

from cstl._core.data.domain import reciprocal
from cstl._core.models.fitted import CovarianceRoot
from cstl._core.models.model import Model
from cstl._core.notes import DataNote
from cstl._core.numerics.batches import batches
from cstl._core.numerics.columns import centre_of, column_spread
from cstl._core.problem import Problem
from cstl._methods.inference.covering_intervals import Anchors
from cstl._methods.inference.links import LinkedModel
from cstl._solvers.sampler.posterior import equal_pairs
from cstl._types import Floats

_UNRESOLVED = 0.06  # from this share on, intervals widen. At twice it, they have done so in full.
_BLOCK = 2**18  # cells made dense at once


class Draws(NamedTuple):
    """One model's draws of the coefficients, in the data's units. Those that it lacks are zero."""

    coefs: Floats | sparse.csc_array  # one row for each draw
    weight: float = 1.0

    def moments(self) -> Floats:
        """Each coefficient's mean and mean square."""
        coefs = self.coefs
        if isinstance(coefs, np.ndarray):
            return np.array([coefs.mean(axis=0), np.einsum("ij,ij->j", coefs, coefs) / len(coefs)])
        return np.array([np.ravel((coefs**power).mean(axis=0)) for power in (1, 2)])


class DrawMixture:
    def __init__(self, parts: Sequence[Draws]) -> None:
        self.parts = parts
        counts = [draws.coefs.shape[0] for draws in parts]
        self._weights = np.repeat(np.divide([draws.weight for draws in parts], counts), counts)

    def with_uncertain_scale(self, variance: float, seed: int) -> "DrawMixture":
        """Each draw times a normal factor of its own, which has mean 1 and this variance."""
        rng, parts = np.random.default_rng(seed), []
        for coefs, weight in self.parts:
            factors = rng.normal(1, variance**0.5, (coefs.shape[0], 1))
            scaled = coefs * factors
            parts.append(
                Draws(sparse.csc_array(scaled) if sparse.issparse(coefs) else scaled, weight)
            )
        return DrawMixture(parts)

    def quantiles(self, levels: Floats, d: int) -> Floats:
        """A row for each of the first d coefficients."""
        quantiles, weights = np.zeros((d, levels.size)), self._weights
        weighted: dict[str, Any] = {"weights": weights, "method": "inverted_cdf"}
        method = weighted if len(self.parts) > 1 else {}
        seen = np.flatnonzero(sum(abs(part.coefs).sum(axis=0)[:d] for part in self.parts))
        for block in np.array_split(seen, 1 + seen.size * weights.size // _BLOCK):
            values = np.vstack([_dense(draws.coefs[:, block]) for draws in self.parts])
            if block.size:
                quantiles[block] = np.quantile(values, levels, axis=0, **method).T
        return quantiles

    def variance_along(self, rows: Floats) -> Floats:
        weights, variances = self._weights, []
        for block in batches(len(rows), 1 + _BLOCK // weights.size):
            values = np.vstack(
                [part.coefs @ rows[block, : part.coefs.shape[1]].T for part in self.parts]
            )
            variances.append(weights @ (values - weights @ values) ** 2)
        return np.concatenate(variances)

    def as_root(self) -> CovarianceRoot:
        weights = self._weights
        is_drawn = [np.ravel(abs(part.coefs).sum(axis=0)) > 0 for part in self.parts]
        columns = np.unique(np.concatenate([np.flatnonzero(flags) for flags in is_drawn]))
        blocks = []
        for coefs, _ in self.parts:
            within = columns[columns < coefs.shape[1]]
            blocks.append(
                np.pad(_dense(coefs[:, within]), ((0, 0), (0, columns.size - within.size)))
            )
        values = np.vstack(blocks)
        root = np.sqrt(weights)[:, None] * (values - weights @ values)
        if 0 < columns.size < weights.size:
            root = np.asarray(np.linalg.qr(root, "r"))
        return CovarianceRoot(columns, root)


class StudentErrors(NamedTuple):
    """The standard errors of the unpenalised columns, whose intervals are Student's."""

    columns: tuple[int, ...]
    errors: Floats
    degrees: float


class Unlocated(NamedTuple):
    """What each coefficient could be, by its own column and the residuals alone.

    A posterior gives an undetected signal the interval of the many nulls that look like it. That is
    right for most columns, and wrong for just those that matter. The share of Σ (β_j · spread_j)²
    that is posterior variance shows how far the signals are from being located.
    """

    share: float  # that one, over the share from which intervals widen
    step: Floats  # of least squares in that column alone
    error: Floats  # its standard error

    @property
    def degree(self) -> float:
        """How far the signals are from being located: 0 if they are, and at most 1."""
        return min(max(self.share - 1, 0.0), 1.0)

    @classmethod
    def of(cls, problem: Problem, draws: DrawMixture, eta: Floats, held_out_error: float) -> Self:
        """For each column alone, the Newton step x_jᵀr / x_jᵀWx_j from the fit, and its error."""
        target = problem.target
        likelihood = target.likelihood
        d = target.d
        y = target.y
        curvature = likelihood.curvatures(y, eta) + 1e-300
        centre = centre_of(target.X, problem.fit_intercept, curvature)
        information = column_spread(target.X, centre, 1, curvature) ** 2
        first, second = np.sum(
            [part.weight * part.moments()[:, :d] for part in draws.parts], axis=0
        )
        signal = second @ information
        unresolved = 1 - first**2 @ information / signal if signal > 0 else 0.0
        # A fit's own residuals are too small by 1 − df/n, which its held-out error shows.
        own_error = max(float(likelihood.deviances(y, eta).mean()), 1e-4 * held_out_error, 1e-300)
        factor = max(held_out_error / own_error, 1.0) ** 0.5
        scores = likelihood.scores(y, eta)
        noise = factor * (likelihood.dispersion(y, eta, 0) * target.n / target.n_effective) ** 0.5
        return cls(
            float(unresolved / _UNRESOLVED) if d > target.n else 0.0,
            factor * (scores @ target.X - scores.sum() * centre) * reciprocal(information),
            noise * np.sqrt(reciprocal(information)),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledModel(LinkedModel):
    draws: DrawMixture
    shift: Floats | float = 0.0  # of the slopes, from the mean of the draws
    unlocated: Unlocated
    shared_draws: sparse.csr_array  # the cross-semantic model's, of β and θ on the common scale
    shared_weight: float = 1.0  # that model's
    allows_faint_signals: bool = False
    unpenalised: StudentErrors | None = None
    anchors: Anchors | None = None

    def interval(self, level: float) -> Floats:
        tails = (1 + level * np.array([-1, 1])) / 2
        interval = _hull(self._posterior_interval(tails), self._untied_interval(level))
        if self.anchors:  # an interval that also holds the fit's own estimate only covers more
            columns = self.anchors.columns
            slopes = np.repeat(self.slopes[columns, None], 2, axis=1)
            interval[columns] = _hull(self.anchors.interval(level), slopes)
        if self.unpenalised:
            free, errors, degrees = self.unpenalised
            margins = np.outer(errors, stdtrit(min(degrees, 1e9), tails))
            interval[list(free)] = self.slopes[list(free), None] + margins
        return interval

    def _posterior_interval(self, tails: Floats) -> Floats:
        """The posterior's quantiles, widened for faint or unlocated signals."""
        interval = self.draws.quantiles(tails, self.slopes.size) + np.reshape(self.shift, (-1, 1))
        _, step, error = self.unlocated
        degree = self.unlocated.degree
        if self.allows_faint_signals:  # which lie within a standard error of zero, and go unseen
            faint = np.outer(self.shared_weight * error, [-1, 1])
            is_null = (interval[:, 0] <= 0) & (interval[:, 1] >= 0)
            interval[is_null] = _hull(interval, faint)[is_null]
        if not degree:
            return interval
        ends = self.slopes[:, None] + degree * (step[:, None] + np.outer(error, ndtri(tails)))
        return _hull(interval, ends)

    def _untied_interval(self, level: float) -> Floats:
        """What a selected coefficient could be by its own column: b ± z(level) · s.

        The cross-semantic model takes close values for equal, and is then as sure of each as of
        their mean. Together with that value, these one-sided bounds make the interval of Pratt
        (1961), which covers whether or not the tie is real.
        """
        d = self.slopes.size
        _, step, error = self.unlocated
        margins = np.outer(error, [-1, 1]) * max(ndtri(level), 0.0)
        selected = self.shared_weight * (self.shared_draws[:, :d] != 0).mean(axis=0)
        return self.slopes[:, None] + selected[:, None] * (step[:, None] + margins)

    @cached_property
    def equal_pairs(self) -> sparse.csr_array:
        return self.shared_weight * equal_pairs(self.shared_draws, self.slopes.size)

    def links(self, min_probability: float) -> pd.DataFrame:
        equal = self.equal_pairs.tocoo()
        pairs = pd.DataFrame({"target": equal.row, "source": equal.col, "probability": equal.data})
        likely = pairs[equal.data >= min_probability].sort_values(["target", "source"])
        return self.source_fits.named(likely, self.slopes)


def credible_interval(model: Model, level: float) -> Floats:
    """Its intervals, with a warning if they are wide because the signals could not be located."""
    interval = model.interval(level)
    assert interval is not None
    if not model.details["signals_located"]:
        warnings.warn(
            "The target has too few rows to tell which of its columns matter. Each interval is "
            "therefore wide enough for its column to be one that does.",
            DataNote,
            stacklevel=3,
        )
    return interval


def _hull(first: Floats, second: Floats) -> Floats:
    return np.column_stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]])


def _dense(values: Floats | sparse.csc_array) -> Floats:
    return values if isinstance(values, np.ndarray) else values.toarray()
