"""The paper's two baselines."""

import numpy as np
import pandas as pd
import pytest

from cstl import LassoCache, PretrainedLasso, TargetLasso, TransFusion, TransGLM, TransLasso
from cstl._core.data.dataset import Dataset
from cstl._methods.translasso import q_aggregate
from cstl._solvers.lasso.selection import folds_for, tuned_lasso
from tests.cstl.problems import sample

BETA = np.r_[np.ones(8), np.zeros(142)]
each_baseline = pytest.mark.parametrize(
    "estimator", [TransLasso, TransGLM, TransFusion, PretrainedLasso]
)


def mean_error(estimator, theta):
    errors = []
    for rng in np.random.default_rng(0).spawn(8):
        model = estimator().fit(*sample(rng, 90, BETA), source=sample(rng, 400, theta))
        errors.append(np.sum((model.coef_ - BETA) ** 2))
    return np.mean(errors)


@each_baseline
def test_an_identical_source_halves_the_error(estimator):
    assert mean_error(estimator, BETA) < mean_error(TargetLasso, BETA) / 2


def test_aggregation_guards_against_an_opposite_source():
    assert mean_error(TransLasso, -3 * BETA) < 2.5 * mean_error(TargetLasso, BETA)


@pytest.mark.parametrize(("theta", "kept"), [(BETA, True), (-BETA, False)])
def test_source_detection(theta, kept):
    rng = np.random.default_rng(0)
    model = TransGLM().fit(*sample(rng, 90, BETA), source=sample(rng, 400, theta))
    assert model.source_kept_ is kept


def test_aggregation_weights_survive_huge_errors():
    y = np.zeros(50)
    np.testing.assert_allclose(q_aggregate(np.outer(y + 1, [1e3, 2e3]), y), [1, 0])
    np.testing.assert_allclose(q_aggregate(np.outer(y + 1, [-1e3, 1e3]), y), [0.5, 0.5])


@each_baseline
def test_columns_are_matched_by_name(estimator):
    rng = np.random.default_rng(0)
    (X, y), (X_s, y_s) = (sample(rng, n, BETA[:20]) for n in (60, 200))
    X, X_s = (pd.DataFrame(design).add_prefix("c") for design in (X, X_s))
    ordered, backwards = (estimator().fit(X, y, source=(s, y_s)) for s in (X_s, X_s.iloc[:, ::-1]))
    np.testing.assert_allclose(backwards.coef_, ordered.coef_)
    with pytest.raises(ValueError, match="only one has c3, other"):
        estimator().fit(X, y, source=(X_s.rename(columns={"c3": "other"}), y_s))
    with pytest.raises(ValueError, match="they have 20 and 19"):
        estimator().fit(X.to_numpy(), y, source=(X_s.to_numpy()[:, 1:], y_s))


def test_detection_is_the_published_rule_also_near_its_limit():
    """The sources drift away in small steps, so that some decisions are close."""
    rng, beta = np.random.default_rng(0), BETA[:80]
    target, (X, y) = Dataset(*sample(rng, 90, beta)), sample(rng, 200, beta)
    sources = [(X, y + shift * X[:, :8].sum(axis=1)) for shift in np.linspace(0, 0.8, 17)]
    parts = folds_for(target, 3, 2)

    def errors(*source):
        for part in range(3):
            rest, test = target.rows(parts != part), target.rows(parts == part)
            rows = (np.concatenate(v) for v in zip((rest.X, rest.y), *source, strict=True))
            fit = tuned_lasso(Dataset(*rows), 0, True).one_standard_error
            yield np.mean((test.y - fit.predict(test.X)) ** 2)

    alone = list(errors())
    margins = [np.mean([*errors(s)]) - np.mean(alone) - 2 * np.std(alone, ddof=1) for s in sources]
    assert margins[0] < 0 < margins[-1]
    assert np.abs(margins).min() < 0.05 * np.mean(alone)
    kept = TransGLM().fit(target.X, target.y, source=sources).source_kept_
    assert kept == [margin <= 0 for margin in margins]


@each_baseline
def test_a_cache_tells_pooled_designs_apart(estimator):
    rng = np.random.default_rng(0)
    target, (X, y) = sample(rng, 60, BETA[:20]), sample(rng, 100, BETA[:20])
    sources = (X, y), (X + np.eye(100, 20), y), (X, y)
    with LassoCache() as cache:
        shared = [estimator().fit(*target, source=source).coef_ for source in sources]
    assert cache.seconds_saved > 0
    assert np.abs(shared[0] - shared[1]).max() > 1e-4
    for coef, source in zip(shared, sources, strict=True):
        np.testing.assert_array_equal(coef, estimator().fit(*target, source=source).coef_)
