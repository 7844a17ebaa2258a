"""What passes between a setting, a method and a metric. None knows the others."""

from __future__ import annotations

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Real
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sims._common.labels import aligned, labels_of, own_labels
from sims._plugins.sharing import steps_of

Result = TypeVar("Result")
Floats: TypeAlias = NDArray[np.float64]
Sample: TypeAlias = tuple[Floats, Floats]

_MAPPINGS = (dict, Mapping)  # the first is the quicker to test
LEVEL = 0.95  # of intervals, unless an estimate states another
# By family, the mean response at a linear predictor.
MEANS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": np.positive,
    "binomial": lambda eta: np.exp(-np.logaddexp(0, -eta)),
    "poisson": lambda eta: np.exp(np.minimum(eta, 300)),
    "cox": np.positive,  # the prediction is the log relative hazard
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
        return np.random.Generator(np.random.PCG64(seed_sequence(self.seed, self.replicate, name)))


def seed_sequence(seed: int, replicate: int, name: str) -> np.random.SeedSequence:
    key = replicate, _word(name)
    if 0 <= seed < 2**32 and 0 <= replicate < 2**32:
        # The words that NumPy would assemble from those, which takes it longer than the rest.
        return np.random.SeedSequence(np.array([seed, 0, 0, 0, *key], np.uint32))
    return np.random.SeedSequence(seed, spawn_key=key)


@lru_cache(maxsize=1024)
def _word(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "big")


