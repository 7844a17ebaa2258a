"""The coefficients of the paper's simulations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sims._common.errors import check_flag, check_real, check_whole, require
from sims._contracts import Floats
from sims.settings._linear import Linear

_N_SIGNALS, _N_SHIFTED = 8, 4


@dataclass(kw_only=True)
class MovedSignals(Linear):
    """Settings 1 and 2: in the source, `m` of the target's signals sit on other features.

    The target's first coefficients are `signals`, repeated `repeat` times.
    """

    m: int
    signals: Sequence[float]
    repeat: int = 1
    d: int = 600

    def __post_init__(self) -> None:
        super().__post_init__()
        support = len(self.signals) * check_whole("repeat", self.repeat, 1)
        check_whole("m", self.m, 0)
        require(self.m <= support, f"m = {self.m} is larger than the support, which is {support}.")
        check_whole("d, which holds the support and the m moved signals,", self.d, support + self.m)

    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        support = len(self.signals) * self.repeat
        beta = np.zeros(self.d)
        beta[:support] = np.tile(self.signals, self.repeat)
        vacated = rng.permutation(support)[: self.m]
        taken = support + rng.permutation(self.d - support)[: self.m]
        theta = beta.copy()
        theta[vacated], theta[taken] = 0.0, beta[vacated]
        return beta, theta


@dataclass(kw_only=True)
class ShiftedSignals(Linear):
    """Settings 3 and 4: eight ones, of which the source shifts four by N(h, (h/3)²)."""

    h: float
    d: int = 600
    d_s: int | None = None
    permuted: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("h", self.h, 0)
        check_whole("d", self.d, _N_SIGNALS)
        check_flag("permuted", self.permuted)
        if self.d_s is not None:
            check_whole("d_s", self.d_s, _N_SIGNALS)

    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        beta, theta = np.zeros(self.d), np.zeros(self.d_s or self.d)
        beta[:_N_SIGNALS] = theta[:_N_SIGNALS] = 1.0
        theta[:_N_SHIFTED] += rng.normal(self.h, self.h / 3, _N_SHIFTED)
        return beta, rng.permutation(theta) if self.permuted else theta


@dataclass(kw_only=True)
class FixedCoefficients(Linear):
    """Examples 1 and 2: β and θ as given."""

    beta: Sequence[float]
    theta: Sequence[float]

    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        return np.array(self.beta, float), np.array(self.theta, float)
