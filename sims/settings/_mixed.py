"""Several sources of different worth."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sims._common.errors import check_whole, require
from sims._contracts import Floats
from sims.settings._robustness import RandomSignals


@dataclass(kw_only=True)
class MixedSources(RandomSignals):
    """The target's signals are those of `RandomSignals`.

    Parameters
    ----------
    related : int
        Sources that have them on the same features, each with its own `jitter`.
    permuted : int
        Sources that have exactly their values, on other features.
    useless : int
        Sources with as many signals of their own.
    """

    related: int = 1
    permuted: int = 1
    useless: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        counts = [check_whole(n, getattr(self, n), 0) for n in ("related", "permuted", "useless")]
        require(any(counts), "related, permuted and useless are all 0, which leaves no source.")

    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        beta = self._placed(self._signals(rng), rng)
        # A stream for each kind, so that adding one source leaves the others as they are.
        near, moved, unrelated = rng.spawn(3)
        thetas = [near.normal(beta, self.jitter * (beta != 0)) for _ in range(self.related)]
        thetas += [moved.permutation(beta) for _ in range(self.permuted)]
        thetas += [self._placed(self._signals(unrelated), unrelated) for _ in range(self.useless)]
        return beta, np.array(thetas)
