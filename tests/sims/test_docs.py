"""The manual's examples, run as they are written."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.sims.running import ROOT, results

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def follow(call, inline):
    def follow(page, *overrides):
        Path("docs").symlink_to(DOCS)
        for program, *arguments in map(shlex.split, "".join(blocks(page, "sh")).splitlines()):
            if program == "python":
                runpy.run_path(*arguments)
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


@pytest.mark.parametrize("replicates", [100, pytest.param(1600, marks=pytest.mark.slow)])
def test_the_survival_study_agrees_with_its_authors(inline, replicates):
    command = shlex.split(blocks("publishing.md", "sh")[0].splitlines()[0])
    Path("docs").symlink_to(DOCS)
    inline(*command[1:], f"replicates={replicates}", "report=false")
    exec("".join(blocks("publishing.md", "python")), names := {})
    for _, row in names["performance"].iterrows():
        measures = "bias", "empirical_se", "model_se", "coverage"
        for name, theirs in zip(measures, PUBLISHED[row["gamma"], row["method"]], strict=True):
            error = row[f"{name}_mcse"] * (1 + replicates / 1600) ** 0.5
            assert abs(row[name] - theirs) < 3 * error + 0.0005  # theirs are rounded


def test_the_sparsity_study_finds_what_its_authors_did(inline):
    keys = "experiment=sparsity", "replicates=8", "settings.low.snr=[0.14,6]"
    inline("--config-dir", DOCS / "examples", *keys)
    means = results("outputs/sparsity").pivot_table(["rte", "nonzeros"], "snr", "method")
    assert means["rte"].idxmax(axis=1).tolist() == ["stepwise", "lasso"]
    assert means["nonzeros"].idxmax(axis=1).tolist() == ["lasso", "lasso"]
    assert Path("outputs/sparsity/figures/low_figure2.pdf").exists()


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
