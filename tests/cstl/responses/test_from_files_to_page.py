"""Every kind of response from files to the page, and published tables as sources."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cstl
from tests.cstl.responses.test_against_references import BETA, sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRADES = np.array(["none", "mild", "bad", "=awful, <b>"])


def table(seed, family, n, beta=BETA):
    X, y = sample(seed, family, n, beta)
    X = pd.DataFrame(X, columns=["age", "dose", "size", "noise", "other"])
    if family == "cox":
        return X.assign(y=y["time"], status=np.where(y["event"], "dead", "alive"))
    return X.assign(y=GRADES[y] if family in ("multinomial", "ordinal") else y)


@pytest.mark.parametrize(
    ("family", "options", "columns", "words"),
    [
        (
            "cox",
            "--event status --times 5",
            "risk_at_5_upper_95",
            "Hazard ratios|Concordance|Kaplan",
        ),
        ("gamma", "--unpenalized dose", "upper_95", "Mean ratios|neither shrunk"),
        ("multinomial", "--nonlinear", "probability_bad", "against none|AUC"),
        ("ordinal", "", "probability_=awful, <b>", "threshold none|Accuracy"),
        ("binomial", "--method cstl", "predicted_class", "Calibration slope|Observed / expected"),
    ],
)
def test_a_family_goes_from_files_to_a_saved_model(call, family, options, columns, words):
    table(0, family, 70).to_csv("t.csv", index=False)
    table(1, family, 300).to_csv("s.csv", index=False)
    order = ["--order", *GRADES] * (family == "ordinal")
    options = f"--response y --family {family} {options} --folds 3 --predict s.csv --output o"
    assert "than the Lasso's" in " ".join(
        call("cstl", "fit", "t.csv", "s.csv", *options.split(), *order).split()
    )
    call("cstl", "predict", "o", "s.csv", "--output", "p.csv")
    again, first = pd.read_csv("p.csv"), pd.read_csv("o/predictions.csv")
    pd.testing.assert_frame_equal(again, first, check_dtype=False)
    assert columns in first
    page = Path("o/report.html").read_text()
    assert all(word in page for word in words.split("|")) and "<b>" not in page
    assert len(pd.read_csv("o/comparison.csv")) == 6
    assert f"cstl fit t.csv s.csv {' '.join(options.split())}" in Path("o/methods.txt").read_text()


def test_a_saved_model_gives_survival_curves_that_follow_kaplan_meier(tmp_path):
    target = table(0, "cox", 400)
    options = {"response": "y", "family": "cox", "event": "status", "folds": 0}
    cstl.fit_tables(target, table(1, "cox", 300), **options).save(tmp_path)
    risks = cstl.load(tmp_path).predict(target, times=[2, 6, 15]).filter(regex=r"at_\d+$")
    censored = stats.CensoredData.right_censored(target["y"], target["status"] == "alive")
    np.testing.assert_allclose(
        risks.mean(), stats.ecdf(censored).cdf.evaluate([2, 6, 15]), atol=0.03
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (["alive", "dead"], [0, 1], {}),
        ([1, 2], [0, 1], {"source_event": 1}),
        (["B", "M"], ["benign", "malignant"], {}),
        (["no", "yes"], ["well", "ill"], {"source_event": "ill"}),
        (["no", "yes"], [1, 0], {"match_classes": {"yes": 0}}),
    ],
)
def test_a_sources_classes_are_paired(ours, theirs, options):
    target, source = table(0, "binomial", 50), table(1, "binomial", 200)
    named = (
        own.assign(y=np.take(k, own["y"].astype(int)))
        for own, k in [(target, ours), (source, theirs)]
    )
    found = cstl.Tables(*named, response="y", family="binomial", **options)
    split = found.split(np.arange(40), np.arange(40, 50), standardize=False)
    np.testing.assert_array_equal(split.sources["source 1"][1], source["y"])
    assert any("so we took" in text for text in found.warnings) == (not options)


def test_a_response_declared_categorical_is_classes():
    target, source = (table(k, "gaussian", 60).assign(y=np.arange(60) % 4 + 1) for k in range(2))
    fit = cstl.fit_tables(target, source, response="y", categorical="y", folds=0)
    assert list(fit.predict(target).filter(like="probability")) == [
        f"probability_{k}" for k in "1234"
    ]


def test_the_comparison_has_the_usual_measures_and_its_own_p_value():
    fit = cstl.fit_tables(
        table(0, "binomial", 80),
        table(1, "binomial", 400),
        response="y",
        family="binomial",
        folds=4,
    )
    y, risks = fit.held_out["observed"], fit.held_out.iloc[:, 2:].to_numpy().T
    for row, risk in zip(fit.comparison.itertuples(), risks, strict=True):
        slope = LogisticRegression(C=1e9, tol=1e-9).fit(np.log(risk / (1 - risk))[:, None], y).coef_
        expected = roc_auc_score(y, risk), slope.item(), y.sum() / risk.sum()
        assert (row.auc, row.calibration_slope, row.observed_to_expected) == pytest.approx(
            expected, 1e-3
        )
    # The delta method makes the log ratio of two mean losses a mean, which the t-test then judges.
    first, second = -2 * np.log(np.where(y, risks, 1 - risks))[:2]
    influence = first / first.mean() - second / second.mean() + np.log(first.mean() / second.mean())
    test = stats.ttest_1samp(influence, -1 / 80, alternative="less")
    assert fit.comparison["p_value"][1] == pytest.approx(test.pvalue)
    assert fit.coefficients["inclusion_probability"].isna().all()


def test_only_a_contradicted_effect_is_flagged():
    target, source = table(0, "gaussian", 100), table(1, "gaussian", 900, BETA * [1, -1, 1, 1, 1])
    found = cstl.fit_tables(target, source, response="y", folds=0).coefficients.set_index("feature")
    assert found.index[found["conflict"]].tolist() == ["dose"]
    alone = np.linalg.lstsq(target.assign(y=1), target["y"])[0][:-1]
    np.testing.assert_allclose(found["target_alone"][target.columns[:-1]], alone, atol=1e-6)


@pytest.mark.parametrize(("method", "unit"), [("transglm", 1), ("auto", 1), ("auto", 1000)])
def test_equal_effects_are_seldom_flagged_however_small_the_noise(method, unit):
    def precise(seed, n, unit=1):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "dose", "size"])
        return X.assign(y=unit * (X @ [2, -1, 1] + rng.normal(0, 0.1, n)))

    options = {"response": "y", "method": method, "folds": 0}
    fits = [
        cstl.fit_tables(precise([draw, 0], 30), precise([draw, 1], 100, unit), **options)
        for draw in range(12)
    ]
    assert sum(fit.coefficients["conflict"].any() for fit in fits) <= stats.binom.isf(
        0.01, 12, 0.05
    )


def test_an_opposite_effect_is_never_taken_for_a_reversed_code_in_silence():
    def trial(seed, n, effect):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame({"age": rng.normal(size=n), "treated": rng.integers(0, 2, n)})
        return rows.assign(y=rows @ [1, effect] + rng.normal(0, 0.3, n))

    said = []
    for draw in range(6):
        tables = trial([draw, 0], 40, 2), trial([draw, 1], 200, -2)
        said += cstl.fit_tables(*tables, response="y", folds=0).warnings
    assert sum("treated" in text and "disagree" in text for text in said) == 6
    assert any("coded the other way round" in text for text in said)


def read(tmp_path, text, **options):
    (path := tmp_path / "paper.csv").write_text(text, encoding="utf-8")
    target = table(0, "binomial", 40).assign(sex=["male", "female"] * 20)
    fit = cstl.fit_tables(
        target, coefficients=path, response="y", family="binomial", **{"folds": 0} | options
    )
    return fit, " ".join(fit.notes)


@pytest.mark.parametrize(
    "text",
    [
        "Variable,Adjusted OR,95% CI\nage,2.0,1.6-2.5\ndose,0.48,0.30 to 0.77",
        "Variable,Crude OR,aOR (95% CI),p\nage,3,2.0 (1.6–2.5)*,<0.001\n"
        "dose,1,0·48 (0·30–0·77),0.002",
        'Term,Hazard ratio [95% CI]\nage,"2.0 [1.6, 2.5]"\ndose,"0.48 [0.30, 0.77]"',
        "Term;HR;Lower;Upper\nage;2,0;1,6;2,5\ndose;0,48;0,30;0,77",
        "term,estimate,conf.low,conf.high\nage,2.0,1.6,2.5\ndose,0.48,0.30,0.77",
        "term,estimate,std.error,statistic\nage,2.0,0.1139,6.09\ndose,0.48,0.2405,-3.05",
        "Predictor,β (95% CI)\nage,0.6931 (0.47 to 0.916)\ndose,−0.734 (−1.204–−0.261)",
        "Predictor,log(OR),SE\nage (per 10 years),6.931,1.139\ndose,-0.734,0.2405",
    ],
)
def test_a_papers_table_is_read_as_it_is_printed(tmp_path, text):
    notes = read(tmp_path, text)[1]
    assert "0.6931 (standard error 0.11), dose -0.734 (standard error 0.24)" in notes


def test_levels_and_an_intercept_are_used(tmp_path):
    text = "Variable,OR (95% CI)\nConstant,0.5\nage,2 (1-4)\nSex,\nFemale,1.00 (ref)\nMale,3 (1-9)"
    fit, notes = read(tmp_path, text, folds=3)
    assert "sex=Male 1.099" in notes
    rows = table(0, "binomial", 40)
    odds = 0.5 * 2 ** rows["age"] * np.tile([3, 1], 20)
    np.testing.assert_allclose(fit.held_out["The source's model as it is"], odds / (1 + odds))


def test_printed_figures_are_numbers_as_any_other_cells_are(tmp_path):
    text = 'term,coefficient,se\nage,"1,234.5",0.5\ndose,2.5x10^-3,1.0'
    notes = read(tmp_path, text)[1]
    assert "age 1234 (standard error 0.5), dose 0.0025 (standard error 1)" in notes
    with pytest.raises(ValueError, match="decimal sign or a thousands separator"):
        read(tmp_path, 'term,coefficient\nage,"1,234"\ndose,"2,500"')


def test_an_unclear_scale_is_refused(tmp_path):
    text = "term,estimate\nage,2.0\ndose,0.48"
    with pytest.raises(ValueError, match="--coefficient-scale"):
        read(tmp_path, text)
    assert "dose -0.734" in read(tmp_path, text, coefficient_scale="ratio")[1]
    assert "dose 0.48" in read(tmp_path, text, coefficient_scale="linear")[1]
    with pytest.raises(ValueError, match=r"line 2.*not per unit"):
        read(tmp_path, "term,OR\nage (per SD),2.0\ndose,0.48")


def test_the_pooled_model_of_a_tall_source_is_scikit_learns_lasso_on_all_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(5, [1, 10, 0.1], (430, 3))
    table = pd.DataFrame(X, columns=list("abc")).assign(y=X @ [1, 0.1, 0] + rng.normal(size=430))
    fit = cstl.fit_tables(table[:30], table[30:], response="y", folds=30, method="cstl")
    penalty = cstl.TargetLasso().fit(X[30:], table["y"][30:]).lambda_
    model = make_pipeline(StandardScaler(), Lasso(penalty, tol=1e-12)).fit(X[1:], table["y"][1:])
    assert fit.held_out["The tables pooled"][0] == pytest.approx(model.predict(X[:1])[0], rel=1e-8)


def test_sources_on_different_levels_do_not_spoil_the_simpler_model():
    rng = np.random.default_rng(0)

    def table(n, level, dose):
        X = pd.DataFrame({"age": rng.normal(size=n), "dose": rng.normal(dose, size=n)})
        return X.assign(y=level + X["age"] + rng.normal(0, 0.1, n))

    fit = cstl.fit_tables(
        table(40, 0, 0), [table(99, 0, 0), table(99, 9, 1)], response="y", folds=4
    )
    errors = fit.comparison.set_index("model")["mse"]
    assert errors["The source's model with a new intercept"] < 0.02
    target = table(40, 0, 0).assign(rare=np.arange(40) == 0)  # which no source has
    fit = cstl.fit_tables(target, table(400, 1, 0), response="y", folds=4)
    assert fit.comparison.set_index("model")["mse"]["The tables pooled"] < 1
