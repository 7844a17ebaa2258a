"""A model that is saved, opened and used without its data."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import cstl
from cstl._analysis.saving.archive import read_archive, write_archive
from cstl._io import layout
from tests.cstl.methods.test_auto_on_hard_data import COLUMNS, bent

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("call")]
RELEASED = Path(__file__).parent / "model_format_1"
FORMAT_2 = Path(__file__).parent / "models_format_2"


def table(seed, n, family="gaussian"):
    X, y, _ = bent(np.random.default_rng(seed), n, family)
    return X.assign(y=y, ward=np.resize(["a", "b", "None"], n), years=1.0)


def fitted(family="gaussian", **options):
    options |= {"exposure": "years"} if family == "poisson" else {}
    tables = table(0, 50, family), table(1, 300, family)
    return cstl.fit_tables(*tables, response="y", family=family, folds=0, **options)


@pytest.mark.parametrize(
    ("family", "options"),
    [(f, {"nonlinear": n}) for f in ("gaussian", "binomial", "poisson") for n in (False, True)]
    + [("gaussian", {"method": "bayesian_cstl"}), ("binomial", {"method": "cstl"})],
)
def test_a_saved_model_predicts_as_its_estimator_does(family, options):
    fit, new = fitted(family, **options), table(2, 20).drop(columns="y")
    assert bool(getattr(fit.estimator, "nonlinear_share_", 0)) == options.get("nonlinear", False)
    fit.save("out")
    model = cstl.load("out")
    pd.testing.assert_frame_equal(model.predict(new), fit.predict(new), check_exact=True)
    pd.testing.assert_frame_equal(model.coefficients, fit.coefficients, check_dtype=False)
    coded = {f"ward={level}": 1.0 * (new["ward"] == level) for level in ("b", "None")}
    X, found = new[COLUMNS].assign(**coded), model.predict(new).filter(["prediction", "std"])
    expected = fit.estimator.predict(X, **{"return_std": True} if "std" in found else {})
    np.testing.assert_allclose(found.T, np.atleast_2d(expected), rtol=1e-12, atol=1e-12)


def test_a_model_of_the_first_format_still_opens_in_a_new_process():
    command = "from cstl._cli import main; main()", "predict", RELEASED, RELEASED / "new.csv"
    Path("found.csv").write_bytes(subprocess.check_output([sys.executable, "-c", *command]))
    expected = pd.read_csv(RELEASED / "predictions.csv")
    pd.testing.assert_frame_equal(pd.read_csv("found.csv")[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize("path", sorted(FORMAT_2.glob("*.cstl")), ids=lambda path: path.stem)
def test_a_model_of_the_second_format_predicts_as_it_did(path):
    expected = pd.read_csv(
        path.with_suffix(".csv"), index_col="line", dtype={"predicted_class": str}
    )
    found = cstl.load(path).predict(FORMAT_2 / "new.csv")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12, check_dtype=False)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_predicts_in_parts_and_writes_all_or_nothing(call, monkeypatch, suffix):
    fit, new = fitted(), table(2, 100)
    fit.save("out")
    new.loc[[3, 90], "age"] = np.nan
    getattr(new, f"to_{suffix}")(path := f"new.{suffix}", index=False)
    monkeypatch.setattr(layout, "_BLOCK_CELLS", 70)
    monkeypatch.setattr("cstl._io.typed._CELLS_AT_ONCE", 70)
    assert "median: age (2)" in call("cstl", "predict", "out", path, "--output", "p.csv")
    np.testing.assert_allclose(pd.read_csv("p.csv").iloc[:, 1:], fit.predict(new), rtol=1e-12)
    before = Path("p.csv").read_bytes()
    new.astype({"dose": object}).replace(new["dose"][95], "?x").to_csv("bad.csv", index=False)
    new.drop(columns="dose").to_csv("short.csv", index=False)
    for rows, output, cause in (
        ("bad.csv", "p.csv", "line 97, column 'dose'"),
        ("short.csv", "p.csv", "lacks the target's column dose"),
        (path, path, "is an input"),
    ):
        assert cause in call(
            "cstl", "predict", "out", rows, "--output", output, "--overwrite", status=1
        )
    assert "--overwrite" in call("cstl", "predict", "out", path, "--output", "p.csv", status=1)
    assert Path("p.csv").read_bytes() == before


def test_a_file_that_is_cut_edited_newer_or_unsound_is_refused():
    whole = RELEASED / "model.cstl"

    def changed(**parts):
        with zipfile.ZipFile(whole) as old, zipfile.ZipFile("m", "w") as new:
            head = json.dumps(json.loads(old.read("model.json")) | parts)
            for name in old.namelist():
                new.writestr(name, head if name == "model.json" else old.read(name))

    def with_a_loop():
        content = read_archive(whole)
        content["terms"][0]["function"]["boosted"][3][:] = 0
        write_archive(Path("m"), content)

    for spoil, cause in (
        (lambda: None, "no saved model at"),
        (lambda: Path("m").write_bytes(whole.read_bytes()[:-40]), "cut short"),
        (lambda: changed(intercept=7), "was edited"),
        (lambda: changed(format=99), "newer cstl"),
        (with_a_loop, "trees are not trees"),
    ):
        spoil()
        with pytest.raises(ValueError, match=cause):
            cstl.load("m")


def test_a_source_that_cannot_be_stored_is_named_and_the_rest_is_written():
    source = table(1, 300)
    curve = make_pipeline(PolynomialFeatures(), LinearRegression()).fit(
        source[COLUMNS], source["y"]
    )
    fit = cstl.fit_tables(table(0, 50), {"curve": curve}, response="y", nonlinear=True, folds=0)
    fitted().save("out")
    with pytest.warns(UserWarning, match="not saved, as the source curve"):
        fit.save("out", overwrite=True)
    assert "(intercept)" in pd.read_csv("out/coefficients.csv")["feature"].tolist()
    assert not Path("out/model.cstl").exists()


def test_a_linear_models_file_holds_no_row():
    fitted().save("out")
    with zipfile.ZipFile("out/model.cstl") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    for own in table(0, 50), table(1, 300):
        cells = own[[*COLUMNS, "y"]].map(
            lambda v: np.float64(v).tobytes() in content or repr(v).encode() in content
        )
        assert cells.to_numpy().sum() <= 2 * len(COLUMNS)  # the ends of the ranges
