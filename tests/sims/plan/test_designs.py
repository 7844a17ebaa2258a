"""Axes of methods, listed cells, chosen figures, the pilot, and the check of a plug-in."""

import os
import re
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from sklearn.linear_model import LassoCV, Ridge

import sims
from tests.sims.running import PROBED, SMALL, calls, results, study

RIDGE = {"ridge": {"_target_": Ridge, "axes": ["alpha"], "alpha": [1, 10, 100]}, "ols": "ols"}


def test_a_methods_axis_is_a_column_and_can_be_plotted(call):
    done = study(method=RIDGE, n_t=[20, 40], reference="ols")
    alone = study(method=Ridge(10), n_t=[20, 40], output="b")
    rows = done.results.query("base_method == 'ridge' and alpha == 10")
    assert rows["sse"].tolist() == alone.results["sse"].tolist()

    small, large = done.plot("sse", x="alpha", panels="n_t", log_x=True).axes
    assert (small.get_title(), large.get_xscale()) == ("nₜ = 20", "log")
    level, curve = large.lines
    means = done.summary.query("n_t == 40").set_index("method")["sse_mean"]
    assert list(curve.get_xdata()) == [1, 10, 100]
    assert list(curve.get_ydata()) == means.drop("ols").tolist()
    assert level.get_ydata()[0] == means["ols"]
    assert len(done.plot("bias", x="n_t", panels=["alpha"], coefficient=2).axes) == 3
    assert len(alone.plot("sse", x="n_t").axes) == 1
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        done.plot("sse", x="alfa")


@pytest.mark.parametrize(
    ("design", "cells"),
    [
        ("+setting.omit=[{m:2,n_t:[30]}]", [(30, 0), (40, 0), (40, 2)]),
        ("+setting.cells=[{m:1,n_t:25},{m:3}]", [(25, 1), (30, 3), (40, 3)]),
    ],
)
def test_cells_are_listed_or_left_out(inline, design, cells):
    keys = *SMALL[:-1], "setting.n_t=[30,40]", "replicates=1", "method=ols", "report=false"
    inline(*keys, design, "output=a")
    assert list(results("a")[["n_t", "m"]].itertuples(index=False)) == cells
    assert "no axis" in inline(*keys, "+setting.omit=[{mm:1}]", status=1)


@dataclass
class Tissue(sims.Setting):
    cells: int

    def draw(self, n_t, streams):
        return sims.Draw((np.ones((n_t, self.cells)), np.ones(n_t)), beta=np.ones(self.cells))


def test_a_class_keeps_a_key_that_it_names_itself(call):
    done = study(setting={"tissue": {"_target_": Tissue, "cells": 2}}, n_t=5, method="ols")
    assert set(done.results["sse"]) == {2}


def test_a_pilot_estimates_the_time_and_keeps_its_fits(inline):
    keys = *PROBED, "method.probe.pause=0.1", "replicates=602", "output=a", "dry_run=true"
    assert "add pilot=3" in inline(*keys)
    start = time.monotonic()
    output = inline(*keys, "pilot=2")
    most = 600 * (time.monotonic() - start) / 2
    hours, minutes, seconds = map(
        int, re.search(r"about (\d+):(\d+):(\d+) on 1 CPU", output).groups()
    )
    assert 60 <= 3600 * hours + 60 * minutes + seconds <= most
    assert "MB of disk" in output
    assert "2 done, 1 to compute" in inline(*keys[:-1], "replicates=3")
    assert len(set(calls("a"))) == 3


@dataclass
class Faulty(sims.Method):
    fault: str

    def fit(self, draw, seed):
        if self.fault == "writes":
            draw.target[1][0] = 0
        if self.fault == "extra":
            draw.extra["seen"] = True
        if self.fault == "local":
            assert sys.modules["only_here"]
        noise = np.random.random() * 0 if self.fault == "global" else 0  # noqa: NPY002
        noise += np.random.default_rng().random() * (self.fault == "unseeded")
        noise += os.getpid() * (self.fault == "process")
        return sims.Estimate(np.full(3 + (self.fault == "shape"), noise))


def test_the_check_passes_a_library_whose_global_numbers_decide_nothing(call, capsys):
    class Tuned(sims.Method):
        def fit(self, draw, seed):
            return sims.Estimate(LassoCV().fit(*draw.target).coef_)

    study(method=Tuned(), check=True)
    assert "All is well" in capsys.readouterr().out


def test_the_check_names_each_breach_of_the_contract(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", ModuleType("only_here"))
    causes = {
        "unseeded": "gives another result for the same seed",
        "writes": "writes into arrays",
        "extra": "changes the draw",
        "local": "fails in a new process",
        "global": "uses np.random",
        "process": "gives another result in a new process",
        "shape": "raises ValueError: The estimate's coef has shape",
    }
    methods = {fault: Faulty(fault) for fault in (*causes, "none")}
    metrics = {"good": lambda e, d: e.coef[0], "bad": lambda e, d: e.coef}
    with pytest.raises(ValueError, match="contract is broken") as caught:
        study(method=methods, metrics=metrics, check=True)
    message = str(caught.value)
    for fault, cause in causes.items():
        assert f"Method {fault} {cause}" in message
    assert "Metric bad raises TypeError" in message
    assert not re.search("Method none|Metric good|Setting", message)
    assert not Path("a").exists()
