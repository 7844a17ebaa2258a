"""The gap between a measure and its target, as straight lines between the levels that were tried.

Between two levels it is g = (1 − w) g₁ + w g₂, with the variance
(1 − w)² s₁² + w² s₂² + 2 w (1 − w) r s₁ s₂. Their correlation r comes from the random numbers that
they share. The interval of a crossing holds the values round it at which g is not clearly other
than zero, as in Fieller (1954).
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from sims._contracts import LEVEL, Floats
from sims._search.span import Span

_POINTS = 500  # between two levels, at which the lines are evaluated
_BEND = 1 / 8  # of the larger gap at a line's ends


class Gap(NamedTuple):
    """At one level. `noise` has what each of its replicates adds to the error of its `value`.

    `skew` is the skewness of that value, where its error is itself estimated.
    """

    value: float
    error: float
    replicates: int
    noise: Floats
    skew: float

    @property
    def z(self) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.nan_to_num(np.divide(self.value, self.error)))


def critical_value(confidence: float, count: Any, skew: Any, gap: Any) -> Any:
    """The standard errors from which a gap has a clear sign, at this one-sided confidence.

    A sample that lacks its long tail errs to the other side, and has a small error too. On that
    side Student's t gains the first term of the Cornish-Fisher expansion, |skew| (2t² + 1) / 6.
    """
    t = stdtrit(count - 1, confidence)
    return t + np.maximum(-np.sign(gap) * skew, 0) * (2 * t**2 + 1) / 6


class Root(NamedTuple):
    """Where the line between two neighbouring `levels` meets zero.

    Attributes
    ----------
    error : float
        Of the gap there, if the two levels' errors were one.
    full_error : float
        Likewise, if both had the most replicates.
    bend : float
        How far a smooth curve may be from the line there.
    """

    position: float
    levels: tuple[float, float]
    error: float
    full_error: float
    bend: float


class Curve:
    def __init__(self, span: Span, gaps: Mapping[float, Gap]) -> None:
        self._span, self._gaps = span, dict(sorted(gaps.items()))
        lines = [self._line(*levels) for levels in pairwise(self._gaps)]
        self._positions, self._values, self._margins = np.concatenate(lines, axis=1)

    def root(self, direction: int, most: int) -> Root | None:
        """Of those at which it rises (1) or falls (−1), the one with the most replicates."""
        gaps = self._gaps
        changes = [
            (left, right)
            for left, right in pairwise(gaps)
            if direction * gaps[left].value < 0 <= direction * gaps[right].value
        ]
        if not changes:
            return None
        levels = max(changes, key=lambda pair: sum(gaps[level].replicates for level in pair))
        left, right = (gaps[level] for level in levels)
        share = left.value / (left.value - right.value)
        weights = np.array([1 - share, share])
        errors = np.array([left.error, right.error])
        return Root(
            position=weights @ [self._span.position(level) for level in levels],
            levels=levels,
            error=weights @ errors,
            full_error=weights
            @ (errors * np.sqrt(np.array([left.replicates, right.replicates]) / most)),
            bend=_BEND * max(abs(left.value), abs(right.value)),
        )

    def within(self, root: Root, reach: float) -> tuple[float, float]:
        """The positions on each side of a root at which the gap has grown to `reach`."""
        return self._ends(root, np.abs(self._values) > reach)

    def interval(self, root: Root) -> tuple[float, float]:
        return self._ends(root, np.abs(self._values) > np.hypot(self._margins, root.bend))

    def _ends(self, root: Root, is_beyond: np.ndarray) -> tuple[float, float]:
        positions, beyond = self._positions, self._positions[is_beyond]
        return (
            beyond[beyond < root.position].max(initial=positions[0]),
            beyond[beyond > root.position].min(initial=positions[-1]),
        )

    def _line(self, low: float, high: float) -> Floats:
        """Its positions, its values, and the half-widths of their intervals."""
        left = self._gaps[low]
        right = self._gaps[high]
        w = np.linspace(0, 1, _POINTS)
        first, second = (1 - w) * left.error, w * right.error
        variance = first**2 + second**2 + 2 * _correlation(left, right) * first * second
        values, count, skew = (
            (1 - w) * getattr(left, name) + w * getattr(right, name)
            for name in ("value", "replicates", "skew")
        )
        margins = critical_value((1 + LEVEL) / 2, count, skew, values) * np.sqrt(np.abs(variance))
        positions = (1 - w) * self._span.position(low) + w * self._span.position(high)
        return np.array([positions, values, margins])


def _correlation(left: Gap, right: Gap) -> float:
    """It is taken as 1 where it cannot be told, which gives the widest interval."""
    shared = min(len(left.noise), len(right.noise))
    scale = np.linalg.norm(left.noise) * np.linalg.norm(right.noise)
    return float(left.noise[:shared] @ right.noise[:shared] / scale) if scale else 1.0
