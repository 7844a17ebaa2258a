"""`BayesianCSTL`."""

import tracemalloc

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from cstl import CSTL, BayesianCSTL, TargetLasso
from cstl._core.data.condensing import condensed
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, standardised
from cstl._solvers.sampler.chains import split_r_hat
from cstl._solvers.sampler.forest import correlation_forest
from tests.cstl.problems import sample, sparse_pair


@pytest.fixture(scope="module")
def fitted():
    target, source, beta, _ = sparse_pair()
    return BayesianCSTL().fit(*target, source=source), beta


def test_it_finds_the_support_and_the_equal_pairs(fitted):
    model, beta = fitted
    np.testing.assert_array_equal(model.inclusion_probability_ > 0.5, beta != 0)
    rows, columns = (model.equality_probability() > 0.5).nonzero()
    assert sorted(zip(rows, columns, strict=True)) == [(0, 5), (1, 5), (2, 9)]
    assert model.links()["source"].tolist() == ["x5", "x5", "x9"]


def test_predictive_spread_covers_new_responses(fitted):
    model, beta = fitted
    X, y = sample(np.random.default_rng(1), 4000, beta, noise=0.5)
    mean, spread = model.predict(X, return_std=True)
    assert np.mean(np.abs(y - mean) < 1.96 * spread) == pytest.approx(0.95, abs=0.04)
    assert (model.predict(10 * X, return_std=True)[1] > spread).all()


def test_intervals_of_plain_signals_are_those_of_least_squares():
    X, y = sample(np.random.default_rng(0), 500, [3.0, -5.0])
    centred = X - X.mean(axis=0)
    coef, (rss,), *_ = np.linalg.lstsq(centred, y - y.mean())
    half = 1.96 * np.sqrt(rss / 497 * np.diag(np.linalg.inv(centred.T @ centred)))
    interval = BayesianCSTL(n_sweeps=4000).fit(X, y).credible_interval()
    np.testing.assert_allclose(interval, np.c_[coef - half, coef + half], atol=0.01)


@pytest.mark.parametrize(("noise", "low", "high"), [(0.5, 0.0, 0.2), (8.0, 0.4, 0.75)])
def test_the_hedge_leans_on_the_lasso_only_when_the_posterior_is_wide(noise, low, high):
    target, source, _, _ = sparse_pair(noise=noise)
    model, plain = (
        BayesianCSTL(**given).fit(*target, source=source) for given in ({}, {"hedge": 0})
    )
    np.testing.assert_array_equal(plain.coef_, model.posterior_mean_)
    way = TargetLasso().fit(*target).coef_ - plain.coef_
    share = (model.coef_ - plain.coef_) @ way / (way @ way)
    np.testing.assert_allclose(model.coef_, plain.coef_ + share * way, atol=1e-12)
    assert low < share < high


def test_the_forest_of_shuffled_autoregressive_columns_is_their_chain():
    rng = np.random.default_rng(0)
    order, lags = rng.permutation(12), np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    columns = rng.multivariate_normal(np.zeros(12), 0.6**lags, 2000).T[order]
    forest = correlation_forest(columns, np.linalg.norm(columns, axis=1), np.arange(12), 2000)
    steps = [abs(order[j] - order[k]) for j, k in enumerate(forest.parent) if k >= 0]
    assert steps == [1] * 11
    for j in range(12):
        children = forest.children[forest.first_child[j] : forest.first_child[j + 1]]
        assert children.tolist() == np.flatnonzero(forest.parent == j).tolist()


def test_the_seed_decides_the_fit():
    target, source, _, _ = sparse_pair()
    a, b, c = (BayesianCSTL(random_state=s).fit(*target, source=source).coef_ for s in (1, 1, 2))
    np.testing.assert_array_equal(a, b)
    assert not np.array_equal(a, c)


def test_chains_that_disagree_give_a_warning():
    target, source, _, _ = sparse_pair(n_t=15, d_t=200)
    with pytest.warns(ConvergenceWarning, match="chains disagree"):
        model = BayesianCSTL(n_sweeps=16, max_sweeps=16).fit(*target, source=source)
    assert not model.converged_


def test_r_hat_sees_a_shifted_chain():
    traces = np.random.default_rng(0).standard_normal((4, 2000, 1))
    assert split_r_hat(traces) == pytest.approx(1, abs=0.01)
    traces[0] += 2
    assert split_r_hat(traces) == pytest.approx(np.sqrt(1 + 6 / 7), abs=0.05)


@pytest.mark.parametrize("estimator", [CSTL, BayesianCSTL])
def test_no_array_of_all_pairs_is_built(estimator):
    target, source, _, _ = sparse_pair(d_t=12_000, d_s=12_000)
    tracemalloc.start()
    estimator().fit(*target, source=source).links()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000**2  # one byte for each pair


def test_on_spectra_it_stops_early_and_names_the_cause():
    rng = np.random.default_rng(0)
    peaks = np.exp(-(((np.linspace(0, 1, 300) - rng.random((12, 1))) / 0.15) ** 2))
    amounts, baseline = rng.random((40, 12)), 20 * rng.random((40, 1))
    X = amounts @ peaks + baseline + 1e-4 * rng.standard_normal((40, 300))
    y = amounts[:, :3].sum(axis=1)
    with pytest.warns(ConvergenceWarning, match="nearly collinear.*AutoTransfer"):
        model = BayesianCSTL().fit(X, y)
    assert model.n_sweeps_ <= 800


def test_a_tall_source_is_condensed_without_loss():
    (X, y), _, _, _ = sparse_pair(n_t=3000)
    X[:, 3] = X[:, 2]
    data = Dataset(X * np.geomspace(1e-4, 1e4, 25) + 5, y)
    domain = standardised(own_units(data, True))
    tall, short = (
        np.c_[d.columns(np.arange(25), np.arange(len(d.X))), d.response]
        for d in (domain, condensed(data, domain, True))
    )
    assert len(short) == 26
    np.testing.assert_allclose(short.T @ short, tall.T @ tall, atol=1e-8)
