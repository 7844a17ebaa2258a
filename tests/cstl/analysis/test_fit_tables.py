"""`cstl fit` and `fit_tables`."""

import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.model_selection import KFold

from cstl import Tables, fit_tables
from cstl._analysis.validation.comparison import judge
from cstl._analysis.validation.folds import folds_of
from cstl._core.likelihoods.likelihood import PLAIN

FIT = "cstl", "fit", "t.csv", "s.csv", "--response", "y"
NAMES = ["=cmd()", "b", "c", "d"]


@pytest.mark.parametrize("method", ["auto", "bayesian_cstl", "cstl", "lasso", "transglm"])
def test_coefficients_and_predictions_are_in_the_datas_units(call, tables, method):
    target, _ = tables
    target.iloc[:, ::-1].rename(columns=str.upper).to_csv("new.csv")
    call(*FIT, "--method", method, "--predict", "new.csv", "--output", "o", "--folds", 0)
    coef = pd.read_csv("o/coefficients.csv", index_col="feature")["coefficient"]
    assert coef[["'=cmd()", "b"]].tolist() == pytest.approx([2, -0.01], rel=0.1)
    by_hand = coef["(intercept)"] + target[NAMES].to_numpy() @ coef[["'=cmd()", *NAMES[1:]]]
    np.testing.assert_allclose(pd.read_csv("o/predictions.csv")["prediction"], by_hand)


def test_links_are_found_by_name(call, tables):
    output = call(
        *FIT,
        "--method=bayesian_cstl",
        "--no-standardize",
        "--exclude",
        "B",
        "--output",
        "o",
        "--folds",
        2,
    )
    assert pd.read_csv("o/links.csv")[["target", "source"]].values.tolist() == [["'=cmd()", "c"]]
    assert "The source" in output


def test_nothing_is_overwritten_unasked(call, tables):
    Path("links.csv").write_text("mine")
    assert "--overwrite" in call(*FIT, "--output", ".", status=1)
    assert Path("links.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("rivals", "opening"),
    [
        ([1.5, 1.5], "The source helped:"),
        ([1.1, 1.5], "The source did not clearly help, though"),
        ([1.1, 0.9], "The source did not clearly help, as"),
        ([0.5, 1.5], "The source did not help"),
    ],
)
def test_the_verdict_needs_a_gain_that_chance_cannot_explain(rivals, opening):
    ratio = 1 / np.array([1, *rivals])
    table = pd.DataFrame(
        {"ratio": ratio, "ratio_lower_95": ratio / 1.2, "ratio_upper_95": ratio * 1.2}
    ).assign(p_value=norm.cdf(1.96 * np.log(ratio) / np.log(1.2)))
    assert judge(table, "The source").text.startswith(opening)


def field(seed, n, noise=0.3):
    rng = np.random.default_rng(seed)
    days = rng.integers(0, 100, n)
    table = pd.DataFrame(
        {
            "plot": [f"p{seed}-{i}" for i in range(n)],
            "a": rng.normal(10, 2, n),
            "soil": rng.choice(["clay", "loam", "sand"], n),
            "fed": rng.choice(["yes", "no"], n),
            "sown": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
        }
    )
    effects = table["soil"].map({"clay": 0, "loam": 4, "sand": -3}) + 2 * (table["fed"] == "yes")
    return table.assign(y=2 * table["a"] + effects + 0.1 * days + rng.normal(0, noise, n))


@pytest.mark.parametrize("method", ["auto", "transglm"])
def test_categories_answers_and_dates_are_coded_alike_everywhere(method):
    source = field(1, 200)
    source = source.assign(soil=" " + source["soil"].str.upper(), fed=source["fed"] == "yes")
    source["sown"] = source["sown"].dt.strftime("%d/%m/%Y")
    source = source.rename(columns={"soil": "Soil "})
    fit = fit_tables(field(0, 40), source, response="y", method=method, folds=0)
    coef = fit.coefficients.set_index("feature")["coefficient"].drop("(intercept)").to_dict()
    truth = {"a": 2, "soil=LOAM": 4, "soil=SAND": -3, "fed": 2, "sown": 0.1}
    assert coef == pytest.approx(truth, rel=0.15)

    new = field(2, 6, noise=0).set_axis(list("uvwxyz"))
    raw = new.assign(
        soil=new["soil"].str.title(), fed=new["fed"].str[0], sown=new["sown"].astype(str)
    )
    predicted = pickle.loads(pickle.dumps(fit)).predict(raw.iloc[:, ::-1])["prediction"]
    assert (predicted - new["y"]).abs().max(skipna=False) < 0.8


