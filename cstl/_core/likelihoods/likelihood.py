"""How a domain's responses depend on its linear predictor, and how much each row counts."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from cstl._core.families.family import Family
from cstl._core.families.gaussian import GAUSSIAN
from cstl._core.numerics.columns import centre_of
from cstl._core.numerics.newton import newton
from cstl._types import Floats

_NEWTON_STEPS = 200
_LEAST_CURVATURE = 1e-4  # of its mean: a surely wrong row would have no finite working response


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of independent rows. Every `eta` here is without the offset."""

    family: Family = GAUSSIAN
    weight: Floats | None = None
    offset: Floats | None = None  # such as the log of an exposure
    # The fields that have a value for each row, and the value that None stands for.
    by_row: ClassVar[dict[str, float]] = {"weight": 1.0, "offset": 0.0}

    @property
    def is_quadratic(self) -> bool:
        return self.family.is_quadratic

    @property
    def is_plain(self) -> bool:
        return self.is_quadratic and self.weight is None and self.offset is None

    def rows(self, index: Any) -> Self:
        values = {name: getattr(self, name) for name in self.by_row}
        return replace(self, **{name: v[index] for name, v in values.items() if v is not None})

    def weights(self, n: int) -> Floats:
        return np.ones(n) if self.weight is None else self.weight

    def shifted(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta + self.offset

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return self.weighted(self.family.deviance(y, self.shifted(eta)))

    def scores(self, y: Floats, eta: Floats) -> Floats:
        return self.weighted(self.family.score(y, self.shifted(eta)))

    def curvatures(self, y: Floats, eta: Floats) -> Floats:
        """The expected second derivatives of the loss. Only a baseline makes them depend on y."""
        return self.weighted(self.family.curvature(self.shifted(eta)))

    def observed_curvatures(self, y: Floats, eta: Floats) -> Floats:
        return self.weighted(self.family.observed_curvature(y, self.shifted(eta)))

    def hessian_times(self, y: Floats, eta: Floats, columns: Floats, has_intercept: bool) -> Floats:
        """H · columns, where H is the loss's Hessian in η if the intercept stays the best one."""
        curvature = self.observed_curvatures(y, eta) + 1e-300
        return (columns - centre_of(columns, has_intercept, curvature)) * curvature[:, None]

    def held_out_deviances(self, y: Floats, eta: Floats) -> Floats:
        """Where each row's η comes from a fit without that row."""
        return self.weighted(self.family.held_out_deviance(y, self.shifted(eta)))

    def fold_deviances(self, y: Floats, etas: Floats, held_out: Floats) -> Floats:
        """Of each fold's rows, from predictors of shape (folds, fits, rows), as (folds, fits).

        `held_out` has for each fold the weights of its rows, and zeros for the others.
        """
        folds, rows = np.nonzero(held_out)
        deviances = self.family.held_out_deviance(
            y[rows], self.rows(rows).shifted(etas[folds, :, rows].T)
        )
        return held_out[:, rows] @ deviances.T

    def weighted_scores(self, y: Floats, etas: Floats, weights: Floats) -> Floats:
        """The scores under these weights, in place of the likelihood's own."""
        return weights * self.family.score(y, self.shifted(etas))

    def by_rows(self, y: Floats, eta: Floats) -> "Likelihood":
        """With the baseline, if there is one, fixed at its best for `eta`."""
        return self

    def stretched(self, y: Floats, eta: Floats) -> Floats:
        """The predictor at which to estimate a baseline, given a fit that may be too small."""
        return eta

    def scale_variance(self, y: Floats, eta: Floats) -> float:
        """What an estimated baseline adds to the variance of a common factor on all of η."""
        return 0.0

    def fitted_family(self, y: Floats, eta: Floats) -> Family:
        """The family with that baseline in it, by which new rows are predicted."""
        return self.family

    def rough_eta(self, y: Floats) -> Floats:
        """A finite guess at each row's η from its response alone."""
        eta = self.family.rough_eta(y)
        return eta if self.offset is None else eta - self.offset

    def is_empty(self, y: Floats) -> bool:
        """Whether the response can teach nothing: constant, of one class, or all zero."""
        if not y.size:
            return True
        if self.is_quadratic:
            return not np.ptp(y if self.offset is None else y - self.offset)
        return not np.ptp(y) and y[0] in self.family.bounds

    def intercept(self, y: Floats, eta: Floats, guess: float | None = None) -> float:
        """The best one beside `eta`. Where that is infinite, half an observation is made up."""
        weight = self.weight
        low, high = self.family.bounds
        half = 0.5 / (len(y) + 1)
        level = float(np.average(y, weights=weight))
        if not low < level < high:
            y = np.full(len(y), level := level + half if level <= low else level - half)
        if self.is_quadratic:
            return level - float(np.average(self.shifted(eta), weights=weight))
        # Beside a large mean of eta, the last steps would be lost in rounding.
        centre = float(eta.mean())
        eta = eta - centre
        if guess is None:
            guess = self.family.link(level) - np.average(self.shifted(eta), weights=weight)
        else:
            guess += centre
        below = -np.inf
        above = np.inf
        reach = 1.0

        def step(level: float) -> tuple[float, bool]:
            """It stays between the points that are known to lie below and above the root."""
            nonlocal below, above, reach
            score = self.scores(y, eta + level).sum()
            curvature = self.observed_curvatures(y, eta + level).sum()
            move = score / max(curvature, abs(score) / (reach := 2 * reach), 1e-300)
            below, above = (level, above) if score > 0 else (below, level)
            is_final = abs(move) < 1e-8  # then the next would be rounding
            is_inside = is_final or below < level + move < above
            return (level + move if is_inside else (below + above) / 2), is_final

        return float(newton(step, guess, _NEWTON_STEPS)[0]) - centre

    def dispersion(self, y: Floats, eta: Floats, degrees: float) -> float:
        """Pearson's, for a family that has one. Counts are never taken to be underdispersed."""
        if not self.family.has_dispersion:
            return 1.0
        working, curvature = self.linearised(y, eta)
        pearson = float(curvature @ (working - eta) ** 2) / max(len(y) - degrees, len(y) / 4)
        return max(pearson, self.family.least_dispersion)

    def link_variance(self, y: Floats, eta: Floats) -> float:
        """Of a typical row's noise, on the scale of the linear predictor."""
        return self.dispersion(y, eta, 0) / self.curvatures(y, eta).mean()

    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The response and weights of the least squares that match the loss near `eta`."""
        shifted = self.shifted(eta)
        curvature = self.family.curvature(shifted)
        curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.mean() + 1e-12)
        return eta + self.family.score(y, shifted) / curvature, self.weighted(curvature)


PLAIN = Likelihood()


def joined(parts: list[Likelihood], sizes: list[int]) -> Likelihood:
    """The likelihood of all the parts' rows, taken as one domain."""
    by_row: dict[str, Any] = {}
    for name, default in parts[0].by_row.items():
        values = [getattr(part, name) for part in parts]
        if any(value is not None for value in values):
            pairs = zip(values, sizes, strict=True)
            by_row[name] = np.concatenate(
                [np.full(n, default) if v is None else v for v, n in pairs]
            )
    return replace(parts[0], **by_row)


@dataclass(frozen=True, eq=False)
class ProfileLikelihood(Likelihood):
    """The baseline absorbs any constant in η, and makes each row's loss depend on the others."""

    @abstractmethod
    def by_rows(self, y: Floats, eta: Floats) -> Likelihood: ...

    def scores(self, y: Floats, eta: Floats) -> Floats:
        return self.by_rows(y, eta).scores(y, eta)

    def curvatures(self, y: Floats, eta: Floats) -> Floats:
        return self.by_rows(y, eta).curvatures(y, eta)

    def linearised(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return self.by_rows(y, eta).linearised(y, eta)

    def scale_variance(self, y: Floats, eta: Floats) -> float:
        """1 / (1 + ηᵀHη) with the baseline free, less the same with the baseline fixed.

        H is the Hessian of the loss, and the 1 is the precision of the factor's prior.
        """
        free, fixed = (
            max(float(eta @ likelihood.hessian_times(y, eta, eta[:, None], True)[:, 0]), 0.0)
            for likelihood in (self, self.by_rows(y, eta))
        )
        return max(1 / (1 + free) - 1 / (1 + fixed), 0.0)

    def held_out_deviances(self, y: Floats, eta: Floats) -> Floats:
        return self.deviances(y, eta)

    def intercept(self, y: Floats, eta: Floats, guess: float | None = None) -> float:
        """Zero, as the baseline takes up any constant.

        With this one, η is relative to the average row.
        """
        return -float(self.weighted(eta).sum() / self.weights(eta.size).sum())
