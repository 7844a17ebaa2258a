"""Any data and any estimand, several estimates from one fit, and summaries."""

import re
import runpy
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sims
from sims import Draw, Estimate
from tests.sims.planted import TRUTH, Mean, Survey, means, survey
from tests.sims.running import study

pytestmark = pytest.mark.usefixtures("call")


@dataclass
class Returns(sims.Method):
    function: object

    def fit(self, draw, seed):
        return self.function(draw)


def test_named_values_give_columns_and_performance_at_any_level():
    done, mean = survey({"mean": Mean()}, replicates=200), means(16, 200)
    np.testing.assert_allclose(done.results.ate, mean)
    (row,) = done.performance(estimand="ate", level=0.9).iloc
    assert row["coverage"] == np.mean(np.abs(mean - TRUTH) <= norm.ppf(0.95) / 4)
    assert row["length"] == pytest.approx(norm.ppf(0.95) / 2)
    assert row["rmse"] == pytest.approx(np.mean((mean - TRUTH) ** 2) ** 0.5)
    assert done.summary["coverage_mean"][0] == done.performance()["coverage"][0] > row["coverage"]
    with pytest.raises(ValueError, match="Did you mean 'ate'"):
        done.performance(estimand="atee")
    with pytest.raises(ValueError, match="level must lie between"):
        done.performance(level=90)


def test_a_methods_own_interval_is_never_passed_off_for_another_level():
    def skewed(level):
        return lambda draw: Estimate(values={"ate": 209}, interval={"ate": (208, 212)}, level=level)

    done = survey({"stated": Returns(skewed(0.9)), "usual": Returns(skewed(0.95))})
    with pytest.warns(UserWarning, match="^usual gave intervals that do not follow"):
        table = done.performance(level=0.9)
    assert table[["length", "level"]].to_numpy().tolist() == [[4, 0.9], [4, 0.95]]
    assert table["model_se"].isna().all()


def test_a_study_without_coefficients_shows_none(capsys):
    done = survey({"all": Mean(), "half": Mean(0.5)}, replicates=20, report=True)
    page = re.sub('base64,[^"]*', "", Path("a/report.html").read_text())
    texts = [
        page,
        capsys.readouterr().out,
        *(p.read_text() for p in Path("a").glob("figures/*.tex")),
    ]
    texts += [p.name for p in Path("a").glob("*")] + [p.name for p in Path("a").glob("figures/*")]
    texts += [" ".join(pd.read_parquet(path)) for path in Path("a").glob("*.parquet")]
    assert "ate_mean" in done.summary
    assert not re.findall(r"(?i)(?<![a-z])(?:sse|beta|β|theta|source|coefficient)", " ".join(texts))


def test_a_method_that_changes_the_data_harms_no_other():
    def spoiling(draw):
        draw.data["table"]["y"] = 0.0
        draw.truth["ate"] = 0.0
        return Estimate(values={"ate": 0})

    done = survey({"spoiling": Returns(spoiling), "mean": Mean()})
    np.testing.assert_allclose(done.results.query("method == 'mean'").ate, means(16, 3))
    assert set(done.results.ate_truth) == {TRUTH}


def test_an_estimand_may_have_the_name_of_an_axis():
    setting = {"_target_": Survey, "axes": ["rho"], "rho": [0.1, 0.2]}
    done = survey(
        Returns(lambda d: Estimate(values={"ate": 1, "rho": 2 * d.data["rho"]})),
        setting={"s": setting},
    )
    assert (done.results["rho_estimate"] == 2 * done.results["rho"]).all()
    assert done.estimates(estimand="rho")["estimate"].tolist() == [0.2] * 3 + [0.4] * 3


def several(draw):
    y = draw.data["table"]["y"]
    if y[0] > TRUTH + 1:
        raise ArithmeticError("too large")
    found = {"mean": Estimate(values={"ate": y.mean()}, details={"rows": len(y)})}
    return found | (
        {"first": Estimate(values={"ate": y[0]}, extra={"k": [1]})} if y[0] < TRUTH else {}
    )


def distances(estimate, draw):
    return {"gap": estimate.values["ate"] - TRUTH, "seconds": 7}