def test_an_unseen_level_is_the_average_one_and_is_noted():
    target = field(0, 40)
    fit = fit_tables(target, field(1, 60).drop(columns="soil"), response="y", folds=0)
    row = target[:1]
    with pytest.warns(UserWarning, match="unseen level 'peat'"):
        unseen = fit.predict(row.assign(soil="peat"))["prediction"][0]
    seen = fit.predict(target.assign(**row.drop(columns="soil").iloc[0]))["prediction"]
    assert unseen == pytest.approx(seen.mean())


def test_a_fold_learns_nothing_from_its_held_out_rows():
    target, source = field(0, 30).assign(a=lambda t: t["a"].where(t.index % 5 > 0)), field(1, 60)
    first = fit_tables(target, source, response="y", method="cstl", folds=30).held_out
    rest = fit_tables(target[1:], source, response="y", method="cstl", folds=0)
    with pytest.warns(UserWarning, match="median"):
        assert first.iloc[0, 2] == pytest.approx(rest.predict(target[:1])["prediction"][0])


def test_groups_of_one_table_equal_separate_tables(call):
    groups = {"east": field(1, 50), "home": field(0, 30), "tiny": field(3, 2), "west": field(2, 50)}
    pd.concat(groups, names=["site", ""]).to_csv("all.csv")
    arguments = "--split-by", "SITE", "--target", "Home", "--folds", 2, "--output", "o"
    assert "tiny has 2 usable rows" in call("cstl", "fit", "all.csv", "--response", "y", *arguments)
    sources = {name: groups[name] for name in ("east", "west")}
    apart = fit_tables(groups["home"], sources, response="y", folds=2, n_jobs=1)
    assert apart.sources["source"].tolist() == ["east", "west"]
    for name in ("coefficients", "comparison"):
        pd.testing.assert_frame_equal(pd.read_csv(f"o/{name}.csv"), getattr(apart, name), atol=1e-6)


def test_rows_shared_with_the_target_are_named_and_never_used():
    target, source = field(0, 30), field(1, 60)
    options = {"response": "y", "method": "transglm", "folds": 3}
    with pytest.warns(UserWarning, match="shares 20 rows with the target"):
        leaky = fit_tables(target, pd.concat([source, target[:10], target[:10]]), **options)
    pd.testing.assert_frame_equal(
        leaky.comparison, fit_tables(target, source, **options).comparison
    )
    with pytest.warns(UserWarning, match="shares 30 rows"):
        assert "only the target's rows" in fit_tables(target, target, response="y").verdict


def test_rows_that_repeat_by_chance_are_not_called_shared():
    rng = np.random.default_rng(0)
    target, source = (
        pd.DataFrame(rng.integers(0, 2, (n, 3)), columns=list("aby")) for n in (30, 99)
    )
    assert not Tables(target, source, response="y").shares_rows


def test_a_blank_new_row_is_predicted_and_noted(call, tables):
    Path("new.csv").write_text("=cmd(),b,c,d\n1,1,1,1\n,,,\n2,2,2,2\n")
    assert "the target's median: =cmd() (1), b (1)" in call(
        *FIT, "--predict", "new.csv", "--folds", 0
    )


def test_the_page_opens_with_its_title_and_the_verdict_and_keeps_names_as_text(tmp_path):
    names = {"a": "<script>alert(1)</script>", "y": "<b>y"}
    target, source = (field(k, 30).rename(columns=names) for k in (0, 1))
    fit = fit_tables(target, {"<i>": source}, response="<b>y", folds=2)
    fit.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for html in (page, fit._repr_html_()):
        assert not any(tag in html for tag in ("<script>", "<b>", "<i>", "src=", "href="))
        assert "&lt;script&gt;alert(1)" in html
        assert html.index("<h1>") < html.index(fit.verdict[:15]) < html.index("<h2>")


