"""Estimates as they are checked and stored, and the metrics that follow from them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import cstl
import sims
from sims import Draw, Estimate, Streams
from sims._estimates.checking import checked
from sims._estimates.storing import stored_fit
from sims.methods._regressor import Regressor
from sims.settings import FixedCoefficients, ShiftedSignals
from tests.sims.running import PROBED, results, study

EXAMPLE = FixedCoefficients(beta=[1, 2, 3], theta=[2, 3, 1], correlation=0.0, n_s=200)
DRAW = ShiftedSignals(h=0, d=10, n_s=60).draw(40, Streams(0, 0))


def mae(estimate, draw):
    return np.abs(draw.test[1] - estimate.prediction).mean()


def test_a_metric_equals_a_calculation_by_hand_whenever_it_is_added(call):
    methods = {"ridge": Ridge(50), "near": KNeighborsRegressor()}
    at_once = study(method=methods, metrics={"mae": mae})
    study(method=methods, output="b")
    later = sims.load("b").evaluate({"mae": lambda estimate, draw: mae(estimate, draw)})
    draws = [EXAMPLE.draw(100, Streams(0, replicate)) for replicate in range(3)]
    ridge, near = (
        np.array([np.abs(m.fit(*d.target).predict(d.test[0]) - d.test[1]).mean() for d in draws])
        for m in methods.values()
    )
    for done in (at_once, later, sims.load("b")):
        np.testing.assert_allclose(done.results["mae"], np.column_stack([ridge, near]).ravel())
        found = done.tidy().query("metric == 'mae' and method == 'near'").iloc[0]
        assert found["mean"] == pytest.approx(near.mean())
        assert found["diff_se"] == pytest.approx(np.std(near - ridge, ddof=1) / 3**0.5)
    stored = pd.read_parquet("b/coefficients.parquet").groupby("method")["prediction"].count()
    assert stored.to_dict() == {"near": 3, "ridge": 0}


def test_metrics_in_yaml_are_added_and_edited_without_a_refit(inline):
    text = "def power(estimate, draw, exponent=1):\n    return estimate.coef[0] ** exponent\n"
    Path("own_metrics.py").write_text(text)
    keys = *PROBED, "replicates=3", "output=a"
    inline(*keys)
    seconds = results("a")["seconds"]
    square = "+metrics.square={_target_:own_metrics.power,exponent:2}"
    inline(*keys, "+metrics.first=own_metrics.power", square)
    first = results("a")["first"]
    np.testing.assert_allclose(results("a")["square"], first**2)
    Path("own_metrics.py").write_text(text.replace("return ", "return -"))
    assert "holds the metrics square" in inline(*keys, "+metrics.first=own_metrics.power")
    assert results("a")["first"].equals(-first)
    assert results("a")["seconds"].equals(seconds)


def test_a_metric_that_raises_is_reported_and_loses_no_fit(call, capsys):
    metrics = {"bad": lambda e, d: 1 / 0, "array": lambda e, d: e.coef, "mae": mae}
    done = study(method="ols", metrics=metrics)
    assert set(done.results["status"]) == {"ok"}
    assert done.results[["bad", "array", "mae"]].count().tolist() == [0, 0, 3]
    said = capsys.readouterr().err
    assert "bad failed for 3 fits" in said
    assert "must return a number" in said


@pytest.mark.parametrize(
    ("metrics", "cause"),
    [({"sse": mae}, "taken"), ({"a": lambda e: 1}, "must take"), ({"a": "no.such"}, "be loaded")],
)
def test_a_bad_metric_is_refused_before_any_work(call, metrics, cause):
    with pytest.raises(ValueError, match=cause):
        study(method="ols", metrics=metrics)
    assert not Path("a").exists()


def test_a_metric_drives_the_stopping_rule_also_on_stored_fits(call):
    stopping = {"metric": "first", "target_se": 0.02, "min_replicates": 4}
    keys = {"method": "ols", "metrics": {"first": lambda e, d: e.coef[0]}, "replicates": 200}
    fresh = study(**keys, stopping=stopping).summary
    assert fresh["first_se"][0] <= 0.02
    assert 4 < fresh["replicates"][0] < 200
    study(method="ols", replicates=60, output="b")
    assert (
        study(**keys, stopping=stopping, output="b")
        .summary["replicates"]
        .equals(fresh["replicates"])
    )


class Alone(sims.Setting):
    def draw(self, n_t, streams):
        X = streams("x").normal(size=(n_t, 4))
        y = X[:, 0] + streams("noise").normal(size=n_t)
        return Draw((X, y), [], beta=[1, 0, 0, 0], extra={"informative": [0, 2]})


class Greedy(sims.Method):
    def fit(self, draw, seed):
        return Estimate(np.zeros(4), extra={"found": np.array([draw.extra["informative"].pop()])})


def test_a_draw_needs_no_source_and_no_test_and_its_extra_is_each_ones_own(call):
    ours = {name: name for name in ("lasso", "cstl", "auto", "bayesian_cstl", "transglm", "oracle")}
    methods = {"greedy": Greedy(), "again": Greedy()} | ours
    study(setting=Alone(), n_t=40, method=methods, replicates=2)
    hits = {"hits": lambda e, d: len(set(e.extra.get("found", ())) & {d.extra["informative"][1]})}
    rows = sims.load("a").evaluate(hits).results
    assert set(rows["status"]) == {"ok"}
    assert rows["mse"].isna().all()
    assert rows["sse"][rows["method"].isin(ours)].max() < 0.5
    assert (rows["hits"] == ~rows["method"].isin(ours)).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"interval": np.zeros((2, 10))}, "interval has shape"),
        ({"interval": np.tile([1, 0], (10, 1))}, "lower end above"),
        ({"standard_error": -np.ones(10)}, "negative"),
        ({"coef": np.full(10, np.inf)}, "coef contains only NaN or infinity"),
        ({"support": [0, 10]}, "support must be"),
        ({"support": np.full(10, 0.5)}, "support must be"),
        ({"pairs": {(0, 10)}}, "no feature"),
        ({"details": {"name": "text"}}, "no number"),
    ],
)
def test_a_malformed_estimate_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        stored_fit(replace(Estimate(DRAW.beta), **change), DRAW)


@pytest.mark.parametrize("support", [range(8), set(range(8)), DRAW.beta, DRAW.beta != 0])
def test_a_support_is_indices_or_flags(support):
    estimate = checked(Estimate(np.ones(10), support=support), DRAW)
    assert sims.metrics.support_recall(estimate, DRAW) == 1
    assert sims.metrics.selected(estimate, DRAW) == 8


@dataclass
class Picky(sims.Method):
    least: float

    def fit(self, draw, seed):
        coef = np.linalg.lstsq(*draw.target)[0]
        if np.sum((coef - draw.beta) ** 2) > self.least:
            raise RuntimeError(f"too hard at {coef[0]}")
        return Estimate(coef)


def test_on_request_methods_are_compared_on_the_replicates_that_all_finished(call):
    methods = {"all": Picky(np.inf), "easy": Picky(0.03), "none": Picky(0)}
    done = study(method=methods, replicates=12, report=True, compare="common")
    every, easy, _ = done.summary.itertuples()
    assert 0 < easy.failed == 12 - every.compared < 12
    assert every.sse_mean == easy.sse_mean
    assert done.performance()["bias"].nunique() == 1
    page = Path("a/report.html").read_text()
    assert "on the replicates that all methods finished" in page
    assert f"[{easy.failed} failed]" in page
    assert "-0%" not in page


def test_a_methods_figures_depend_on_that_method_alone(call):
    metrics = {"gappy": lambda e, d: e.coef[0] if e.coef[1] > 2 else None}
    keys = {"replicates": 12, "metrics": metrics}
    alone = study(method={"all": Picky(np.inf)}, output="b", **keys)
    done = study(method={"all": Picky(np.inf), "easy": Picky(0.03)}, report=True, **keys)
    pd.testing.assert_frame_equal(alone.summary.iloc[:, :-1], done.summary.iloc[:1, :-1])
    pd.testing.assert_frame_equal(alone.performance(), done.performance()[:1])
    rows = done.results.pivot(index="replicate", columns="method")
    easy, counts = done.summary.iloc[1], rows["gappy"].count()
    assert easy["sse_mean"] == pytest.approx(rows["sse"]["easy"].mean())
    assert (easy["sse_diff_mean"], easy["gappy_diff_count"]) == (0, counts["easy"])
    assert f", {easy['replicates']} reps" in Path("a/figures/example1_sse.tex").read_text()
    assert f", {counts['all']} reps" in Path("a/figures/example1_gappy.tex").read_text()
    page = Path("a/report.html").read_text()
    assert (page.count("too hard"), page.count(f"failed in {easy['failed']} fits")) == (1, 1)


def test_a_subclass_of_our_estimator_gets_the_family():
    class Mine(cstl.TargetLasso):
        pass

    draw = ShiftedSignals(h=0, d=10, response_family="binomial").draw(80, Streams(0, 0))
    ours = Regressor(cstl.TargetLasso(family="binomial")).fit(draw, 0)
    for model in (Mine(), make_pipeline(Mine())):
        np.testing.assert_array_equal(Regressor(model).fit(draw, 0).coef, ours.coef)


def test_a_pipeline_and_a_search_pass_the_source_on():
    plain = Regressor(cstl.CSTL()).fit(DRAW, 0)
    search = GridSearchCV(make_pipeline(cstl.CSTL()), {"cstl__a": [3.7]}, cv=2)
    for model in (make_pipeline("passthrough", cstl.CSTL()), search):
        np.testing.assert_allclose(Regressor(model).fit(DRAW, 0).prediction, plain.prediction)
    with pytest.raises(ValueError, match="cannot pass the sources on"):
        Regressor(TransformedTargetRegressor(cstl.CSTL()))
