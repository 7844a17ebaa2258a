"""Two linear models on Gaussian designs."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from sims._common.errors import check_positive, check_real, check_whole, require
from sims._contracts import MEANS, Draw, Floats, Sample, Setting, Streams


@dataclass(kw_only=True)
class Linear(Setting):
    """y = Xβ + noise in the target and y = Xθ + noise in the source. Subclasses give β and θ.

    Parameters
    ----------
    n_s, n_test : int
    correlation : float
        Columns j and k have the correlation ``correlation ** |j - k|``.
    block : int, optional
        Instead, blocks of this many columns have equal correlations within and none between.
    noise, source_noise : float
        Standard deviations.
    noise_df : float, optional
        Student's t with these degrees of freedom, at the same variance, in place of the normal.
    noise_sources : int
        Further sources, as wide as the target, whose response is pure noise.
    response_family : {"gaussian", "binomial", "poisson", "cox"}
        With the last three, Xβ is the log odds, the log mean or the log hazard, and the noise keys
        are unused.
    coefficient_factor : float
        Multiplies β and θ.
    mean_count : float
        Of counts, at X = 0.
    censoring : float
        The rate of the exponential censoring times, over the constant baseline hazard. At 0.4,
        29% of the rows with X = 0 are censored.
    """

    n_s: int = 500
    n_test: int = 100
    correlation: float = 0.5
    block: int | None = None
    noise: float = 1.0
    source_noise: float = 1.0
    noise_df: float | None = None
    noise_sources: int = 0
    response_family: str = "gaussian"
    coefficient_factor: float = 1.0
    mean_count: float = 1.0
    censoring: float = 0.4

    def __post_init__(self) -> None:
        check_whole("n_s", self.n_s, 3)
        check_whole("noise_sources", self.noise_sources, 0)
        require(
            self.response_family in MEANS, f"response_family must be one of {', '.join(MEANS)}."
        )
        check_positive("coefficient_factor", self.coefficient_factor)
        check_positive("mean_count", self.mean_count)
        check_positive("censoring", self.censoring)
        check_whole("n_test", self.n_test, 1)
        check_real("correlation", self.correlation, -1 if self.block is None else 0, 1)
        check_real("noise", self.noise, 0)
        check_real("source_noise", self.source_noise, 0)
        if self.block is not None:
            check_whole("block", self.block, 1)
        if self.noise_df is not None:
            require(check_real("noise_df", self.noise_df) > 2, "noise_df must be above 2.")

    @abstractmethod
    def coefficients(self, rng: Generator) -> tuple[Floats, Floats]:
        """Return β, and θ or a list with one for each source. Draw β first, so that it does not
        depend on what θ draws.
        """

    def draw(self, n_t: int, streams: Streams) -> Draw:
        beta, theta = self.coefficients(streams("coefficients"))
        beta = np.asarray(beta)
        thetas = list(theta) if np.ndim(theta[0]) else [theta]
        thetas += [0 * beta for _ in range(self.noise_sources)]
        if self.coefficient_factor != 1:
            beta = self.coefficient_factor * beta
            thetas = [self.coefficient_factor * np.array(t) for t in thetas]
        names = ["source", *(f"source {k}" for k in range(1, len(thetas)))]
        sources = [
            self._sample(streams, name, self.n_s, np.asarray(theta), self.source_noise)
            for name, theta in zip(names, thetas, strict=True)
        ]
        return Draw(
            target=self._sample(streams, "target", n_t, beta, self.noise),
            source=sources[0],
            test=self._sample(streams, "test", self.n_test, beta, self.noise),
            beta=beta,
            theta=thetas[0],
            further_sources=sources[1:],
            further_thetas=thetas[1:],
            family=self.response_family,
            baseline=float(np.log(self.mean_count)),
        )

    def _sample(self, streams: Streams, name: str, n: int, coef: Floats, noise: float) -> Sample:
        """n rows, whose response has the linear predictor X · coef in this setting's family."""
        X, errors = _inputs(
            streams, name, n, coef.size, self.correlation, self.block, self.noise_df
        )
        if self.response_family == "gaussian":
            return X, X @ coef + noise * errors
        rng = streams(f"{name} response")
        mean = MEANS[self.response_family](X @ coef)
        if self.response_family == "binomial":
            return X, (rng.random(n) < mean).astype(float)
        if self.response_family == "cox":
            time = rng.exponential(np.exp(-mean))
            end = rng.exponential(1 / self.censoring, n)
            return X, np.column_stack([np.minimum(time, end), time <= end])
        return X, rng.poisson(self.mean_count * mean).astype(float)


@lru_cache(maxsize=16)  # the cells of one replicate differ in little but their coefficients
def _inputs(
    streams: Streams, name: str, n: int, d: int, rho: float, block: int | None, df: float | None
) -> Sample:
    """A design, and errors of unit variance."""
    rng = streams(name)
    columns = rng.standard_normal((d, n))
    if block is None:
        columns[1:] *= np.sqrt(1 - rho**2)
        for j in range(1, d):
            columns[j] += rho * columns[j - 1]
    else:
        common = rng.standard_normal((d // block + 1, n))[np.arange(d) // block]
        columns = np.sqrt(1 - rho) * columns + np.sqrt(rho) * common
    errors = rng.standard_normal(n) if df is None else rng.standard_t(df, n) * np.sqrt(1 - 2 / df)
    return np.ascontiguousarray(columns.T), errors