def test_a_response_of_two_words_is_binary(tmp_path):
    target, source = (
        field(k, n, noise=4).assign(y=lambda t: t["y"] > 27) for k, n in enumerate([60, 300])
    )
    words = target.assign(y=target["y"].map({True: " Yes", False: "no"}))
    fit = fit_tables(words, source, response="y", folds=3, predict=words)
    assert "The event is 'Yes'" in " ".join(fit.notes)
    slope = fit.coefficients.set_index("feature").loc["a"]
    assert slope["odds_ratio"] == pytest.approx(np.exp(slope["coefficient"]))
    assert slope["odds_ratio_lower_95"] > 1
    assert (fit.predictions["predicted_class"] == words["y"].str.strip()).mean() > 0.7
    assert all(word in fit._repr_html_() for word in ("Odds ratios", "calibration"))

    flipped = fit_tables(words, source, response="y", folds=0, event="NO")
    np.testing.assert_allclose(
        flipped.predict(words)["prediction"], 1 - fit.predictions["prediction"], atol=0.1
    )
    with pytest.raises(ValueError, match="classes ill, well, but the target has no, Yes"):
        fit_tables(words, source.assign(y=np.where(source["y"], "well", "ill")), response="y")


@pytest.mark.parametrize("method", ["auto", "transglm"])
def test_counts_with_an_exposure(method):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=200), "years": rng.uniform(1, 50, 200)})
    table["y"] = rng.poisson(table["years"] * 2 ** table["a"])
    options = {"response": "y", "family": "poisson", "exposure": "years", "method": method}
    fit = fit_tables(table[:50], table[50:], folds=2, **options)
    assert fit.coefficients["rate_ratio"][1] == pytest.approx(2, rel=0.07)
    new = pd.DataFrame({"a": [0], "years": [100]})
    assert fit.predict(new)["prediction"][0] == pytest.approx(100, rel=0.1)
    with pytest.raises(ValueError, match=r"row 1, column 'y'.* is negative"):
        fit_tables(table[:50], table[50:].assign(y=-1), **options)


@pytest.mark.parametrize(("n", "count"), [(23, 10), (40, 5)])
def test_the_comparisons_folds_are_scikit_learns(n, count):
    target = SimpleNamespace(n=n, subjects=None, likelihood=PLAIN)
    theirs = KFold(count, shuffle=True, random_state=4).split(np.arange(n))
    for ours, expected in zip(folds_of(target, count, 4), theirs, strict=True):
        assert [rows.tolist() for rows in ours] == [rows.tolist() for rows in expected]


def test_a_file_that_is_open_elsewhere_leaves_the_earlier_fit_whole(call, tables, monkeypatch):
    command = "cstl", "fit", "t.csv", "s.csv", "--response", "y", "--folds", "0", "--output", "fit"
    call(*command)
    before, move = {path: path.read_bytes() for path in Path("fit").iterdir()}, Path.replace

    def as_on_windows(old, new):
        if Path("fit/matches.csv").absolute() in (old.absolute(), new.absolute()):
            raise PermissionError(13, "Permission denied", "fit/matches.csv")
        return move(old, new)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert "open in another program" in call(*command, "--overwrite", "--exclude", "b", status=1)
    assert {path: path.read_bytes() for path in Path("fit").iterdir()} == before


def test_predicting_does_not_wait_for_scikit_learn(call, tables):
    call(*FIT, "--folds", 0, "--output", "o")
    code = "import sys; from cstl._cli import main; main(); print('sklearn' in sys.modules)"
    command = sys.executable, "-c", code, "predict", "o", "t.csv"
    *rows, is_loaded = subprocess.check_output(command, text=True).splitlines()
    assert len(rows) == 1 + len(tables[0]) and is_loaded == "False"
