"""The manual's examples, run as they are written."""

import doctest
import os
import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from sklearn.linear_model import TweedieRegressor

import cstl
import sims
from benchmarks.__main__ import GROUPS
from tests.marks import slow
from tests.sims.running import ROOT, results

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def run_python(page, names=None):
    exec("".join(blocks(page, "python")), names := {} if names is None else names)
    return names


@pytest.fixture
def follow(call, inline):
    def follow(page, *overrides):
        if not Path("docs").exists():
            Path("docs").symlink_to(DOCS)
        for program, *arguments in commands(page):
            if program == "python":
                runpy.run_path(*arguments)
            elif "experiment=paper" in arguments:
                continue  # it is planned below, and run whole by the benchmarks
            elif program == "cstl-sim":
                inline(*arguments, *overrides)
            else:
                call(program, *arguments)

    return follow


def test_the_tutorial(follow):
    follow("tables.md")
    first, corrected = (pd.read_csv(f"{name}/matches.csv") for name in ("wages", "corrected"))
    shown = re.findall(
        r"^(\w+\.csv) +(\w+) +(\w+) .* (\d+)%$", (DOCS / "tables.md").read_text("utf-8"), re.M
    )
    chances = first.set_index(["source", "target_column", "source_column"])["probability"]
    assert len(shown) == 4
    for *pair, per_cent in shown:
        assert 100 * chances[tuple(pair)] == pytest.approx(int(per_cent), abs=1)
    assert (
        corrected.query("source == 'beauty.csv' and target_column == 'occupation'")["source_column"]
        .isna()
        .all()
    )
    assert "The sources did not clearly help" in Path("corrected/report.html").read_text("utf-8")
    assert len(pd.read_csv("predictions.csv")) == 3
    assert results("outputs/table")["mse"].count() == 30
    names = {}
    exec("".join(blocks("tables.md", "python")), names)
    assert names["load"]("from_python").verdict == names["result"].verdict
    follow("models.md")
    exec("".join(blocks("models.md", "python")), names)
    expected = names["model"].predict("new_people.csv")["prediction"].tolist()
    assert pd.read_csv("wages.csv")["prediction"].tolist() == pytest.approx(expected, rel=1e-5)
    follow("schema.md")
    assert "education=12" in pd.read_csv("edited/coefficients.csv")["feature"].tolist()
    assert blocks("schema.md", "json") == [(DOCS / "examples/schema.json").read_text("utf-8")]


def test_the_survival_tutorial_and_a_published_model(follow):
    follow("survival.md")
    page, found = (DOCS / "survival.md").read_text("utf-8"), pd.read_csv("breast/coefficients.csv")
    heading, *rows = map(
        str.split, re.search(r"```\n(feature.*?)\n```", page, re.S)[1].splitlines()
    )
    found = found.set_index("feature")[heading[1:]]
    for name, *numbers in rows:
        assert found.loc[name].tolist() == pytest.approx(list(map(float, numbers)), abs=0.05)
    assert "The source did not clearly help" in Path("breast/report.html").read_text("utf-8")
    assert pd.read_csv("breast/comparison.csv")["concordance"].between(0.69, 0.72).all()
    names, risks = run_python("survival.md"), pd.read_csv("risks.csv")
    survival = names["curves"].loc[:, :5].iloc[:, -1]
    assert (1 - survival).tolist() == pytest.approx(risks["risk_at_5"].tolist(), abs=0.01)

    follow("sites.md")
    from_model = pd.read_csv("borrowed/coefficients.csv", index_col="feature")
    assert from_model["coefficient"]["log_nodes"] == pytest.approx(
        found["coefficient"]["log_nodes"], abs=0.1
    )
    assert run_python("sites.md")["fit"].sources["matched"].tolist() == [7]

    follow("effects.md")
    table = (DOCS / "examples/published.csv").read_text("utf-8")
    assert table in (DOCS / "effects.md").read_text("utf-8")
    assert "log_nodes 0.5878" in Path("from_paper/report.html").read_text("utf-8")  # log 1.8


def test_the_papers_tutorial(follow):
    follow("paper.md", "report=false")
    errors = run_python("paper.md")["errors"]
    assert errors["lasso"].nunique() == 1
    assert (errors["transglm"] < errors["lasso"]).tolist() == [True, False]
    assert (errors["cstl"] < errors[["lasso", "transglm"]].min(axis=1)).all()


