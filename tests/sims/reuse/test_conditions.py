"""What the parameters and the conditions of a fit hold, and what they must not."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, special, stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sims._plugins import forms
from sims._plugins.loading import Given, Loader
from sims._plugins.packages import Packages, is_installed
from tests.sims.running import ROOT

CELL = """
from dataclasses import dataclass
import numpy as np
SIZE = 2.5
def scaled(x, *more, key=None):
    "Words."
    match x:
        case [first, *_]: return [f"{v:>{SIZE}} {first!r}" for v in x]
    return SIZE * np.abs(x)
@dataclass
class Mine:
    size: float = 1.0
    def fit(self, draw):
        return scaled(self.size)
"""


def identity(value):
    entry = Loader().load("It", "it", {"_target_": Given(value)}, lambda given: given)
    return entry.key, entry.reach.digests


def notebook(text):
    exec(text, names := {"__name__": "__main__"})
    return names["Mine"]()


def test_code_without_text_follows_its_code_and_values_but_not_its_comments():
    same = identity(notebook(CELL))
    assert (
        identity(notebook(CELL.replace('"Words."', '"Others."  # why\n') + "size = abs = 1"))
        == same
    )
    for old, new in (("2.5", "3.5"), ("SIZE * np", "SIZE + np"), ("1.0", "2.0")):
        assert identity(notebook(CELL.replace(old, new))) != same


def test_code_without_text_is_told_apart_by_where_it_uses_a_constant():
    cell = (
        "class Mine:\n    def fit(self, draw):\n        return [draw[k + {}] for k in (2, 3)], {}"
    )
    variants = [("'a'", "1, 2, 1"), ("'b'", "1, 2, 1"), ("'a'", "1, 2, 2")]
    assert len({str(identity(notebook(cell.format(*parts)))) for parts in variants}) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda k: np.r_[np.zeros(2000), k, np.zeros(2000)],
        lambda k: pd.DataFrame({"a": ["x"] * 999 + [str(k)] + ["x"] * 999}),
        lambda k: pd.Series(pd.to_datetime([f"2020-01-0{k}"])),
        lambda k: pl.DataFrame({"a": [1, k], "b": ["x", "y"]}),
        lambda k: sparse.csr_array(k * np.eye(3)),
        lambda k: make_pipeline(Ridge(k)),
        lambda k: partial(np.clip, a_max=k),
        lambda k: lambda: k,
        lambda k: [np.mean, np.median, np.sin][k - 1],
        lambda k: [special.expit, special.logit][k - 2],
        lambda k: [stats.norm, stats.cauchy][k - 2],
        lambda k: [lambda: 1, lambda: 2][k - 2],
        lambda k: [1, 1.0][k - 2],
        stats.t,
    ],
)
def test_a_value_counts_by_its_content(make):
    first, again, other = (identity(Ridge(solver=make(k))) for k in (2, 2, 3))
    assert first == again != other


def test_a_librarys_new_parameter_is_no_other_parameter(monkeypatch):
    before, old = identity(Ridge(3)), Ridge.__init__

    def with_another(self, alpha=1.0, *, solver="auto", newer=5):
        old(self, alpha, solver=solver)
        self.newer = newer

    monkeypatch.setattr(Ridge, "__init__", with_another)
    monkeypatch.setattr(forms, "_defaults", forms._defaults.__wrapped__)
    assert identity(Ridge(3)) == before


def test_packages_are_installed_wherever_pip_has_put_them(tmp_path):
    (tmp_path / "lib-1.0.dist-info").mkdir()
    (tmp_path / "lib-1.0.dist-info/RECORD").write_text("lib/__init__.py,sha256=x,1\nsingle.py,,\n")
    names = "lib/inner/x.py", "single.py", "dist-packages/x.py", "mine.py"
    assert [is_installed(tmp_path / name) for name in names] == [True, True, True, False]


def test_a_package_brings_those_that_it_requires_and_not_its_extras():
    versions = Packages().with_requirements(["sklearn", "json", "sims"])
    assert versions["numpy"] == np.__version__
    assert {"scikit-learn", "scipy", "joblib"} <= versions.keys()
    assert not {"pandas", "cstl", "ray", "json"} & versions.keys()


KEYS = """
import os, sys
sys.path.insert(0, os.getcwd())
from sims._plugins.loading import Given, Loader
import mine, numpy
for kind in Mine, mine.Mine:
    entry = Loader().load("It", "it", {"_target_": Given(kind(numpy.arange(3.0)))}, lambda x: x)
    print(entry.key, entry.reach.digests)
"""


def test_keys_are_the_same_in_another_folder_and_on_other_pythons(tmp_path):
    """CSTL_PYTHONS may list further interpreters that have NumPy and packaging."""
    keys = set()
    pythons = [sys.executable] * 2 + os.environ.get("CSTL_PYTHONS", "").split()
    for number, python in enumerate(pythons):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "mine.py").write_text(CELL)
        (folder / "script.py").write_text(CELL + KEYS)
        variables = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONHASHSEED": str(number)}
        keys.add(subprocess.check_output([python, "script.py"], cwd=folder, env=variables))
    assert len(keys) == 1
