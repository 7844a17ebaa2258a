"""Survival, costs, classes and grades, each against something independent."""

import shutil
import subprocess
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression, TweedieRegressor
from sklearn.metrics import log_loss

import cstl
from cstl._core.data.samples import check_dataset
from cstl._core.families.ordinal import Ordinal
from cstl._core.families.registry import FAMILIES
from cstl._core.likelihoods.survival import brier_scores, concordance, kaplan_meier
from cstl._solvers.maximum_likelihood import most_likely
from cstl._solvers.multinomial_ridge import ClassRows, multinomial_ridge

BETA = np.array([0.8, -0.5, 0.3, 0, 0])


def sample(seed, family, n, beta=BETA):
    rng = np.random.default_rng(seed)
    eta = (X := rng.normal(size=(n, len(beta)))) @ beta
    if family == "cox":  # with many ties
        time, end = np.ceil(8 * rng.exponential(np.exp(-eta))), np.ceil(rng.exponential(20, n))
        return X, pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})
    responses = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "binomial": lambda: 1.0 * (rng.random(n) < expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(1 + eta) * rng.gamma(3, 1 / 3, n)),
        "gamma": lambda: rng.gamma(2, 500 * np.exp(eta)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.exp(eta / 2)), 100 * np.exp(eta / 2)),
        "ordinal": lambda: np.searchsorted([-1, 0, 1.5], eta + rng.logistic(size=n)),
        "multinomial": lambda: np.argmax(np.c_[eta, X[:, 3], 0 * eta] + rng.gumbel(size=(n, 3)), 1),
    }
    return X, responses[family]()


def in_r(tmp_path, package, table, code):
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"R's {package} is not installed.")
    table.to_csv(tmp_path / "d.csv", index=False)
    script = f"library({package}); d <- read.csv('d.csv'); cat(format({{{code}}}, digits = 12))"
    return np.array(subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path).split(), float)


def test_cox_has_the_estimates_errors_curves_and_measures_of_r(tmp_path):
    X, y = sample(0, "cox", 120)
    weight = np.random.default_rng(0).uniform(0.5, 2, 120)
    found = in_r(
        tmp_path,
        "survival",
        pd.DataFrame(X).add_prefix("x").join(y.astype(float)).assign(w=weight),
        "s <- Surv(d$time, d$event); f <- coxph(s ~ x0 + x1 + x2 + x3 + x4, d);"
        "k <- summary(survfit(s ~ 1), times = 5);"
        "c(coef(f), sqrt(diag(vcov(f))), coef(update(f, weights = w)),"
        "summary(survfit(f, d[1, ]), times = c(2, 5, 9))$surv,"
        "f$concordance[6], k$surv, k$std.err)",
    )
    coef, errors, weighted, curve, (harrell, level, error) = np.split(found, [5, 10, 15, 18])
    model = cstl.TargetLasso(family="cox", unpenalized=range(5))
    np.testing.assert_allclose(model.fit(X, y, sample_weight=weight).coef_, weighted, atol=1e-6)
    np.testing.assert_allclose(model.fit(X, y).coef_, coef, atol=1e-6)
    np.testing.assert_allclose(model.predict_survival(X[:1], [2, 5, 9]).iloc[0], curve, atol=1e-6)
    assert model.score(X, y) == pytest.approx(harrell)
    ours, variance = kaplan_meier(*y.to_numpy(float).T, 5)
    np.testing.assert_allclose([ours, ours * variance**0.5], [level, error])

    flat = cstl.TransferSurvival(unpenalized=range(5)).fit(
        X, y, source=sample(1, "cox", 200, -BETA)
    )
    np.testing.assert_allclose(flat.coef_, coef, atol=2e-3)
    np.testing.assert_allclose(np.ptp(flat.credible_interval(), 1) / 3.92, errors, rtol=0.01)


