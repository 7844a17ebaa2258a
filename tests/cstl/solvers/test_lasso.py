"""The Lasso, against scikit-learn and its optimality conditions."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso, lasso_path

from cstl import CSTL, LassoCache, TargetLasso
from cstl._compiling.kernels import kernel
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain
from cstl._solvers.lasso.correlations import Columns, Reference, bounded_correlations
from cstl._solvers.lasso.path import FoldPaths
from cstl._solvers.lasso.screening import Screen
from cstl._solvers.lasso.selection import cross_validate, lasso_at, random_folds, tuned_lasso
from cstl._solvers.lasso.state import Stretch
from tests.cstl.problems import sample, sparse_pair


def standardised_path(X, y, penalties):
    """scikit-learn's path under glmnet's conventions, as coefficients and intercepts."""
    mean, spread = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    scaled = (X - mean) / spread
    path = lasso_path(scaled, y - y.mean(), alphas=penalties, tol=1e-11, max_iter=10**6)[1]
    coefs = path / spread[:, None]
    return coefs, y.mean() - mean @ coefs


def data(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X, y = sample(rng, n, np.r_[2, -1, 1, 0.5, np.zeros(d - 4)])
    X[:, -1] = np.arange(n) == 0  # constant in one fold's training rows
    return X * rng.uniform(0.1, 10, d) + rng.normal(0, 5, d), y + 3


@pytest.mark.parametrize(("n", "d"), [(80, 10), (50, 120), (200, 60), (40, 1300), (1500, 12)])
def test_cross_validation_matches_scikit_learn_on_the_whole_path(n, d):
    X, y = data(n, d)
    largest = np.abs((y - y.mean()) @ (X / X.std(axis=0))).max() / n
    penalties = largest * np.geomspace(1, 0.01 if n < d else 1e-4, 100)
    folds, errors = random_folds(n, 10, 0), []
    for fold in range(10):
        coefs, intercepts = standardised_path(X[folds != fold], y[folds != fold], penalties)
        residuals = y[folds == fold, None] - X[folds == fold] @ coefs - intercepts
        errors.append(np.mean(residuals**2, axis=0))
    curve, spread = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / np.sqrt(10)
    best = curve.argmin()
    sparser = np.argmax(curve <= curve[best] + spread[best])

    fits = cross_validate(X, y, folds, fit_intercept=True)
    coefs, intercepts = standardised_path(X, y, penalties)
    for fit, step in ((fits.least_error, best), (fits.one_standard_error, sparser)):
        assert fit.penalty == pytest.approx(penalties[step])
        np.testing.assert_allclose(fit.coef, coefs[:, step], atol=1e-6)
        assert fit.intercept == pytest.approx(intercepts[step], abs=1e-5)


def test_a_wide_design_makes_room_for_hundreds_of_columns_that_enter_at_once():
    X, y = sample(np.random.default_rng(0), 400, np.r_[np.ones(300), np.zeros(800)])
    coefs, _ = standardised_path(X, y, [0.2])
    fit = lasso_at(X, y, 0.2, fit_intercept=True)
    assert fit.converged and np.count_nonzero(fit.coef) > 300
    np.testing.assert_allclose(fit.coef, coefs[:, 0], atol=1e-6)


@pytest.mark.parametrize("bow", [0.0, 0.1, 1.0])
def test_screening_finds_every_column_that_enters_within_a_stretch(bow):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((8, 5000))
    X /= np.sqrt(np.mean(X**2, axis=0))
    duals = np.linspace(*rng.normal(0, 0.12, (2, 3, 8)), 6, axis=1)
    duals[:, 1:-1] += bow * rng.normal(0, 0.12, (3, 4, 8))
    screen = Screen(Domain.as_given(X, X[:, 0]), np.ones((3, 5000)), np.full(3, 8), duals[:, 0])
    exact = np.abs(duals[:, 1:] @ X).max(axis=(0, 1))
    found = screen.check(duals[:, 1:], np.empty(0, int))
    assert 0 < np.sum(exact > 1) < 5000
    np.testing.assert_allclose(np.maximum(found, 1), np.maximum(exact, 1))


def test_one_penalty_without_an_intercept():
    X, y = data(60, 30)
    X /= np.sqrt(np.mean(X**2, axis=0))
    expected = Lasso(0.05, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(X, y).coef_
    np.testing.assert_allclose(lasso_at(X, y, 0.05, fit_intercept=False).coef, expected, atol=1e-7)


def test_duplicate_columns_leave_the_predictions_unchanged():
    X, y = data(50, 80)
    doubled = np.hstack([X, X[:, :10]])
    np.testing.assert_allclose(
        TargetLasso().fit(doubled, y).predict(doubled), TargetLasso().fit(X, y).predict(X)
    )


def test_the_cache_saves_work_and_changes_nothing():
    (X, y), source, _, _ = sparse_pair()
    changed = X.copy()
    changed[7, 0] += 1e-3
    with LassoCache() as cache:
        TargetLasso().fit(X, y)
        other = TargetLasso().fit(changed, y)
        assert cache.seconds_saved == 0
        reused = CSTL().fit(X, y, source=source)
        assert cache.seconds_saved > 0
    np.testing.assert_array_equal(reused.coef_, CSTL().fit(X, y, source=source).coef_)
    np.testing.assert_array_equal(other.coef_, TargetLasso().fit(changed, y).coef_)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_tall_design_gives_the_errors_of_its_own_rows(fit_intercept):
    """Its folds are condensed. A copied column leaves each of them singular."""
    X, y = data(1500, 12)
    X[:, 5], folds = X[:, 6], random_folds(1500, 10, 0)
    folds[:100] = -1
    paths = FoldPaths(X, y, folds, fit_intercept)
    assert paths.folded.is_tall
    errors = paths.advance(np.array([0.02]))[1][0] * paths.domain.y_unit**2
    for fold, error in enumerate(errors):
        rest, penalty = folds != fold, 0.02 * paths.domain.y_unit
        spread = np.sqrt(np.mean((X[rest] - fit_intercept * X[rest].mean(axis=0)) ** 2, axis=0))
        scaled = X / np.where(spread > 0, spread, np.inf)
        lasso = Lasso(penalty, fit_intercept=fit_intercept, tol=1e-12, max_iter=10**6)
        residuals = y[~rest] - lasso.fit(scaled[rest], y[rest]).predict(scaled[~rest])
        assert error == pytest.approx(np.mean(residuals**2), rel=1e-6)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_borrowed_design_gives_the_same_fit_and_comes_back(fit_intercept):
    X, y = data(203, 30)
    expected, given = tuned_lasso(Dataset(X, y), 3, fit_intercept), X.copy()
    folds = random_folds(203, 10, 3)
    fits = cross_validate(given, y, folds, fit_intercept=fit_intercept, borrow=True)
    np.testing.assert_allclose(fits.least_error.coef, expected.least_error.coef, atol=1e-9)
    assert fits.noise == pytest.approx(expected.noise)
    np.testing.assert_allclose(given, X, rtol=1e-12, atol=1e-13)
    borrower = FoldPaths(given, y, folds, fit_intercept, borrow=True)
    assert np.shares_memory(borrower.folded.design.cells, given)


def test_correlations_are_exact_wherever_they_exceed_the_penalty():
    rng = np.random.default_rng(0)
    X, residual, out = rng.standard_normal((300, 50)), rng.standard_normal(50), np.empty(300)
    reference = Reference(np.zeros(50, np.float32), np.zeros(300))
    correlate = kernel(bounded_correlations.py_func)
    for step in [1, 1e-9, 1e-3, 0.05, 0.3] * 4:
        residual += step * rng.standard_normal(50)
        exact = X @ residual
        penalty = np.sort(abs(exact))[-10] * (1 - 1e-10)  # too near for single precision
        correlate(Columns.of(X), residual, reference, penalty, np.ones(300), np.arange(0), out)
        np.testing.assert_array_equal(abs(out) > penalty, abs(exact) > penalty)
        np.testing.assert_allclose(out[abs(out) > penalty], exact[abs(out) > penalty], 1e-13)


def test_a_cache_keeps_no_design_that_is_changed_afterwards():
    X, y = data(200, 30)
    X -= X.mean(axis=0)
    with LassoCache():
        options = {"folds": random_folds(200, 10, 3), "fit_intercept": True, "borrow": True}
        first, second = (cross_validate(X.copy(), v, **options).least_error.coef for v in (y, -y))
    np.testing.assert_allclose(second, -first, atol=1e-9)

    X /= X.std(axis=0)
    with LassoCache():
        first = lasso_at(given := X.copy(), y, 0.05, fit_intercept=True).coef
        given *= 3
        second = lasso_at(X, -y, 0.05, fit_intercept=True).coef
    np.testing.assert_allclose(second, -first, atol=1e-9)


@pytest.mark.parametrize(("n", "d"), [(60, 40), (1500, 12), (60, 1200)], ids=str)
def test_of_equal_columns_the_first_takes_the_coefficient(n, d):
    """Also where they are equal only on a fold's training rows, which decides its error."""
    rng = np.random.default_rng(0)
    X, folds = rng.standard_normal((n, d)), random_folds(n, 10, 0)
    y = X[:, :4].sum(axis=1) + rng.standard_normal(n)
    copies = 3 - X[:, :4] * [7, -0.1, 1, -1]
    longer = np.hstack([X, copies])
    expected = lasso_at(X, y, 0.05, fit_intercept=True).coef
    assert expected[:4].all()
    found = lasso_at(longer, y, 0.05, fit_intercept=True).coef
    np.testing.assert_allclose(found, np.append(expected, np.zeros(4)), atol=1e-9)

    longer[folds == 2, d:] += 5 * rng.standard_normal((np.sum(folds == 2), 4))
    penalties = np.geomspace(0.6, 0.05, 12)
    errors = [FoldPaths(own, y, folds, True).advance(penalties)[1][:, 2] for own in (X, longer)]
    np.testing.assert_allclose(*errors, rtol=1e-8)


