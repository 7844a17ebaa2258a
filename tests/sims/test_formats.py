"""A folder written in any released format still opens, whole."""

import shutil
from pathlib import Path

import pandas as pd

from tests.sims.running import assert_same_numbers, results

STUDY = "setting=example1", "method=[ols,oracle]", "replicates=2"


def test_format_1(call, inline):
    shutil.copytree(Path(__file__).with_name("format1"), "old")
    call("cstl-report", "old")
    assert len(pd.read_parquet("old/coefficients.parquet")) == 4
    assert "4 done, 0 to compute" in inline(*STUDY, "output=old", "report=false")
    inline(*STUDY, "output=new", "report=false")
    assert_same_numbers(results("old"), results("new"))
