"""TransFusion and the pretrained Lasso, against a convex solver and their authors' package."""

import os
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from cstl import PretrainedLasso, TargetLasso, TransFusion
from tests.cstl.problems import sample

BETA = np.r_[1.0, -1.0, 0.5, np.zeros(17)]


@pytest.fixture
def domains():
    """With their own sizes, levels, spreads and coefficients."""
    rng, found = np.random.default_rng(0), []
    for k, n in enumerate((30, 70, 50)):
        X = rng.normal(k, rng.uniform(0.5, 2, BETA.size), (n, BETA.size))
        found.append(
            (X, 5 * k + X @ (BETA + (np.arange(BETA.size) == 3 * k) * k) + rng.normal(size=n))
        )
    return found


def solved(objective):
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)


@pytest.mark.parametrize("fusion", [None, 8, 0.5])
def test_transfusion_solves_the_papers_two_problems(domains, fusion):
    (X, y), *sources = domains
    first = TransFusion(fusion=fusion, debias=False).fit(X, y, source=sources)
    shares = np.array([len(y) for _, y in domains]) / 150
    spread = np.vstack([X - X.mean(axis=0) for X, _ in domains]).std(axis=0)
    coefs, levels = cp.Variable((3, BETA.size)), cp.Variable(3)
    loss = sum(cp.sum_squares(y - X @ coefs[k] - levels[k]) for k, (X, y) in enumerate(domains))
    penalty = spread @ cp.abs(coefs[0])
    for k in (1, 2):
        penalty += first.fusion_ * shares[k] ** 0.5 * spread @ cp.abs(coefs[k] - coefs[0])
    solved(loss / 300 + first.lambda_ * penalty)
    np.testing.assert_allclose(first.domain_coef_, coefs.value, atol=1e-6)
    np.testing.assert_allclose(first.coef_, shares @ coefs.value, atol=1e-6)
    assert np.ptp(first.domain_coef_, axis=0).any()

    second, rest = TransFusion(fusion=fusion).fit(X, y, source=sources), y - X @ first.coef_
    delta, level = cp.Variable(BETA.size), cp.Variable()
    size = TargetLasso().fit(X, rest).lambda_ * X.std(axis=0) @ cp.abs(delta)
    solved(cp.sum_squares(rest - X @ delta - level) / 60 + size)
    np.testing.assert_allclose(second.coef_, first.coef_ + delta.value, atol=1e-6)
    assert second.intercept_ == pytest.approx(level.value, abs=1e-6)


def test_the_pretrained_lassos_ends_are_the_overall_support_and_the_targets_lasso(domains):
    (X, y), *sources = domains
    near, alone = (PretrainedLasso(alphas=[a]).fit(X, y, source=sources) for a in (0, 1))
    assert 0 < np.count_nonzero(near.overall_coef_) < BETA.size
    assert not near.coef_[near.overall_coef_ == 0].any()
    np.testing.assert_allclose(alone.coef_, TargetLasso().fit(X, y).coef_, atol=1e-9)


def test_an_empty_overall_model_leaves_the_targets_lasso():
    rng = np.random.default_rng(0)
    target, noise = sample(rng, 40, BETA), (rng.normal(size=(900, 20)), rng.normal(0, 50, 900))
    model = PretrainedLasso().fit(*target, source=noise)
    assert not model.overall_coef_.any()
    np.testing.assert_allclose(model.coef_, TargetLasso().fit(*target).coef_, atol=1e-9)


@pytest.mark.parametrize("model", [TransFusion(fusion=0), PretrainedLasso(alphas=[2])], ids=repr)
def test_bad_parameters_are_named(model, domains):
    with pytest.raises(ValueError, match=r"^(fusion|alphas) must"):
        model.fit(*domains[0])


class WithTheTargetsColumns(PretrainedLasso):
    def fit(self, X, y, source):
        filled = [(X_s.reindex(columns=X.columns, fill_value=0.0), y_s) for X_s, y_s in source]
        return super().fit(X, y, source=filled)


@pytest.mark.slow
@pytest.mark.skipif("CSTL_REAL_SUITE" not in os.environ, reason="It names no suite of tables.")
def test_the_pretrained_lasso_predicts_as_its_authors_package_does():
    """Their folds differ, so single tables agree only roughly."""
    suite = runpy.run_path(os.environ["CSTL_REAL_SUITE"])
    root = Path(os.environ["CSTL_REAL_SUITE"]).parents[1]
    peers = pd.read_csv(root / "reference/real_peers.csv")
    names = peers.query("method == 'ptlasso'").dropna()["table"].unique()
    tables = {name: pd.read_parquet(root / f"data/real/{name}.parquet") for name in names}
    losses = suite["compare"](WithTheTargetsColumns, "gaussian", tables, peers)
    ratios = losses["ours"] / losses["ptlasso"]
    assert ratios["all"] == pytest.approx(1, abs=0.05)
    assert ratios.between(0.75, 1.33).all()
