"""AutoTransfer's smooth kernel, sources without rows, gross errors, intercept and intervals."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from benchmarks.disguises import NAMES, OTHER_NAMES, SPREADS, Draw
from cstl import AutoTransfer, TargetLasso, TransferClassifier, fit_tables
from sims import Streams
from sims.settings import MovedSignals
from tests.cstl.problems import sample

DRAW = Draw(100)
COLUMNS = ["age", "dose", "weight", "height"]


def bent(rng, n, family="gaussian"):
    """A U in age and a line in dose. Also returns the linear predictor."""
    X = pd.DataFrame(rng.uniform(-2, 2, (n, 4)), columns=COLUMNS)
    eta = (X["age"] ** 2 - 4 / 3 + 0.5 * X["dose"]).to_numpy()
    if family == "poisson":
        return X, rng.poisson(np.exp(1 + eta / 2)), 1 + eta / 2
    if family == "binomial":
        return X, 1.0 * (1.5 * eta + rng.logistic(size=n) > 0), 1.5 * eta
    return X, eta + 0.5 * rng.standard_normal(n), eta


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_smooth_kernel_follows_an_effect_that_bends_through_the_column_map(family):
    rng = np.random.default_rng(0)
    (X, y, _), (X_s, y_s, _), (new, y_new, eta) = (bent(rng, n, family) for n in (60, 800, 2000))
    source = X_s.rename(columns=str.upper).assign(AGE=12 * X_s["age"]), y_s
    truth = {"gaussian": eta, "binomial": 1 / (1 + np.exp(-eta)), "poisson": np.exp(eta)}[family]
    linear, smooth = (
        AutoTransfer(family=family, nonlinear=flag).fit(X, y, source=source)
        for flag in (False, True)
    )
    mean, spread = smooth.predict(new, return_std=True)
    assert np.mean((mean - truth) ** 2) < 0.3 * np.mean((linear.predict(new) - truth) ** 2)
    assert linear.nonlinear_share_ == 0
    assert smooth.weights_["nonlinear"] > smooth.weights_["aligned"]
    assert sum(smooth.weights_.values()) == pytest.approx(1)
    assert smooth.nonlinear_share_ == pytest.approx(64 / 45 / (64 / 45 + 1 / 3), abs=0.15)
    if family != "binomial":
        assert np.mean(np.abs(y_new - mean) < 1.96 * spread) == pytest.approx(0.95, abs=0.035)


def test_the_classifier_takes_the_smooth_kernel_and_a_fitted_classifier():
    rng = np.random.default_rng(0)
    (X, y, _), (X_s, y_s, _), (new, _, eta) = (bent(rng, n, "binomial") for n in (60, 800, 2000))
    fitted = make_pipeline(PolynomialFeatures(), LogisticRegression()).fit(X_s, y_s)
    for source in (X_s, y_s), fitted:
        model = TransferClassifier(nonlinear=True).fit(X, y, source=source)
        assert np.mean(model.predict(new) == (eta > 0)) > 0.85


def test_the_page_says_how_much_is_nonlinear_and_plots_it(call):
    rng = np.random.default_rng(0)
    for name, n in ("t", 50), ("s", 500):
        X, y, _ = bent(rng, n)
        X.assign(y=y).to_csv(f"{name}.csv", index=False)
    options = ["--response", "y", "--nonlinear", "--folds", "3", "--output", "out"]
    printed = call("cstl", "fit", "t.csv", "s.csv", *options)
    assert "The source helped" in printed
    assert "What bends most: age" in " ".join(printed.split())
    assert "Effects that bend" in Path("out/report.html").read_text("utf-8")


def pooled_fit(model):
    return model.fit(pd.concat(X for X, _ in DRAW.sources), np.hstack([y for _, y in DRAW.sources]))


@pytest.mark.parametrize(
    "source",
    [
        lambda: pd.Series(pooled_fit(LinearRegression()).coef_, NAMES),
        lambda: pd.Series(pooled_fit(LinearRegression()).coef_, OTHER_NAMES)[::-1],
        lambda: pooled_fit(LinearRegression()),
        lambda: pooled_fit(make_pipeline(StandardScaler(), LinearRegression())),
        lambda: [pooled_fit(LinearRegression()), DRAW.sample(200, -DRAW.effects)],
    ],
    ids=["series", "other names", "model", "pipeline", "beside rows"],
)
def test_a_source_without_rows_helps_as_its_rows_do(source):
    assert DRAW.error(source=source()) < 1.12 * DRAW.error() < DRAW.error(source=None)


def test_wrong_coefficients_and_a_useless_model_do_no_harm():
    rng, (X, y) = np.random.default_rng(0), DRAW.sources[0]
    forest = RandomForestRegressor(10, random_state=0).fit(X, rng.permutation(y))
    for source in pd.Series(rng.normal(size=15) / SPREADS, NAMES), forest:
        assert DRAW.error(source=source) < 1.05 * DRAW.error(source=None)


def test_columns_that_the_target_lacks_are_named():
    X, y = DRAW.sources[0]
    wider = X.assign(zodiac=np.arange(200) % 12)
    with pytest.warns(UserWarning, match="coefficients for .*zodiac.* left out"):
        AutoTransfer().fit(*DRAW.target, source=LinearRegression().fit(wider, y))
    with pytest.raises(ValueError, match=r"a model that needs .*zodiac"):
        AutoTransfer().fit(*DRAW.target, source=RandomForestRegressor(2).fit(wider, y))
    with pytest.raises(ValueError, match="has not been fitted"):
        AutoTransfer().fit(*DRAW.target, source=LinearRegression())


def test_a_file_of_coefficients_is_the_same_source_as_a_series(call):
    published = pd.Series(pooled_fit(LinearRegression()).coef_, NAMES)
    DRAW.target[0].assign(y=DRAW.target[1]).to_csv("t.csv", index=False)
    published.rename("Estimate").rename_axis("term").to_csv("paper.csv")
    options = ["--response", "y", "--coefficients", "paper.csv", "--folds", "0", "--output", "out"]
    call("cstl", "fit", "t.csv", *options)
    result = fit_tables("t.csv", [published], response="y", folds=0)
    written = pd.read_csv("out/coefficients.csv")
    np.testing.assert_allclose(written["coefficient"], result.coefficients["coefficient"], 1e-6)
    assert result.sources["share_of_fit"].item() > 0.5


@pytest.mark.parametrize("is_target", [True, False])
@pytest.mark.parametrize("column", [None, "age"])
def test_a_slipped_decimal_point_is_named_and_barely_moves_the_fit(is_target, column):
    given = {"target": DRAW.target, "source": DRAW.sources} | DRAW.slipped(is_target, column)
    where = "target" if is_target else "source"
    with pytest.warns(UserWarning, match=f"{where}.* row 5: {column or ''}.* gross error"):
        AutoTransfer().fit(*given["target"], source=given["source"])
    assert DRAW.error(**given) < 1.1 * DRAW.error()


def test_heavy_tails_rare_levels_and_large_counts_are_seldom_called_errors():
    flagged = 0
    for rng in np.random.default_rng(0).spawn(10):
        X = np.c_[rng.standard_t(3, (240, 3)), rng.lognormal(size=240), rng.random(240) < 0.03]
        for family, y in (
            ("gaussian", X[:, 0] + rng.standard_t(3, 240)),
            ("poisson", rng.negative_binomial(2, 2 / (2 + 500 * np.exp(np.tanh(X[:, 0]))))),
        ):
            with warnings.catch_warnings(record=True, action="always") as caught:
                AutoTransfer(family=family).fit(X[:40], y[:40], source=(X[40:], y[40:]))
            flagged += any("gross error" in str(own.message) for own in caught)
    assert flagged <= 2


def test_the_intercept_borrows_only_from_sources_that_agree():
    X, y = DRAW.target

    def pull(offset):
        """From the target's own level, at its mean row."""
        model = AutoTransfer().fit(X, y + offset, source=DRAW.sources)
        return model.predict(X).mean() - y.mean() - offset

    agreed = pull(0)
    assert pull(0.15) < agreed < pull(-0.15)
    assert pull(50) == pytest.approx(0, abs=0.03)


