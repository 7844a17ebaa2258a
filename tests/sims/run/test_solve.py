"""`solve`, against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sims
from benchmarks.solving import CROSSOVER, SAMPLE_SIZE, mean
from sims._common.errors import UserError
from sims._search.crossings import search
from sims._search.curve import Gap
from sims._search.span import Span
from tests.sims.running import SIM, TIMED, run

QUIET = {"executor": "inline", "report": False, "output": "a", "replicates": 400}


def is_near(row, truth, widest):
    """Within the interval's width, which is four standard errors."""
    return abs(row.value - truth) <= row.upper - row.lower <= widest


def searched(terms, span, most):
    """The crossings and the number of fits. `terms` gives all the replicates of a level."""
    steps, fits = search(span, most), {}
    wanted = next(steps)
    try:
        while True:
            fits |= wanted
            gaps = {}
            for level, n in wanted.items():
                y = terms(level)[:n]
                noise = (y - y.mean()) / np.sqrt(n * (n - 1))
                error = np.linalg.norm(noise)
                gaps[level] = Gap(y.mean(), error, n, noise, np.sum((noise / (error or 1)) ** 3))
            wanted = steps.send(gaps)
    except StopIteration as end:
        return end.value, sum(fits.values())


@pytest.mark.slow
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_interval_covers_for_a_fifth_of_the_fits_of_a_grid(is_shared):
    hits, fits = [], []
    for seed in range(200):

        def excess(mu, seed=seed):
            rng = np.random.default_rng([seed, 0 if is_shared else round(1e9 * mu)])
            means = rng.normal(mu, 20**-0.5, 1000)
            return (0.7 * means - mu) ** 2 - (means - mu) ** 2

        (crossing,), count = searched(excess, Span(0, 2, is_whole=False), 1000)
        hits.append(crossing.lower <= CROSSOVER.solution <= crossing.upper)
        fits.append(count)
    assert np.mean(hits) >= 0.92
    assert np.mean(fits) <= 20 * 1000 / 5


@pytest.mark.parametrize(
    ("gap", "root"), [(lambda x: x**3 - 2, 2 ** (1 / 3)), (lambda x: (x > 1.234) - 0.3, 1.234)]
)
def test_a_measure_without_noise_or_with_a_jump(gap, root):
    (crossing,), _ = searched(lambda x: np.full(50, gap(x)), Span(0, 5, is_whole=False), 50)
    assert root - 0.01 < crossing.lower <= root <= crossing.upper < root + 0.01


def test_the_sample_size_of_the_t_test_resumes_and_is_reported(call, capsys):
    study = sims.run(**SAMPLE_SIZE.study | QUIET | {"report": True})
    (row,) = study.solutions.itertuples()
    assert (row.method, row.axis, row.outcome, row.value % 1) == ("t", "n", "crossing", 0)
    assert is_near(row, SAMPLE_SIZE.solution, 20)
    assert study.results["n"].dtype.kind == "i"
    assert study.summary["replicates"].max() == 400
    assert study.findings().startswith(
        f"The rejection rate of t rises above 0.8 at n = {row.value:.0f}"
    )
    assert len(study.draw(where={"n": study.summary["n"][4]}).data[0]) == study.summary["n"][4]
    pd.testing.assert_frame_equal(pd.read_parquet("a/solutions.parquet"), study.solutions)

    for part in sorted(Path("a/parts").glob("*.parquet"))[-2:]:
        part.unlink()
    for _ in range(2):
        capsys.readouterr()
        again = sims.run(**SAMPLE_SIZE.study | QUIET)
        pd.testing.assert_frame_equal(again.solutions, study.solutions)
    assert all(
        " 0 to compute" in line for line in capsys.readouterr().out.splitlines() if "done" in line
    )
    assert "rises above" in call("cstl-report", "a")


