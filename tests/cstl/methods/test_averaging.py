"""How AutoTransfer weighs its models."""

import numpy as np
import pandas as pd
import pytest

from cstl import AutoTransfer, BayesianCSTL, TargetLasso
from tests.cstl.problems import sample, sparse_pair


def error(model, coef):
    return np.sum((model.coef_ - coef) ** 2)


def named(domain, names=None):
    X, y = domain
    return pd.DataFrame(X, columns=names or [f"c{j}" for j in range(X.shape[1])]), y


@pytest.fixture(scope="module")
def dense():
    rng = np.random.default_rng(0)
    coef = rng.normal(0, 0.3, 60)
    return named(sample(rng, 40, coef)), named(sample(rng, 400, coef)), coef


def test_many_small_effects_transfer_by_name(dense):
    target, (X_s, y_s), coef = dense
    partly = X_s.iloc[:, :4:-1].assign(other=np.arange(400))
    noise = X_s, np.random.default_rng(1).standard_normal(400)
    model = AutoTransfer().fit(*target, source={"noise": noise, "related": (partly, y_s)})
    assert error(model, coef) < error(TargetLasso().fit(*target), coef) / 3
    assert model.weights_["cross_semantic"] == 0
    assert model.source_contribution_["related"] > 0.7
    assert model.source_contribution_["noise"] < 0.1
    assert model.links().empty


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_sources_with_other_effects_do_not_spoil_one_that_helps(family):
    rng = np.random.default_rng(0)

    def domain(n, coef):
        X = rng.standard_normal((n, 40))
        if family == "poisson":
            return X, rng.poisson(np.exp(1 + X @ coef / 3))
        y = X @ coef + rng.standard_normal(n)
        return X, y if family == "gaussian" else y > 0

    coef, other = rng.normal(0, 0.4, (2, 40))
    target, related = domain(80, coef), domain(400, coef)
    alone = AutoTransfer(family=family).fit(*target, source=[related])
    sources = [related, domain(400, other), domain(400, -coef)]
    among = AutoTransfer(family=family).fit(*target, source=sources)
    truth = coef / 3 if family == "poisson" else coef * (1.7 if family == "binomial" else 1)
    assert error(among, truth) < error(alone, truth)  # as the opposed source helps too
    assert among.source_contribution_[1] < 0.1 < 0.3 < among.source_contribution_[2]
    beside = AutoTransfer(family=family).fit(*target, source=sources[:2])
    assert error(beside, truth) < 1.25 * error(alone, truth)


def test_equal_values_on_other_columns_give_the_samplers_fit():
    target, source, _, _ = sparse_pair(n_t=100, d_t=100)
    model, sampler = (kind().fit(*target, source=source) for kind in (AutoTransfer, BayesianCSTL))
    assert model.weights_["cross_semantic"] == 1
    np.testing.assert_allclose(model.coef_, sampler.coef_)
    assert 0.2 < model.source_contribution_ < 0.7  # about half of the rows are the source's


@pytest.mark.parametrize(("match", "tolerance"), [("names", 5e-7), ("auto", 0.3)])
def test_columns_and_responses_may_have_any_unit(dense, match, tolerance):
    (X, y), (X_s, y_s), _ = dense
    units = np.geomspace(1e-4, 1e5, 60)
    plain = AutoTransfer(match=match).fit(X, y, source=(X_s, y_s))
    in_grams = (X_s * units + 7).assign(c3=lambda table: 1000 * table["c3"])
    raw = AutoTransfer(match=match).fit(X * units + 7, y / 50 + 1, source=(in_grams, y_s / 50 + 1))
    moved = 50 * (raw.predict(X * units + 7) - 1)
    np.testing.assert_allclose(moved, plain.predict(X), atol=tolerance)
    # A source whose response has a unit of its own lends its slopes, but not its level.
    apart = AutoTransfer(match=match).fit(X, y / 50, source=(X_s, 300 * y_s + 1))
    assert np.std(50 * apart.predict(X) - plain.predict(X)) < 0.03 * y.std()
    assert 50 * apart.predict(X).mean() == pytest.approx(y.mean(), abs=0.005)


def test_intervals_cover_coefficients_and_new_responses():
    inside, covered = [], []
    for rng in np.random.default_rng(0).spawn(12):
        coef = rng.normal(0, 0.3, 36)  # too many for least squares
        source = sample(rng, 200, coef + rng.normal(0, 0.1, 36))
        model = AutoTransfer().fit(*sample(rng, 40, coef), source=source)
        low, high = model.credible_interval().T
        X, y = sample(rng, 500, coef)
        mean, spread = model.predict(X, return_std=True)
        inside.append((low < coef) & (coef < high))
        covered.append(np.abs(y - mean) < 1.96 * spread)
    assert np.mean(inside) == pytest.approx(0.95, abs=0.05)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def coverages(estimator, n, coef, source_coef, draws):
    """For each coefficient, the share of the draws in which its interval holds it."""
    inside = []
    for rng in np.random.default_rng(0).spawn(draws):
        model = estimator().fit(*sample(rng, n, coef), source=sample(rng, 300, source_coef))
        low, high = model.credible_interval().T
        inside.append((low < coef) & (coef < high))
    return np.mean(inside, axis=0)


@pytest.mark.parametrize("estimator", [AutoTransfer, BayesianCSTL])
def test_intervals_cover_effects_that_are_close_enough_to_be_taken_for_equal(estimator):
    equal = np.r_[np.ones(12), np.zeros(188)]
    coef = equal * (1 + np.resize([-0.1, 0, 0.1], 200))  # a standard error apart
    assert coverages(estimator, 100, coef, equal, draws=5)[:12].mean() > 0.9


def test_intervals_cover_where_least_squares_has_few_rows_to_spare():
    coef = np.linspace(-0.5, 0.5, 30)
    theirs = coef + np.r_[np.full(5, 0.3), np.zeros(25)]
    assert coverages(AutoTransfer, 40, coef, theirs, draws=12)[:5].mean() > 0.88


def test_a_small_part_of_an_exact_sum_gets_the_interval_of_the_posterior():
    rng = np.random.default_rng(0)

    def people(n, years_off):
        education, experience = rng.normal(13, 2, n), rng.normal(20, 12, n)
        age = education + experience + 6 + rng.normal(0, years_off, n)
        y = 0.1 * education + 0.01 * experience + rng.normal(0, 0.4, n)
        return np.column_stack([education, experience, age]), y

    low, high = AutoTransfer().fit(*people(40, 0), source=people(400, 4)).credible_interval()[0]
    assert -0.2 < low < 0.1 < high < 0.4


def test_the_intervals_of_a_sparse_fit_cover_effects_too_faint_to_be_seen():
    coef = np.r_[np.ones(8), np.full(10, 0.05), np.zeros(182)]
    rng = np.random.default_rng(0)
    model = AutoTransfer().fit(*sample(rng, 120, coef), source=sample(rng, 250, coef))
    low, high = np.transpose(model.credible_interval())[:, 8:18]
    assert model.weights_["cross_semantic"] > 0.9
    assert ((low < 0.05) & (high > 0.05)).all()
