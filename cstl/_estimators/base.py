"""What all estimators share: input checks, the `source` argument and prediction."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from cstl._data.checks import as_floats, check_flag, check_sample, check_seed
from cstl._lasso.selection import CrossValidation, cross_validate, random_folds
from cstl._types import Floats, Sample, Seed

Data: TypeAlias = tuple[Floats, Floats]

_MIN_ROWS = 3  # one to hold out and two to fit a line


class TransferRegressor(RegressorMixin, BaseEstimator, ABC):
    """A linear model of the target that may learn from a source."""

    coef_: Floats
    intercept_: float

    def __init__(self, *, fit_intercept: bool = True, random_state: Seed = 0) -> None:
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, source: Sample | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_t, d_t)
        y : array-like of shape (n_t,)
        source : tuple (X_s, y_s) of shapes (n_s, d_s) and (n_s,), optional
            Without it, the target is fitted alone. A Pipeline does not transform it.

        Returns
        -------
        self
        """
        self.validate_parameters()
        seed = check_seed(self.random_state)
        X, y = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=_MIN_ROWS
        )
        target = check_sample((X, as_floats(y, "y")), "target")
        self.converged_ = True
        self._fit(target, self._check_source(source), seed)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the target's response for the rows of X, of shape (n, d_t)."""
        return self._check_rows(X) @ self.coef_ + self.intercept_

    def validate_parameters(self) -> None:
        """Raise ValueError for an invalid parameter. ``fit`` does this first; it needs no data."""
        check_flag(self.fit_intercept, "fit_intercept")

    @abstractmethod
    def _fit(self, target: Data, source: Data | None, seed: int) -> None: ...

    def _check_rows(self, X: ArrayLike) -> Floats:
        check_is_fitted(self, "coef_")
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _check_source(self, source: Sample | None) -> Data | None:
        self.__dict__.pop("source_feature_names_in_", None)
        if source is None:
            return None
        X, y = check_sample(source, "source")
        if len(y) < _MIN_ROWS:
            raise ValueError(f"The source needs at least {_MIN_ROWS} rows, but has {len(y)}.")
        names = list(getattr(source[0], "columns", []))
        if names and all(isinstance(name, str) for name in names):
            self.source_feature_names_in_ = np.array(names, dtype=object)
        return X, y

    def _names(self, attribute: str, size: int) -> NDArray[np.object_]:
        """The column names stored under `attribute`, or x0, x1, ... for a plain array."""
        default = np.array([f"x{j}" for j in range(size)], dtype=object)
        return getattr(self, attribute, default)

    def _lasso(self, data: Data, seed: int, n_folds: int = 10, **path: Any) -> CrossValidation:
        X, y = data
        folds = random_folds(len(y), n_folds, seed)
        fits = cross_validate(X, y, folds, fit_intercept=bool(self.fit_intercept), **path)
        self._require(fits.least_error.converged, "A Lasso fit did not converge.")
        return fits

    def _require(self, converged: bool, message: str) -> None:
        if not converged:
            self.converged_ = False
            warnings.warn(message, ConvergenceWarning, stacklevel=2)


class AlignedRegressor(TransferRegressor):
    """A baseline that needs the same features in both domains."""

    def _check_source(self, source: Sample | None) -> Data | None:
        checked = super()._check_source(source)
        if checked is None:
            return None
        X, y = checked
        needs = f"{type(self).__name__} needs the same features in the target and the source"
        if hasattr(self, "feature_names_in_") and hasattr(self, "source_feature_names_in_"):
            position = {name: j for j, name in enumerate(self.source_feature_names_in_)}
            if unmatched := sorted(position.keys() ^ set(self.feature_names_in_)):
                more = f" and {len(unmatched) - 5} more" if len(unmatched) > 5 else ""
                raise ValueError(f"{needs}, but only one has {', '.join(unmatched[:5])}{more}.")
            if len(position) < X.shape[1]:
                raise ValueError(f"{needs}, but the source repeats a column name.")
            return X[:, [position[name] for name in self.feature_names_in_]], y
        if X.shape[1] != self.n_features_in_:
            raise ValueError(f"{needs}, but they have {self.n_features_in_} and {X.shape[1]}.")
        return checked


def pooled(first: Data, second: Data) -> Data:
    return np.vstack([first[0], second[0]]), np.concatenate([first[1], second[1]])
