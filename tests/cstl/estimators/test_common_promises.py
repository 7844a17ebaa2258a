"""What every estimator promises."""

import pickle
import re
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import cstl
from cstl import (
    CSTL,
    AutoTransfer,
    BayesianCSTL,
    PretrainedLasso,
    TargetLasso,
    TransferClassifier,
    TransferSurvival,
    TransFusion,
    TransGLM,
    TransLasso,
)
from tests.cstl.problems import sample, sparse_pair
from tests.marks import slow

TRANSFER = [AutoTransfer, CSTL, BayesianCSTL, TransLasso, TransGLM, TransFusion, PretrainedLasso]
every_estimator = pytest.mark.parametrize("estimator", [*TRANSFER, TargetLasso])
assert_close = partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-9)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def data():
    rng, coef = np.random.default_rng(0), np.r_[2, -1, 1, np.zeros(9)]
    return *sample(rng, 60, coef), sample(rng, 60, coef)


@pytest.mark.filterwarnings("ignore:The target has only")
@pytest.mark.parametrize(
    "estimator",
    [
        *TRANSFER,
        TargetLasso,
        TransferClassifier,
        *slow(partial(TransferClassifier, ordered=True)),
        partial(TargetLasso, family="poisson"),
        partial(TargetLasso, family="tweedie"),
    ],
)
def test_scikit_learns_checks(estimator):
    results = check_estimator(estimator(), on_fail=None, on_skip=None)
    if isinstance(estimator(), TransferClassifier) and sklearn.__version__.startswith("1.6."):
        # That release makes its two samples binary by each one's first label, so they differ.
        results = [r for r in results if "sample_weight_equivalence" not in r["check_name"]]
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_scikit_learns_checks_of_survival():
    class WithTimes(TransferSurvival):
        """The checks know only plain responses, which become times here."""

        def fit(self, X, y, sample_weight=None):
            if y is not None and np.asarray(y).shape[1:] in ((), (1,)):
                y = np.asarray(y).ravel().astype(float)
                y = np.column_stack([np.exp(-y / 1000), np.ones(y.size)])
            return super().fit(X, y, sample_weight=sample_weight)

    # These need a predicted mean, a class that pickle can find, or weights that act as ties.
    skipped = "regressors_train|pickle|weight_equivalence|supervised_y|score|pipeline|complex"
    results = check_estimator(WithTimes(), on_fail=None, on_skip=None)
    failed = [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert [own for own in failed if not re.search(skipped, own[0])] == []


@every_estimator
def test_model_selection_passes_a_source_of_equal_length_whole(estimator, data):
    X, y, source = data
    by_hand = [
        estimator().fit(X[train], y[train], source=source).score(X[test], y[test])
        for train, test in KFold(3).split(X)
    ]
    assert_close(cross_val_score(estimator(), X, y, cv=3, params={"source": source}), by_hand)
    search = GridSearchCV(estimator(), {"random_state": [0, 1]}, cv=3).fit(X, y, source=source)
    assert_close(search.cv_results_["mean_test_score"][0], np.mean(by_hand))


@every_estimator
def test_a_pickled_pipeline_predicts_as_its_steps_do(estimator, data):
    X, y, source = data
    pipeline = Pipeline([("scale", StandardScaler()), ("model", estimator())])
    restored = pickle.loads(pickle.dumps(pipeline.fit(X, y, model__source=source)))
    scaled = StandardScaler().fit_transform(X)
    assert_close(restored.predict(X), estimator().fit(scaled, y, source=source).predict(scaled))


def read_only(X):
    X = X.astype(float)
    X.flags.writeable = False
    return X


@every_estimator
@pytest.mark.parametrize(
    "form",
    [
        np.int32,
        np.float32,
        np.asfortranarray,
        read_only,
        sparse.csr_matrix,
        lambda X: pd.DataFrame(X).add_prefix("c"),
    ],
)
def test_the_form_of_the_arrays_does_not_matter(estimator, form, data):
    X, y, (X_s, y_s) = data
    X, X_s = np.round(2 * X), np.round(2 * X_s)
    plain = estimator().fit(X, y, source=(X_s, y_s))
    other = estimator().fit(form(X), read_only(y), source=(form(X_s), y_s))
    assert_close(other.predict(form(X)), plain.predict(X))


@every_estimator
def test_constant_and_duplicate_columns(estimator, data):
    X, y, (X_s, y_s) = data
    for design in (X, X_s):
        design[:, -1], design[:, -2], design[:, -3] = 0.1, design[:, 0], np.arange(60) == 0
    model = estimator().fit(X, y, source=(X_s, y_s))
    assert model.coef_[-1] == 0
    assert model.coef_[0] + model.coef_[-2] == pytest.approx(2, abs=0.5)


@every_estimator
def test_a_single_feature(estimator):
    rng = np.random.default_rng(0)
    model = estimator().fit(*sample(rng, 80, [3.0]), source=sample(rng, 200, [3.0]))
    assert model.coef_ == pytest.approx([3], abs=0.4)


@every_estimator
def test_a_constant_response(estimator, data):
    X, y, source = data
    assert_close(estimator().fit(X, np.full(60, 0.1), source=source).predict(X), 0.1)
    assert estimator().fit(X, y, source=(source[0], np.full(60, 0.1))).score(X, y) > 0.6


@every_estimator
def test_bad_data_is_refused(estimator, data):
    X, y, (X_s, y_s) = data
    with pytest.raises(ValueError, match="source's X contains NaN"):
        estimator().fit(X, y, source=(sparse.csr_array(X_s * np.nan), y_s))
    with pytest.raises(ValueError, match="source's y contains NaN"):
        estimator().fit(X, y, source=(X_s, y_s * np.nan))
    with pytest.raises(TypeError, match=r"one pair \(X, y\)"):
        estimator().fit(X, y, source=X_s)


@pytest.mark.parametrize("estimator", TRANSFER)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1), (1, 1e7), (1, 0.01), (300, 1e-5)])
def test_units_only_rescale_the_answer(estimator, x_unit, y_unit):
    (X, y), (X_s, y_s), _, _ = sparse_pair(d_s=25)
    plain = estimator().fit(X, y, source=(X_s, y_s))
    scaled = estimator().fit(X * x_unit, y * y_unit, source=(X_s * x_unit, y_s * y_unit))
    assert_close(scaled.coef_ * x_unit / y_unit, plain.coef_)


