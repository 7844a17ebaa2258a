"""A co-author who has only the output folder."""

import shutil
import sys
from pathlib import Path

import pytest

import sims
from tests.marks import slow
from tests.sims.running import run, study

OWN = """
import numpy as np
import sims
from noise import SIZE
open("imported", "a").close()

class Own(sims.Setting):
    def draw(self, n_t, streams):
        return sims.Draw((np.ones((n_t, 1)), streams("y").normal(0, SIZE, n_t)))
"""
FIRST = {"first": lambda estimate, draw: draw.target[1][0]}
EXPECTED = [sims.Streams(0, replicate)("y").normal(0, 2) for replicate in range(3)]


@pytest.fixture
def project(call):
    Path("project").mkdir()
    Path("project/own.py").write_text(OWN)
    Path("project/noise.py").write_text("SIZE = 2")
    yield Path("project")
    for name in ("own", "noise"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("setting", ["own.Own()", *slow("{'own': {'_target_': 'own.Own'}}")])
def test_the_folder_alone_shows_what_was_run_and_takes_a_new_metric(call, project, setting):
    keys = "n_t=5, method='ols', replicates=3, executor='inline', report=False, output='../sent'"
    (project / "go.py").write_text(f"import sims, own\nsims.run(setting={setting}, {keys})")
    run(sys.executable, "go.py", cwd=project)
    shutil.rmtree(project)

    (code,) = Path("sent/code").iterdir()
    assert {path.name for path in code.iterdir()} == {"go.py", "own.py", "noise.py"}
    assert (code / "own.py").read_text() == OWN
    call("cstl-report", "sent")
    assert "sims.run(setting=" in Path("sent/report.html").read_text()
    sent = sims.load("sent")
    assert len(sent.performance()) == 1
    assert not Path("imported").exists()
    assert sent.evaluate(FIRST).results["first"].tolist() == EXPECTED


def test_the_folders_code_serves_where_the_project_has_since_changed(project):
    study(setting={"own": {"_target_": "own.Own"}}, n_t=5, method="ols", config_dir=project)
    (project / "noise.py").write_text("SIZE = 3")
    assert sims.load("a").evaluate(FIRST).results["first"].tolist() == EXPECTED
    assert sys.modules["noise"].SIZE == 3
