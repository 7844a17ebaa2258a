"""The range of an axis that is searched, and how the replicates grow."""

import math
from dataclasses import dataclass

import numpy as np

GROWTH = 4  # of a level's replicates
_SURVEYED, _FEWEST_REPLICATES = 9, 16
_LOGARITHMIC_FROM = 10  # the ratio of the ends


@dataclass(frozen=True)
class Span:
    """A level's position is the level itself or, in a wide positive range, its logarithm."""

    low: float
    high: float
    is_whole: bool

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _LOGARITHMIC_FROM * self.low

    def position(self, level: float) -> float:
        return math.log(level) if self.is_logarithmic else level

    def level(self, position: float) -> float:
        return math.exp(position) if self.is_logarithmic else float(position)

    def typed(self, level: float) -> float:
        return round(level) if self.is_whole else float(level)

    @property
    def survey(self) -> list[float]:
        """Evenly spaced levels, with both ends."""
        ends = self.position(self.low), self.position(self.high)
        exact = [self.level(position) for position in np.linspace(*ends, _SURVEYED)]
        inner = (_rounded(level, level - exact[k]) for k, level in enumerate(exact[1:-1]))
        return sorted({self.typed(level) for level in (self.low, *inner, self.high)})

    def pair(self, left: float, right: float) -> tuple[float, float]:
        """Levels with few digits for two positions."""
        low, high = self.level(left), self.level(right)
        if self.is_whole:
            return math.floor(low + 1e-9), math.ceil(high - 1e-9)
        return _rounded(low, high - low), _rounded(high, high - low)


def _rounded(level: float, spacing: float) -> float:
    """To two digits of the distance from its neighbour."""
    return round(level, 1 - math.floor(math.log10(spacing))) + 0.0 if spacing > 0 else level


def stages(most: int) -> list[int]:
    """The replicates of a level in the survey, and then in each step towards the `most`."""
    first = min(max(math.ceil(most / GROWTH**2), _FEWEST_REPLICATES), most)
    return sorted({first, math.ceil(math.sqrt(first * most)), most})
