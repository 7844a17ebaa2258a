"""What the default model must get right, whatever its sources say and however extreme a row is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import cross_val_score

import cstl
from cstl._methods.auto.cross_semantic import CrossSemanticModel
from cstl._methods.inference.covering_intervals import Anchors
from cstl._solvers.normal.mixture import MixturePosterior

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted(target, source, **options):
    return cstl.fit_tables(target, source, response="y", **{"folds": 0, "n_jobs": 1} | options)


def stays(rng, n, long_ones):
    days = np.r_[long_ones, rng.integers(1, 3, 10), np.zeros(n - 10 - len(long_ones))]
    table = pd.DataFrame({"age": rng.normal(60, 10, n), "days": days})
    return table.assign(y=rng.gamma(8, 250, n) + 30 * table["age"] + 3000 * days)


def test_extreme_rows_on_the_line_are_kept_and_a_slip_beside_them_is_not():
    rng = np.random.default_rng(0)
    target, source = stays(rng, 60, [45, 60]), stays(rng, 600, [1])
    fit = fitted(target, source)
    assert not fit.warnings
    assert fit.predict(target[:2])["prediction"].tolist() == pytest.approx(
        target["y"][:2], rel=0.02
    )
    for column in ("y", "age"):
        slipped = target.copy()
        slipped.loc[30, column] *= 100
        (warning,) = (text for text in fitted(slipped, source).warnings if "gross" in text)
        assert f"{column} is {slipped.loc[30, column]:g}" in warning


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_beyond_the_data_the_interval_holds_a_trend_that_goes_on(family):
    rng = np.random.default_rng(0)

    def mean(week):
        return 50 * 1.1**week if family == "poisson" else 50 + 20.0 * week

    target, source = (
        pd.DataFrame({"week": weeks, "y": rng.poisson(mean(weeks))})
        for weeks in (np.repeat(np.arange(1, 21), count) for count in (2, 16))
    )
    weeks = np.array([10, 22, 28, 100])
    new = fitted(target, source, family=family).predict(pd.DataFrame({"week": weeks}))
    assert ((new["lower_95"] <= mean(weeks)) & (mean(weeks) <= new["upper_95"])).all()
    assert new["outside_range"].tolist() == [0, 1, 1, 1]
    assert new["prediction"].iloc[-1] < mean(100)


def test_a_risk_beyond_the_follow_up_is_empty_with_its_reason():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    time = rng.exponential(5 * np.exp(-x))
    table = pd.DataFrame({"x": x, "y": np.minimum(time, 4), "died": 1 * (time < 4)})
    fit = fitted(table[:100], table[100:], family="cox", event="died")
    new = fit.predict(pd.DataFrame({"x": [0.0]}), times=[3, 10]).iloc[0]
    assert new["risk_at_3"] == pytest.approx(1 - np.exp(-0.6), abs=0.12)
    assert new[["risk_at_10", "risk_at_10_lower_95", "risk_at_10_upper_95"]].isna().all()
    assert new["risk_at_10_reason"] == "the follow-up ends at 4"


def test_few_ordinary_rows_of_a_wide_table_are_marked():
    X = np.random.default_rng(0).normal(size=(600, 300))
    y = X[:, :10].sum(axis=1) + np.random.default_rng(1).normal(size=600)
    model = cstl.AutoTransfer().fit(X[:40], y[:40], source=(X[40:300], y[40:300]))
    assert model.outside_range(X[300:]).mean() < 0.05
    X[300, 0], X[301, 200] = 8, 1000
    assert model.outside_range(X[300:302]).all()


def farms(rng, n):
    table = pd.DataFrame(rng.lognormal(size=(n, 3)), columns=["area", "rain", "dose"])
    signal = 2 * np.log(table["area"]) + 0.5 * table["rain"] + np.log(table["dose"])
    return table.assign(y=signal + rng.normal(size=n))


def test_a_logarithm_is_taken_only_where_the_effect_is_one(tmp_path):
    rng = np.random.default_rng(0)
    target, source, new = farms(rng, 40), farms(rng, 600), farms(rng, 500)
    source = source.assign(area=1000 * source["area"])
    match = pd.DataFrame({"target_column": ["area"], "source_column": ["area"], "scale": [0.001]})
    fit = fitted(target, source, match=match, folds=3, output=tmp_path)
    effects = fit.coefficients.set_index("feature")["coefficient"][1:]
    expected = {"log(area)": 2, "rain": 0.5, "log(dose)": 1}
    assert effects.to_dict() == pytest.approx(expected, abs=0.2)
    assert "log(area)" in fit.methods
    assert "area as area (÷ 1000)" in fit.methods
    predicted = cstl.load(tmp_path).predict(new)["prediction"]
    assert np.mean((predicted - new["y"]) ** 2) < 1.25
    odd = fit.predict(new[:2].assign(area=[0, -1]))
    assert np.isfinite(odd["prediction"]).all()
    assert odd["outside_range"].all()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("<h1>") < page.index('class="verdict')

    def features(**options):
        return set(fitted(target, source, match=match, **options).coefficients["feature"][1:])

    assert features(unpenalized="dose") == {"log(area)", "rain", "dose"}
    assert features(transform=False) == {"area", "rain", "dose"}


@pytest.mark.parametrize("off", [0, 1, 2, 3, 5, np.nan])
def test_an_anchored_interval_has_its_level_wherever_the_sources_stand(off):
    estimates = stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 30)
    ones = np.ones(estimates.size)
    lower, upper = Anchors(None, estimates, ones, 30, off * ones).interval(0.95).T
    exact = 0.99 if off == 0 else 0.95  # a value that is the sources' own gets both far ends
    assert np.mean((lower <= 0) & (upper >= 0)) == pytest.approx(exact, abs=2e-4)
    if off == 0:
        assert np.mean(upper - lower) < 0.9 * 2 * stats.t.ppf(0.975, 30)


def test_a_source_that_is_off_cannot_move_the_interval_from_the_targets_own():
    rng = np.random.default_rng(0)
    X, X_s = rng.normal(size=(60, 4)), rng.normal(size=(1000, 4))
    y = X @ [1, 1, 1, 0] + rng.normal(size=60)
    y_s = X_s @ [1, 1, 1, -0.5] + rng.normal(size=1000)
    design = np.c_[X, np.ones(60)]
    least_squares, (squares,), *_ = np.linalg.lstsq(design, y)
    error = np.sqrt(squares / 55 * np.linalg.inv(design.T @ design)[3, 3])
    interval = cstl.AutoTransfer().fit(X, y, source=(X_s, y_s)).credible_interval()[3]
    assert interval == pytest.approx(
        least_squares[3] + error * stats.t.ppf([0.005, 0.955], 55), abs=1e-4
    )


def test_coefficients_that_cross_validation_has_sliced_are_refused():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 30))).add_prefix("x")
    params = {"source": pd.Series(1.0, X.columns)}
    with pytest.raises(ValueError, match="may have sliced"):
        cross_val_score(cstl.AutoTransfer(), X, X.sum(axis=1), params=params, error_score="raise")


def test_the_simpler_models_get_weight_only_where_they_predict():
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(2440, 20)), rng.normal(size=20) / 3
    y = X @ coef + rng.normal(size=len(X))
    alike, opposed = (
        cstl.AutoTransfer().fit(X[:40], y[:40], source=(X[40:440], sign * y[40:440]))
        for sign in (1, -1)
    )
    assert alike.weights_["pooled"] > 0.2
    assert opposed.weights_["pooled"] == 0
    for model in (alike, opposed):
        assert sum(model.weights_.values()) == pytest.approx(1)
        assert np.mean((model.predict(X[440:]) - y[440:]) ** 2) < 1.25


def test_the_lasso_takes_over_from_models_that_fail(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 10))
    y = 3 * X[:, 0] + rng.normal(size=60)
    monkeypatch.setattr(MixturePosterior, "leave_one_out", lambda _: np.full(60, 50.0))
    monkeypatch.setattr(CrossSemanticModel, "fit", lambda *_: None)
    model = cstl.AutoTransfer().fit(X, y)
    assert model.weights_["lasso"] == 1
    assert model.coef_ == pytest.approx(cstl.TargetLasso().fit(X, y).coef_)