def test_the_guide_adds_a_family_and_an_estimator():
    with mock.patch.dict("cstl._core.families.registry.FAMILIES"):
        names = run_python("adding.md")
        X, y = names["X"], names["y"]
        peer = TweedieRegressor(power=3, link="log", alpha=0, tol=1e-8).fit(X, y)
        others = (own(family="inverse_gaussian") for own in (cstl.CSTL, cstl.AutoTransfer))
        for model in names["fitted"], *(own.fit(X, y) for own in others):
            assert model.coef_ == pytest.approx(peer.coef_, abs=0.04)
    assert names["model"].coef_ == pytest.approx(cstl.TargetLasso().fit(X, y).coef_)


def test_a_users_own_setting_and_methods(follow):
    follow("extending.md", "report=false")
    sse = results("outputs/scaled_source").groupby(["method", "scale"])["sse"].mean()
    assert sse["towards_source", 1.0] < sse["elastic_net", 1.0] == sse["elastic_net", 2.0]
    assert sse["towards_source", 2.0] > sse["towards_source", 1.0]


# Bias, empirical SE, model SE and coverage, from the 1,600 estimates of Morris and others.
PUBLISHED = {
    (1, "exponential"): (-0.003, 0.209, 0.208, 0.954),
    (1, "weibull"): (-0.003, 0.209, 0.208, 0.954),
    (1, "cox"): (-0.002, 0.209, 0.208, 0.954),
    (1.5, "exponential"): (0.049, 0.138, 0.154, 0.960),
    (1.5, "weibull"): (0.005, 0.152, 0.154, 0.956),
    (1.5, "cox"): (0.006, 0.151, 0.154, 0.958),
}


@pytest.mark.parametrize("replicates", [100, *slow(1600)])
def test_the_survival_study_agrees_with_its_authors(inline, replicates):
    keys = "experiment=survival", f"replicates={replicates}", "report=false"
    inline("--config-dir", DOCS / "examples", *keys)
    for _, row in sims.load("outputs/survival").performance(coefficient=0).iterrows():
        measures = "bias", "empirical_se", "model_se", "coverage"
        for name, theirs in zip(measures, PUBLISHED[row["gamma"], row["method"]], strict=True):
            error = row[f"{name}_mcse"] * (1 + replicates / 1600) ** 0.5
            assert abs(row[name] - theirs) < 3 * error + 0.0005  # theirs are rounded


def quoted(page):
    """The sentences that a page quotes from reports."""
    quotes = re.findall(r"(?:^> .*\n)+", (DOCS / page).read_text("utf-8"), re.M)
    return [" ".join(quote.replace("> ", "").split()) for quote in quotes]


def test_the_first_study(call):
    new, command = map(shlex.split, blocks("simulations.md", "sh")[0].splitlines())
    call(*new)
    call(*command, "executor=inline", "report=false")
    assert sims.load("outputs/my_study").findings().startswith(quoted("simulations.md")[0])
    exec("".join(blocks("simulations.md", "python")), names := {})
    size, power, *_ = names["study"].findings().split(". ")
    assert re.match(
        r"The size exceeds .* for Student \(.* where spread is 3\), which is liberal", size
    )
    assert power.endswith("this leaves out Student, which misses the nominal size")


@pytest.mark.slow
def test_the_tutorial_of_solve(call):
    names = run_python("solving.md")
    assert names["sizes"].findings().startswith(quoted("solving.md")[0])
    exact = (2 / 20 * 1.7 / 0.3) ** 0.5
    assert names["crossover"].solutions["value"].item() == pytest.approx(exact, abs=0.1)


@pytest.mark.slow
def test_doubly_robust_estimators_break_down_when_both_models_are_wrong(inline):
    keys = "experiment=missing_data", "replicates=100", "report=false"
    inline("--config-dir", DOCS / "examples", *keys)
    exec("".join(blocks("publishing.md", "python")), names := {})
    first = names["study"].findings().partition(" (")[0]
    assert re.fullmatch("The RMSE of Doubly robust is .* times that of OLS where .*", first)
    assert "outcome model is wrong and propensity model is wrong" in first
    assert r"\label{tab:errors}" in Path("errors.tex").read_text()


def test_knockoffs_control_the_fdr_with_a_shared_step(inline):
    keys = "experiment=knockoffs", "n_t=300", "settings.signals.features=60", "replicates=30"
    inline("--config-dir", DOCS / "examples", *keys, "report=false")
    assert "No excess of the FDR over 0.2 is shown" in sims.load("outputs/knockoffs").findings()


@pytest.mark.slow
def test_the_reports_open_as_the_manual_says(inline):
    for name, quote in zip(
        ("variances", "missing_data", "knockoffs"), quoted("publishing.md"), strict=True
    ):
        inline("--config-dir", DOCS / "examples", f"experiment={name}")
        assert quote in Path("outputs", name, "report.html").read_text("utf-8")
        code = [DOCS / f"examples/{name}.py", DOCS / f"examples/experiment/{name}.yaml"]
        assert sum(len(path.read_text("utf-8").splitlines()) for path in code) < 100


