"""A stored fit is reused only if the code that ran, and the files that it read, are the same."""

import importlib
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sims
from sims._common.source_text import bare_r, python_digest
from sims._plan import installed
from sims._plan.objects import Given
from tests.sims.running import PROBED, ROOT, assert_same_numbers, calls, results, study

MINE = """
import numpy as np
import sims
from helper import shift

SIZE = 1.0
WEIGHTS = np.array([1.0])

class Mine(sims.Method):
    def __init__(self, path=None):
        self.path = path

    def fit(self, draw, seed, extra=0.0):
        read = float(np.loadtxt(self.path)) if self.path else 0
        return sims.Estimate(np.zeros(3), 1 * SIZE * WEIGHTS[0] + shift() + read + extra)
"""
LEVEL = {"level": lambda estimate, draw: estimate.intercept}
CONFIG = {"mine": {"_target_": "mine.Mine"}}
EDITS = [
    ("mine.py", "1 * SIZE", "2 * SIZE"),
    ("mine.py", "SIZE = 1.0", "SIZE = 2.0"),
    ("mine.py", "extra=0.0", "extra=1.0"),
    ("mine.py", "[1.0]", "[2.0]"),
    ("helper.py", "return 0", "return 1"),
]


@pytest.fixture
def mine(call, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    Path("mine.py").write_text(MINE)
    Path("helper.py").write_text("def shift():\n    return 0\n")
    yield
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def level(method):
    (value,) = set(study(method=method, metrics=LEVEL).results["level"])
    return value


@pytest.mark.parametrize("change", EDITS)
def test_a_configs_module_is_loaded_anew_after_an_edit(mine, change):
    assert level(CONFIG) == 1
    edit(*change)
    assert level(CONFIG) == 2


@pytest.mark.parametrize("change", EDITS)
def test_an_object_of_an_edited_module_is_refused_until_it_is_reloaded(mine, change):
    sys.path.insert(0, str(Path.cwd()))
    module = importlib.import_module("mine")
    edit(*change)  # before any study has seen the module
    with pytest.raises(ValueError, match=r"would run old code.*importlib\.reload\(mine\)"):
        level(module.Mine())
    shutil.rmtree("__pycache__")
    for name in ("helper", "mine"):
        importlib.reload(sys.modules[name])
    assert level(module.Mine()) == 2


def test_a_module_of_the_same_name_in_another_folder_is_another_module(mine, monkeypatch):
    assert level(CONFIG) == 1
    shutil.copytree(".", "b", ignore=shutil.ignore_patterns("b"))
    monkeypatch.chdir("b")
    edit(*EDITS[0])
    assert level(CONFIG) == 2


def test_comments_and_docstrings_change_nothing():
    bare = "def f(x):\n    if x:\n        return None\n    return 2\n"
    told = '"A module."\n\n' + bare.replace("    if x:", '    "Words."\n\n    if x:  # why')

    def keys(text):
        exec(text, names := {"__name__": "__main__"})
        return python_digest(text.encode()), str(Given.of(names["f"]))

    assert keys(bare) == keys(told)
    assert set(keys(bare)).isdisjoint(keys(bare.replace("2", "3")))
    assert bare_r('x <- "a # b"  # why\n\n# more\ny') == bare_r('x <- "a # b"\ny')
    assert bare_r('x <- "a # b"') != bare_r('x <- "a # c"')


@pytest.mark.parametrize("as_object", [False, True])
def test_a_named_file_is_an_input(mine, capsys, as_object):
    sys.path.insert(0, str(Path.cwd()))
    method = {"mine": CONFIG["mine"] | {"path": "data.txt"}}
    if as_object:
        method = importlib.import_module("mine").Mine(Path("data.txt"))
    Path("data.txt").write_text("3")
    assert level(method) == 4
    Path("data.txt").write_text("3")
    assert level(method) == 4
    assert "3 done" in capsys.readouterr().out
    Path("data.txt").write_text("5")
    assert level(method) == 6
    assert "data.txt has changed" in capsys.readouterr().err


def test_a_log_that_the_fits_write_is_no_input(inline):
    Path("a.probe.log").write_text("")
    for count in (2, 3, 3):
        inline(*PROBED, f"replicates={count}", "output=a")
    assert len(calls("a")) == 3


def test_a_change_to_our_estimator_is_pointed_out_and_refit_redoes_it(inline, monkeypatch):
    keys = "setting=example1", "method=[ols,translasso,lasso]", "replicates=2", "report=false"
    inline(*keys)
    for package in ("cstl", "sims"):
        shutil.copytree(ROOT / package, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(installed, "_ROOT", Path.cwd())

    def after(addition, *more):
        with Path("cstl/_estimators/translasso.py").open("a") as file:
            file.write(addition)
        monkeypatch.setattr(installed, "_read", installed.cache(installed._read.__wrapped__))
        return inline(*keys, *more)

    assert "changed" not in after("# A comment\n")
    output = after("EDITED = True\n")
    assert "translasso has changed since 2 of the fits" in output
    assert "'refit=[translasso]'" in output
    assert "4 done, 2 to compute" in after("", "refit=[translasso]")
    assert "changed" not in after("")
    assert "not among the methods" in inline(*keys, "refit=[tranlasso]", status=1)


def test_a_refit_that_fails_does_not_bring_back_the_old_fit(call, monkeypatch):
    class Fragile(sims.Method):
        def fit(self, draw, seed):
            return sims.Estimate(np.zeros(3 + Path("broken").with_suffix(".x").exists()))

    study(method=Fragile())
    Path("broken.x").touch()
    assert set(study(method=Fragile(), refit=["Fragile"]).results["status"]) == {"failed"}


class Careless(sims.Setting):
    def draw(self, n_t, streams):
        X = np.random.normal(size=(n_t, 2))  # noqa: NPY002
        return sims.Draw((X, X[:, 0] + random.random()))


class Noisy(sims.Method):
    def fit(self, draw, seed):
        noise = np.random.normal()  # noqa: NPY002
        return sims.Estimate(np.zeros(2), details={"seen": draw.target[1][0], "noise": noise})


def test_global_generators_are_seeded_for_each_draw_and_fit_and_then_restored(call):
    before = random.getstate()
    first = study(setting=Careless(), n_t=5, method={"a": Noisy()}).results
    both = study(setting=Careless(), n_t=5, method={"a": Noisy(), "b": Noisy()}).results
    for name in ("seen", "noise"):
        assert both.query("method == 'b'")[name].tolist() == first[name].tolist()
        assert first[name].nunique() == 3
    assert random.getstate() == before


def test_a_setting_that_cannot_repeat_itself_is_refused(call):
    class Unseeded(sims.Setting):
        def draw(self, n_t, streams):
            return sims.Draw((np.eye(n_t), np.random.default_rng().random(n_t)))

    with pytest.raises(ValueError, match="other data each time"):
        study(setting=Unseeded(), n_t=5, method="ols")


def test_fits_of_data_that_a_setting_no_longer_draws_are_redone(call, monkeypatch, capsys):
    old = study(method="ols").results
    monkeypatch.setattr(sims.settings.FixedCoefficients, "coefficients", lambda *_: np.ones((2, 3)))
    with pytest.raises(ValueError, match="no longer draws the data"):
        sims.load("a").evaluate(LEVEL)
    assert not study(method="ols").results["mse"].equals(old["mse"])
    assert "now draws other data" in capsys.readouterr().err


def test_what_a_run_leaves_out_is_named(inline):
    keys = "setting=example1", "replicates=2", "report=false"
    inline(*keys, "method=ols")
    for _ in range(2):
        output = inline(*keys, "method=oracle")
        assert "also holds the methods ols" in output
    assert "'method=[ols,oracle]'" in output
    assert "also holds" not in inline(*keys, "method=[ols,oracle]")


def test_the_parts_of_two_runs_merge(call, capsys):
    study(method="ols")
    study(method="oracle", output="b")
    shutil.copytree("b/parts", "a/parts", dirs_exist_ok=True)
    merged = study(method=["ols", "oracle"]).results
    assert "6 done" in capsys.readouterr().out
    assert_same_numbers(merged.query("method == 'oracle'"), results("b"))
