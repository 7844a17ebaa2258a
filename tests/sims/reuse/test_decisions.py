"""A stored fit is reused only while nothing that it may depend on has changed."""

import importlib
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from random import SystemRandom

import numpy as np
import pytest

import sims
from sims._regression.revisions import REVISIONS
from sims._reuse.decision import Action, Facts, decide
from sims.settings import FixedCoefficients
from tests.sims.running import PROBED, assert_same_numbers, calls, results, study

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


def fitted(**keys):
    """The fits' times, which tell one fit from another."""
    return study(**{"method": CONFIG} | keys).results["seconds"].tolist()


@pytest.mark.parametrize(
    "addition",
    [
        "def extra(estimate, draw):\n    read = 1\n    return read",
        "import numpy as np\nclass Unused: pass",
        "if __name__ == '__main__':\n    SIZE = 3.0",
    ],
)
def test_what_a_class_does_not_reach_is_no_part_of_its_key(mine, addition):
    before = fitted()
    edit("mine.py", "        read =", '        "Words."\n\n        # More\n        read =')
    Path("mine.py").write_text(f"{Path('mine.py').read_text()}\n{addition}\n")
    assert fitted() == before


def test_a_new_name_or_an_axis_on_a_default_refits_nothing(mine):
    ridge = {"_target_": "sklearn.linear_model.Ridge"}
    before = fitted(method={"ridge": ridge})
    assert fitted(method={"renamed": ridge}) == before
    assert fitted(method={"ridge": ridge | {"axes": ["alpha"], "alpha": [1, 10]}})[::2] == before
    noisy = study("+setting.axes=[noise]", "+setting.noise=[1,2]", method={"ridge": ridge}).results
    assert noisy.query("noise == 1")["seconds"].tolist() == before


def test_a_dry_run_and_a_run_say_which_fits_are_redone_and_why(mine, capsys):
    study(method=CONFIG | {"ols": "ols"})
    edit("helper.py", "return 0", "return 1")
    files = {path: path.read_bytes() for path in Path("a").rglob("*.*")}
    for is_dry in (True, False):
        assert files == {path: path.read_bytes() for path in Path("a").rglob("*.*")}
        study(method=CONFIG | {"ols": "ols"}, dry_run=is_dry)
        said = "fits of mine are redone, 3 in all: the code of helper.shift has changed"
        assert said in capsys.readouterr().err


def test_keep_uses_the_stored_fits_whatever_has_changed(mine, capsys):
    before = fitted()
    edit(*EDITS[0])
    study(method=CONFIG, pilot=1)  # as if it had been stopped on seeing the notice
    rows = study(method=CONFIG, keep=["mine"], replicates=4, metrics=LEVEL).results
    assert (rows["seconds"].tolist()[:3], rows["level"].tolist()) == (before, [1, 1, 1, 2])
    assert "used unchecked" in capsys.readouterr().err
    assert level(CONFIG) == 2


@dataclass
class Reads(sims.Method):
    """What it finds depends on the environment, in every `period`-th replicate."""

    period: int = 1
    wobble: str = ""

    def fit(self, draw, seed):
        found = float(os.environ["LEVEL"]) if seed % self.period == 0 else 0.0
        found += np.random.default_rng().random() * (self.wobble == "estimate")
        details = {"clock": time.perf_counter()} if self.wobble == "details" else {}
        return sims.Estimate(np.zeros(3), found, details=details)


@pytest.mark.parametrize("wobble", ["", "details"])
def test_a_replay_sees_what_no_key_holds_and_fits_come_back(call, monkeypatch, capsys, wobble):
    times = []
    for value in (1, 2, 1, 2):
        monkeypatch.setenv("LEVEL", str(value))
        rows = study(method=Reads(wobble=wobble), metrics=LEVEL, replicates=9).results
        assert set(rows["level"]) == {value}
        times.append(rows["seconds"].tolist())
    assert times[:2] == times[2:]
    assert capsys.readouterr().err.count("now gives intercept = 2, where it was 1") == 1


def test_a_fit_that_once_differed_is_always_replayed(call, monkeypatch):
    keys = {"method": Reads(period=7), "metrics": LEVEL, "replicates": 200}
    monkeypatch.setenv("LEVEL", "1")
    rare = study(**keys).results.query("level > 0")["replicate"].min()
    monkeypatch.setenv("LEVEL", "2")
    study(**keys | {"replicates": rare + 1})  # the last replicate is always in the sample
    assert set(study(**keys).results["level"]) == {0, 2}


