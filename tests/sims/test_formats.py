"""A folder written in any released format still opens, whole."""

import shutil
from pathlib import Path

import pandas as pd

import sims
from tests.sims.running import PLUGINS, assert_same_numbers, results

STUDY = "setting=example1", "method=[ols,oracle]", "replicates=2"


def test_format_1(call, inline):
    shutil.copytree(Path(__file__).with_name("format1"), "old")
    call("cstl-report", "old")
    assert len(pd.read_parquet("old/coefficients.parquet")) == 4
    assert "4 done, 0 to compute" in inline(*STUDY, "output=old", "report=false")
    inline(*STUDY, "output=new", "report=false")
    assert_same_numbers(results("old"), results("new"))


def test_format_1_with_a_plug_in_resumes_and_says_what_it_did_not_keep(inline):
    shutil.copytree(Path(__file__).with_name("format1_plug_in"), "old")
    shutil.copytree(PLUGINS, "own")
    study = "--config-dir", "own", "setting=example1", "method=shrunk", "replicates=2", "output=old"
    output = inline(*study, "report=false")
    assert "2 done, 0 to compute" in output
    assert "may have changed" in output
    Path("own/shrunk.py").write_text("# A comment\n" + Path("own/shrunk.py").read_text())
    assert "2 done, 0 to compute" in inline(*study, "report=false")

    metrics = {"first": lambda e, d: e.coef[0], "level": lambda e, d: e.intercept}
    done = sims.load("old").evaluate(metrics)
    assert done.results["first"].tolist() == done.estimates(0)["estimate"].tolist()
    assert done.results["level"].isna().all()
    assert "without its intercept" in Path("old/manifest.json").read_text()
