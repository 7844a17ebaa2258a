"""Several sources, and the forms in which any source may come."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import linalg
from sklearn.model_selection import cross_val_score

from cstl import (
    CSTL,
    AutoTransfer,
    BayesianCSTL,
    PretrainedLasso,
    TargetLasso,
    TransFusion,
    TransGLM,
    TransLasso,
    scad_weights,
    solve,
)
from tests.cstl.problems import cvxpy_solution, objective, sample

COEF = np.r_[2, -1, 1, np.zeros(9)]
transfer = pytest.mark.parametrize(
    "estimator", [AutoTransfer, CSTL, BayesianCSTL, TransLasso, TransGLM]
)
by_label = pytest.mark.parametrize(
    "estimator", [AutoTransfer, TransLasso, TransGLM, TransFusion, PretrainedLasso]
)
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return *sample(rng, 40, COEF), sample(rng, 90, COEF)


def as_one_source(sources):
    """The block-diagonal source whose mean squared error is the sum of the sources'."""
    rows = sum(len(y) for _, y in sources)
    scaled = [(X * np.sqrt(rows / len(y)), y * np.sqrt(rows / len(y))) for X, y in sources]
    return linalg.block_diag(*(X for X, _ in scaled)), np.concatenate([y for _, y in scaled])


@pytest.mark.parametrize("seed", range(12))
def test_cstl_with_several_sources_matches_cvxpy(seed):
    rng = np.random.default_rng(seed)
    coefs = [rng.choice([0, 0, 0, 1, -2.0], rng.integers(2, 25)) for _ in range(2 + seed % 3 + 1)]
    samples = [sample(rng, rng.integers(30, 60), coef, rng.uniform(0.3, 2)) for coef in coefs]
    target, *sources = ((X / np.sqrt(np.mean(X**2, axis=0)), y) for X, y in samples)
    lambda0, lambda1 = rng.choice([0.01, 0.2]), rng.choice([1e-3, 0.02, 0.1])
    first, *others = (TargetLasso(fit_intercept=False).fit(*s).coef_ for s in (target, *sources))
    w, W = scad_weights(first, np.concatenate(others), lambda0, lambda1)
    problem = target, as_one_source(sources), lambda0 * w, lambda1 * W
    best = objective(*problem, *cvxpy_solution(*problem))

    model = CSTL(lambda0, lambda1, fit_intercept=False, noise_variable=False)
    model.fit(*target, source=sources)
    direct = solve(target, sources, lambda0, lambda1, weights=w, pair_weights=W)
    for found in ((model.coef_, np.concatenate(model.source_coef_)), (direct.beta, direct.theta)):
        assert objective(*problem, *found) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("estimator", [AutoTransfer, CSTL, BayesianCSTL])
def test_links_name_the_source(estimator):
    rng = np.random.default_rng(0)
    sources = {
        "north": sample(rng, 300, np.r_[np.zeros(20), 2]),
        "flat": (rng.random((9, 2)), np.ones(9)),
        "south": sample(rng, 150, np.r_[0, 0, 0, -3, np.zeros(5)], noise=0.5),
    }
    target = sample(rng, 120, np.r_[2, -3, np.zeros(60)])
    model = estimator().fit(*target, source=sources)
    links = model.links()[["target", "source_name", "source"]].to_numpy().tolist()
    assert links == [["x0", "north", "x20"], ["x1", "south", "x3"]]
    assert {name: coef.size for name, coef in model.source_coef_.items()} == {
        name: X.shape[1] for name, (X, _) in sources.items()
    }
    assert "south: x3" in {text.get_text() for text in model.plot_links().texts}


@transfer
def test_one_source_gives_the_same_fit_in_every_form(estimator, data):
    X, y, pair = data
    forms = list(pair), [pair], {"a": pair}, lambda: [pair], [part.tolist() for part in pair]
    plain = estimator().fit(X, y, source=pair)
    for form in forms:
        np.testing.assert_array_equal(estimator().fit(X, y, source=form).coef_, plain.coef_)
    alone = estimator().fit(X, y)
    np.testing.assert_array_equal(estimator().fit(X, y, source=[]).coef_, alone.coef_)


