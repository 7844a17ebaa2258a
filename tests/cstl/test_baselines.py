import numpy as np
import pandas as pd
import pytest

from cstl import TargetLasso, TransGLM, TransLasso
from cstl._estimators.translasso import q_aggregate
from tests.cstl.problems import sample

BETA = np.r_[np.ones(8), np.zeros(142)]
both = pytest.mark.parametrize("estimator", [TransLasso, TransGLM])


def mean_error(estimator, theta):
    errors = []
    for rng in np.random.default_rng(0).spawn(8):
        model = estimator().fit(*sample(rng, 90, BETA), source=sample(rng, 400, theta))
        errors.append(np.sum((model.coef_ - BETA) ** 2))
    return np.mean(errors)


@both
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


@both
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
