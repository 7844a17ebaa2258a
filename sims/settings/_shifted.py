"""The design of He, Sun and Li (2024), "TransFusion", Proceedings of AISTATS 238, 703-711."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sims._common.errors import check_real, check_whole, require
from sims._contracts import Draw, Floats, Sample, Setting, Streams

_SIGNAL, _SHIFTED, _MEAN_SHIFT, _LOADING = 0.3, 50, 0.1, 0.3


@dataclass(kw_only=True)
class CovariateShift(Setting):
    """Sources whose coefficients and covariates both differ from the target's.

    The target has independent standard normal features and noise, and its first `n_signals`
    coefficients are 0.3. A source adds independent N(0.1, (h / 50)²) shifts to the first 50
    coefficients, and its very first is −0.3.

    Parameters
    ----------
    sources, n_s, n_test, d, n_signals : int
    h : float
    covariates : {"same", "shifted"}
        A shifted source has the covariance AᵀA + I, where each entry of its own d × d matrix A is
        0.3 with probability 0.3, and otherwise 0.
    tasks : {"similar", "diverse"}
        Diverse sources have shifts of mean zero, and the last one cancels the sum of the others'.
    """

    sources: int
    covariates: str = "shifted"
    tasks: str = "similar"
    h: float = 4.0
    n_s: int = 200
    n_test: int = 100
    d: int = 500
    n_signals: int = 16

    def __post_init__(self) -> None:
        for name, least in (("sources", 1), ("n_s", 3), ("n_test", 1), ("n_signals", 1)):
            check_whole(name, getattr(self, name), least)
        check_whole("d", self.d, max(_SHIFTED, self.n_signals))
        check_real("h", self.h, 0)
        require(self.covariates in ("same", "shifted"), "covariates must be same or shifted.")
        require(self.tasks in ("similar", "diverse"), "tasks must be similar or diverse.")

    def draw(self, n_t: int, streams: Streams) -> Draw:
        """Each source's coefficients are the target's plus a shift in the first few."""
        beta = np.where(np.arange(self.d) < self.n_signals, _SIGNAL, 0.0)
        shifts = np.zeros((self.sources, self.d))
        mean = _MEAN_SHIFT if self.tasks == "similar" else 0.0
        size = (self.sources, _SHIFTED)
        shifts[:, :_SHIFTED] = streams("shifts").normal(mean, self.h / _SHIFTED, size)
        shifts[:, 0] = -2 * _SIGNAL
        if self.tasks == "diverse" and self.sources > 1:
            shifts[-1] = -shifts[:-1].sum(axis=0)
        thetas, is_shifted = beta + shifts, self.covariates == "shifted"
        sources = [
            _sample(streams(f"source {k}"), self.n_s, theta, is_shifted=is_shifted)
            for k, theta in enumerate(thetas)
        ]
        return Draw(
            target=_sample(streams("target"), n_t, beta, is_shifted=False),
            source=sources,
            test=_sample(streams("test"), self.n_test, beta, is_shifted=False),
            beta=beta,
            theta=thetas,
        )


def _sample(rng: Generator, n: int, coef: Floats, *, is_shifted: bool) -> Sample:
    X = rng.standard_normal((n, coef.size))
    noise = rng.standard_normal(n)
    if is_shifted:
        loadings = _LOADING * (rng.random((coef.size, coef.size)) < _LOADING)
        X += rng.standard_normal(X.shape) @ loadings
    return X, X @ coef + noise