def test_cumulative_odds_have_the_estimates_and_errors_of_polr(tmp_path):
    X, y = sample(0, "ordinal", 200)
    found = in_r(
        tmp_path,
        "MASS",
        pd.DataFrame(X).add_prefix("x").assign(y=y),
        "f <- polr(factor(y) ~ ., d, Hess = TRUE, control = list(reltol = 1e-14));"
        "c(coef(f), f$zeta, sqrt(diag(vcov(f)))[1:5])",
    )
    data = check_dataset((X, y), "target", Ordinal(4))
    coef = most_likely([data], [X], [1.0])[0]
    thresholds = data.fitted_family(coef, 0.0).thresholds
    hessian = X.T @ data.likelihood.hessian_times(data.y, X @ coef, X, True)
    errors = np.sqrt(np.linalg.inv(hessian).diagonal())
    np.testing.assert_allclose(np.r_[coef, thresholds, errors], found, atol=1e-4)
    model = cstl.TransferClassifier(ordered=True, unpenalized=range(5)).fit(X, y)
    cumulative = expit(found[5:8] - (X @ found[:5])[:, None])
    np.testing.assert_allclose(model.predict_proba(X).cumsum(1)[:, :3], cumulative, atol=1e-3)


@pytest.mark.parametrize(("family", "power"), [("gamma", 2), ("tweedie", 1.5)])
def test_costs_have_scikit_learns_estimates_in_any_unit(family, power):
    X, y = sample(0, family, 150)
    theirs = TweedieRegressor(power=power, alpha=0, solver="newton-cholesky", tol=1e-12).fit(X, y)
    ours = cstl.TargetLasso(family=family, unpenalized=range(5)).fit(X, y)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6)
    X_s, y_s = sample(1, family, 300)
    small, large = (
        cstl.AutoTransfer(family=family).fit(X, unit * y, (X_s, unit * y_s)).predict(X) / unit
        for unit in (1e-6, 1e6)
    )
    np.testing.assert_allclose(small, large, rtol=0.02)


def convex_loss(family, y, eta):
    """Half the deviance, up to a constant."""
    if family == "gamma":
        return cp.sum(cp.multiply(y, cp.exp(-eta)) + eta)
    time, event = y.to_numpy(float).T
    terms = []
    for own in np.unique(time[event > 0]):
        dies, at_risk = (time == own) & (event > 0), np.flatnonzero(time >= own)
        for k in range(dies.sum()):
            terms.append(cp.log_sum_exp(eta[at_risk] + np.log(1 - dies * k / dies.sum())[at_risk]))
    return sum(terms) - event @ eta


@pytest.mark.parametrize("family", ["cox", "gamma"])
def test_the_penalised_problems_have_cvxpys_solutions(family):
    (X, y), (X_s, y_s) = sample(2, family, 30), sample(3, family, 40, BETA[::-1])
    y, y_s = (y, y_s) if family == "cox" else (y / 1000, y_s / 1000)
    beta, theta, level = cp.Variable(5), cp.Variable(5), cp.Variable() * (family != "cox")
    ours = cstl.TargetLasso(family=family, unpenalized=[3]).fit(X, y)
    penalty = ours.lambda_ * (X.std(axis=0) * [1, 1, 1, 0, 1]) @ cp.abs(beta)
    cp.Problem(cp.Minimize(convex_loss(family, y, X @ beta + level) / 30 + penalty)).solve()
    np.testing.assert_allclose(ours.coef_, beta.value, atol=2e-4)

    fit = cstl.solve((X, y), (X_s, y_s), 0.1, 0.02, family=family)
    loss = convex_loss(family, y, X @ beta) / 15 + convex_loss(family, y_s, X_s @ theta) / 20
    pairs = sum(cp.norm1(beta[j] - theta) for j in range(5))
    cp.Problem(cp.Minimize(loss + 0.1 * cp.norm1(beta) + 0.02 * pairs)).solve()
    assert fit.converged
    np.testing.assert_allclose(
        np.r_[fit.beta, fit.theta], np.r_[beta.value, theta.value], atol=3e-4
    )


def test_many_rows_give_scikit_learns_multinomial_model():
    X, y = sample(0, "multinomial", 6000)
    ours, theirs = cstl.TransferClassifier().fit(X, y), LogisticRegression(C=1e9).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=0.05)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=0.03)
    np.testing.assert_allclose(
        ours.predict_proba(X), softmax(X @ ours.coef_.T + ours.intercept_, 1)
    )
    low, high = np.moveaxis(ours.credible_interval(), 2, 0)
    assert ((low < theirs.coef_) & (theirs.coef_ < high)).mean() > 0.85