@dataclass(frozen=True)
class Draw:
    """One replicate's data, and the truths that methods try to recover.

    Give ``data`` and ``truth`` for any kind of study. For a regression, with or without sources,
    you may give ``target`` and the fields that follow it, on which the built-in methods run.

    Attributes
    ----------
    data : any object
        Such as a DataFrame, a graph or a dict of tables. Each method gets its own copy.
    truth : mapping
        Under the name of each estimand, its true value. ``"support"`` holds the true selection,
        in any form that `Estimate` takes, and ``"prediction"`` the responses that are to be
        predicted. Other entries are for your own metrics.
    null : mapping, optional
        For any estimand, its value under the null hypothesis. Rejections count as the size of a
        test where that is the truth, and as its power elsewhere.
    truth_se : mapping, optional
        For any truth that was itself simulated, its standard error.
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
    family : {"gaussian", "binomial", "poisson", "cox"}
        Of every response. The coefficients are then those of the log odds, the log mean or the
        log hazard. For "cox", each y has two columns: the time, and 1 if the event was seen.
    baseline : float
        The true log mean of a count at X = 0, which the oracle is told.
    extra : mapping
        Further data or truths, for your own methods and metrics.
    """

    target: Any = None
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
    data: Any = None
    truth: Mapping[str, Any] = field(default_factory=dict)
    null: Mapping[str, float] = field(default_factory=dict)
    truth_se: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.family not in MEANS:
            raise ValueError(f"family must be one of {', '.join(MEANS)}, not {self.family!r}.")
        for name in ("extra", "truth", "null", "truth_se"):
            if not isinstance(value := getattr(self, name), _MAPPINGS):
                raise ValueError(f"{name} must be a dict, not a {type(value).__name__}.")
        if self.null or self.truth_se:
            self._check_hypotheses()
        if self.target is not None or self.beta is not None:
            self._keep_labels()
        if self.target is not None:
            self._freeze_regression()
        elif self.data is None:
            raise ValueError("A draw needs data=, or for a regression target=(X, y).")
        elif self.source is not None or self.test is not None or self.theta is not None:
            raise ValueError("A draw without a target has no source, test or theta. Use data=.")
        if self.beta is not None:
            width = None if self.target is None else self.d_t
            vars(self)["beta"] = _frozen(self.beta, "beta", (width,))

    def shared(self, function: Callable[..., Result], /, *args: Any, **keywords: Any) -> Result:
        """``function(draw, *args, **keywords)``, computed once for all methods of the replicate.

        Each caller gets its own copy of the result, and the step's time counts for each. The
        function must depend on the draw and its arguments alone. If it needs random numbers, pass
        it the method's ``seed``, which is the same for all methods of a replicate.
        """
        return steps_of(self).result(function, *args, **keywords)

    def _check_hypotheses(self) -> None:
        for field_name, numbers in (("null", self.null), ("truth_se", self.truth_se)):
            for name, number in numbers.items():
                if not isinstance(number, float | Real) or not math.isfinite(number):
                    raise ValueError(
                        f"The {field_name} of {name} must be a number, not {number!r}."
                    )
        for name, error in self.truth_se.items():
            if name not in self.truth or error < 0:
                raise ValueError(f"The truth_se of {name} must be at least 0, and have a truth.")

    def _keep_labels(self) -> None:
        """The arrays lose the labels by which a labelled estimate is to be scored."""
        X: Any = self.target[0] if isinstance(self.target, tuple | list) and self.target else None
        y: Any = (
            self.test[1] if isinstance(self.test, tuple | list) and len(self.test) == 2 else None
        )
        columns = own_labels(X.columns) if hasattr(X, "iloc") and X.ndim == 2 else None
        features = labels_of(self.beta) if columns is None else columns
        if features is not None:
            vars(self).update(_features=features, beta=aligned(self.beta, features, "beta"))
        if hasattr(y, "iloc"):
            vars(self)["_test_rows"] = y.index

    def _freeze_regression(self) -> None:
        assign = vars(self).update
        frozen = partial(_frozen_sample, y_columns=(2,) if self.family == "cox" else ())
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
        assign(target=frozen(self.target, "target"))
        sources = [
            frozen(sample, f"source {k}" if self.further_sources else "source")
            for k, sample in enumerate(self.sources)
        ]
        assign(source=sources[0] if sources else None, further_sources=tuple(sources[1:]))
        if self.test is not None:
            assign(test=frozen(self.test, "test", self.d_t))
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
        """The true coefficients of each source. The list is empty if they are unknown."""
        return [] if self.theta is None else [self.theta, *self.further_thetas]

    @property
    def d_t(self) -> int:
        """The number of features, or 0 if the draw has neither a target nor ``beta``."""
        if self.target is None:
            return 0 if self.beta is None else len(self.beta)
        return self.target[0].shape[1]

    @property
    def d_s(self) -> int:
        return 0 if self.source is None else self.source[0].shape[1]


@dataclass  # not frozen, which would make it ten times as slow to build
class Estimate:
    """What a method found: named ``values``, a ``support``, a ``prediction`` or ``coef``.

    Attributes
    ----------
    values : mapping of str to number
        The estimate of each estimand. Each becomes a column of the results, and is compared with
        the draw's truth of the same name. One that is NaN or infinite counts as missing.
    standard_error, interval : mapping, optional
        For any of the ``values``, its standard error, or its interval as ``(lower, upper)``.
        For ``coef`` they are arrays of shapes (d_t,) and (d_t, 2). Without an interval, that at the
        level 0.95 is estimate ± 1.96 standard errors.
    df : mapping or number, optional
        The degrees of freedom of the ``values``, if their intervals are Student's.
    p_value : mapping, optional
        For any estimand, that of a test of the draw's ``null``. It needs no value beside it.
    support : optional
        What was selected: a boolean for each feature, or a collection of indices or names. If the
        draw has a target or ``beta``, a metric gets booleans, and the default is the features with
        a non-zero coefficient. Otherwise it gets booleans if you gave those, or else a set.
    prediction : ndarray, optional
        The mean response of the test rows. By default it follows from ``coef`` and ``intercept``.
    prediction_interval : ndarray of shape (n_test, 2), optional
        The lower and upper ends of an interval for each test row's response.
    level : float, default=0.95
        The nominal level of the intervals.
    coef : ndarray of shape (d_t,), optional
    intercept : float
    source_coef : ndarray of shape (d_s,), optional
        Of the first source, or of all sources end to end.
    pairs : set of (int, int), optional
        The fused target and source features. By default, those with equal non-zero values.
    converged : bool
    details : mapping of str to number
        Each entry becomes a column of the results.
    extra : mapping of str to numbers, text or arrays
        Whatever else a metric needs. It is stored, and a metric gets an array as a list.
    """

    coef: Floats | None = None
    intercept: float = 0.0
    source_coef: Floats | None = None
    prediction: Floats | None = None
    support: Any = None
    pairs: set[tuple[int, int]] | None = None
    interval: Any = None
    converged: bool = True
    details: Mapping[str, float] = field(default_factory=dict)
    standard_error: Any = None
    extra: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    prediction_interval: Floats | None = None
    level: float = LEVEL
    df: Any = None
    p_value: Any = None


