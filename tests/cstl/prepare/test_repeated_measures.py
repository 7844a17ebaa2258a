"""Several rows of one subject."""

import threading

import numpy as np
import pytest
from scipy import linalg

from benchmarks.repeated import visits
from cstl import (
    CSTL,
    AutoTransfer,
    BayesianCSTL,
    TransferClassifier,
    TransGLM,
    TransLasso,
    fit_tables,
)
from cstl._analysis.validation import folds as validation
from cstl._core.data.dataset import Dataset
from cstl._core.data.subjects import Subjects
from cstl._prepare.repeated import independent
from cstl._solvers.lasso.selection import folds_for

COLUMNS = ["m0", "m1", "m2", "m3"]


def test_whitening_is_by_the_root_of_the_correlation_matrix():
    labels = np.array([*"abacbaad"], object)
    matrix = 0.6 * (labels[:, None] == labels) + 0.4 * np.eye(8)
    subjects = Subjects(labels, 0.6)
    np.testing.assert_allclose(
        subjects.whitened(np.eye(8)), linalg.inv(linalg.sqrtm(matrix)), atol=1e-12
    )
    assert subjects.n_effective == pytest.approx(linalg.inv(matrix).sum())


def test_folds_hold_whole_subjects():
    labels = np.random.default_rng(0).integers(9, size=50)
    folds = folds_for(Dataset(np.ones((50, 1)), np.ones(50), subjects=Subjects(labels)), 5, 0)
    assert len(set(zip(labels, folds, strict=True))) == 9
    assert set(folds) == set(range(5))


def test_a_shared_subject_lends_just_its_contrasts():
    table = visits(np.random.default_rng(0), 6, 3)
    X, y = table[COLUMNS].to_numpy(), table["y"].to_numpy()
    data = Dataset(X, y, subjects=Subjects(table["patient"].to_numpy(), 0.75))
    rows = independent(data, data, True, 0)
    within = (table - table.groupby("patient").transform("mean"))[COLUMNS].to_numpy()
    contrasts = rows.X - X.mean(axis=0)
    assert rows.n == 12
    np.testing.assert_allclose(contrasts.T @ contrasts, within.T @ within / 0.25)


@pytest.mark.parametrize("kind", [AutoTransfer, BayesianCSTL])
def test_a_plain_effect_has_the_interval_of_generalised_least_squares(kind):
    table = visits(np.random.default_rng(0), 60, 5)
    X, y = np.c_[np.ones(300), table["m0"]], table["y"] + 2 * table["m0"]
    covariance = np.kron(np.eye(60), np.ones((5, 5))) + 0.16 * np.eye(300)
    variance = linalg.inv(X.T @ linalg.solve(covariance, X))
    slope, error = (variance @ X.T @ linalg.solve(covariance, y))[1], variance[1, 1] ** 0.5
    model = kind().fit(table[["m0"]], y, groups=table["patient"])
    assert model.coef_[0] == pytest.approx(slope, abs=error / 2)
    assert np.ptp(model.credible_interval()) == pytest.approx(3.92 * error, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_intervals_cover_no_effect_only_with_the_groups(family):
    covered = []
    for rng in np.random.default_rng(0).spawn(8):
        table = visits(rng, 14, 16)
        z = table["y"].to_numpy()
        y = {"gaussian": z, "binomial": z > 0, "poisson": rng.poisson(np.exp(1 + z))}[family]
        X, groups = table[COLUMNS], table["patient"]
        fits = (
            AutoTransfer(family=family).fit(
                X[::2], y[::2], (X[1::2], y[1::2], {"groups": theirs}), groups=ours
            )
            for ours, theirs in ((groups[::2], groups[1::2]), (None, None))
        )
        covered.append([np.mean(fit.credible_interval().prod(axis=1) <= 0) for fit in fits])
    grouped, plain = np.mean(covered, axis=0)
    assert grouped >= 0.9
    assert grouped > plain


@pytest.mark.parametrize("kind", [CSTL, TransGLM, TransLasso])
def test_the_other_estimators_take_groups(kind):
    table = visits(np.random.default_rng(0), 40, 4)
    X, y, groups = table[COLUMNS], table["y"] + 2 * table["m0"], table["patient"]
    source = X[60:], y[60:], {"groups": groups[60:]}
    model = kind().fit(X[:62], y[:62], source, groups=groups[:62])
    np.testing.assert_allclose(model.coef_, [2, 0, 0, 0], atol=0.35)


def test_no_fold_of_the_comparison_sees_a_held_out_subject(call, monkeypatch):
    table, seen = visits(np.random.default_rng(0), 8, 6), []
    table["patient"] = table["patient"].map("P{}".format)
    table[::2].to_csv("t.csv", index=False), table[1::2].to_csv("s.csv", index=False)

    without_subjects = validation._without_subjects
    fit_fold, held_out = validation.fit_fold, threading.local()

    def remember(sources, rows):
        held_out.subjects = set(rows.subjects.labels)
        return without_subjects(sources, rows)

    def watched(recipe, target, sources, **options):
        known = {label for data in (target, *sources) for label in data.subjects.labels}
        seen.append(known & held_out.subjects)
        return fit_fold(recipe, target, sources, **options)

    monkeypatch.setattr(validation, "_without_subjects", remember)
    monkeypatch.setattr(validation, "fit_fold", watched)
    options = "--response y --group patient --folds 4 --nonlinear"
    assert "patient=" not in call("cstl", "fit", "t.csv", "s.csv", *options.split())
    assert seen == [set()] * 12
    assert "patient=" in call(
        "cstl", "fit", "t.csv", "s.csv", "--response=y", "--no-group", "--folds=0"
    )


def test_bad_groups_are_refused():
    table = visits(np.random.default_rng(0), 4, 6)
    for groups, cause in ([1, 2], "shape"), ([None] * 24, "missing"), ([1, 2] * 12, "3 subjects"):
        with pytest.raises(ValueError, match=cause):
            TransferClassifier().fit(table[COLUMNS], table["y"] > 0, groups=groups)
    for group, cause in ("patient", "4 values"), ("pateint", "Did you mean"), ("y", "response"):
        with pytest.raises(ValueError, match=cause):
            fit_tables(table[::2], table[1::2], response="y", group=group)
