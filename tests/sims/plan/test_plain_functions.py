"""Settings and methods as plain functions, with any factors."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sims
from tests.sims.running import SIM, results, run, study

pytestmark = pytest.mark.usefixtures("call")


def shifted(rng, n=5, shift=0.0):
    return sims.Draw(data=rng.normal(shift or 0, 1, n), truth={"mu": shift or 0})


def average(data):
    return sims.Estimate(values={"mu": data.mean()})


def plain(**keys):
    return study(**{"setting": shifted, "method": average} | keys)


def test_each_cell_and_replicate_is_what_the_functions_give():
    done = plain(grid={"n": [3, 8], "shift": np.linspace(0, 1, 3)})
    assert done.results.columns[:5].tolist() == ["setting", "n", "shift", "replicate", "method"]
    assert set(done.results["setting"]) == {"shifted"}
    assert set(done.results["method"]) == {"average"}
    expected = [
        shifted(sims.Streams(0, replicate)("data"), n, shift).data.mean()
        for n in (3, 8)
        for shift in (0, 0.5, 1)
        for replicate in range(3)
    ]
    assert done.results["mu"].tolist() == expected


def test_a_study_needs_no_factor_at_all():
    done = plain(report=True, method={"a": average, "b": average})
    assert len(done.summary) == 2
    assert done.table(metrics="bias").to_frame().shape == (2, 1)
    assert done.draw(1).data.mean() == done.results["mu"][2]


def test_a_method_gets_the_arguments_that_it_names():
    def every(seed, draw, rng, data, scale=2):
        assert data is draw.data
        assert rng.random() == np.random.default_rng(seed).random()
        return sims.Estimate(values={"mu": scale})

    methods = {"default": every, "own": {"_target_": every, "axes": "scale", "scale": [3, 4]}}
    assert plain(method=methods, replicates=1).results["mu"].tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("levels", "shown", "given"),
    [
        (np.arange(2), [0, 1], ["0", "1"]),
        (range(2), [0, 1], ["0", "1"]),
        ([np.float32(0.5), 2.0], [0.5, 2.0], ["0.5", "2.0"]),
        ([None, 1], ["None", "1"], ["None", "1"]),
        ([(1, 2), (3, 4.5)], ["(1, 2)", "(3, 4.5)"], ["(1, 2)", "(3, 4.5)"]),
        ([1, 1.0, True], ["1", "1.0", "True"], ["1", "1.0", "True"]),
        ({"few": 3, "many": [5]}, ["few", "many"], ["3", "(5,)"]),
        ([min, max], ["min", "max"], [repr(min), repr(max)]),
    ],
)
def test_any_level_reaches_the_setting_and_names_its_cell(levels, shown, given):
    def echo(rng, level):
        return sims.Draw(data=rng.normal(size=2), truth={"mu": 0}, extra={"level": repr(level)})

    done = plain(setting=echo, grid={"level": levels}, replicates=2)
    assert done.summary["level"].tolist() == shown
    assert [done.draw(0, {"level": level}).extra["level"] for level in shown] == given
    assert len(done.table(metrics="bias", where={"level": shown[-1]}).to_frame()) == 1


def test_a_class_takes_a_grid_too():
    @dataclass
    class Shifted(sims.Setting):
        shift: float

        def draw(self, n_t, streams):
            return shifted(streams("data"), n_t, self.shift)

    by_class = plain(setting=Shifted, grid={"n_t": [4, 6], "shift": [0, 1]}).results
    by_function = plain(grid={"n": [4, 6], "shift": [0, 1]}, output="b").results
    assert sorted(by_class["mu"]) == sorted(by_function["mu"])


def test_a_wider_grid_computes_only_its_new_cells(capsys):
    plain(grid={"n": [3], "shift": [0, 1]})
    plain(grid={"n": [3, 4], "shift": [1, 0]})
    assert "6 done, 6 to compute" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"shfit": [1]}}, "takes no shfit. Did you mean 'shift'"),
        ({"grid": [1, 2]}, "grid must be a dict"),
        ({"grid": {"n": []}}, "empty list"),
        ({"grid": {"n": [lambda: 1]}}, "Name each level"),
        ({"n_t": 5}, "takes no n_t"),
        ({"setting": lambda rng, size: None}, "takes size, which has no value"),
        ({"method": lambda x: None}, "takes x, which has no value. It can name data"),
        ({"headline": {"metric": "bias", "where": {"m": 1}}}, "unknown axis m"),
        ({"grid": {"n": [3]}, "headline": {"metric": "bias", "where": {"n": 4}}}, "no level 4"),
    ],
)
def test_a_mistake_is_named_before_any_work(keys, message):
    with pytest.raises(ValueError, match=message):
        plain(**keys)
    assert not Path("a").exists()


def test_a_failure_gives_the_call_for_its_draw(capsys):
    def fragile(data):
        if len(data) == 4 and data[0] > 1:
            raise ValueError(f"It began with {data[0]}.")
        return average(data)

    plain(method=fragile, grid={"n": [3, 4], "shift": [-9, 1]}, replicates=8)
    message = capsys.readouterr().err
    assert "first in shifted n=4 shift=1" in message
    draw = eval(message.partition("Its data is ")[2].splitlines()[0].rstrip("."))
    assert f"It began with {draw.data[0]}." in message


def test_a_draw_needs_one_cell():
    done = plain(grid={"n": [3, 4], "shift": [0.0, 0.5]})
    with pytest.raises(ValueError, match="2 cells have these levels"):
        done.draw(0, {"n": 3})
    with pytest.raises(ValueError, match="shift has no level 2"):
        done.draw(0, {"n": 3, "shift": 2})
    assert len(done.draw(replicate=17, where={"n": 4, "shift": 0}).data) == 4


def test_functions_work_from_yaml_and_a_draw_is_never_that_of_edited_code():
    code = (
        "import sims\n"
        "def pair(rng, sizes):\n"
        "    return sims.Draw(data=rng.normal(size=sum(sizes)), truth={'mu': 0})\n"
        "def mean(data):\n"
        "    return sims.Estimate(values={'mu': data.mean()})\n"
    )
    Path("paired.py").write_text(code)
    Path("experiment").mkdir()
    Path("experiment/e.yaml").write_text(
        "# @package _global_\n"
        "defaults: [{override /setting: null}, {override /method: null}, _self_]\n"
        "settings: {pair: paired.pair}\n"
        "method: {mean: paired.mean}\n"
        "grid: {sizes: [[1, 2], [3, 4]]}\n"
    )
    keys = "experiment=e", "replicates=2", "executor=inline", "report=false", "output=a"
    run(SIM, "--config-dir", ".", *keys)
    stored = results("a").set_index(["sizes", "replicate"])["mu"]
    Path("paired.py").write_text(code.replace("rng.normal", "rng.random"))
    assert sims.load("a").draw(1, {"sizes": (3, 4)}).data.mean() == stored["(3, 4)", 1]


def test_a_function_that_uses_the_global_generator_follows_the_seed():
    def noisy(data):
        return sims.Estimate(values={"mu": np.random.normal()})  # noqa: NPY002

    def resampled(data):
        return sims.Estimate(values={"mu": data.sample(2).mean()})

    def table(rng):
        return sims.Draw(data=pd.Series(rng.normal(size=50)), truth={"mu": 0})

    keys = {"setting": table, "replicates": 20}
    together = plain(method=[noisy, resampled], **keys).results
    for method in (noisy, resampled):
        alone = plain(method=method, output=method.__name__, **keys).results["mu"]
        assert alone.tolist() == together["mu"][together["method"] == method.__name__].tolist()


def sometimes_malformed(data):
    """Its parts differ from fit to fit, and its standard error is negative where the mean is."""
    mean = data.mean()
    if mean > 0.5:
        return sims.Estimate(values={"mu": mean}, interval={"mu": (mean - 0.7, np.inf)})
    return sims.Estimate(values={"mu": mean}, standard_error={"mu": mean}, df=1)


def test_a_malformed_estimate_costs_no_other_fit_of_its_batch():
    fits = plain(method=sometimes_malformed, replicates=300).results
    means = np.array([shifted(sims.Streams(0, r)("data")).data.mean() for r in range(300)])
    assert fits["status"].tolist() == np.where(means < 0, "failed", "ok").tolist()
    assert fits["error"][means < 0].str.contains("standard_error of mu is negative").all()
    assert fits["mu"][means > 0].tolist() == means[means > 0].tolist()
    assert fits["mu_lower"].notna().tolist() == (means > 0.5).tolist()
    # Student's quantile for one degree of freedom is 12.7, so each such interval covers.
    assert fits["coverage"][means > 0].tolist() == (means[means > 0] <= 0.7).tolist()