def test_a_crossover_is_the_same_whatever_other_methods_there_are(call):
    study = sims.run(**CROSSOVER.study | QUIET)
    (row,) = study.solutions.itertuples()
    assert is_near(row, CROSSOVER.solution, 0.2)
    methods = CROSSOVER.study["method"] | {"half": lambda data: mean(data / 2), "same": mean}
    more = sims.run(**CROSSOVER.study | QUIET | {"method": methods, "output": "b"})
    pd.testing.assert_frame_equal(more.solutions[:1], study.solutions)
    half, same = more.solutions[1:].itertuples()
    assert is_near(half, np.sqrt(3 / 20), 0.2)
    assert (same.outcome, np.isnan(same.value)) == ("unclear", True)
    assert "cannot be told from it at any level tried" in more.findings()


def test_no_crossing_and_several_are_said_for_each_cell(call):
    def bowl(rng, x, depth):
        return sims.Draw(data=rng.normal((x - 2) ** 2 - depth, 0.5, 4), truth={"mu": 0.0})

    solve = {"axis": "x", "between": [0, 5], "metric": "mean", "target": 0}
    study = sims.run(setting=bowl, method=mean, grid={"depth": [-1, 1]}, solve=solve, **QUIET)
    none, *several = study.solutions.itertuples()
    assert (none.depth, none.outcome, np.isnan(none.value)) == (-1, "no crossing", True)
    assert [row.value for row in several] == pytest.approx([1, 3], abs=0.03)
    assert "does not cross 0 for x from 0 to 5: it is above it at each" in study.findings()
    assert "crosses 0 several times: it falls below it at x = " in study.findings()


def test_the_rows_that_match_a_method_at_a_fixed_size(call):
    class Normal(sims.Setting):
        def draw(self, n_t, streams):
            return sims.Draw(data=streams("x").normal(size=n_t), truth={"mu": 0.0})

    methods = {"mean": mean, "median": lambda data: sims.Estimate(values={"mu": np.median(data)})}
    solve = {"axis": "n_t", "between": [40, 600], "metric": "rmse", "target": "mean", "at": 100}
    study = sims.run(setting=Normal(), method=methods, solve=solve, **QUIET)
    (row,) = study.solutions.itertuples()
    assert is_near(row, 100 * np.pi / 2, 90)
    assert study.results.query("method == 'mean'")["n_t"].unique().tolist() == [100]


@pytest.mark.slow
def test_actors_give_the_answer_of_one_process(inline):
    study = *TIMED, "solve={axis:length,between:[0.0,1e-3],metric:bias,target:9}", "replicates=40"
    run(SIM, *study, "executor.actors=2", "output=a", "setting._target_=timed.drifting")
    inline(*study, "output=b", "setting._target_=timed.drifting")
    assert sims.load("a").solutions["outcome"].item() == "crossing"
    pd.testing.assert_frame_equal(sims.load("a").solutions, sims.load("b").solutions)


def test_a_setting_that_takes_no_fraction_gets_whole_numbers(call):
    def sums(rng, terms):
        return sims.Draw(data=rng.normal(1, 0.1, terms + 1).cumsum()[-1:], truth={"mu": 0.0})

    solve = {"axis": "terms", "between": [0, 8], "metric": "mean", "target": 3.5}
    (row,) = sims.run(setting=sums, method=mean, solve=solve, **QUIET).solutions.itertuples()
    assert (row.lower, row.value, row.upper) == (2, 3, 3)


@pytest.mark.parametrize(
    ("changes", "keys", "cause"),
    [
        ({"between": [2, 0]}, {}, "a lower and a higher"),
        ({"axis": "mean"}, {}, "mean"),
        ({"metric": "rsme"}, {}, "Did you mean 'rmse'"),
        ({"target": "maen"}, {}, "unknown method maen"),
        ({"target": 1, "at": 1}, {}, "needs a method"),
        ({"between": [0.5, 9], "whole": True}, {}, "whole numbers"),
        ({}, {"grid": {"mu": [1]}}, "chooses the levels of mu"),
        ({}, {"stopping": {"target_se": 1}}, "its own replicates"),
        ({}, {"replicates": 3}, "at least 10"),
        ({}, {"method": mean}, "a further method"),
    ],
)
def test_a_bad_search_is_refused_before_any_work(call, changes, keys, cause):
    solve = CROSSOVER.study["solve"] | changes
    with pytest.raises(UserError, match=cause):
        sims.run(**CROSSOVER.study | QUIET | keys | {"solve": solve})
    assert not Path("a").exists()
