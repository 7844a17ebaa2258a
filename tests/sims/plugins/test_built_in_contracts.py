"""Every built-in setting and method keeps the contract that a user's own must keep."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, mean_poisson_deviance

from sims import Draw, Streams
from sims._common.paths import CONFIGS
from sims.methods import Oracle
from sims.settings import MovedSignals, ShiftedSignals
from tests.marks import slow
from tests.sims.running import ROOT, SMALL, results


def test_every_method_fits_and_beats_the_empty_model(inline):
    methods = sorted(path.stem for path in CONFIGS.glob("method/*.yaml"))
    inline(*SMALL, "replicates=1", f"method=[{','.join(methods)}]", "report=false", "output=a")
    assert results("a").query("m == 0 and sse < 5 and converged")["method"].tolist() == methods


def test_every_setting_is_in_an_experiment_that_plans(inline):
    plan = inline("experiment=robustness", "dry_run=true")
    plan += inline("experiment=paper", "~settings.crime", "dry_run=true")
    plan += inline("experiment=families", "n_t=200", "dry_run=true")
    plan += inline("experiment=cox", "n_t=200", "dry_run=true")
    absent = {
        path.stem for path in CONFIGS.glob("setting/*.yaml") if f"{path.stem} n_t" not in plan
    }
    assert absent == {
        "covariate_shift",
        "crime",
        "crime_states",
        "mixed_sources",
        "table",
        "quickstart",
    }
    assert "40500 fits" in plan


def test_designs_have_the_papers_covariance():
    X, _ = ShiftedSignals(h=0, d=8).draw(50_000, Streams(0, 0)).target
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    np.testing.assert_allclose(np.cov(X.T), 0.5**lags, atol=0.03)


@pytest.mark.parametrize("m", [0, 3])
def test_moving_signals_keeps_their_values(m):
    beta, theta = MovedSignals(m=m, signals=[1, 2, 3, 4]).coefficients(np.random.default_rng(0))
    np.testing.assert_array_equal(np.sort(theta), np.sort(beta))
    assert np.count_nonzero(theta[4:]) == m


def test_several_sources_reach_our_methods_and_the_first_reaches_older_ones(inline):
    sizes = "setting.related=2", "setting.permuted=1", "setting.useless=1", "setting.d=30"
    methods = "method=[lasso,transglm,cstl,auto,oracle,towards_source]"
    study = "--config-dir", ROOT / "docs/examples", "setting=mixed_sources", "replicates=3"
    inline(*study, *sizes, methods, "report=false", "output=a")
    rows = results("a").groupby("method")[["sse", "pair_recall"]].mean()
    assert rows["sse"].drop("lasso").max() < rows["sse"]["lasso"]
    assert rows["pair_recall"]["oracle"] == 1
    fits = pd.read_parquet("a/coefficients.parquet").query("method == 'cstl'")
    assert fits["theta_index"].map(max).min() >= 90  # in the fourth source


def test_a_draw_takes_a_list_of_sources():
    X, y = np.eye(4), np.ones(4)
    draw = Draw((X, y), [(X[:, :2], y), (X[:3], y[:3])], (X, y), y, [y[:2], y])
    assert (draw.d_s, draw.theta.size, len(replace(draw, mse_scale=2).sources)) == (2, 2, 2)
    with pytest.raises(ValueError, match="source 1 y has shape"):
        Draw((X, y), [(X, y), (X, y[:3])], (X, y))


@pytest.mark.parametrize("kind", ["binary", *slow("counts")])
def test_other_families_record_deviance_and_skip_what_cannot_fit_them(inline, kind):
    small = "setting.d=20", "setting.h=0.5", "n_t=150", "replicates=2"
    methods = "method=[lasso,ols,translasso,transglm,cstl,bayesian_cstl,auto,oracle]"
    inline(f"setting=setting3_{kind}", *small, methods, "output=a")
    rows = results("a").query("status == 'ok'")
    assert set(rows["method"]) == {"lasso", "transglm", "cstl", "auto", "oracle"}
    assert rows.groupby("method")["sse"].mean().idxmin() != "lasso"

    family, factor = ("binomial", 1) if kind == "binary" else ("poisson", 0.2)
    keys = {"response_family": family, "coefficient_factor": factor, "n_test": 1000}
    draw = ShiftedSignals(h=0.5, d=20, mean_count=5, **keys).draw(150, Streams(0, 0))
    (X, y), fit = draw.test, Oracle().fit(draw, 0)
    eta, oracle = X @ fit.coef + fit.intercept, rows.query("method == 'oracle'").iloc[0]
    if kind == "binary":
        assert oracle["deviance"] == pytest.approx(2 * log_loss(y, expit(eta)))
        assert oracle["auc"] == pytest.approx(np.mean(eta[y == 1] > eta[y == 0][:, None]))
    else:
        assert oracle["deviance"] == pytest.approx(mean_poisson_deviance(y, np.exp(eta)))


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32, 2**70])
def test_a_stream_is_numpys_child_of_the_seed(seed):
    word = int.from_bytes(hashlib.sha256(b"target").digest()[:4], "big")
    theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(5, word)))
    ours = Streams(seed, 5)("target")
    assert ours.random() == theirs.random()
    assert ours.spawn(2)[1].random() == theirs.spawn(2)[1].random()