def test_each_estimate_of_a_fit_is_a_method_and_each_entry_of_a_metric_a_column(capsys):
    keys = {"replicates": 30, "metrics": {"far": distances}, "reference": "both first"}
    done = survey({"both": Returns(several), "alone": Mean()}, **keys)
    first = np.array(
        [Survey().draw(16, sims.Streams(0, r)).data["table"]["y"][0] for r in range(30)]
    )
    table = done.results.pivot(index="replicate", columns="method", values="ate")
    np.testing.assert_allclose(table["both first"], np.where(first < TRUTH, first, np.nan))
    np.testing.assert_allclose(table["both mean"], table["alone"].where(first <= TRUTH + 1))
    summary = done.summary.set_index("method")
    assert (
        summary["failed"]["both mean"]
        == summary["failed"]["both first"]
        == sum(first > TRUTH + 1)
        > 0
    )
    assert summary["not_applicable"]["both first"] == sum((first >= TRUTH) & (first <= TRUTH + 1))
    assert summary["gap_diff_mean"]["alone"] == pytest.approx(
        (table["alone"] - table["both first"]).mean()
    )
    np.testing.assert_allclose(done.results["gap"], done.results["ate"] - TRUTH)
    assert set(done.results["far_seconds"].dropna()) == {7}
    assert set(done.results.dropna(subset="rows")["method"]) == {"both mean"}

    done.evaluate({"extras": lambda estimate, draw: len(estimate.extra)})
    assert done.summary.set_index("method")["extras_mean"].to_dict() == {
        "both mean": 0,
        "both first": 1,
        "alone": 0,
    }
    capsys.readouterr()
    again = survey({"both": Returns(several), "alone": Mean()}, **keys)
    assert f"{sum(first > TRUTH + 1)} to compute" in capsys.readouterr().out
    pd.testing.assert_series_equal(again.results["gap"], done.results["gap"])


@pytest.mark.parametrize(
    "returned",
    [
        "{'a': Estimate(values={'ate': VALUE})}",
        "Estimate(values={'ate': 1}, standard_error={'ate': VALUE})",
        "Estimate(support={VALUE})",
    ],
)
def test_a_stored_fit_of_any_form_is_redone_when_it_no_longer_reproduces(
    returned, monkeypatch, capsys
):
    source = returned.replace("VALUE", "int(__import__('os').environ['VALUE'])")
    method = Returns(eval(f"lambda draw: {source}", {"Estimate": Estimate}))
    for value, count in (("1", 3), ("1", 0), ("2", 3)):
        monkeypatch.setenv("VALUE", value)
        survey(method)
        said = "".join(capsys.readouterr())
        assert ("now gives" in said) == (value == "2")
        assert value == "2" or f"{count} to compute" in said


@dataclass
class Selecting(sims.Setting):
    true: object

    def draw(self, n_t, streams):
        return Draw(data=streams("x").random(n_t), truth={"support": self.true})


FLAGS = np.array([True, True, True, True, False, False])


@pytest.mark.parametrize(
    ("true", "found"),
    [
        (FLAGS, [False, False, True, True, True, False]),
        (FLAGS, np.array([2, 3, 4])),
        ([0, 1, 2, 3], pd.Series([False, False, True, True, True, False])),
        (set("abcd"), pd.Index(["c", "d", "e"])),
        ([(0, 1), (0, 2), (1, 2), (2, 3)], {(1, 2), (2, 3), (3, 4)}),
        (np.eye(4, dtype=bool), np.array([[0, 0], [1, 1], [0, 3]])),
    ],
)
def test_a_selection_in_any_form_has_its_fdp_and_power(true, found):
    methods = {
        "some": Returns(lambda _: Estimate(support=found)),
        "none": Returns(lambda _: Estimate(support=[])),
    }
    done = study(setting=Selecting(true), n_t=3, method=methods, replicates=1)
    assert done.results[["fdp", "power", "selected"]].to_numpy().tolist() == [
        [1 / 3, 0.5, 3],
        [0, 0, 0],
    ]


class Predicting(sims.Setting):
    def draw(self, n_t, streams):
        return Draw(data=streams("x").random(n_t), truth={"prediction": [0.0, 1.0, 2.0, 9.0]})


