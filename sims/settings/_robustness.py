"""The coefficients of the robustness study, which the paper's settings do not cover."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sims._common.errors import check_flag, check_real, check_whole
from sims._contracts import Floats
from sims.settings._linear import Linear


@dataclass(kw_only=True)
class RandomSignals(Linear):
    """Signals of random size, which the source holds on features of its own.

    Parameters
    ----------
    d, n_signals : int
    smallest, largest : float
        Sizes are uniform between these.
    decay : float
        The j-th signal is divided by ``j ** decay``.
    adjacent : bool
        The signals are positive and on the first features. Otherwise signs and features are random.
    shared : bool
        The source has the target's values. Otherwise it draws its own.
    jitter : float
        The standard deviation of a normal error added to each of the source's signals.
    source_scale : float
        Multiplies θ. With 0 the source is pure noise.
    """

    d: int = 600
    n_signals: int = 12
    smallest: float = 0.5
    largest: float = 1.5
    decay: float = 0.0
    adjacent: bool = False
    shared: bool = True
    jitter: float = 0.0
    source_scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("d", self.d, check_whole("n_signals", self.n_signals, 1))
        check_real("largest", self.largest, check_real("smallest", self.smallest, 0))
        for name in ("decay", "jitter", "source_scale"):
            check_real(name, getattr(self, name), 0)
        for name in ("adjacent", "shared"):
            check_flag(name, getattr(self, name))

    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        signals = self._signals(rng)
        beta = self._placed(signals, rng)
        if not self.shared:
            signals = self._signals(rng)
        signals = self.source_scale * rng.normal(signals, self.jitter)
        return beta, self._placed(signals, rng)

    def _signals(self, rng: Generator) -> Floats:
        sizes = rng.uniform(self.smallest, self.largest, self.n_signals)
        sizes /= np.arange(1, self.n_signals + 1) ** self.decay
        return sizes if self.adjacent else sizes * rng.choice([-1, 1], self.n_signals)

    def _placed(self, signals: Floats, rng: Generator) -> Floats:
        coef = np.concatenate([signals, np.zeros(self.d - signals.size)])
        return coef if self.adjacent else rng.permutation(coef)
