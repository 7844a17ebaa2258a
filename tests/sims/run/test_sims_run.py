"""`sims.run`."""

import sys

import pytest
from sklearn.linear_model import Ridge

import sims
from tests.sims.running import assert_same_numbers, results, run

NOTEBOOK = """
from dataclasses import dataclass
import numpy as np
import sims
from sims.settings import Linear

@dataclass(kw_only=True)
class Mine(Linear):
    size: float
    def coefficients(self, rng):
        return np.full(3, self.size), np.ones(3)

class Shrunk(sims.Method):
    def fit(self, draw, seed):
        return sims.Estimate(FACTOR * np.linalg.lstsq(*draw.target)[0])

def study(output, size=1, **keys):
    methods = ["ols", Shrunk()]
    keys = dict(n_t=[20, 30], replicates=3, report=False, output=output) | keys
    return sims.run(setting=Mine(size=size), method=methods, **keys)
"""


def test_it_takes_the_commands_keys_and_shares_its_folder(inline, capsys):
    keys = {"n_t": [30, 40], "method": ["ols", "oracle"], "replicates": 3, "report": False}
    inline("setting=example2", "n_t=30", "method=[ols]", "replicates=3", "output='a, b'")
    done = sims.run(
        "setting=example2", **keys, stopping={"min_replicates": 2}, output="a, b", executor="inline"
    )
    assert "3 done, 9 to compute" in capsys.readouterr().out
    assert_same_numbers(done.results, results("a, b"))
    assert done.summary["replicates"].tolist() == [3] * 4
    with pytest.raises(ValueError, match="Did you mean 'replicates'"):
        sims.run(replicats=3)


def test_several_settings_and_named_objects(inline):
    methods = {"weak": Ridge(1), "strong": Ridge(1000)}
    keys = {"replicates": 2, "report": False, "executor": "inline"}
    done = sims.run(setting=["example1", "example2"], method=methods, **keys)
    sse = done.summary.pivot(index="setting", columns="method", values="sse_mean")
    assert (sse["weak"] < sse["strong"]).tolist() == [True, True]


def test_a_notebooks_objects_reach_actors_twice_and_resume_until_they_change(inline):
    calls = """
FACTOR = 0.5
for output in "ab":
    study(output, **{"executor.actors": 1})
"""
    run(sys.executable, "-c", NOTEBOOK + calls)
    assert_same_numbers(results("a"), results("b"))
    assert set(results("a")["status"]) == {"ok"}
    later = """
for FACTOR, size in (0.5, 1), (0.6, 1), (0.6, 2):
    study("a", size, executor="inline")
"""
    output = run(sys.executable, "-c", "\n\n" + NOTEBOOK + later)
    assert [line.split()[5] for line in output.splitlines() if "to compute" in line] == [
        "12",
        "6",
        "0",
    ]
