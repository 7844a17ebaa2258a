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
    def follow(page):
        Path("docs").symlink_to(DOCS)
        for program, *arguments in map(shlex.split, blocks(page, "sh")):
            if program == "python":
                runpy.run_path(*arguments)
            elif program == "cstl-sim":
                inline(*arguments)
            else:
                call(program, *arguments)

    return follow


def test_the_tutorial(follow):
    follow("tables.md")
    verdicts = [Path(f"{name}_fit/report.html").read_text("utf-8") for name in ("valley", "both")]
    assert "The source helped" in verdicts[0]
    assert "The sources helped" in verdicts[1]
    assert "help," in Path("greenhouse_fit/report.html").read_text("utf-8")
    assert len(pd.read_csv("valley_fit/predictions.csv")) == 3
    assert results("outputs/table")["mse"].count() == 30
    names = {}
    exec("".join(blocks("tables.md", "python")), names)
    assert names["result"].outcome == "helped"


def test_a_users_own_setting_and_methods(follow):
    follow("extending.md")
    sse = results("outputs/scaled_source").groupby(["method", "scale"])["sse"].mean()
    assert sse["towards_source", 1.0] < sse["elastic_net", 1.0] == sse["elastic_net", 2.0]
    assert sse["towards_source", 2.0] > sse["towards_source", 1.0]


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
