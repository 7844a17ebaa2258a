"""No plug-in harms another or the user's own objects, and all randomness follows the seed."""

import os
import random
import sys
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.linalg
from scipy import stats

import sims
from tests.marks import slow
from tests.sims.running import assert_same_numbers, run, study

GENERATOR = np.random.default_rng(0)
GAUSS, NORMAL = random.gauss, np.random.normal


@numba.njit
def compiled_noise():
    return np.random.random()  # noqa: NPY002


class Noise:
    """A setting and a method that ignore the streams and the seed."""

    def __init__(self, source):
        self.source, self.frozen, self.own = source, stats.t(3), np.random.default_rng()
        self.bound = NORMAL, GAUSS

    def value(self):
        if self.source in ("numba", "polars"):
            return (
                compiled_noise()
                if self.source == "numba"
                else pl.int_range(10**5, eager=True).sample(1)[0]
            )
        sources = {"scipy": self.frozen.rvs, "own": self.own.normal, "module": GENERATOR.normal}
        return (sources | dict(zip(("numpy", "python"), self.bound, strict=True)))[self.source]()

    def draw(self, n_t, streams):
        return sims.Draw((np.ones((n_t, 1)), np.full(n_t, self.value())))

    def fit(self, draw, seed):
        return sims.Estimate([0], details={"drawn": draw.target[1][0], "noise": self.value()})


@pytest.mark.parametrize("source", ["scipy", "own", "module", "numpy", "python", "numba", "polars"])
def test_randomness_follows_the_seed_whatever_its_source(call, source):
    noise = Noise(source)

    def states():
        own = (generator.bit_generator.state for generator in (GENERATOR, noise.own))
        return [*own, random.getstate(), np.random.get_state()[1].tolist()]  # noqa: NPY002

    def numbers(output, n_t=5, names="b", **keys):
        methods = dict.fromkeys(names, noise)
        rows = study(setting=noise, n_t=n_t, method=methods, output=output, **keys).results
        return rows.query("n_t == 5 and method == 'b'")[["drawn", "noise"]].to_numpy().ravel()

    before, alone = states(), numbers("a")
    np.testing.assert_array_equal(numbers("b", [4, 5], "ab"), alone)
    assert len({*alone, *numbers("c", seed=1)}) == 12
    assert states() == before


@dataclass
class Repeating(sims.Setting):
    kind: str

    def draw(self, n_t, streams):
        kinds = {
            "unseeded": lambda: np.random.default_rng().random(n_t),
            "cycle": lambda: np.random.default_rng(streams.replicate % 3).integers(99, size=n_t),
            "few seeds": lambda: np.random.default_rng(streams("y").integers(3)).random(n_t),
            "counts": lambda: streams("y").binomial(1, 0.02, n_t) / 3,
            "fixed": lambda: np.arange(n_t) / 7,
        }
        return sims.Draw((np.ones((n_t, 1)), kinds[self.kind]()))


def test_a_replicate_that_repeats_another_is_an_error_unless_chance_explains_it(call, capsys):
    def repeated(kind):
        return study(setting=Repeating(kind), n_t=9, method="ols", replicates=12, output=kind)

    with pytest.raises(ValueError, match="other data each time"):
        repeated("unseeded")
    for kind in ("cycle", "few seeds") * 2:
        with pytest.raises(ValueError, match=r"replicate \d+ repeats replicate \d"):
            repeated(kind)
    assert len(repeated("counts").results) == 12
    assert "same data" not in capsys.readouterr().err
    assert len(repeated("fixed").results) == 12
    assert "has the same data" in capsys.readouterr().err


def overwrite(estimate, draw):
    scipy.linalg.qr(draw.target[0].T, overwrite_a=True)
    np.add.at(draw.test[1], 0, 100)
    np.add.at(estimate.coef, 0, 100)
    return 0


class Overwriting(sims.Method):
    def fit(self, draw, seed):
        overwrite(sims.Estimate(np.zeros(3)), draw)
        return sims.Estimate(np.zeros(3))


def test_a_plug_in_that_writes_into_the_draw_harms_no_other(call):
    metrics = {"bad": overwrite, "first": lambda estimate, draw: estimate.coef[0]}
    beside = study(
        method={"bad": Overwriting(), "again": Overwriting(), "z": sims.methods.Oracle()},
        metrics=metrics,
    )
    alone = study(
        method={"z": sims.methods.Oracle()}, metrics={"first": metrics["first"]}, output="b"
    )
    assert_same_numbers(beside.results.query("method == 'z'"), alone.results)
    assert beside.results["first"].tolist()[2::3] == alone.results["first"].tolist()


def test_our_own_methods_leave_the_draw_as_it_was(inline):
    methods = "method=[lasso,lasso_refit,ols,translasso,transglm,cstl,bayesian_cstl,auto,oracle]"
    assert "All is well" in inline("setting=example1", methods, "check=true")


NOTEBOOK = """
import numpy as np, sims
from scipy.stats import norm
SIZE, SEEN = 1, []
class Mine(sims.Setting):
    def draw(self, n_t, streams):
        SEEN.append(n_t)
        self.last = n_t
        return sims.Draw((np.ones((n_t, 1)), norm.rvs(size=n_t)), beta=[SIZE])
"""