@pytest.mark.parametrize("estimator", [CSTL, BayesianCSTL])
def test_standardize_removes_each_columns_unit(estimator):
    (X, y), source, _, _ = sparse_pair()
    units = np.geomspace(1e-3, 1e3, X.shape[1])
    plain, scaled = (estimator(standardize=True).fit(X * u, y, source=source) for u in (1, units))
    assert_close(scaled.coef_ * units, plain.coef_)


@pytest.mark.parametrize("estimator", [AutoTransfer, CSTL, BayesianCSTL, TransGLM])
def test_threads_change_no_number(estimator):
    target, source, _, _ = sparse_pair(d_s=25)
    sources = [source, sparse_pair(1, d_s=25)[1]]
    one, three = (estimator(n_jobs=n).fit(*target, source=sources).coef_ for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("estimator", [CSTL, TargetLasso])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_wide_sparse_design_is_never_made_dense(estimator, family, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((160, 1500)) * (rng.random((160, 1500)) < 0.1)
    X[:, :2], X[:, 2] = rng.random((160, 2)), 3.0
    y = 6 * (X[:, 0] - X[:, 1]) + rng.normal(size=160)
    y = y if family == "gaussian" else 1.0 * (y > 0)
    dense = estimator(family=family).fit(X[:80], y[:80], source=(X[80:], y[80:]))

    def refuse_whole(matrix, original=sparse.csr_array.toarray):
        assert matrix.shape[1] < 1500
        return original(matrix)

    for kind in (sparse.csr_array, sparse.csc_array):
        monkeypatch.setattr(kind, "toarray", refuse_whole)
    X = sparse.csr_array(X)
    model = estimator(family=family).fit(X[:80], y[:80], source=(X[80:], y[80:]))
    np.testing.assert_allclose(model.coef_, dense.coef_, atol=1e-6)


def test_importing_the_library_loads_no_framework():
    heavy = "{'ray', 'hydra', 'matplotlib', 'sims'}"
    code = f"import sys; from cstl import *; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_refit_on_an_array_forgets_the_names_and_still_checks_new_rows(data):
    X, y, _ = data
    model = TargetLasso().fit(pd.DataFrame(X).add_prefix("c"), y).fit(X[:, :-1], y)
    assert model.n_features_in_ == X.shape[1] - 1
    assert not hasattr(model, "feature_names_in_")
    with pytest.raises(ValueError, match="features"):
        model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.predict(np.nan * X[:, :-1])


@pytest.mark.parametrize("name", [n for n in cstl.__all__ if hasattr(getattr(cstl, n), "predict")])
def test_a_mistyped_keyword_names_the_nearest_right_one(name):
    with pytest.raises(TypeError, match="Did you mean 'random_state'"):
        getattr(cstl, name)(random_stat=1)
    with pytest.raises(TypeError, match="Did you mean 'decimal'"):
        cstl.read_table("t.csv", decimals=",")
