"""What all estimators share: input checks, the `source` argument and prediction."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from cstl._core.data.checks import (
    as_floats,
    as_pandas,
    check_flag,
    check_seed,
    column_labels,
    holds_plain_numbers,
    is_square_summable,
    refuse_missing,
    row_labels,
)
from cstl._core.data.dataset import Dataset
from cstl._core.data.samples import check_dataset, log_exposure
from cstl._core.data.schema import Schema, descriptions_of
from cstl._core.data.sources import Sources, check_sources
from cstl._core.models.fitted import FittedModel, Prediction
from cstl._core.models.model import Model
from cstl._core.notes import ExtrapolationWarning, NotConverged
from cstl._core.problem import Problem
from cstl._messages import listed, suggesting_keywords
from cstl._parallel import check_jobs
from cstl._prepare.admission import MIN_ROWS, admitted_unweighted
from cstl._prepare.problem import Preparation, prepare, with_same_columns
from cstl._solvers.warming import compile_ahead
from cstl._types import Floats, Labels, Seed, SourceArgument

_NUMBERS: dict[str, Any] = {"dtype": np.float64, "accept_sparse": ("csc", "csr")}


def _unwrapped(X: Any) -> Any:
    """scikit-learn inspects a DataFrame column by column, which takes seconds if it is wide."""
    return X.to_numpy(float) if holds_plain_numbers(X) else X


def _is_ready(X: Any, ndim: int = 2) -> bool:
    """Whether scikit-learn would pass it on as it is. Asking that takes as long as a small fit."""
    if type(X) is not np.ndarray or X.dtype != np.float64 or X.ndim != ndim:
        return False
    return len(X) >= MIN_ROWS and X.size > 0 and is_square_summable(X)


class TransferRegressor(RegressorMixin, BaseEstimator, ABC):
    """A linear model of the target that may learn from sources."""

    coef_: Floats
    intercept_: Any
    n_jobs: int | None = None
    _model: Model
    _labels: Labels | None = None
    _later_kernels: tuple[str, ...] = ()  # those that a fit needs after its Lasso

    @suggesting_keywords
    def __init__(self, *, fit_intercept: bool = True, random_state: Seed = 0) -> None:
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        source: SourceArgument = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_t, d_t)
        y : array-like of shape (n_t,)
        source : tuple (X_s, y_s), or a list or dict of them, optional
            Each source has its own rows and columns. Attributes that describe the sources take
            the same form: one value, a list or a dict. Without a source, the target is fitted
            alone. A Pipeline does not transform the sources. A function that returns them
            serves too, and keeps cross-validation from slicing a list as long as X.
        groups : array-like of shape (n_t,), optional
            Each row's subject, for repeated measures. A source's are a third part:
            ``(X_s, y_s, {"groups": g})``.

        Returns
        -------
        self
        """
        return self._check_and_fit(X, y, source, {"groups": groups})

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the target's response for the rows of X, of shape (n, d_t)."""
        return self._predicted(X).eta

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @classmethod
    @cache  # each clone would inspect the signature twice
    def _get_param_names(cls) -> list[str]:
        return super()._get_param_names()

    def validate_parameters(self) -> None:
        """Raise ValueError for an invalid parameter. ``fit`` does this first; it needs no data."""
        check_flag(self.fit_intercept, "fit_intercept")
        check_jobs(self.n_jobs)

    def precompile(self) -> None:
        """Start compiling this estimator's kernels in other processes, unless they are cached.

        It returns at once. A first fit waits less if there is other work to do before it.
        """
        compile_ahead(["lasso", *self._later_kernels])

    @abstractmethod
    def _fit(self, problem: Problem) -> Model: ...

    def _check_and_fit(
        self, X: Any, y: Any, source: SourceArgument, extras: dict[str, Any]
    ) -> Self:
        self.validate_parameters()
        target = self._check_target(X, y, extras)
        sources = self._check_sources(source, target)
        compile_ahead(self._later_kernels)
        seed = check_seed(self.random_state)
        given = Problem(target, sources, bool(self.fit_intercept), seed, self.n_jobs)
        problem = prepare(given, self._preparation())
        self._keep(self._fit(problem).with_intervals(), problem.has_converged)
        for note in problem.distinct_notes:
            is_failure = isinstance(note, NotConverged)
            warnings.warn(ConvergenceWarning(str(note)) if is_failure else note, stacklevel=3)
        return self

    def _preparation(self) -> Preparation:
        return Preparation()

    def _keep(self, model: Model, has_converged: bool) -> None:
        self._model = model
        self.coef_, self.intercept_ = model.slopes, model.intercept
        for name, value in model.details.items():
            setattr(self, f"{name}_", value)
        self.converged_ = has_converged

    def _name_features(self, features: list[str], of_sources: Any) -> None:
        """For a model that was fitted to tables."""
        self._labels, self.n_features_in_ = tuple(features), len(features)
        self.feature_names_in_ = np.array(features, object)
        if of_sources is not None:
            self.source_feature_names_in_ = of_sources

    def _predicted(
        self, X: Any, exposure: ArrayLike | None = None, with_std: bool = False
    ) -> Prediction:
        """It follows a `coef_` that the user has set, and warns of rows far outside the data."""
        rows, model = self._check_rows(X), self._model
        if isinstance(model, FittedModel) and (
            not np.array_equal(self.coef_, model.slopes) or self.intercept_ != model.intercept
        ):
            coef = np.append(self.coef_, model.coef[self.coef_.size :])  # as the user set them
            model = replace(model, coef=coef, intercept=self.intercept_)
        offset = log_exposure(exposure, "exposure", rows.shape[0], model.family)
        predicted = model.predict(rows, offset, with_std)
        limited = np.flatnonzero(predicted.is_limited)
        if (
            limited.size
            and (far := limited[model.is_outside(rows[limited], True).any(axis=1)]).size
        ):
            warnings.warn(
                f"These rows, counted from 0, lie far outside the training data: "
                f"{listed(far)}. The model does not extrapolate that "
                "far, and lets its trend level off.",
                ExtrapolationWarning,
                stacklevel=3,
            )
        return predicted

    def _check_target(self, X: Any, y: Any, extras: dict[str, Any]) -> Dataset:
        """It also records the columns' number and names, as scikit-learn expects of `fit`."""
        refuse_missing(X := as_pandas(X), "The target's X")
        refuse_missing(y := self._plain_response(given := y), "The target's y")
        is_paired = y is not given
        self._labels, rows = column_labels(X), row_labels(X)
        schema = Schema(descriptions=descriptions_of(X))
        if _is_ready(X) and _is_ready(y, 1) and len(X) == len(y):
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
        else:
            validate_data(self, X, y, skip_check_array=True)
            options = _NUMBERS | {"ensure_min_samples": MIN_ROWS, "estimator": self}
            X, y = check_X_y(_unwrapped(X), y, y_numeric=True, **options)
        data = self._check_domain((X, given if is_paired else as_floats(y, "y"), extras), "target")
        if rows is not None and data.row_labels is not None:  # it has dropped or moved some
            rows = rows[data.row_labels]
        rows = data.row_labels if rows is None else rows
        return self._with_roles(replace(data, labels=self._labels, schema=schema, row_labels=rows))

    def _with_roles(self, target: Dataset) -> Dataset:
        """With the columns marked that this estimator treats apart."""
        return target

    def _plain_response(self, y: Any) -> Any:
        """One number for each row, which scikit-learn can check."""
        return y

    def _check_domain(self, sample: Any, title: str) -> Dataset:
        return admitted_unweighted(check_dataset(sample, title), type(self).__name__)

    def _check_sources(self, given: SourceArgument | Sources, target: Dataset) -> Sources:
        sources = check_sources(given() if callable(given) else given, self._check_domain)
        if isinstance(given, pd.Series | pd.DataFrame) and len(given) == target.n < target.d:
            raise ValueError(
                "The source has as many coefficients as the target has rows, so scikit-learn's "
                "cross-validation may have sliced it with them. Pass source=lambda: coefficients."
            )
        if isinstance(given, list | tuple) and len(sources.members) == target.n:
            warnings.warn(
                "There are as many sources as target rows. scikit-learn's cross-validation "
                "slices such a list along with the rows. Pass source=lambda: sources instead.",
                stacklevel=4,
            )
        self.__dict__.pop("source_feature_names_in_", None)
        if any(data.is_named for data in sources):
            self.source_feature_names_in_ = sources.shaped([data.names for data in sources])
        return sources

    def _check_rows(self, X: Any) -> Floats:
        """New rows as an array, with their columns in the order of the fit."""
        is_unnamed = "coef_" in vars(self) and not hasattr(self, "feature_names_in_")
        if is_unnamed and _is_ready(X) and X.shape[1] == self.n_features_in_:
            return X
        check_is_fitted(self, "coef_")
        refuse_missing(X := as_pandas(X), "X")
        labels = column_labels(X)
        options = {"input_name": "X", "estimator": self}
        if labels is None:
            return validate_data(self, X, **_NUMBERS, reset=False)
        validate_data(self, X, reset=False, skip_check_array=True)
        rows = check_array(_unwrapped(X), **_NUMBERS, **options)
        if labels and self._labels and labels != self._labels:  # scikit-learn checks only text
            place = {label: j for j, label in enumerate(labels)}
            if place.keys() == set(self._labels):
                return rows[:, [place[label] for label in self._labels]]
        return rows

    def _with_same_columns(self, problem: Problem) -> Problem:
        """For the baselines, which need the same features in every domain."""
        return with_same_columns(problem, type(self).__name__)