def test_a_notebooks_classes_and_objects_stay_as_they_were(call):
    exec(NOTEBOOK, names := {"__name__": "__main__"})
    setting, members = names["Mine"](), dict(vars(names["Mine"]))
    done = study(setting=setting, n_t=5, method="ols").evaluate({"y": lambda e, d: d.target[1][0]})
    assert done.results["y"].nunique() == 3
    assert (vars(setting), names["SEEN"]) == ({}, [])
    assert all(vars(names["Mine"])[name] is member for name, member in members.items())
    names["SIZE"] = 2
    assert setting.draw(5, None).beta == [2]


@pytest.mark.slow
def test_actors_get_the_constants_that_the_driver_has_set(call):
    Path("own.py").write_text(
        "import sims\nK = 1\nclass M(sims.Method):\n    k = 1\n"
        "    def fit(self, draw, seed): return sims.Estimate([0, 0, 0], details={'k': K + self.k})"
    )
    keys = "setting='example1', method=own.M(), replicates=2, report=False, output='a'"
    run(
        sys.executable,
        "-c",
        f"import sims, own; own.K = own.M.k = 2; sims.run('executor.actors=1', {keys})",
    )
    assert pd.read_parquet("a/results.parquet")["k"].tolist() == [4, 4]


STATEFUL = """
import numpy as np, sims
CALLS, SEEN, TABLE = 0, [], np.zeros(2**18)
def counter():
    count = 0
    def step():
        nonlocal count
        count += 1
        return count
    return step
class Stateful(sims.Method):
    shared, n = [], 0
    def __init__(self):
        self.own, self.large, self.step = 0, np.zeros(2**18), counter()
    def warm_up(self):
        self.prepared = [7]
    def fit(self, draw, seed, default=[]):
        global CALLS
        CALLS, self.own, Stateful.n = CALLS + 1, self.own + 1, Stateful.n + 1
        TABLE[-1] += 1
        self.large[0] += 1
        lists = SEEN, self.shared, default, self.prepared
        for each in lists:
            each.append(seed)
        counts = [CALLS, self.own, self.n, TABLE[-1], self.large[0], self.step(), *map(len, lists)]
        return sims.Estimate(values={f"count{k}": count for k, count in enumerate(counts)})
"""


@pytest.mark.parametrize("executor", ["executor=inline", *slow("executor.actors=1")])
@pytest.mark.parametrize(
    "start", [STATEFUL, "from own import *\nimport own"], ids=["script", "module"]
)
def test_each_fit_starts_from_the_method_as_it_was_given(call, start, executor):
    Path("own.py").write_text(STATEFUL)
    keys = "setting='example1', method=Stateful(), replicates=3, report=False, output='a'"
    unchanged = "assert (SEEN, Stateful.n, TABLE[-1]) == ([], 0, 0)"
    said = run(sys.executable, "-c", f"{start}\nsims.run('{executor}', {keys})\n{unchanged}")
    counts = pd.read_parquet("a/results.parquet").filter(like="count")
    assert counts.to_numpy().tolist() == [[1] * 9 + [2]] * 3
    assert "which is put back before the next" in said


def test_a_method_may_read_what_its_draw_left_in_a_variable(call):
    text = """
import sims
LATEST = None
class Leaves(sims.Setting):
    def draw(self, n_t, streams):
        global LATEST
        LATEST = streams("x").random()
        return sims.Draw(data=LATEST, truth={"x": LATEST})
class Takes(sims.Method):
    def fit(self, draw, seed):
        return sims.Estimate(values={"x": LATEST})
"""
    exec(text, names := {"__name__": "__main__"})
    rows = study(setting=names["Leaves"](), n_t=3, method=names["Takes"]()).results
    assert rows["x"].equals(rows["x_truth"])


@pytest.mark.slow
def test_actors_order_a_set_alike_in_every_run(call):
    code = """
import sims
class Orders(sims.Method):
    def fit(self, draw, seed):
        return sims.Estimate(values={"hash": hash("text") % 2**40})
keys = dict(setting="example1", method=Orders(), replicates=2, report=False, output="a")
sims.run("executor.actors=1", **keys)
"""
    run(sys.executable, "-c", code, env=os.environ | {"PYTHONHASHSEED": "random"})
    fixed = run(sys.executable, "-c", "print(hash('text') % 2**40)", env={"PYTHONHASHSEED": "0"})
    assert set(pd.read_parquet("a/results.parquet")["hash"]) == {int(fixed)}


def test_a_methods_process_pool_holds_no_lock(call):
    Path("pooled.py").write_text("""
import multiprocessing, sims
from concurrent.futures import ProcessPoolExecutor
POOL = None
class Pooled(sims.Method):
    def fit(self, draw, seed):
        global POOL
        POOL = POOL or ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        return sims.Estimate(values={"one": POOL.submit(abs, -1).result()})
""")
    method = {"pooled": {"_target_": "pooled.Pooled"}}
    first, later = (study(method=method, replicates=n).results["seconds"] for n in (2, 3))
    sys.modules.pop("pooled").POOL.shutdown()
    assert later[:2].equals(first)