@pytest.mark.parametrize("n", [37, 200])
def test_every_fold_meets_the_optimality_conditions_down_to_interpolation(n):
    """The kernel leaves most held-out terms out of date, so this checks them all afresh."""
    X, y = data(n, 150)
    X[::9] *= 6  # held-out rows of much leverage move their terms most
    folds, penalties = random_folds(n, 5, 1), np.geomspace(0.5, 0.002, 25)
    paths = FoldPaths(X, y, folds, True)
    stretch = Stretch(penalties, np.empty((6, 25, 150)), *np.empty((2, 6, 25)), 0, 6)
    paths._follow(stretch)
    assert paths.converged
    Z, z = paths.domain.columns(np.arange(150)), paths.domain.response
    for fold, (coefs, intercepts) in enumerate(zip(stretch.coefs, stretch.intercepts, strict=True)):
        rows, varies = folds != fold, np.isfinite(paths.folded.scale[fold])
        residuals = z[rows] - intercepts[:, None] - coefs @ Z[rows].T
        limits = penalties[:, None] * Z[rows].std(axis=0)
        gradients = residuals @ Z[rows] / rows.sum()
        assert np.abs(residuals.mean(axis=1)).max() < 1e-9
        assert (np.abs(gradients) < limits + 1e-9)[:, varies].all()
        assert np.abs(gradients - limits * np.sign(coefs))[coefs != 0].max() < 1e-9
