"""The column map, and rows that tables share."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.disguises import CHANGES, FACTORS, NAMES, OTHER_NAMES, SHIFTS, Draw
from cstl import AutoTransfer, Tables, TransferClassifier, fit_tables
from cstl._core.data.samples import check_dataset
from cstl._prepare.matching.by_values import learn_map
from cstl._prepare.matching.spelling import likeness

DRAW = Draw(100)


def learnt(target, source):
    found = learn_map(check_dataset(target, "target"), check_dataset(source, "source"))
    return {match.target_column: match for match in found.matches}


def test_other_names_and_units_give_the_fit_of_the_clean_sources():
    clean = AutoTransfer().fit(*DRAW.target, source=DRAW.sources)
    model = AutoTransfer().fit(*DRAW.target, **CHANGES["Other names and units"](DRAW))
    matches = model.matches_.query("source == 1")
    assert matches[["target_column", "source_column"]].T.to_numpy().tolist() == [NAMES, OTHER_NAMES]
    errors = np.abs(matches["scale"] * FACTORS - 1)  # 40 rows may not single out the usual factor
    assert errors.max() < 0.2
    assert errors.quantile(0.9) < 1e-3
    np.testing.assert_allclose(matches["shift"], -np.divide(SHIFTS, FACTORS), rtol=1e-3)
    assert np.std(model.predict(DRAW.test[0]) - clean.predict(DRAW.test[0])) < 0.15  # of noise 1
    exact = AutoTransfer(match="names").fit(*DRAW.target, **CHANGES["Other names"](DRAW))
    assert exact.matches_.empty


def test_columns_are_known_by_their_values_alone_if_the_population_is_the_same():
    (source, _) = CHANGES["Names that say nothing"](DRAW)["source"]
    found = learnt(DRAW.target, source)
    assert [found[name].source_column for name in NAMES[:13]] == [f"V{14 - j}" for j in range(13)]


@pytest.mark.parametrize(("codes", "shift"), [((0, 1), 1), ((1, 2), 2)])
def test_a_reversed_code_is_found_by_the_response(codes, shift):
    effects = np.r_[DRAW.effects[:-1] / 2, 1.5]
    target, (X, y) = DRAW.sample(40, effects), DRAW.sample(200, effects)
    match = learnt(target, (X.assign(female=codes[1] - X["female"]), y))["female"]
    assert (match.scale, match.shift) == (-1, shift)


def test_children_are_no_adults_in_other_units():
    rng = np.random.default_rng(0)

    def people(n, means, spreads):
        X = pd.DataFrame(
            rng.normal(means, spreads, (n, 4)), columns=["age", "weight", "height", "pulse"]
        )
        return X, X @ [0.1, 0.1, 0.05, 0.1] + rng.normal(size=n)

    children, adults = (
        people(40, [10, 34, 138, 90], [2.5, 7, 12, 12]),
        people(300, [45, 75, 170, 72], [12, 14, 9, 10]),
    )
    assert [match.scale for match in learnt(children, adults).values()] == [1] * 4


def test_the_same_name_is_no_proof():
    (X, y), (X_s, y_s) = DRAW.target, DRAW.sources[0]
    source = X_s.assign(ht=np.arange(200) % 9 == 0), y_s
    assert learnt((X.rename(columns={"height": "ht"}), y), source)["ht"].source_column == "height"


@pytest.mark.parametrize(
    "pair",
    [
        ("motherEduc", "mom_education"),
        ("Weight (kg)", "wt_lbs"),
        ("n_kids", "NumChildren"),
        ("Größe", "große"),
    ],
)
def test_spelling(pair):
    alike = likeness((pair[0], "rainfall"), (pair[1], "salary"))
    assert alike.greater[0, 0] > 0.75 > 0.3 > alike.greater[[0, 1, 1], [1, 0, 1]].max()


def test_a_wide_table_is_matched_by_its_words():
    X, y = np.random.default_rng(0).random((9, 2000)), np.arange(9.0)
    ours, theirs = (
        pd.DataFrame(X, columns=[f"{stem}{j}" for j in range(2000)]) for stem in ("gene_", "GENE.")
    )
    found = learnt((ours, y), (theirs, y))
    assert [match.source_column for match in found.values()] == list(theirs)


def test_told_matches_are_certain_and_checked():
    sources = dict(zip("ab", CHANGES["Other names"](DRAW)["source"], strict=True))
    match = {"a": {"age": "sbp"}, "weight": None}
    found = (
        TransferClassifier(match=match)
        .fit(DRAW.target[0], DRAW.target[1] > 10, {k: (X, y > 10) for k, (X, y) in sources.items()})
        .matches_
    )
    ages = found.query("target_column == 'age'")
    assert ages["source_column"].tolist() == ["sbp", "AgeAtVisit"]
    assert ages["probability"].iloc[0] == 1
    assert "weight" not in set(found["target_column"])
    for match, hint in (
        ({"agee": "sbp"}, "'age'"),
        ({"age": "spb"}, "'sbp'"),
        ({"c": {"age": "sbp"}}, "a, b"),
    ):
        with pytest.raises(ValueError, match=hint):
            AutoTransfer(match=match).fit(*DRAW.target, source=sources)


def survey(seed, n):
    rng = np.random.default_rng(seed)
    job, is_female, smokes = rng.integers(0, 3, n), rng.random(n) < 0.5, rng.random(n) < 0.3
    y = np.array([0, 3, -3])[job] + 6 * is_female + 2 * smokes + rng.normal(0, 1, n)
    jobs = np.array(["clerical", "professional", "service"])[job]
    return pd.DataFrame(
        {
            "occupation": jobs,
            "sex": np.where(is_female, "Female", "Male"),
            "smoker": np.where(smokes, "yes", "no"),
            "y": y,
        }
    )


def recoded(table):
    indicators = {
        f"{job[:4]}occ": 1 * (table["occupation"] == job) for job in ("clerical", "professional")
    }
    smoker = table["smoker"].map({"yes": 1, "no": 2})
    return table.drop(columns="occupation").assign(
        sex=table["sex"].str[0], smoker=smoker, **indicators
    )


@pytest.mark.parametrize("is_reversed", [False, True])
def test_levels_match_other_spellings_codes_and_indicators(is_reversed):
    target, source = survey(0, 16), survey(1, 400)
    tables = (recoded(target), source) if is_reversed else (target, recoded(source))
    fit, clean = (fit_tables(*pair, response="y", folds=0) for pair in (tables, (target, source)))
    assert len(fit.matches) == 4
    assert not fit.unmatched["source 1"]
    assert len(fit.coefficients) == 5
    np.testing.assert_allclose(
        fit.predict(tables[0])["prediction"], clean.predict(target)["prediction"], atol=0.5
    )


def test_variable_labels_match_columns_whose_names_do_not(tmp_path):
    labels = {"q1": "Years of schooling", "q2": "Hours of exercise"}
    rng = np.random.default_rng(0)
    target, source = (pd.DataFrame(rng.normal(size=(n, 3))) for n in (30, 99))
    source.set_axis(["q2", "q1", "y"], axis=1).to_stata(
        tmp_path / "s.dta", variable_labels=labels, write_index=False
    )
    fit = fit_tables(
        target.set_axis(["education", "exercise", "y"], axis=1),
        tmp_path / "s.dta",
        response="y",
        folds=0,
    )
    assert fit.matches["source_column"].tolist() == ["q1", "q2"]


def test_the_map_is_shown_and_can_be_edited(call):
    survey(0, 30).rename(columns={"smoker": "=smoker"}).to_csv("t.csv", index=False)
    recoded(survey(1, 200)).to_csv("s.csv", index=False)
    fit = "cstl", "fit", "t.csv", "s.csv", "--response", "y", "--folds", 0
    assert "Female=F; Male=M" in call(*fit, "--output", "a")
    assert "Female=F; Male=M" in Path("a/report.html").read_text("utf-8")
    matches = pd.read_csv("a/matches.csv", index_col="target_column")
    assert matches.loc["'=smoker", ["scale", "shift"]].tolist() == [-1, 2]
    matches.loc["sex", "levels"], matches.loc["occupation", "source_column"] = (
        "Female=M; Male=F",
        "",
    )
    matches.to_csv("edited.csv", sep=";", decimal=",")
    output = call(*fit, "--match", "edited.csv")
    assert all(
        text in output for text in ("Female=M", "× -1 + 2", "Without a match in s.csv: occupation")
    )
    assert "match in s.csv: sex" in call(*fit, "--match", "s.csv:sex=")
    assert "Did you mean 'profocc'" in call(*fit, "--match", "occupation=profoc", status=1)
    assert "--method auto" in call(*fit, "--match", "sex=sex", "--method", "cstl", status=1)


def test_strangers_share_no_rows():
    for rng in np.random.default_rng(0).spawn(20):
        tables = [
            pd.DataFrame(
                {
                    "married": rng.integers(0, 2, n),
                    "years": years,
                    "squared": years**2,
                    own: rng.random(n),
                    "y": rng.integers(1, 40, n),
                }
            )
            for n, own in ((40, "a"), (500, "b"))
            for years in [rng.integers(0, 40, n)]
        ]
        assert not Tables(*tables, response="y").shares_rows


@pytest.mark.parametrize("copies", [1, 15])
def test_copies_are_caught_under_other_names_and_among_other_columns(copies):
    target, source = (X.assign(y=y) for X, y in (DRAW.target, DRAW.sources[0]))
    source = (
        pd.concat([source, target[:copies]]).set_axis([*OTHER_NAMES, "y"], axis=1).iloc[:, :2:-1]
    )
    with warnings.catch_warnings(action="ignore"):
        assert f"shares {copies} row" in Tables(target, source, response="y").warnings[0]


@pytest.mark.parametrize("values", [[1], [1, 3], [2, 2, 1]])
def test_a_few_small_values_among_zeros_show_no_other_unit(values):
    rng = np.random.default_rng(0)

    def table(months):
        X = pd.DataFrame({"age": rng.normal(40, 9, len(months)), "months": months})
        return X.assign(squared=X["months"] ** 2), rng.normal(size=len(months))

    target = table(np.r_[values, np.zeros(60 - len(values))])
    found = learnt(target, table(rng.integers(1, 13, 300) * (rng.random(300) < 0.12)))
    assert (found["months"].scale, found["squared"].scale) == (1, 1)
