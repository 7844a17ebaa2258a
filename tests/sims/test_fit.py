"""`cstl fit` and `setting=table`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sims._fit.comparison import verdict
from tests.cstl.problems import sample
from tests.sims.running import assert_same_numbers, results

FIT = "cstl", "fit", "t.csv", "s.csv", "--response", "y"
NAMES = ["=cmd()", "b", "c", "d"]


@pytest.fixture
def tables(call):
    rng = np.random.default_rng(0)
    (X, y), (X_s, y_s) = sample(rng, 60, [2, -1, 0, 0], 0.05), sample(rng, 99, [0, 0, 2, -1], 0.05)
    target = pd.DataFrame(X * [1, 100, 1, 1] + 7, columns=NAMES).assign(y=y + 30)
    source = pd.DataFrame(X_s, columns=NAMES).assign(y=y_s)
    target.to_csv("t.csv", index=False)
    source.to_csv("s.csv", index=False)
    return target, source


@pytest.mark.parametrize("method", ["bayesian_cstl", "cstl", "lasso", "transglm"])
def test_coefficients_and_predictions_are_in_the_datas_units(call, tables, method):
    target, _ = tables
    target.iloc[:, ::-1].rename(columns=str.upper).to_csv("new.csv")
    call(*FIT, "--method", method, "--predict", "new.csv", "--output", "o", "--folds", 0)
    coef = pd.read_csv("o/coefficients.csv", index_col="feature")["coefficient"]
    assert coef[["'=cmd()", "b"]].tolist() == pytest.approx([2, -0.01], rel=0.1)
    by_hand = coef["(intercept)"] + target[NAMES].to_numpy() @ coef[["'=cmd()", *NAMES[1:]]]
    np.testing.assert_allclose(pd.read_csv("o/predictions.csv")["prediction"], by_hand)


def test_links_are_found_by_name(call, tables):
    output = call(*FIT, "--no-standardize", "--exclude", "B", "--output", "o", "--folds", 2)
    assert pd.read_csv("o/links.csv")[["target", "source"]].values.tolist() == [["'=cmd()", "c"]]
    assert "The source" in output


def test_nothing_is_overwritten_unasked(call, tables):
    Path("links.csv").write_text("mine")
    assert "--overwrite" in call(*FIT, "--output", ".", status=1)
    assert Path("links.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("rivals", "opening"),
    [
        ([1.5, 1.5], "The source helped."),
        ([1.1, 1.5], "The source did not clearly help, though"),
        ([1.1, 0.9], "The source did not clearly help:"),
        ([0.5, 1.5], "The source did not help"),
    ],
)
def test_the_verdict_needs_two_standard_errors(rivals, opening):
    mse = np.array([1, *rivals])
    table = pd.DataFrame({"mse": mse, "excess_over_first": mse - 1, "standard_error": 0.1})
    assert verdict(table).startswith(opening)


def test_one_table_split_by_a_column_equals_two_tables(inline, tables):
    target, source = tables
    source.iloc[:, ::-1].to_parquet("s.parquet")
    pd.concat({"small": target, "large": source}, names=["site", ""]).to_csv("both.csv")
    study = "setting=table", "setting.response=y", "replicates=2", "method=[translasso,cstl]"
    inline(*study, "setting.target=t.csv", "setting.source=s.parquet", "output=a", "report=false")
    split = "setting.path=both.csv", "setting.split_by=site", "setting.target_value=small"
    inline(*study, *split, "output=b", "report=false")
    assert set(results("a")["status"]) == {"ok"}
    assert_same_numbers(results("a"), results("b"))

    target.assign(y=-target["y"]).to_csv("t.csv", index=False)
    again = "setting.target=t.csv", "setting.source=s.parquet", "output=a", "dry_run=true"
    assert "4 fits to compute" in inline(*study, *again)
