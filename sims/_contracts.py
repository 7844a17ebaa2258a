"""What passes between a setting, a method and a metric. None knows the others."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Sample: TypeAlias = tuple[Floats, Floats]

# By family, the mean response at a linear predictor.
MEANS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": np.positive,
    "binomial": lambda eta: np.exp(-np.logaddexp(0, -eta)),
    "poisson": lambda eta: np.exp(np.minimum(eta, 300)),
}


@dataclass(frozen=True)
class Streams:
    """One replicate's random numbers.

    ``streams("target")`` is a generator that depends on the seed, the replicate and that name
    alone. Cells that use a stream alike therefore get the same data from it.
    """

    seed: int
    replicate: int

    def __call__(self, name: str) -> np.random.Generator:
        word = int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "big")
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.replicate, word))
        return np.random.default_rng(sequence)


@dataclass(frozen=True)
class Draw:
    """One replicate's data. Its arrays are read-only, since all methods share them.

    Attributes
    ----------
    target, source, test : tuple (X, y)
        ``test`` holds further rows of the target, on which MSE is measured. ``source`` may be
        given as a list of pairs. It then keeps the first, for methods written for one source,
        and ``sources`` has all. Either may be None.
    beta, theta : ndarray of shapes (d_t,) and (d_s,), optional
        The true coefficients. Without ``beta`` there is no SSE. With a list of sources, give a
        list as ``theta``. Again it keeps the first, and ``thetas`` has all.
    aligned : bool
        False if the domains have different features, even where they have equally many.
    mse_scale : float
        Turns a squared error back into the data's own units.
    names : list of lists of str, optional
        The columns of the target and then of each source, where only some are the same.
    family : {"gaussian", "binomial", "poisson"}
        Of every response. The coefficients are then those of the log odds, or of the log mean.
    baseline : float
        The true log mean of a count at X = 0, which the oracle is told.
    extra : mapping
        Further data or truths, for your own methods and metrics.
    """

    target: Sample
    source: Any = None
    test: Sample | None = None
    beta: Floats | None = None
    theta: Floats | None = None
    aligned: bool = True
    mse_scale: float = 1.0
    names: Sequence[Sequence[str]] | None = None
    further_sources: Sequence[Sample] = ()
    further_thetas: Sequence[Floats] = ()
    family: str = "gaussian"
    baseline: float = 0.0
    extra: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        def assign(**values: Any) -> None:
            for name, value in values.items():
                object.__setattr__(self, name, value)

        if self.family not in MEANS:
            raise ValueError(f"family must be one of {', '.join(MEANS)}, not {self.family!r}.")
        if not isinstance(self.extra, Mapping):
            raise ValueError(f"extra must be a dict, not a {type(self.extra).__name__}.")
        given = [] if self.source is None else self.source
        is_list = all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in given)
        if is_list and not len(given):
            assign(
                source=None, theta=None if self.theta is None or not len(self.theta) else self.theta
            )
        elif is_list and np.ndim(given[0][0]) == 2:
            assign(source=given[0], further_sources=given[1:])
            if self.theta is not None:
                assign(theta=self.theta[0], further_thetas=self.theta[1:])
        assign(target=_frozen_sample(self.target, "target"))
        sources = [
            _frozen_sample(sample, f"source {k}" if self.further_sources else "source")
            for k, sample in enumerate(self.sources)
        ]
        assign(source=sources[0] if sources else None, further_sources=tuple(sources[1:]))
        if self.test is not None:
            assign(test=_frozen_sample(self.test, "test", self.d_t))
        if self.beta is not None:
            assign(beta=_frozen(self.beta, "beta", (self.d_t,)))
        if self.theta is not None:
            if len(self.thetas) != len(self.sources):
                raise ValueError(
                    f"theta must be a list of {len(self.sources)}: one for each source."
                )
            pairs = zip(self.thetas, self.sources, strict=True)
            theta, *others = (_frozen(theta, "theta", X.shape[1:]) for theta, (X, _) in pairs)
            assign(theta=theta, further_thetas=tuple(others))

    @property
    def sources(self) -> list[Sample]:
        return [] if self.source is None else [self.source, *self.further_sources]

    @property
    def thetas(self) -> list[Floats]:
        """Empty if the truth is unknown."""
        return [] if self.theta is None else [self.theta, *self.further_thetas]

    @property
    def d_t(self) -> int:
        return self.target[0].shape[1]

    @property
    def d_s(self) -> int:
        return 0 if self.source is None else self.source[0].shape[1]


@dataclass(frozen=True)
class Estimate:
    """What a method found. Give ``coef``, or ``prediction`` for a model that is not linear.

    Attributes
    ----------
    coef : ndarray of shape (d_t,), optional
    intercept : float
    source_coef : ndarray of shape (d_s,), optional
        Of the first source, or of all sources end to end.
    prediction : ndarray, optional
        The mean response of the test rows. By default it follows from ``coef`` and ``intercept``.
    support : boolean ndarray of shape (d_t,), optional
        The selected features. By default, those with a non-zero coefficient.
    pairs : set of (int, int), optional
        The fused target and source features. By default, those with equal non-zero values.
    interval : ndarray of shape (d_t, 2), optional
        95% intervals of the coefficients. By default, ``coef`` ± 1.96 ``standard_error``.
    converged : bool
    details : mapping of str to number
        Each entry becomes a column of the results.
    standard_error : ndarray of shape (d_t,), optional
        By default, the length of ``interval`` over 2 × 1.96.
    extra : mapping of str to numbers, text or arrays
        Whatever else a metric needs. It is stored, and a metric gets an array as a list.
    """

    coef: Floats | None = None
    intercept: float = 0.0
    source_coef: Floats | None = None
    prediction: Floats | None = None
    support: NDArray[np.bool_] | None = None
    pairs: set[tuple[int, int]] | None = None
    interval: Floats | None = None
    converged: bool = True
    details: Mapping[str, float] = field(default_factory=dict)
    standard_error: Floats | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)


Metric: TypeAlias = Callable[[Estimate, Draw], float | None]


class NotApplicable(Exception):
    """Raised by a method that is not defined for a draw. This is no failure."""


class Setting(ABC):
    """A way to draw data. One is built for each cell, from the keys of its YAML file."""

    @abstractmethod
    def draw(self, n_t: int, streams: Streams) -> Draw:
        """Draw a replicate with `n_t` target rows, taking all randomness from `streams`."""


class Method(ABC):
    """A way to estimate the target's model. It must keep no state from one fit to the next."""

    @abstractmethod
    def fit(self, draw: Draw, seed: int) -> Estimate:
        """Fit the draw's target and source, taking all randomness from `seed`."""

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Do one-off work, such as compiling, that no fit should be timed with."""


def _frozen_sample(sample: Sample, name: str, width: int | None = None) -> Sample:
    try:
        X, y = sample
    except (TypeError, ValueError):
        raise ValueError(f"The {name} must be a pair (X, y).") from None
    X = _frozen(X, f"The {name} X", (None, width))
    return X, _frozen(y, f"The {name} y", (len(X),))


def _frozen(values: Any, name: str, shape: tuple[int | None, ...]) -> Floats:
    """A checked, read-only view. None in `shape` stands for any positive length."""
    array = np.asarray(values, dtype=np.float64).view()
    fits = all(want in (None, got) for want, got in zip(shape, array.shape, strict=False))
    if array.ndim != len(shape) or not fits or array.size == 0:
        wanted = " × ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} has shape {array.shape}, but must be {wanted} and not empty.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    array.flags.writeable = False
    return array