def test_the_sparsity_study_finds_what_its_authors_did(inline):
    keys = "experiment=sparsity", "replicates=8", "settings.low.snr=[0.14,6]"
    inline("--config-dir", DOCS / "examples", *keys)
    means = results("outputs/sparsity").pivot_table(["rte", "nonzeros"], "snr", "method")
    assert means["rte"].idxmax(axis=1).tolist() == ["stepwise", "lasso"]
    assert means["nonzeros"].idxmax(axis=1).tolist() == ["lasso", "lasso"]
    assert b"/Type /Page" in Path("outputs/sparsity/figures/low_figure2.pdf").read_bytes()


def test_the_librarys_examples():
    names = {}
    exec("".join(blocks("library.md", "python")), names)
    links = names["model"].links()[["target", "source"]].to_numpy().tolist()
    assert ["x0", "x7"] in links


def test_the_examples_of_other_pages(call):
    names = {}
    exec("".join(blocks("library.md", "python")[:1] + blocks("families.md", "python")), names)
    assert names["probability"].shape == (60, 2)
    exec("".join(blocks("studies.md", "python")), names)
    assert set(names["study"].summary["method"]) == {"lasso", "cstl", "ridge"}


def test_the_gallery_draws_its_figures(call):
    exec("".join(blocks("gallery.md", "python")), names := {})
    pairs = names["model"].links()[["target", "source"]].to_numpy().tolist()
    assert pairs == [["x0", "x30"], ["x1", "x7"], ["x2", "x19"]]
    drawn = sorted(path.name for path in Path().glob("*.png"))
    for name in drawn if os.environ.get("CSTL_REDRAW") else ():
        shutil.copy(name, DOCS / "gallery")
    assert drawn == sorted(path.name for path in DOCS.glob("gallery/*"))


def test_the_readmes_study(call):
    exec(blocks("../README.md", "python")[0], names := {})
    errors = names["study"].performance().pivot_table("rmse", "df", "method")
    assert errors.idxmin(axis=1)[[3, 30]].tolist() == ["Median", "Mean"]


def test_the_readmes_example():
    exec(blocks("library.md", "python")[0].partition("auto =")[0], names := {})
    X_s, y_s = names["X_s"], names["y_s"]
    names |= {"X_1": X_s[:150], "y_1": y_s[:150], "X_2": X_s[150:], "y_2": y_s[150:]}
    exec(blocks("../README.md", "python")[1], names := names | {"X_new": names["X"][:2]})
    assert names["model"].coef_[:2].round().tolist() == [2, -1]


@pytest.mark.parametrize("name", [n for n in cstl.__all__ if hasattr(getattr(cstl, n), "predict")])
def test_each_estimators_docstring_has_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(getattr(cstl, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("package", [cstl, sims], ids=["cstl", "sims"])
def test_the_reference_has_every_public_name(package):
    listed = (DOCS / f"reference/{package.__name__}.md").read_text("utf-8").split()
    assert {f"{package.__name__}.{name}" for name in package.__all__} <= set(listed)


PLANNED = "paper", "studies", "auto", "bayesian", "families", "reproduction", "results", "rivals"
LONG_STUDIES = {
    " ".join(command)
    for page in PLANNED
    for command in commands(f"{page}.md")
    if command[0] == "cstl-sim"
}


def test_no_page_has_code_that_no_test_runs():
    """tests/hosts runs the commands of cluster.md, and test_installed.py those that install."""
    tested = set(re.findall(r'"(\w+)\.md"', Path(__file__).read_text("utf-8")))
    for page in DOCS.glob("*.md"):
        if blocks(page.name, "python"):
            assert page.stem in tested
        if any(command[0].startswith("cstl") for command in commands(page.name)):
            assert page.stem in {*tested, *PLANNED, "cluster"}
        named = re.findall(r"-m benchmarks ([a-z_ ]+)", page.read_text("utf-8"))
        assert set(" ".join(named).split()) <= GROUPS.keys()


@pytest.mark.parametrize("command", sorted(LONG_STUDIES))
def test_the_commands_of_long_studies_make_a_plan(inline, request, command):
    Path("docs").symlink_to(DOCS)
    arguments = [word for word in command.split()[1:] if not word.startswith("setting.path=")]
    if re.search("crime|paper", command):
        arguments.append(f"setting.path={request.getfixturevalue('crime_file')}")
    assert re.search(r"\d fits", inline(*arguments, "dry_run=true"))