def test_without_verify_nothing_is_replayed(inline):
    inline(*PROBED, "replicates=30", "output=a")
    inline(*PROBED, "replicates=30", "output=a", "verify=false")
    assert len(calls("a")) == 30
    for replays in (20, 4):  # the first has no checked run to go by
        before = len(calls("a"))
        inline(*PROBED, "replicates=30", "output=a")
        assert len(calls("a")) - before == replays


def test_a_method_that_cannot_repeat_itself_keeps_its_fits(call, monkeypatch, capsys):
    monkeypatch.setenv("LEVEL", "1")
    assert fitted(method=Reads(wobble="estimate")) == fitted(method=Reads(wobble="estimate"))
    assert "Reads cannot repeat itself" in capsys.readouterr().err


def test_a_metric_that_reads_something_else_is_measured_again(call, monkeypatch):
    metrics = {"read": lambda estimate, draw: float(os.environ["LEVEL"])}
    for value in (1, 2):
        monkeypatch.setenv("LEVEL", str(value))
        assert set(study(method="ols", metrics=metrics, replicates=9).results["read"]) == {value}


def test_constants_set_in_this_process_and_cached_files_count(mine):
    cached = "import functools\n@functools.cache\ndef shift():\n    return int(open('w').read())"
    Path("helper.py").write_text(cached)
    Path("w").write_text("0")
    assert level(CONFIG) == 1
    sys.modules["mine"].SIZE = 5.0
    assert level(CONFIG) == 5
    Path("w").write_text("1")
    assert level(CONFIG) == 6


def test_an_input_that_is_briefly_away_or_a_folder_of_its_name_costs_nothing(mine):
    method = {"mine": CONFIG["mine"] | {"path": "data.txt"}}
    Path("data.txt").write_text("3")
    before = fitted(method=method)
    Path("data.txt").rename("away")
    Path("data.txt").mkdir()
    assert set(study(method=method).results["status"]) == {"failed"}
    Path("data.txt").rmdir()
    Path("away").rename("data.txt")
    assert fitted(method=method) == before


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
    for done, count in ((0, 2), (2, 3), (3, 3)):
        assert f"{done} done" in inline(*PROBED, f"replicates={count}", "output=a")


def test_a_new_revision_redoes_that_method_alone(inline, monkeypatch):
    keys = "setting=example1", "method=[ols,translasso,lasso]", "replicates=2", "report=false"
    inline(*keys)
    monkeypatch.setitem(REVISIONS, "cstl.TransLasso", REVISIONS["cstl.TransLasso"] + 1)
    output = inline(*keys)
    assert "fits of translasso are redone, 2 in all: this release of cstl has changed" in output
    assert "4 done, 2 to compute" in output
    assert "4 done, 2 to compute" in inline(*keys, "refit=[translasso]")
    assert "not among the methods" in inline(*keys, "refit=[tranlasso]", status=1)


@dataclass
class Slow(sims.Method):
    def fit(self, draw, seed):
        time.sleep(float(os.environ["PAUSE"]))
        return sims.Estimate(np.zeros(3))


def test_a_replay_that_passes_the_time_limit_proves_nothing(call, monkeypatch):
    monkeypatch.setenv("PAUSE", "0")
    before = fitted(method=Slow())
    monkeypatch.setenv("PAUSE", "60")
    limits = {"executor.time_limit": 0.05, "executor.retries": 0}
    assert fitted(method=Slow(), **limits) == before


def test_the_fields_that_can_repeat_are_still_compared(call, monkeypatch):
    class Partly(sims.Method):
        def fit(self, draw, seed):
            values = {"level": float(os.environ["LEVEL"])}
            return sims.Estimate(
                values=values, standard_error={"level": 1 + SystemRandom().random()}
            )

    for value in (1, 2):
        monkeypatch.setenv("LEVEL", str(value))
        assert set(study(method=Partly(), replicates=30).results["level"]) == {value}


def test_a_difference_in_one_cell_refuses_the_series_of_all_for_good(call, monkeypatch):
    keys = {"method": Reads(period=40), "metrics": LEVEL, "replicates": 100, "n_t": [10, 20]}
    monkeypatch.setenv("LEVEL", "1")
    rare = study(**keys).results.query("level > 0")["replicate"].min()
    monkeypatch.setenv("LEVEL", "2")
    study(**keys | {"replicates": rare + 1})
    assert set(study(**keys | {"n_t": 20}).results["level"]) == {0, 2}


@dataclass
class Edits(sims.Method):
    """It stands for a user who saves the input once while the study runs."""

    path: str

    def fit(self, draw, seed):
        level = float(Path(self.path).read_text())
        if os.environ.pop("EDIT", None):
            subprocess.run(["sh", "-c", f"echo 2 > {self.path}"], check=True)
        return sims.Estimate(np.zeros(3), level)