def test_the_ridge_of_all_classes_is_scikit_learns():
    X, y = sample(0, "multinomial", 200)
    weight = np.random.default_rng(1).uniform(0.5, 2, 200)
    ours = multinomial_ridge(ClassRows(X, weight[:, None] * np.eye(3)[y]), np.full(5, 4.0))
    theirs = LogisticRegression(C=1 / 4, fit_intercept=False, tol=1e-10).fit(X, y, weight)
    np.testing.assert_allclose(ours.T, theirs.coef_, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("is_alike", [True, False])
def test_many_classes_are_pooled_only_with_a_source_that_is_alike(is_alike):
    """The rival is scikit-learn's ridge of all rows, or else the target alone."""

    def domain(rng, n, slopes):
        X = rng.normal(size=(n, 10))
        return X, np.argmax(X @ slopes + [1.5, 1, 0, -0.5, -1] + rng.gumbel(size=(n, 5)), axis=1)

    ratios = []
    for rng in map(np.random.default_rng, range(4)):
        slopes, other = rng.normal(0, 0.6, (2, 10, 5))
        target, (X, y) = domain(rng, 80, slopes), domain(rng, 3000, slopes)
        source = domain(rng, 300, slopes if is_alike else other)
        with warnings.catch_warnings(action="ignore"):
            ours = cstl.TransferClassifier().fit(*target, source=source)
            if is_alike:
                rival = LogisticRegression(C=0.6**2).fit(
                    *map(np.concatenate, zip(target, source, strict=True))
                )
            else:
                rival = cstl.TransferClassifier().fit(*target)
        ratios.append(log_loss(y, ours.predict_proba(X)) / log_loss(y, rival.predict_proba(X)))
        assert sum(ours.weights_.values()) == pytest.approx(1)
        low, high = np.moveaxis(ours.credible_interval(), 2, 0)
        assert ((low < ours.coef_) & (ours.coef_ < high)).all()
    assert np.mean(ratios) < 1.02


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
@pytest.mark.parametrize("lacking", ["target", "source"])
def test_a_class_may_be_absent(family, lacking):
    both = {"target": sample(0, family, 60), "source": sample(1, family, 900)}
    X, y = both[lacking]
    both[lacking] = X[y != 1], y[y != 1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = cstl.TransferClassifier(ordered=family == "ordinal")
        model.fit(*both["target"], source=both["source"])
    assert any("Only a source has" in str(w.message) for w in caught) == (lacking == "target")
    X, y = sample(2, family, 2000)
    shares = model.predict_proba(X)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert shares[:, 1].min() > 0 and (shares[:, 1].mean() < 0.1) == (lacking == "target")
    assert np.corrcoef(shares[:, 0], X @ BETA)[0, 1] * (-1) ** (family == "ordinal") > 0.8


def test_grades_keep_the_order_of_a_categorical():
    X, y = sample(0, "ordinal", 100)
    grades = pd.Categorical.from_codes(y, ["none", "mild", "bad", "awful"], ordered=True)
    named, numbered = (
        cstl.TransferClassifier(ordered=True).fit(X, g) for g in (pd.Series(grades), y)
    )
    assert named.classes_.tolist() == list(grades.categories)
    np.testing.assert_allclose(named.predict_proba(X), numbered.predict_proba(X))
    with pytest.raises(ValueError, match=r"order of the grades .* is unclear"):
        named.fit(X, np.asarray(grades))
    bands = ["<5", "5-9", "10-19", "20+"]
    assert named.fit(X, np.array(bands)[y]).grades_.tolist() == bands
    by_band = pd.DataFrame(named.predict_proba(X), columns=named.classes_)
    np.testing.assert_allclose(by_band[bands], numbered.predict_proba(X))


def test_survival_takes_its_response_in_any_usual_form():
    X, y = sample(0, "cox", 60)
    records = y[["event", "time"]].to_records(index=False)
    forms = (
        y,
        y[["event", "time"]].astype(int),
        records,
        y.to_numpy(float),
        y.assign(time=y["time"] / 7),
    )
    first, *others = (cstl.TransferSurvival().fit(X, own).predict(X) for own in forms)
    np.testing.assert_allclose(others, [first] * 4, atol=1e-9)
    assert abs(first.mean()) < 1e-9
    with pytest.warns(UserWarning, match="beyond the target's follow-up"):
        cstl.TargetLasso(family="cox").fit(X, y).predict_risk(X, [1e4])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: y.assign(event=False), "no events"),
        (lambda y: y.assign(time=y["time"] - 2), "no time can be negative"),
        (lambda y: y.assign(event=y["event"] + 1), "by 1 or True.* holds 1, 2"),
        (lambda y: y.assign(time=y["time"].mask(y.index == 3)), "missing"),
        (lambda y: y["time"], "two columns"),
        (lambda y: y[1:], "inconsistent numbers"),
    ],
)
def test_bad_survival_times_are_refused(change, cause):
    X, y = sample(0, "cox", 30)
    with pytest.raises(ValueError, match=cause):
        cstl.TransferSurvival().fit(X, change(y))