def test_intervals_are_wide_and_say_so_where_the_rows_cannot_locate_the_signals():
    coef = np.r_[np.ones(12), np.zeros(388)]
    model = AutoTransfer().fit(*sample(np.random.default_rng(0), 40, coef))
    with pytest.warns(UserWarning, match="too few rows to tell"):
        low, high = model.credible_interval()[:12].T
    assert not model.signals_located_
    assert np.mean((low < 1) & (high > 1)) > 0.8
    assert AutoTransfer().fit(*sample(np.random.default_rng(0), 250, coef)).signals_located_


def test_the_smooth_kernel_is_not_misled_by_a_column_with_a_large_mean_that_one_source_lacks():
    rng = np.random.default_rng(0)

    def table(n):
        X = pd.DataFrame(rng.normal(size=(n, 10)), columns=list("abcdefghij"))
        return X, rng.poisson(np.exp(1 + np.abs(X["a"]) + 0.2 * X["j"]))

    (X, y), (X_new, _), (X_1, y_1), (X_2, y_2) = map(table, (60, 200, 300, 300))

    def predicted(level):
        own, first, new = (own.assign(j=own["j"] + level) for own in (X, X_1, X_new))
        model = AutoTransfer(family="poisson", nonlinear=True)
        return model.fit(own, y, [(first, y_1), (X_2.drop(columns="j"), y_2)]).predict(new)

    np.testing.assert_allclose(predicted(100), predicted(0), rtol=0.02)


def nearly_square(seed):
    rng = np.random.default_rng(seed)
    beta = np.pad(np.full(6, 2.0), (0, 49))

    def centred(n, coef):
        X = rng.normal(size=(n, 55))
        y = X @ coef + rng.normal(size=n)
        return X - X.mean(axis=0), y - y.mean()

    return centred(60, beta), centred(300, np.roll(beta, 3)), beta


def wide(replicate):
    draw = MovedSignals(m=3, signals=[-4, -3, -2, -1, 1, 2, 3, 4]).draw(200, Streams(0, replicate))
    return draw.target, draw.source, draw.beta


@pytest.mark.parametrize(("drawn", "seed"), [(nearly_square, 4), (nearly_square, 9), (wide, 3)])
def test_a_level_that_agrees_with_the_sources_does_not_let_an_interpolating_fit_win(drawn, seed):
    """In these rare draws the target's mean response is just what the source predicts."""
    target, source, beta = drawn(seed)
    ours, lasso = (
        np.sum((model.fit(*target, source=source).coef_ - beta) ** 2)
        for model in (AutoTransfer(), TargetLasso())
    )
    assert ours < lasso
