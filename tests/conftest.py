import gc
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from cstl import _cli
from sims._cli import report, sim
from tests.cstl.problems import sample

os.environ["MPLBACKEND"] = "agg"
# Idle threads would spin on the cores that the other workers need.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive"}
threadpool_limits(1, "blas")
# Ray's workers would otherwise give way to the other tests, while its daemons spend CPU time.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files start first, beside those that compile, so that none ends alone."""
    first = (
        "cluster",
        "common_promises",
        "local_ray",
        "families",
        "manual",
        "decisions",
        "any_estimand",
        "r_scripts",
        "durability",
        "sims_run",
        "s3",
        "isolation",
        "findings",
        "measures",
        "earlier_formats",
        "rare_edits",
        "edit_histories",
        "stages",
    )
    place = {f"test_{name}": k for k, name in enumerate(first)}
    items.sort(key=lambda item: place.get(item.path.stem, len(first)))


def pytest_collection_finish():
    gc.freeze()  # or each collection of garbage would search all the modules
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def crime_file():
    if not os.environ.get("CSTL_CRIME_FILE"):
        pytest.skip("CSTL_CRIME_FILE does not name the crime data.")
    return Path(os.environ["CSTL_CRIME_FILE"]).resolve()


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Run a command's entry point in this process, in an empty folder, and return its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])

    def call(command, *arguments, status=0):
        monkeypatch.setattr(sys, "argv", [command, *map(str, arguments)])
        code = 0
        try:
            {"cstl": _cli, "cstl-report": report, "cstl-sim": sim}[command].main()
        except SystemExit as end:
            code = end.code
        output = "".join(capsys.readouterr())
        assert code == status, output
        return output

    return call


@pytest.fixture
def inline(call):
    def inline(*arguments, status=0):
        return call("cstl-sim", *arguments, "executor=inline", status=status)

    return inline


@pytest.fixture
def tables(call):
    """A target and a source, also as t.csv and s.csv. The first name is a formula."""
    rng, names = np.random.default_rng(0), ["=cmd()", "b", "c", "d"]
    (X, y), (X_s, y_s) = sample(rng, 60, [2, -1, 0, 0], 0.05), sample(rng, 99, [0, 0, 2, -1], 0.05)
    target = pd.DataFrame(X * [1, 100, 1, 1] + 7, columns=names).assign(y=y + 30)
    source = pd.DataFrame(X_s, columns=names).assign(y=y_s)
    target.to_csv("t.csv", index=False)
    source.to_csv("s.csv", index=False)
    return target, source
