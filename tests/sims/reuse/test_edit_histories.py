"""After any history of a folder, its results are a fresh run's, and no harmless step cost a fit."""

import os
import random
import shutil
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.marks import slow
from tests.sims.running import SIM, in_background, results, run, saved_rows, wait_until

CODE = """
import os, time
import numpy as np
import sims
from scipy import stats
import helper

SCALE = {constant}

class Data(sims.Setting):
    def __init__(self, shift):
        self.shift, self.noise = shift, stats.t(5)

    def draw(self, n_t, streams):
        beta = np.r_[1.0, 1.0, np.zeros(4)] * np.loadtxt("truth.txt")
        X, Z = streams("x").normal(size=(2, n_t, 6))
        y, y_s = (W @ beta + self.noise.rvs(n_t) for W in (X, Z))
        return sims.Draw((X, y + self.shift), (Z, y_s), beta=beta)

class Own(sims.Method):
    def __init__(self, path, ridge=1):
        self.path, self.ridge = path, ridge

    def fit(self, draw, seed):
        X, y = draw.target
        time.sleep(float(os.environ.get("PAUSE", 0)))
        penalty = self.ridge * SCALE * helper.FACTOR * {body} * float(os.environ["OWN_FACTOR"])
        coef = np.linalg.solve(X.T @ X + penalty * np.eye(6), X.T @ y)
        return sims.Estimate(coef + np.loadtxt(self.path))

def first(estimate, draw):
    return estimate.coef[0] * {metric} + np.loadtxt("offset.txt")
"""
OWN_INPUTS = ["constant", "body", "helper", "named", "variable", "ridge"]
INPUTS = [*OWN_INPUTS, "truth", "shift", "seed", "metric", "offset"]
COLUMNS = ["n_t", "replicate", "method", "status", "sse", "first"]


class Project:
    def __init__(self, call, monkeypatch, seed, executors):
        self.call, self.monkeypatch, self.rng = call, monkeypatch, random.Random(seed)
        self.inputs, self.executors, self.padding = dict.fromkeys(INPUTS, 1), executors, ""
        self.keys = {"replicates": 6, "n_t": "[20]", "grid_parts": 1}
        self.executor = executors[0]
        self.seen = {}  # by the inputs of a fit, the times of those that the folder holds
        self.write()

    def write(self):
        Path("own.py").write_text(CODE.format(**self.inputs) + self.padding)
        Path("helper.py").write_text(f"FACTOR = {self.inputs['helper']}")
        for name in ("truth", "named", "offset"):
            Path(f"{name}.txt").write_text(str(self.inputs[name]))
        self.monkeypatch.setenv("OWN_FACTOR", str(self.inputs["variable"]))

    def command(self, output, **changes):
        inputs = self.inputs
        return [
            "~setting",
            f"+settings.data={{_target_:own.Data,shift:{inputs['shift']}}}",
            "method=[cstl]",
            f"+method.own={{_target_:own.Own,path:named.txt,ridge:{inputs['ridge']}}}",
            "+metrics.first=own.first",
            *(f"{key}={value}" for key, value in (self.keys | changes).items()),
            *(f"seed={inputs['seed']}", "report=false", f"output={output}"),
        ]

    def run(self, output, executor="executor=inline", **changes):
        if executor == "executor=inline":
            self.call("cstl-sim", *self.command(output, **changes), executor)
        else:
            run(SIM, *self.command(output, **changes), executor)
        return results(output)

    def edit(self):
        name = self.rng.choice(INPUTS)
        self.inputs[name] = 3 - self.inputs[name]

    def append(self):
        self.padding += f"\n# A comment\ndef unused_{len(self.padding)}(e, d):\n    return SCALE\n"

    def resize(self):
        self.keys |= {
            "replicates": self.rng.randint(2, 9),
            "n_t": self.rng.choice(["[20]", "[20,30]"]),
        }

    def split(self):
        self.keys["grid_parts"], self.executor = (
            self.rng.randint(1, 4),
            self.rng.choice(self.executors),
        )

    def merge(self):
        shutil.rmtree("shard", ignore_errors=True)
        self.run("shard", replicates=self.rng.randint(1, 9))
        self.note(self.run("shard", refit="[own]", replicates=9))
        shutil.copytree("shard/parts", "kept/parts", dirs_exist_ok=True)

    def kill(self):
        self.keys["replicates"] += 12
        before, command = saved_rows("kept"), self.command("kept")
        with in_background(
            *command, "executor=inline", env=os.environ | {"PAUSE": "0.1"}
        ) as driver:
            wait_until(lambda: saved_rows("kept") > before or driver.poll() is not None)
            driver.send_signal(self.rng.choice([signal.SIGKILL, signal.SIGTERM]))
            driver.wait()

    def note(self, rows):
        """Return whether each fit that the folder already held for these inputs is one of those."""
        fresh = []
        for row in rows.itertuples():
            own = OWN_INPUTS * (row.method == "own")
            inputs = tuple(self.inputs[name] for name in ["truth", "shift", "seed", *own])
            known = self.seen.setdefault((row.method, row.n_t, row.replicate, inputs), set())
            fresh.append(bool(known) and row.seconds not in known)
            known.add(row.seconds)
        return not any(fresh)


def follow(project, steps):
    for number, step in enumerate(steps):
        getattr(project, step)()
        project.write()
        rows = project.run("kept", project.executor)
        fresh = project.run(f"fresh{number}", grid_parts=1)
        pd.testing.assert_frame_equal(rows[COLUMNS], fresh[COLUMNS], obj=str(steps[: number + 1]))
        assert project.note(rows), f"A stored fit was redone after {steps[: number + 1]}."


@pytest.fixture
def modules():
    yield
    for name in ("own", "helper"):
        sys.modules.pop(name, None)


def history(seed, edits, others):
    steps = ["edit"] * edits + ["append", "resize", "split", "merge", "kill"] * others
    return ["append", *random.Random(seed).sample(steps, len(steps))]


@pytest.mark.parametrize("edits", [2, *slow(7)])
def test_a_history_in_one_process(call, monkeypatch, modules, edits):
    follow(Project(call, monkeypatch, 0, ["executor=inline"]), history(0, edits, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_long_history_on_changing_executors(call, monkeypatch, modules, seed):
    executors = ["executor=inline", "executor.actors=1", "executor.actors=2"]
    follow(Project(call, monkeypatch, seed, executors), history(seed, 15, 3))