@transfer
def test_a_bad_source_is_named(estimator, data):
    X, y, (X_s, y_s) = data
    with pytest.raises(ValueError, match="source 'Ohio''s X has 90 rows"):
        estimator().fit(X, y, source={"Iowa": (X_s, y_s), "Ohio": (X_s, y_s[1:])})
    with pytest.raises(TypeError, match=r"source 1 must be one pair"):
        estimator().fit(X, y, source=[(X_s, y_s), X_s])


def test_each_source_is_detected_by_itself():
    rng, coef = np.random.default_rng(0), np.r_[np.ones(8), np.zeros(92)]
    sources = {"good": sample(rng, 300, coef), "bad": sample(rng, 300, -coef)}
    model = TransGLM().fit(*sample(rng, 90, coef), source=sources)
    assert model.source_kept_ == {"good": True, "bad": False}


def test_translasso_ranks_the_related_source_first():
    rng, coef = np.random.default_rng(0), np.r_[np.ones(8), np.zeros(92)]
    target, good = sample(rng, 90, coef), sample(rng, 400, coef)
    bad = [sample(rng, 400, -2 * coef) for _ in range(2)]
    mixed, alone = (
        np.sum((TransLasso().fit(*target, source=given).coef_ - coef) ** 2)
        for given in ([*bad, good], None)
    )
    assert mixed < alone / 2


def test_a_list_as_long_as_the_target_is_not_sliced_in_silence():
    rng = np.random.default_rng(0)
    target, sources = sample(rng, 9, COEF[:2]), [sample(rng, 20, COEF[:2]) for _ in range(9)]
    with pytest.warns(UserWarning, match="slices such a list"):
        cross_val_score(CSTL(), *target, cv=3, params={"source": sources})
    whole = cross_val_score(CSTL(), *target, cv=3, params={"source": lambda: sources})
    assert whole[0] == CSTL().fit(target[0][3:], target[1][3:], source=sources).score(
        target[0][:3], target[1][:3]
    )


@by_label
@pytest.mark.parametrize(
    "table", [pd.DataFrame, lambda frame: pa.Table.from_pandas(frame.add_prefix("c"))]
)
def test_columns_are_matched_by_any_label(estimator, table, data):
    X, y, (X_s, y_s) = data
    X, X_s = pd.DataFrame(X), pd.DataFrame(X_s)
    ordered, backwards = (
        estimator().fit(table(X), y, source=(table(s), y_s)) for s in (X_s, X_s.iloc[:, ::-1])
    )
    np.testing.assert_allclose(backwards.coef_, ordered.coef_, atol=0.03)


def test_new_rows_are_matched_by_integer_labels(data):
    X, y = pd.DataFrame(data[0]), data[1]
    model = TargetLasso().fit(X, y)
    np.testing.assert_allclose(model.predict(X.iloc[:, ::-1]), model.predict(X))


@pytest.mark.parametrize(
    "column",
    [
        pd.to_datetime([None, *range(89)]),
        pd.to_timedelta([None, *range(89)]),
        pd.array([pd.NA, *range(89)], "Int64"),
        pd.array([pd.NA, *range(89)], object),
    ],
)
def test_missing_values_of_every_kind_are_refused(column, data):
    X, y, (X_s, y_s) = data
    gappy = pd.DataFrame({"a": column})
    for source in ((gappy, y_s), (gappy.assign(b=1.0), y_s), (X_s, gappy["a"])):
        with pytest.raises(ValueError, match=r"source's . contains NaN, NaT or another missing"):
            CSTL().fit(X, y, source=source)
    with pytest.raises(ValueError, match="target's X contains NaN, NaT"):
        CSTL().fit(gappy, y_s)
