"""One domain's rows, checked but still in the user's units."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from threading import Lock
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from cstl._core.data.schema import Category, Schema
from cstl._core.data.stacked import Stacked
from cstl._core.data.subjects import Subjects
from cstl._core.families.family import Family
from cstl._core.families.gaussian import GAUSSIAN
from cstl._core.likelihoods.likelihood import PLAIN, Likelihood, joined
from cstl._core.numerics.newton import damped
from cstl._types import Flags, Floats, Ints, Labels, Matrix

if TYPE_CHECKING:  # it imports scikit-learn, which a process that only compiles can do without
    from cstl._core.data.effects import Effects

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Memory:
    """Keeps what was worked out from some data, for as long as the data is held."""

    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    _locks: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        with self._locks.setdefault(key, Lock()):  # other threads wait, and do not repeat it
            if key not in self._results:
                self._results[key] = compute()
        return self._results[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_results": {}, "_locks": {}}


@dataclass(frozen=True, eq=False)
class Dataset(Memory):
    X: Matrix
    y: Floats
    labels: Labels | None = None  # of the columns
    title: str = "target"  # as messages call it
    likelihood: Likelihood = PLAIN
    schema: Schema = field(default_factory=Schema)
    row_labels: Any = None  # as the user knows them; None counts from 0
    effects: "Effects | None" = None  # if it has no rows
    subjects: Subjects | None = None  # if it has repeated measures
    unpenalised: tuple[int, ...] = ()  # the columns that are neither shrunk nor borrowed
    # The columns of X end with an indicator for each level of these but the first.
    categories: tuple[Category, ...] = ()

    @property
    def n(self) -> int:
        return self.X.shape[0]

    @property
    def n_effective(self) -> float:
        return self.subjects.n_effective if self.subjects else self.n

    @property
    def d(self) -> int:
        return self.X.shape[1]

    @property
    def is_named(self) -> bool:
        return self.labels is not None and all(isinstance(label, str) for label in self.labels)

    @property
    def names(self) -> NDArray[np.object_]:
        """The labels if they are text, or else x0, x1, ... by position."""
        return np.array(self.labels if self.is_named else _numbered(self.d), object)

    def rows(self, index: Flags | Ints) -> Self:
        labels = np.arange(self.n) if self.row_labels is None else self.row_labels
        return replace(
            self,
            X=self.X[index],
            y=self.y[index],
            likelihood=self.likelihood.rows(index),
            row_labels=labels[index],
            subjects=self.subjects and self.subjects.rows(index),
            categories=tuple(c._replace(codes=c.codes[index]) for c in self.categories),
        )

    def at_most(self, count: int) -> Self:
        """Evenly spaced rows, or all if there are no more."""
        if self.n <= count:
            return self
        index = np.linspace(0, self.n - 1, count).astype(int)
        return self.remembered(("at most", count), lambda: self.rows(index))

    def linear_response(self) -> Floats:
        """The response, transformed roughly to the scale of the linear predictor."""
        return self.likelihood.rough_eta(self.y)

    def fitted_family(self, coef: Floats, intercept: float) -> Family:
        """The family, with any baseline hazard or thresholds estimated for this fit."""
        if not self.likelihood.family.has_baseline:
            return self.likelihood.family
        return self.likelihood.fitted_family(self.y, self.X @ coef + intercept)

    def with_offset(self, eta: Floats) -> Self:
        """What is left to fit once `eta` is given."""
        if self.likelihood.is_quadratic:
            return replace(self, y=self.y - eta)
        return replace(
            self, likelihood=replace(self.likelihood, offset=self.likelihood.shifted(eta))
        )

    def linearised(self, eta: Floats, dispersion: float) -> Self:
        """The weighted least squares, with noise of unit variance, that match it near `eta`."""
        y, weight = self.likelihood.linearised(self.y, eta)
        residual, weight = damped(weight * (y - eta), weight)
        return replace(self, y=eta + residual, likelihood=Likelihood(GAUSSIAN, weight / dispersion))


@lru_cache(maxsize=8)
def _numbered(count: int) -> NDArray[np.object_]:
    return np.array([f"x{j}" for j in range(count)], object)


def pooled(datasets: list[Dataset]) -> Dataset:
    """The rows of several datasets with the same columns. Its X serves only for a Lasso."""
    if len(datasets) == 1:
        return datasets[0]
    X = Stacked(datasets)
    y = np.concatenate([data.y for data in datasets])
    likelihood = joined([data.likelihood for data in datasets], [data.n for data in datasets])
    subjects = None
    if any(data.subjects for data in datasets):  # a row without one is a subject of its own
        labels = [
            d.subjects.labels if d.subjects else np.array([object() for _ in d.y]) for d in datasets
        ]
        subjects = Subjects(np.concatenate(labels))
    return replace(
        datasets[0],
        X=X,
        y=y,
        likelihood=likelihood,
        row_labels=None,
        subjects=subjects,
        categories=(),
    )
