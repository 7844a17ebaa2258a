"""The paper's estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from cstl import CSTL, TargetLasso, oracle, scad_weights
from tests.cstl.problems import cvxpy_solution, sample, sparse_pair


def unit_columns(domain):
    """Data that the estimator's own scaling leaves as it is."""
    return domain[0] / np.sqrt(np.mean(domain[0] ** 2, axis=0)), domain[1]


@pytest.mark.parametrize(("lambda0", "lambda1"), [(0.1, 0.05), (0.02, 0.001)])
def test_fixed_penalties_give_algorithm_1(lambda0, lambda1):
    target, source = map(unit_columns, sparse_pair()[:2])
    initial = [TargetLasso(fit_intercept=False).fit(*data).coef_ for data in (target, source)]
    w, W = scad_weights(*initial, lambda0, lambda1)
    beta, theta = cvxpy_solution(target, source, lambda0 * w, lambda1 * W)

    model = CSTL(lambda0, lambda1, fit_intercept=False).fit(*target, source=source)
    np.testing.assert_allclose(model.coef_, beta, atol=1e-6)
    np.testing.assert_allclose(model.source_coef_, theta, atol=1e-6)


def test_the_surface_is_the_papers_bic_and_its_least_point_is_chosen():
    (X, y), (X_s, y_s), _, _ = sparse_pair()
    model = CSTL([0.3, 0.01], [0.5, 0.05, 0.002]).fit(X, y, source=(X_s, y_s))
    for (row, column), bic in np.ndenumerate(model.bic_):
        penalties = model.lambda0_grid_[row], model.lambda1_grid_[column]
        fit = CSTL(*penalties).fit(X, y, source=(X_s, y_s))
        residuals = y - fit.predict(X), y_s - X_s @ fit.source_coef_ - fit.source_intercept_
        df = np.count_nonzero(np.unique(np.r_[fit.coef_, fit.source_coef_]))
        log_variances = sum(np.log(np.mean(r**2)) for r in residuals)
        assert bic == pytest.approx(90 * log_variances + df * np.log(180), abs=1e-5)
        if penalties == (model.lambda0_, model.lambda1_):
            assert bic == model.bic_.min()
            np.testing.assert_allclose(model.coef_, fit.coef_, atol=1e-10)


def test_strong_signals_give_the_oracle_and_its_links():
    target, source, beta, theta = sparse_pair(n_t=200, n_s=400)
    X, X_s = pd.DataFrame(target[0]).add_prefix("t"), pd.DataFrame(source[0]).add_prefix("s")
    model = CSTL(fit_intercept=False).fit(X, target[1], source=(X_s, source[1]))
    np.testing.assert_allclose(model.coef_, oracle(target, source, beta, theta)[0], atol=1e-10)
    links = model.links()[["target", "source"]].to_numpy().tolist()
    assert links == [["t0", "s5"], ["t1", "s5"], ["t2", "s9"]]
    assert {text.get_text() for text in model.plot_links().texts} == {"t0", "t1", "t2", "s5", "s9"}
    np.testing.assert_array_equal(model.plot_bic().images[0].get_array(), model.bic_)


def test_a_fit_that_interpolates_is_never_chosen():
    target, source, _, _ = sparse_pair(n_t=12, d_t=40)
    model = CSTL([0.5, 0.0], [0.1, 0.0]).fit(*target, source=source)
    assert np.isinf(model.bic_[-1, -1])
    assert np.mean((target[1] - model.predict(target[0])) ** 2) > 1e-6


def test_the_noise_variable_keeps_the_source_sparse():
    rng = np.random.default_rng(0)
    target, source = sample(rng, 200, [1, 2]), sample(rng, 200, np.r_[1, 2, np.zeros(10)])
    with_it, without = (
        CSTL(0.3, 0.2, noise_variable=choice).fit(*target, source=source).source_coef_
        for choice in ("auto", False)
    )
    assert np.count_nonzero(with_it) <= 6
    assert np.count_nonzero(without) == 12


def test_an_uncertified_fit_says_so():
    target, source, _, _ = sparse_pair(n_t=20, n_s=25)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = CSTL(1e-3, 1e-4, max_iter=1).fit(*target, source=source)
    assert not model.converged_


@pytest.mark.parametrize(
    "bad", [{"lambda0": -1}, {"lambda1": []}, {"a": 2}, {"noise_variable": "yes"}]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} "):
        CSTL(**bad).fit(*sparse_pair()[0])


def test_null_coefficients_do_not_fuse_at_a_tiny_value():
    coef = np.r_[2, -1, np.zeros(28)]
    links = []
    for rng in np.random.default_rng(0).spawn(20):
        model = CSTL().fit(*sample(rng, 60, coef, 0.5), source=sample(rng, 200, coef, 0.5))
        assert np.count_nonzero(model.coef_ == 0) >= 20  # the Lasso's false positives may stay
        links.append(len(model.links()))
    assert np.median(links) == 2
    assert max(links) < 20


def test_a_saturated_fit_is_solved_only_when_there_is_no_other():
    target, source, _, _ = sparse_pair(n_t=60, n_s=200, d_t=700, d_s=700)
    both = CSTL(0.1, [0.1, 1e-5]).fit(*target, source=source)
    assert both.bic_[0, 1] == np.inf
    easy = CSTL(0.1, 0.1).fit(*target, source=source)
    np.testing.assert_array_equal(both.coef_, easy.coef_)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        alone = CSTL(0.1, 1e-5).fit(*target, source=source)
    assert alone.converged_
    assert alone.n_iter_ > both.n_iter_ - easy.n_iter_


def test_null_coefficients_fuse_in_none_of_many_small_draws():
    coef = np.r_[1.5, 1.5, -0.8, np.zeros(17)]
    for rng in map(np.random.default_rng, range(120)):
        target, source = (sample(rng, n, coef, noise=0.4) for n in (50, 150))
        assert len(CSTL().fit(*target, source=source).links()) <= 5