def test_prediction_intervals_have_a_coverage_and_a_width():
    ends = np.array([[-1, 1], [0, 2], [3, 4], [0, 11]])
    method = Returns(
        lambda _: Estimate(prediction=np.zeros(4), prediction_interval=ends, level=0.8)
    )
    done = study(setting=Predicting(), n_t=3, method={"wide": method}, replicates=30, report=True)
    assert done.results[["prediction_coverage", "prediction_width", "mse"]].iloc[0].tolist() == [
        0.75,
        4,
        21.5,
    ]
    assert done.findings().startswith("The prediction coverage falls short of the nominal 0.8 ")


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (Estimate(p_value={"ate": 5}), "is 5, and no probability"),
        (Estimate(values={"ate": 1}, df={"att": 3}), "df for att, but no value"),
        (Estimate(values={"ate": [1, 2]}), "not one number"),
        (Estimate(values=[1]), "must be a dict by name"),
        (Estimate(values={"ate": 1}, standard_error={"att": 1}), "for att, but no value"),
        (Estimate(values={"ate": 1}, standard_error={"ate": -1}), "is negative"),
        (Estimate(values={"ate": 1}, interval={"ate": (2, 0)}), "lower end above"),
        (Estimate(values={"ate": 1}, level=95), "level must lie between"),
        (Estimate(prediction=[1.0], interval=[[0, 2]]), "use prediction_interval="),
        (Estimate(support=[0, 1, 0, 1]), "give them as booleans"),
        (Estimate(coef=[1.0]), "Use values="),
        ({"ate": 1.0}, r"return sims.Estimate\(values"),
    ],
)
def test_a_malformed_estimate_is_a_failure_that_names_the_cause(returned, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        survey(Returns(lambda _: returned), replay=0)


def test_a_models_own_tables_serve_as_values():
    params = pd.Series({"ate": 209.0, "age": 1.0})
    ends = pd.DataFrame({0: params - 2, 1: params + 3})
    done = survey(
        Returns(lambda _: Estimate(values=params, standard_error=params * 0 + 1, interval=ends))
    )
    assert done.estimates()[["estimand", "lower", "upper"]].to_numpy()[:2].tolist() == [
        ["ate", 207, 212],
        ["age", -1, 4],
    ]


def test_a_regression_method_does_not_apply_to_other_data():
    done = survey(["lasso", "ols", "oracle", "cstl", Mean()])
    assert done.summary["not_applicable"].tolist() == [3, 3, 3, 3, 0]


def test_a_metric_may_take_the_name_of_a_later_or_unused_one():
    done = study(method="ols", metrics={"power": lambda e, d: 7, "fdp": lambda e, d: 8})
    assert done.summary[["power_mean", "fdp_mean"]].iloc[0].tolist() == [7, 8]
    assert survey(Mean(), metrics={"mse": lambda e, d: 9}, output="b").summary["mse_mean"][0] == 9


def test_a_study_stops_by_a_named_value():
    done = survey(Mean(), replicates=500, stopping={"target_se": 0.03})
    goals = [20, 25, 32, 40, 50, 63, 79, 99, 124]
    assert len(done.results) == next(n for n in goals if pd.Series(means(16, n)).sem() <= 0.03)


def test_a_summary_has_a_bootstrap_error_and_lasts(call):
    own = {
        "centre": lambda rows: rows.ate.mean(),
        "typical": lambda rows: (rows.ate - 210).abs().median(),
    }
    done = survey({"all": Mean(), "half": Mean(0.5)}, replicates=100, summaries=own)
    table = done.summary
    np.testing.assert_allclose(
        table[["centre", "centre_diff"]], table[["ate_mean", "ate_diff_mean"]]
    )
    np.testing.assert_allclose(
        table[["centre_se", "centre_diff_se"]], table[["ate_se", "ate_diff_se"]], rtol=0.2
    )
    exact = done.performance()[["median_absolute_error", "median_absolute_error_mcse"]]
    np.testing.assert_allclose(table[["typical", "typical_se"]], exact, rtol=0.25)

    later = sims.load("a").evaluate(summaries={"worst": lambda rows: rows.ate.max()})
    later.evaluate({"one": lambda estimate, draw: 1})
    assert later.summary["worst"].tolist() == later.results.groupby("method").ate.max().tolist()
    pd.testing.assert_series_equal(later.summary["typical_se"], table["typical_se"])
    call("cstl-report", "a")
    assert f"{table['typical'][0]:.3f}" in Path("a/figures/Survey_typical.tex").read_text()
    assert {"typical", "worst"} <= set(later.tidy()["metric"])


def test_a_summary_that_raises_is_named_and_loses_nothing(capsys):
    done = survey(Mean(), summaries={"bad": lambda rows: rows.missing, "good": len})
    assert (
        "The summary bad failed, and all fits are kept. AttributeError" in capsys.readouterr().err
    )
    assert done.summary["good"].tolist() == [3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"headline": {"metric": "rsme"}}, "unknown metric rsme. Did you mean 'rmse'"),
        ({"headline": {"metric": "bias", "target": 0, "at_most": 1}}, "both target and at_most"),
        ({"headline": {"metric": "rmse", "better": "less"}}, "higher or lower"),
        ({"headline": {"focus": "nobody"}}, "unknown method nobody"),
        ({"headline": {"metrik": "rmse"}}, "Did you mean 'metric'"),
        ({"estimands": ["att"]}, "unknown estimand att"),
        ({"figures": [{"metric": "rmse", "x": "n"}]}, "unknown axis or metric n"),
        ({"summaries": {"ate": len}}, "name is taken"),
        ({"summaries": {"two": lambda a, b: 0}}, r"must take \(rows\)"),
    ],
)
def test_a_bad_name_is_refused_before_the_study_starts(keys, message):
    with pytest.raises(ValueError, match=message):
        survey(Mean(), **keys)
    assert not Path("a").exists()


def test_a_new_study_runs_as_it_is(call, inline):
    said = call("cstl-sim", "--new", "my folder")
    (command,) = re.findall("^  cstl-sim (.*)", said, re.MULTILINE)
    assert "All is well" in inline(*shlex.split(command), "check=true")
    said = " ".join(
        inline(*shlex.split(command), "replicates=150", "grid.n=50", "report=false").split()
    )
    assert re.search(r"RMSE of Trimmed mean is \d+% lower than that of Mean where df is 3", said)
    setting = runpy.run_path("my folder/my_study.py")["heavy_tails"]
    assert setting(np.random.default_rng(0), n=5, df=3).data.size == 5
    assert "exists. Name another" in call("cstl-sim", "--new", "my folder", status=1)


def test_the_quickstart_leaves_out_least_squares_unless_it_is_named(inline):
    assert " ols " not in inline("dry_run=true")
    assert " ols" in inline("dry_run=true", "method=[lasso,ols]")
