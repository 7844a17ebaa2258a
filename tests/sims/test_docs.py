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
    links = pd.read_csv("orchard_fit/links.csv")
    assert ["sun", "warmth"] in links[["target", "source"]].to_numpy().tolist()
    assert len(pd.read_csv("orchard_fit/predictions.csv")) == 5
    assert results("outputs/table")["mse"].count() == 30  # the three that need no alignment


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
