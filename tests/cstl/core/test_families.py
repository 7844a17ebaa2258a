"""Binary and count responses, and weights."""

import shutil
import subprocess
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression, PoissonRegressor

import cstl
from cstl import CSTL, AutoTransfer, TargetLasso, TransferClassifier, TransGLM

both = pytest.mark.parametrize("family", ["binomial", "poisson"])
every_estimator = pytest.mark.parametrize("estimator", [AutoTransfer, CSTL, TargetLasso, TransGLM])
COEF = np.r_[1, -1, 0.5, np.zeros(9)]


def sample(rng, family, n, coef=COEF, level=0.3):
    eta = level + (X := rng.standard_normal((n, len(coef)))) @ coef
    if family == "gaussian":
        return X, eta + rng.standard_normal(n)
    return X, 1.0 * (
        rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    )


def loss(family, y, eta, weight=1):
    """The mean deviance, less a constant."""
    if family == "gaussian":
        return cp.sum(cp.multiply(weight, cp.square(y - eta))) / len(y)
    terms = (cp.logistic if family == "binomial" else cp.exp)(eta) - cp.multiply(y, eta)
    return 2 * cp.sum(cp.multiply(weight, terms)) / len(y)


def gap_to_cvxpy(objective, values):
    """How far the objective at `values` lies above its minimum."""
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-8)
    least = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, canon_backend="SCIPY", **tight)
    for variable, value in values:
        variable.value = value
    return objective.value - least


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "families", [("binomial",) * 2, ("poisson",) * 2, ("binomial", "gaussian"), ("gaussian",) * 2]
)
def test_cstl_attains_cvxpys_objective(families, seed):
    rng = np.random.default_rng(seed)
    (X, y), (X_s, y_s) = sample(rng, families[0], 90), sample(rng, families[1], 150, COEF[::-1])
    weight = rng.uniform(0.5, 2, 90) if seed % 2 else np.ones(90)
    weight /= weight.mean()
    unit = np.median(np.sqrt(np.cov(X.T, aweights=weight, bias=True).diagonal()))
    X, X_s, lambdas = X / unit, X_s / unit, 10 ** rng.uniform([-2, -2.7], [-0.7, -1])
    model = CSTL(*lambdas, family=families[0], source_family=families[1], noise_variable=False)
    model.fit(X, y, source=(X_s, y_s), sample_weight=weight)
    initial = [
        TargetLasso(family=families[0]).fit(X, y, sample_weight=weight).coef_,
        TargetLasso(family=families[1]).fit(X_s, y_s).coef_,
    ]
    w, W = cstl.scad_weights(*initial, *lambdas)
    beta, theta, levels = cp.Variable(12), cp.Variable(12), cp.Variable(2)
    objective = loss(families[0], y, levels[0] + X @ beta, weight) + lambdas[0] * w @ cp.abs(beta)
    objective += loss(families[1], y_s, levels[1] + X_s @ theta)
    objective += lambdas[1] * cp.sum(cp.multiply(W, cp.abs(beta[:, None] - theta[None, :])))
    ours = [model.coef_, model.source_coef_, np.array([model.intercept_, model.source_intercept_])]
    assert model.converged_
    assert abs(gap_to_cvxpy(objective, zip([beta, theta, levels], ours, strict=True))) < 1e-6


@both
def test_solve_with_any_weights_attains_cvxpys_objective(family):
    rng = np.random.default_rng(0)
    (X, y), (X_s, y_s) = sample(rng, family, 15, np.r_[COEF, [0] * 8]), sample(rng, family, 40)
    w, W = rng.random(20), rng.random((20, 12)) * (rng.random((20, 12)) < 0.5)
    fit = cstl.solve((X, y), (X_s, y_s), 0.1, 0.01, weights=w, pair_weights=W, family=family)
    beta, theta = cp.Variable(20), cp.Variable(12)
    objective = loss(family, y, X @ beta) + loss(family, y_s, X_s @ theta) + 0.1 * w @ cp.abs(beta)
    objective += 0.01 * cp.sum(cp.multiply(W, cp.abs(beta[:, None] - theta[None, :])))
    assert abs(gap_to_cvxpy(objective, [(beta, fit.beta), (theta, fit.theta)])) < 1e-6


