"""A fit cannot run away, and what it says is what it did."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy
from sklearn.linear_model import GammaRegressor

import cstl
from cstl._core.data.samples import check_dataset
from cstl._core.families.family import Family
from cstl._core.families.registry import FAMILIES
from cstl._core.models.fitted import FittedModel
from tests.cstl.methods.test_auto_on_hard_data import bent
from tests.marks import slow


def patients(seed, n):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.uniform(50, 90, n), "dose": rng.normal(size=n)})
    return table.assign(y=0.1 * table["age"] - table["dose"] + rng.normal(size=n))


@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_count_stays_within_those_seen_however_far_its_row_lies(nonlinear):
    rng = np.random.default_rng(0)
    X, X_s = rng.lognormal(size=(60, 3)), rng.lognormal(size=(300, 3))
    y, y_s = (rng.poisson(3 * own[:, 0]) for own in (X, X_s))
    model = cstl.AutoTransfer(family="poisson", nonlinear=nonlinear).fit(X, y, (X_s, 100 * y_s))
    new = np.array([[1, 1, 1], [1e3, 1, 1], [1e9, 1e9, 1e9]])
    with pytest.warns(UserWarning, match="far outside the training data: 1, 2"):
        predicted = model.predict(new, exposure=2.0)
    assert predicted.max() <= 2 * 2 * max(y.max(), y_s.max())
    assert model.outside_range(new).tolist() == [False, True, True]
    if not nonlinear:
        np.testing.assert_allclose(np.log(model.predict(X)), X @ model.coef_ + model.intercept_)


@pytest.mark.parametrize("method", ["auto", "cstl"])
def test_each_row_outside_the_training_range_is_flagged(call, method):
    fit = cstl.fit_tables(patients(0, 40), patients(1, 200), response="y", folds=0, method=method)
    fit.save("out")
    pd.DataFrame({"age": [70, 5, 60, 180], "dose": 0.0}).to_csv("new.csv", index=False)
    assert "age is 5, far outside" in call("cstl", "predict", "out", "new.csv", "--output", "p.csv")
    assert pd.read_csv("p.csv")["outside_range"].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("unit", [1e-30, 1e10, 1e30])
def test_the_unit_of_the_response_changes_nothing(unit, nonlinear):
    def results(unit):
        tables = (own.assign(y=own["y"] * unit) for own in (patients(0, 40), patients(1, 100)))
        fit = cstl.fit_tables(*tables, response="y", folds=0, nonlinear=nonlinear)
        assert not fit.warnings
        found = fit.predict(patients(0, 5))[["prediction", "std"]].to_numpy()
        return np.append(found, fit.coefficients[["lower_95", "upper_95"]][1:]) / unit

    np.testing.assert_allclose(results(unit), results(1), rtol=1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_large_mean_of_the_columns_changes_nothing(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(130, 4))
    y = 1.0 * (X[:, 0] + rng.logistic(size=130) > 0)

    def predicted(rows):
        model = cstl.AutoTransfer(family=family, match="names")
        return model.fit(rows[:30], y[:30], (rows[30:], y[30:])).predict(rows)

    np.testing.assert_allclose(predicted(X + 1e9), predicted(X), atol=0.01)


def test_a_fit_that_is_not_finite_is_an_error():
    with pytest.raises(ValueError, match="not finite"):
        FittedModel(FAMILIES["gaussian"], 0.0, np.array([1, np.nan]))


def test_gross_errors_can_be_kept(call):
    target = patients(0, 40)
    target.loc[7, "y"] *= 100
    target.to_csv("t.csv", index=False), patients(1, 200).to_csv("s.csv", index=False)
    command = "cstl", "fit", "t.csv", "s.csv", "--response", "y", "--folds", "0"
    assert "--keep-gross-errors" in call(*command)
    assert "gross error" not in call(*command, "--keep-gross-errors")
    X, y = target[["age", "dose"]], target["y"]
    kept = cstl.AutoTransfer(drop_gross_errors=False).fit(X, y)
    assert kept.predict(X).mean() == pytest.approx(y.mean(), rel=1e-3)


def test_a_row_that_only_a_fold_leaves_out_is_not_said_to_be_left_out():
    target = patients(0, 60)
    target.loc[[3, 11, 20, 30], "y"] += 1000  # too many to be slips, until a fold hides one
    with pytest.warns(UserWarning, match="gross error"):
        cstl.fit_tables(target.drop(3), patients(1, 200), response="y", folds=0)
    assert not cstl.fit_tables(target, patients(1, 200), response="y").warnings


@pytest.mark.parametrize("bends", [True, False])
def test_the_command_says_when_the_smooth_kernel_would_predict_better(call, bends):
    rng = np.random.default_rng(0)
    for name, n in ("t", 50), ("s", 400):
        X, y, _ = bent(rng, n)
        X.assign(y=y if bends else y - X["age"] ** 2).to_csv(f"{name}.csv", index=False)
    printed = call("cstl", "fit", "t.csv", "s.csv", "--response", "y", "--folds", "0")
    assert ("Try --nonlinear" in printed) == bends


class Gamma(Family):
    """With a log link, which is not canonical: its score is not y − mean."""

    name, bounds = "gamma", (0, np.inf)
    link, mean = staticmethod(np.log), staticmethod(np.exp)
    rough_eta = link

    def deviance(self, y, eta):
        return 2 * (y * np.exp(-eta) - np.log(y) + eta - 1)

    def score(self, y, eta):
        return y * np.exp(-eta) - 1

    def curvature(self, eta):
        return np.ones_like(eta)

    def predictive_variance(self, eta, dispersion, eta_variance):
        return np.exp(2 * eta) * (dispersion + eta_variance)


@pytest.mark.parametrize("estimator", [cstl.AutoTransfer, *slow(cstl.TargetLasso, cstl.CSTL)])
def test_a_new_family_needs_only_its_own_class(monkeypatch, estimator):
    monkeypatch.setitem(FAMILIES, "gamma", Gamma())
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 2))
    y = rng.gamma(20, np.exp(X @ [1, -0.6] + 0.2 * X[:, 0] ** 2) / 20)  # so the loss matters
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ours = estimator(family="gamma").fit(X, y)
    np.testing.assert_allclose(ours.coef_, GammaRegressor(alpha=0).fit(X, y).coef_, atol=0.06)
    assert abs(ours.coef_[0] - estimator(family="poisson").fit(X, y).coef_[0]) > 0.2


@pytest.mark.parametrize("seed", range(4))
def test_rare_classes_beside_rare_levels_cannot_run_away(seed):
    """A misjudged row with a rare level once had a working response of 1e12."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, 2, (12, 5)) * (rng.random((12, 5)) < 0.4)

    def sample(n):
        X = np.column_stack([rng.normal(size=(n, 2)), rng.random((n, 10)) < 0.04])
        return X, np.argmax(X @ effects + [2, 0, -1, -2, -3] + rng.gumbel(size=(n, 5)), axis=1)

    (X, y), (X_new, y_new) = sample(80), sample(2000)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = cstl.TransferClassifier().fit(X, y, source=[sample(250) for _ in range(3)])
        is_known = np.isin(y_new, model.classes_)
        logs = model.predict_log_proba(X_new[is_known])
    loss = -logs[np.arange(len(logs)), np.searchsorted(model.classes_, y_new[is_known])].mean()
    assert np.abs(model.coef_).max() < 15
    assert loss < entropy(np.bincount(y_new))


def test_a_misjudged_row_keeps_its_score_but_not_a_huge_working_response():
    data = check_dataset((np.eye(3), [1, 0, 1]), "target", FAMILIES["binomial"])
    working = data.linearised(eta := np.array([-25.0, 0, 1]), 1.0)
    score = working.likelihood.weight * (working.y - eta)
    np.testing.assert_allclose(score, data.y - 1 / (1 + np.exp(-eta)))
    np.testing.assert_allclose(working.y[:2] - eta[:2], [10, -2])