def test_an_input_that_changes_under_the_fits_stops_the_study(call, monkeypatch):
    Path("level").write_text("1")
    monkeypatch.setenv("EDIT", "once")
    with pytest.raises(ValueError, match="level changed while the study ran"):
        level(Edits("level"))
    assert not Path("a/results.parquet").exists()
    assert level(Edits("level")) == 2


def test_a_log_that_another_program_writes_is_no_input(call):
    @dataclass
    class Logs(sims.Method):
        path: str

        def fit(self, draw, seed):
            subprocess.run(["sh", "-c", f"echo {seed} >> {self.path}"], check=True)
            return sims.Estimate(np.zeros(3))

    Path("log.txt").touch()
    assert fitted(method=Logs("log.txt")) == fitted(method=Logs("log.txt"))


def test_a_metric_is_measured_again_when_a_file_that_it_opens_changes(call):
    def read(estimate, draw):
        return float(Path("w").read_text()) if draw.target[1][0] == rare else 0

    rare = FixedCoefficients(beta=[1, 2, 3], theta=[2, 3, 1], correlation=0.0, n_s=200)
    rare = rare.draw(100, sims.Streams(0, 37)).target[1][0]
    for w in (1, 2):
        Path("w").write_text(str(w))
        assert (
            study(method="ols", metrics={"read": read}, replicates=100).results["read"].sum() == w
        )


@pytest.mark.parametrize(
    ("facts", "action"),
    [
        (Facts(is_to_refit=True, is_replayed=True), Action.REDO),
        (Facts(is_to_keep=True, changes=("edited",)), Action.USE),
        (Facts(changes=("edited",), verifies=False), Action.REDO),
        (Facts(verifies=False), Action.USE),
        (Facts(verifies=False, has_differed=True), Action.REDO),
        (Facts(has_differed=True), Action.REPLAY),
        (Facts(is_replayed=True, difference="other data"), Action.REDO),
        (Facts(is_replayed=True, has_differed=True), Action.USE),
    ],
)
def test_the_decision_is_the_manuals_table(facts, action):
    assert decide(facts).action is action


def test_a_refit_that_fails_does_not_bring_back_the_old_fit(call, monkeypatch):
    class Fragile(sims.Method):
        def fit(self, draw, seed):
            return sims.Estimate(np.zeros(3 + Path("broken").with_suffix(".x").exists()))

    study(method=Fragile())
    Path("broken.x").touch()
    assert set(study(method=Fragile(), refit=["Fragile"]).results["status"]) == {"failed"}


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


def test_one_changed_cell_of_a_middle_column_is_other_data(call):
    class FromFile(sims.Setting):
        def draw(self, n_t, streams):
            table = np.load("table.npy")
            return sims.Draw((table[:, 1:], table[:, 0]), beta=np.zeros(199))

    table = np.random.default_rng(0).normal(size=(300, 200))
    times = []
    for change in (0, 0, 1e-3):
        table[17, 101] += change
        np.save("table.npy", table)
        times += fitted(setting=FromFile(), n_t=300, method="ols", replicates=1)
    assert times[0] == times[1] != times[2]


def test_a_pilot_removes_no_output(call):
    study(method="ols", report=True)
    files = {path: path.read_bytes() for path in Path("a").rglob("*.*") if path.suffix != ".json"}
    study(method="oracle", pilot=1)
    assert all(path.read_bytes() == content for path, content in files.items())
    assert sims.load("a").evaluate(LEVEL).results["method"].tolist() == ["ols"] * 3


def test_a_refit_in_one_shard_leaves_the_others_fits_and_parts_alone_make_a_folder(call):
    theirs = fitted(method="ols", replicates=6, output="b")
    fitted(method="ols")
    ours = fitted(method="ols", refit=["ols"])
    shutil.copytree("b/parts", "a/parts", dirs_exist_ok=True)
    assert fitted(method="ols", replicates=6) == ours + theirs[3:]
    shutil.copytree("b/parts", "c/parts")
    assert fitted(method="ols", replicates=6, output="c") == theirs


def test_the_parts_of_two_runs_merge(call, capsys):
    study(method="ols")
    study(method="oracle", output="b")
    shutil.copytree("b/parts", "a/parts", dirs_exist_ok=True)
    merged = study(method=["ols", "oracle"]).results
    assert "6 done" in capsys.readouterr().out
    assert_same_numbers(merged.query("method == 'oracle'"), results("b"))