@both
@pytest.mark.parametrize("d", [12, 400])
def test_the_lasso_meets_its_optimality_conditions(family, d):
    rng = np.random.default_rng(0)
    X, y = sample(rng, family, 100, np.r_[COEF, np.zeros(d - 12)])
    X, weight = X * rng.uniform(0.1, 9, d) + 3, rng.random(100)
    exposure = rng.uniform(1, 3, 100) if family == "poisson" else None
    model = TargetLasso(family=family).fit(X, y, sample_weight=weight, exposure=exposure)
    residual = weight * (y - model.predict(X, exposure=exposure)) / weight.sum()
    force = (
        residual @ X / np.sqrt(np.cov(X.T, aweights=weight, bias=True).diagonal()) / model.lambda_
    )
    active = model.coef_ != 0
    assert active.sum() >= 2 > 1e9 * abs(residual.sum())
    np.testing.assert_allclose(force[active], np.sign(model.coef_[active]), atol=1e-7)
    assert np.abs(force).max() < 1 + 1e-7


@both
def test_the_lasso_is_glmnets(family, tmp_path):
    probe = ["Rscript", "-e", "find.package('glmnet')"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R's glmnet is not installed.")
    X, y = sample(np.random.default_rng(0), family, 80, np.r_[COEF, np.zeros(100)])
    model = TargetLasso(family=family).fit(X, y)
    np.savetxt(tmp_path / "data", np.c_[y, X])
    path = f"lambda = {model.lambda_} * 1.2^(20:0), thresh = 1e-15"
    code = f"""d <- as.matrix(read.table("data"))
        cat(coef(glmnet::glmnet(d[, -1], d[, 1], "{family}", {path}))[, 21])"""
    theirs = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path).split()
    np.testing.assert_allclose(
        np.r_[model.intercept_, model.coef_], np.array(theirs, float), atol=2e-5
    )


def test_the_weighted_lasso_is_scikit_learns():
    rng = np.random.default_rng(0)
    (X, y), weight = sample(rng, "gaussian", 60), rng.random(60)
    model = TargetLasso().fit(X, y, sample_weight=weight)
    spread = np.sqrt(np.cov(X.T, aweights=weight, bias=True).diagonal())
    theirs = Lasso(model.lambda_, tol=1e-12).fit(X / spread, y, sample_weight=weight)
    np.testing.assert_allclose(model.coef_ * spread, theirs.coef_, atol=1e-7)


@both
def test_the_oracle_of_equal_domains_is_maximum_likelihood(family):
    X, y = sample(np.random.default_rng(0), family, 200, level=0)
    beta, _ = cstl.oracle((X[:100], y[:100]), (X[100:], y[100:]), COEF, COEF, family=family)
    kind = (
        partial(LogisticRegression, C=1e12)
        if family == "binomial"
        else partial(PoissonRegressor, alpha=0)
    )
    theirs = kind(fit_intercept=False, tol=1e-10).fit(X[:, :3], y).coef_
    np.testing.assert_allclose(beta[:3], theirs.ravel(), atol=1e-5)


@both
@pytest.mark.parametrize("estimator", [AutoTransfer, CSTL, TransGLM])
def test_a_like_source_helps(estimator, family):
    errors = []
    for rng in np.random.default_rng(0).spawn(3):
        target, source = sample(rng, family, 80), sample(rng, family, 600)
        fits = (
            kind(family=family).fit(*target, source=source) for kind in (estimator, TargetLasso)
        )
        errors.append([np.sum((fit.coef_ - COEF) ** 2) for fit in fits])
    assert np.less(*np.mean(errors, axis=0))


@both
def test_intervals_cover(family):
    inside = []
    for rng in np.random.default_rng(0).spawn(10):
        coef = rng.normal(0, 0.3, 12)
        source = sample(rng, family, 300, coef + rng.normal(0, 0.1, 12))
        model = AutoTransfer(family=family).fit(*sample(rng, family, 100, coef), source=source)
        low, high = model.credible_interval().T
        inside.append((low < coef) & (coef < high))
    assert np.mean(inside) > 0.85


@every_estimator
def test_an_exposure_is_a_known_factor_of_the_mean(estimator):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4))
    exposure = np.exp(X[:, 1] + 2)
    y = rng.poisson(exposure * np.exp(0.5 * X[:, 0]))
    source = X[100:], y[100:], {"exposure": exposure[100:]}
    model = estimator(family="poisson").fit(X[:100], y[:100], source, exposure=exposure[:100])
    assert [*model.coef_, model.intercept_] == pytest.approx([0.5, 0, 0, 0, 0], abs=0.1)
    np.testing.assert_allclose(model.predict(X, exposure=exposure), exposure * model.predict(X))


