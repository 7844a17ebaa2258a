"""Lasso fits at a given penalty, or at one chosen by cross-validation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain
from cstl._core.data.stacked import as_matrix
from cstl._core.likelihoods.likelihood import PLAIN, Likelihood
from cstl._solvers.lasso.cache import reusable
from cstl._solvers.lasso.descent import EARLY_STOP, LATE_STOP, Paths, descend, standard_error
from cstl._solvers.lasso.family_path import FamilyPaths
from cstl._solvers.lasso.path import FoldPaths
from cstl._types import Floats, Ints, Matrix

_PATH, _APPROACH = np.linspace(0, 1, 100), np.linspace(1, 0, 8)  # powers of a ratio


@dataclass(frozen=True)
class LassoFit:
    """A solution in the data's units. `penalty` is glmnet's λ, for the loss (1/2n)‖·‖²."""

    coef: Floats
    intercept: float
    penalty: float
    converged: bool
    x_factor: Floats  # one over each column's spread

    @property
    def nbytes(self) -> int:
        return 2 * self.coef.nbytes + 1024  # and about so much for the objects

    def predict(self, X: Floats) -> Floats:
        """The linear predictor."""
        return X @ self.coef + self.intercept


@dataclass(frozen=True)
class CrossValidation:
    """The fits that the two usual rules choose, and the noise level that the first implies."""

    least_error: LassoFit
    one_standard_error: LassoFit
    noise: float  # in other families than the Gaussian, the root of the dispersion
    error: float  # the least mean deviance

    @property
    def nbytes(self) -> int:
        return 2 * self.least_error.nbytes


def random_folds(n_rows: int, n_folds: int, seed: int) -> Ints:
    return _shuffled(n_rows, seed) % n_folds


@lru_cache(maxsize=16)
def _shuffled(n_rows: int, seed: int) -> Ints:
    return np.random.default_rng(seed).permutation(n_rows)


def folds_for(data: Dataset, n_folds: int, seed: int) -> Ints:
    """Each fold gets whole subjects, and in a binary response its share of each class."""
    if (subjects := data.subjects) and (count := subjects.sizes.size) > 1:
        shares = np.zeros(count)
        if data.likelihood.family.has_classes:
            shares = subjects.sums(data.y) / subjects.sizes
        return np.argsort(np.lexsort([_shuffled(count, seed), shares]))[subjects.codes] % n_folds
    if not data.likelihood.family.has_classes:
        return random_folds(data.n, n_folds, seed)
    order = np.lexsort([_shuffled(data.n, seed), data.y])
    return np.argsort(order) % n_folds


def tuned_lasso(data: Dataset, seed: int, fit_intercept: bool, **options: Any) -> CrossValidation:
    """The 10-fold Lasso, with options of `cross_validate`. Each dataset works it out once."""
    if options.get("smallest_ratio") == _default_ratio(data.n, data.d):
        del options["smallest_ratio"]

    def fit() -> CrossValidation:
        model: dict[str, Any] = {
            "fit_intercept": bool(fit_intercept),
            "likelihood": data.likelihood,
        }
        model |= {"factors": penalty_factors(data)} if data.unpenalised else {}
        return cross_validate(data.X, data.y, folds_for(data, 10, seed), **model, **options)

    return data.remembered(("lasso", seed, fit_intercept, *options.items()), fit)


def penalty_factors(data: Dataset) -> Floats | None:
    is_free = np.isin(np.arange(data.d), data.unpenalised)
    return np.where(is_free, 0.0, 1.0) if data.unpenalised else None


@reusable
def lasso_at(
    X: Floats,
    y: Floats,
    penalty: float,
    *,
    fit_intercept: bool,
    likelihood: Likelihood = PLAIN,
    factors: Floats | None = None,
) -> LassoFit:
    paths = _paths(X, y, np.full(len(y), -1), fit_intercept, likelihood, factors=factors)
    goal = penalty / paths.domain.y_unit
    steps = np.array([goal])
    if goal < paths.largest_penalty:  # a short path gets there sooner than one leap
        steps = goal * (paths.largest_penalty / goal) ** _APPROACH
    return _in_data_units(paths, paths.advance(steps)[0][-1], goal)


@reusable
def cross_validate(
    X: Floats,
    y: Floats,
    folds: Ints,
    *,
    fit_intercept: bool,
    penalties: Floats | None = None,
    smallest_ratio: float | None = None,
    likelihood: Likelihood = PLAIN,
    stops_early: bool = False,
    borrow: bool = False,
    factors: Floats | None = None,
) -> CrossValidation:
    """Cross-validate over decreasing `penalties`, or over glmnet's 100 log-spaced ones.

    Only the default path ends early, once the validation error has clearly turned up, or sooner if
    it `stops_early`. To `borrow` saves a copy of X, which must be writable and in C order, and
    changes by rounding. Each column's penalty is multiplied by its entry in `factors`, which is
    0 for an unpenalised column, and infinite for one that must stay out.
    """
    paths = _paths(X, y, folds, fit_intercept, likelihood, borrow, factors)
    if penalties is None:
        ratio = smallest_ratio or _default_ratio(*X.shape)
        grid = (paths.largest_penalty or 1.0) * ratio**_PATH
    else:
        grid = penalties / paths.domain.y_unit
    share = paths.fold_sizes / paths.fold_sizes.sum()
    ending = None if penalties is not None else EARLY_STOP if stops_early else LATE_STOP
    coefs, errors = descend(paths, grid, share, ending)

    curve = errors @ share
    best = int(np.argmin(curve))
    sparser = int(np.argmax(curve <= curve[best] + standard_error(errors[best], share)))
    sparse_fit = least_error = _in_data_units(paths, coefs[sparser], grid[sparser])
    if best != sparser:
        least_error = _in_data_units(paths, coefs[best], grid[best])
    if borrow and isinstance(paths, FoldPaths):
        paths.folded.give_back()
    # Residual variance over its degrees of freedom fails near interpolation, where the
    # cross-validated error is the safer figure.
    spare_rows = len(y) - int(np.count_nonzero(least_error.coef)) - fit_intercept
    variance = error = float(curve[best] * paths.domain.y_unit**2)
    if spare_rows >= max(len(y) / 4, 1) or not likelihood.is_quadratic:
        variance = likelihood.dispersion(y, least_error.predict(X), len(y) - spare_rows)
    return CrossValidation(least_error, sparse_fit, float(np.sqrt(variance)), error)


def _default_ratio(n: int, d: int) -> float:
    return 0.01 if n < d else 1e-4


def _paths(
    X: Matrix,
    y: Floats,
    folds: Ints,
    fit_intercept: bool,
    likelihood: Likelihood,
    borrow: bool = False,
    factors: Floats | None = None,
) -> Paths:
    if likelihood.is_plain and factors is None:
        return FoldPaths(X, y, folds, bool(fit_intercept), borrow)
    domain = Domain.as_given(as_matrix(X), y, likelihood)
    return FamilyPaths(domain.centred() if fit_intercept else domain, folds, factors)


def _in_data_units(paths: Paths, working_coef: Floats, penalty: float) -> LassoFit:
    domain = paths.domain
    coef = np.zeros(domain.d)
    working_coef = paths.refined(working_coef, penalty)
    coef[paths.columns[: working_coef.size]] = working_coef
    coef = domain.to_data_units(coef)
    penalty = float(penalty * domain.y_unit)
    return LassoFit(coef, domain.intercept(coef), penalty, paths.converged, domain.x_factor)