def test_the_brier_score_is_unmoved_by_censoring():
    rng = np.random.default_rng(0)
    time, end = rng.exponential(1, 40_000), rng.exponential(1.5, 40_000)
    risk = np.full((time.size, 1), 1 - np.exp(-1))
    scores = brier_scores(np.minimum(time, end), 1.0 * (time < end), risk, np.ones(1))
    assert scores.mean() == pytest.approx(risk[0, 0] * (1 - risk[0, 0]), rel=0.01)
    assert np.isnan(concordance(time[:5], np.zeros(5), end[:5]))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "tweedie"])
def test_prediction_intervals_cover_new_responses(family):
    model = cstl.AutoTransfer(family=family).fit(*sample(0, family, 300), sample(1, family, 300))
    X, y = sample(2, family, 4000)
    low, high = model.predict_interval(X, 0.9).T
    assert 0.87 < np.mean((low <= y) & (y <= high)) < 0.98


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma", "cox"])
@pytest.mark.parametrize("estimator", [cstl.AutoTransfer, cstl.CSTL])
def test_an_unpenalised_effect_is_the_targets_own(estimator, family):
    X, y = sample(0, family, 80)
    found = []
    for effect in (0, 1):
        source = sample(1, family, 600, np.r_[BETA[:2], effect, 0, 0])
        found.append(estimator(family=family, unpenalized=[2]).fit(X, y, source).coef_)
    data = check_dataset((X, y), "target", FAMILIES[family])
    eta = X @ found[0]
    scores = data.likelihood.scores(data.y, eta + data.likelihood.intercept(data.y, eta))
    assert abs(scores @ X[:, 2]) < 0.2 * np.linalg.norm(scores)  # standard errors
    assert found[0][2] == pytest.approx(found[1][2], abs=0.06)


def test_unpenalised_columns_are_checked():
    X, y = sample(0, "binomial", 40)
    X = pd.DataFrame(X).add_prefix("x").assign(twice=lambda t: 2 * t["x0"], treated=y)
    for columns, cause in (("treatd", "Did you mean 'treated'"), (["x0", "twice"], "collinear")):
        with pytest.raises(ValueError, match=cause):
            cstl.AutoTransfer(unpenalized=columns).fit(X, y)
    with pytest.warns(UserWarning, match="no finite estimate"):
        assert not cstl.TransferClassifier(unpenalized="treated").fit(X, y).converged_


@pytest.mark.slow
@pytest.mark.parametrize("beta", [np.linspace(-1.5, 1.5, 6), np.r_[2, -2, 2, np.zeros(57)]])
def test_strong_hazard_ratios_keep_their_size_and_their_intervals_cover(beta):
    rng = np.random.default_rng(0)

    def cohort(n):  # without ties, under which Efron's estimate is itself too small
        X = rng.normal(size=(n, beta.size))
        time, end = rng.exponential(np.exp(-X @ beta)), rng.exponential(3, n)
        return X, pd.DataFrame({"time": np.minimum(time, end), "event": time < end})

    slopes, covers, is_signal = [], [], beta != 0
    for _ in range(8):
        model = cstl.TransferSurvival(match="names").fit(*cohort(150), source=cohort(300))
        low, high = model.credible_interval()[is_signal].T
        covers.append((low < beta[is_signal]) & (beta[is_signal] < high))
        slopes.append(model.coef_ @ beta / (beta @ beta))
    # In samples so small, the partial likelihood's own bias is away from zero.
    assert 0.95 < np.mean(slopes) < 1.15 and np.mean(covers) >= 0.85


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_perfectly_ordered_times_give_a_finite_fit():
    X = np.random.default_rng(0).normal(size=(112, 3))
    y = pd.DataFrame({"time": np.exp(-X[:, 0]), "event": np.arange(112) % 5 > 0})
    model = cstl.TransferSurvival().fit(X[:12], y[:12], source=(X[12:], y[12:]))
    assert concordance(y["time"].to_numpy(), y["event"].to_numpy(), model.predict(X)) > 0.95