@every_estimator
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_weights_are_repeats_and_only_their_ratios_matter(estimator, family):
    rng = np.random.default_rng(0)
    (X, y), source, counts = (
        sample(rng, family, 70),
        sample(rng, family, 90),
        rng.integers(0, 4, 70),
    )
    repeated = estimator(family=family).fit(X.repeat(counts, 0), y.repeat(counts), source)
    weighted = estimator(family=family).fit(
        X[::-1], y[::-1], source, sample_weight=4 * counts[::-1]
    )
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-8)


HARD = {
    "separable": ("binomial", lambda X, rng: X[:, 0] > 0),
    "a class of two": ("binomial", lambda X, rng: np.arange(40) < 2),
    "a class of one": ("binomial", lambda X, rng: np.arange(40) < 1),
    "one class": ("binomial", lambda X, rng: np.ones(40)),
    "no counts": ("poisson", lambda X, rng: np.zeros(40)),
    "one count": ("poisson", lambda X, rng: 3 * (np.arange(40) < 1)),
    "equal counts": ("poisson", lambda X, rng: np.full(40, 3)),
    "overdispersed": ("poisson", lambda X, rng: rng.poisson(np.exp(4 * rng.normal(size=40)))),
    "huge": ("poisson", lambda X, rng: rng.poisson(1e9 * np.exp(X[:, 0]))),
}


@every_estimator
@pytest.mark.parametrize("case", HARD)
def test_hard_responses_give_finite_answers_and_name_any_trouble(estimator, case, recwarn):
    (family, response), rng = HARD[case], np.random.default_rng(0)
    X, X_s = rng.standard_normal((2, 40, 6))
    usual = sample(rng, family, 40, COEF[:6])
    for data in ((X, response(X, rng), (X_s, response(X_s, rng))), (*usual, (X, response(X, rng)))):
        model = estimator(family=family).fit(*data)
        assert np.isfinite([*model.coef_, model.intercept_, *model.predict(X_s)]).all()
    for warning in recwarn:
        assert any(cause in str(warning.message) for cause in ("has only", "separate", "chains"))


def test_cstl_says_when_the_classes_separate():
    X = np.random.default_rng(0).standard_normal((60, 3))
    with pytest.warns(ConvergenceWarning, match="separate the classes"):
        assert not CSTL(0.01, 0.01, family="binomial").fit(X, X[:, 0] > 0).converged_


@every_estimator
def test_bad_responses_are_refused(estimator):
    X, y = sample(np.random.default_rng(0), "poisson", 30)
    for family, arguments, cause in (
        ("poisson", {"source": {"B": (X, -y)}}, "source 'B'.*not negative"),
        ("binomial", {}, "target's y holds .* needs 0 and 1"),
        ("gaussian", {"exposure": y + 1}, "is for counts"),
        ("poisson", {"exposure": 0 * y}, "above 0"),
        ("poisson", {"sample_weight": -y}, "not be negative"),
        ("weibull", {}, "family must be one of"),
    ):
        with pytest.raises(ValueError, match=cause):
            estimator(family=family).fit(X, y, **arguments)


def test_the_classifier_is_autotransfer_with_labels():
    rng, labels = np.random.default_rng(0), np.array(["benign", "malignant"])
    (X, y), (X_s, y_s) = sample(rng, "binomial", 60), sample(rng, "binomial", 200)
    named = partial(TransferClassifier().fit, X, pd.Series(labels[y.astype(int)], dtype="category"))
    model = named(source=[(X_s, labels[y_s.astype(int)])])
    plain = AutoTransfer(family="binomial").fit(X, y, source=(X_s, y_s)).predict(X)
    np.testing.assert_allclose(model.predict_proba(X), np.c_[1 - plain, plain])
    assert model.predict(X).tolist() == labels[(plain > 0.5).astype(int)].tolist()
    with pytest.raises(ValueError, match=r"labels 0.0, 1.0, but the target has 'benign', 'malig"):
        named(source=(X_s, y_s))


def test_a_dense_fit_that_ranks_well_is_not_left_near_one_half():
    rng = np.random.default_rng(0)
    y = np.arange(460) % 2
    X = rng.poisson(0.04 * np.where(y[:, None] == np.arange(1000) % 2, 1.6, 0.4))
    probability = (
        TransferClassifier().fit(X[:60], y[:60]).predict_proba(X[60:])[np.arange(400), y[60:]]
    )
    assert -np.log(probability).mean() < 0.3