Metric: TypeAlias = Callable[[Estimate, Draw], float | Mapping[str, float | None] | None]


class NotApplicable(Exception):
    """Raised by a method that is not defined for a draw. This is no failure."""


class Setting(ABC):
    """A way to draw data, for one that a plain function does not suit. Each cell builds its own."""

    @abstractmethod
    def draw(self, n_t: int, streams: Streams) -> Draw:
        """Draw a replicate of sample size `n_t`, taking all randomness from `streams`."""


class Method(ABC):
    """A way to analyse a draw, as a class. Each fit gets a new copy, so it can keep no state."""

    @abstractmethod
    def fit(self, draw: Draw, seed: int) -> Estimate | Mapping[str, Estimate]:
        """Analyse the draw, taking all randomness from `seed`.

        A fit that gives several estimates returns them in a dict. Each is then reported as a
        method of its own, named by the method and the key.
        """

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Do one-off work, such as compiling, that no fit should be timed with.

        Every fit starts from the method as this leaves it.
        """


@runtime_checkable
class SplitGrid(Protocol):
    """What a `Method` offers so that several actors can search its tuning grid for one fit.

    The study calls ``fit`` on each share, and keeps the estimate that the whole grid would give.
    """

    @property
    def max_shares(self) -> int:
        """Into how many shares the grid can be split."""

    def share(self, index: int, count: int) -> Method:
        """The same method on one of ``count`` parts of its grid, counted from 0."""

    def preference(self, details: Mapping[str, float]) -> tuple[float, ...]:
        """A rank from the ``details`` of a share's estimate. The share with the least wins."""

    def merged_details(self, shares: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The ``details`` of the whole grid, from those of the shares with the winner first."""


def _frozen_sample(
    sample: Sample, name: str, width: int | None = None, y_columns: tuple[int, ...] = ()
) -> Sample:
    try:
        X, y = sample
    except (TypeError, ValueError):
        raise ValueError(f"The {name} must be a pair (X, y).") from None
    X = _frozen(X, f"The {name} X", (None, width))
    return X, _frozen(y, f"The {name} y", (len(X), *y_columns))


def _frozen(values: Any, name: str, shape: tuple[int | None, ...]) -> Floats:
    """A checked, read-only view. None in `shape` allows any length."""
    array = np.asarray(values, dtype=np.float64).view()
    if (
        array.ndim != len(shape)
        or array.size == 0
        or any(size not in (None, actual) for size, actual in zip(shape, array.shape, strict=True))
    ):
        wanted = " × ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} has shape {array.shape}, but must be {wanted} and not empty.")
    if not is_finite(array):
        raise ValueError(f"{name} contains NaN or infinity.")
    array.setflags(write=False)
    return array


def is_finite(array: Floats) -> bool:
    """The sum of squares settles it sooner, unless that overflows."""
    flat = array.ravel("K")
    return math.isfinite(np.vdot(flat, flat)) or bool(np.isfinite(flat).all())
