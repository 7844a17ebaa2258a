"""What a study computes, and what it refuses."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cstl
import sims
from sims import Streams
from sims.settings import MovedSignals
from tests.sims.running import PROBED, SMALL, assert_same_numbers, calls, results, run, study

QUICK = [*SMALL, "replicates=4", "report=false"]


def test_rows_and_summary_equal_a_calculation_by_hand(inline):
    inline(*QUICK, "method=[lasso,oracle]", "output=a")
    rows = results("a").query("m == 2").pivot(index="replicate", columns="method", values="sse")
    setting = MovedSignals(m=2, signals=[-4, -3, -2, -1, 1, 2, 3, 4], d=20, n_s=60)
    for replicate in range(4):
        draw = setting.draw(40, Streams(0, replicate))
        beta, _ = cstl.oracle(draw.target, draw.source, draw.beta, draw.theta)
        assert rows["oracle"][replicate] == pytest.approx(np.sum((beta - draw.beta) ** 2))

    (summary,) = pd.read_parquet("a/summary.parquet").query("m == 2 and method == 'oracle'").iloc
    for name, values in (("sse", rows["oracle"]), ("sse_diff", rows["oracle"] - rows["lasso"])):
        assert summary[f"{name}_mean"] == pytest.approx(np.mean(values))
        assert summary[f"{name}_se"] == pytest.approx(np.std(values, ddof=1) / 2)
    assert summary[["replicates", "attains_oracle", "pair_recall"]].tolist() == [4, 1, 1]
    assert json.loads(Path("a/manifest.json").read_text())["config"]["setting"]["d"] == 20


def test_the_target_does_not_depend_on_the_source_or_on_other_methods(inline):
    small = "setting=setting4", "setting.d=20", "setting.d_s=[20,25]", "n_t=40", "replicates=2"
    inline(*small, "method=lasso", "report=false", "output=a")
    inline(*small, "method=[transglm,lasso]", "report=false", "output=b")
    assert results("a").groupby("replicate")["mse"].nunique().tolist() == [1, 1]
    assert_same_numbers(results("a"), results("b").query("method == 'lasso'"))
    assert set(results("b").query("d_s == 25")["status"]) == {"ok", "not_applicable"}


@pytest.mark.parametrize("parts", [3, 50])
def test_a_split_grid_chooses_as_the_whole_grid_does(inline, parts):
    inline(*QUICK, "method=[cstl]", "output=whole")
    inline(*QUICK, "method=[cstl]", "output=split", f"grid_parts={parts}")
    assert_same_numbers(results("whole"), results("split"))
    chosen = [results(folder).filter(like="lambda") for folder in ("whole", "split")]
    pd.testing.assert_frame_equal(*chosen)


@dataclass
class Nearest(sims.Method):
    """It searches a grid for the value nearest to the first response."""

    grid: tuple = (-3, -2, -1, 0, 1, 2, 3)
    max_shares = 7

    def fit(self, draw, seed):
        distance, best = min((abs(value - draw.target[1][0]), value) for value in self.grid)
        details = {"distance": distance, "tried": len(self.grid), "shares": 1}
        return sims.Estimate(values={"best": best}, details=details)

    def share(self, index, count):
        return Nearest(self.grid[index::count])

    def preference(self, details):
        return (details["distance"],)

    def merged_details(self, shares):
        return {**shares[0], "tried": sum(s["tried"] for s in shares), "shares": len(shares)}


def test_a_users_method_may_split_its_grid(call):
    whole, split = (study(method=Nearest(), grid_parts=k, output=f"o{k}").results for k in (1, 3))
    assert isinstance(Nearest(), sims.SplitGrid)
    assert set(split["shares"]) == {3}
    pd.testing.assert_frame_equal(*(r[["best", "distance", "tried"]] for r in (whole, split)))


def test_a_split_grid_also_charges_for_nulls_that_drift(call):
    class Small(sims.Setting):
        def draw(self, n_t, streams):
            # In these replicates the least BIC is that of a fit whose nulls have drifted.
            streams = Streams(0, [135, 176][streams.replicate])
            rng, beta = streams("all"), np.r_[1.5, 1.5, -0.8, np.zeros(17)]
            X, Z = rng.normal(size=(n_t, 20)), rng.normal(size=(150, 20))
            y, y_s = (W @ beta + 0.4 * rng.normal(size=len(W)) for W in (X, Z))
            return sims.Draw((X, y), (Z, y_s), beta=beta)

    keys = {"setting": Small(), "n_t": 50, "method": "cstl", "replicates": 2}
    whole, split = (study(**keys, grid_parts=k, output=f"o{k}").results for k in (1, 4))
    columns = ["sse", "bic", "lambda0", "lambda1", "converged"]
    pd.testing.assert_frame_equal(whole[columns], split[columns])


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("setting.ns=3", "Unknown key setting.ns. Did you mean 'n_s'"),
        ("+replicats=3", "Did you mean 'replicates'"),
        ("method=[laso]", "method/laso"),
        ("setting.m=9", "larger than the support"),
        ("n_t=0", "n_t must be a whole number"),
        ("method.cstl.lambda0=-1", "lambda0 must be"),
        ("setting.signals=[nan]", "NaN"),
        ("executor.actors=0", "executor.actors must be"),
        ("reference=ridge", "not among the methods"),
    ],
)
def test_a_bad_config_is_one_message_before_any_work(call, override, cause):
    output = call("cstl-sim", *SMALL, override, status=1)
    assert cause in output
    assert "Traceback" not in output
    assert not list(Path().iterdir())


def test_inline_does_not_import_ray(tmp_path):
    code = "import sys; sys.modules['ray'] = None; from sims._cli.sim import main; main()"
    run(
        sys.executable,
        "-c",
        code,
        *PROBED,
        "replicates=2",
        "executor=inline",
        "output=a",
        cwd=tmp_path,
    )
    assert len(results(tmp_path / "a")) == 2


def test_a_dry_run_counts_what_is_done_and_writes_nothing(inline):
    assert "5 fits to compute" in inline(*PROBED, "replicates=5", "output=a", "dry_run=true")
    assert not Path("a").exists()
    inline(*PROBED, "replicates=2", "output=a")
    assert "2/5" in inline(*PROBED, "replicates=5", "output=a", "dry_run=true")
    assert len(set(calls("a"))) == 2


def test_a_replay_repeats_one_replicate(inline):
    inline(*PROBED, "replicates=4", "output=a")
    assert str(results("a")["sse"][3]) in inline(*PROBED, "output=a", "replay=3")


def test_a_cell_stops_at_its_target_error_however_it_was_reached(inline):
    study = *PROBED, "n_t=[20,2000]", "stopping.target_se=0.02", "stopping.min_replicates=5"
    inline(*study, "replicates=500", "output=a")
    summary = pd.read_parquet("a/summary.parquet")
    assert summary["sse_se"].max() <= 0.02
    assert 5 == summary["replicates"][1] < summary["replicates"][0] < 500

    inline(*study, "replicates=7", "output=b")
    assert results("b")["replicate"].max() == 6
    inline(*PROBED, "n_t=2000", "replicates=30", "output=b")
    inline(*study, "replicates=500", "output=b")
    assert_same_numbers(results("a"), results("b"))


def test_relative_paths_start_where_they_were_typed(inline):
    pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["x", "y"]).to_csv("t.csv")
    table = "setting=table", "setting.target=t.csv", "setting.source=t.csv", "setting.response=y"
    inline(*table, "hydra.run.dir=away", "method=ols", "replicates=2", "report=false", "output=a")
    assert len(results("a")) == 2


def test_a_resolver_is_resolved_once(inline):
    inline(*PROBED, "replicates=2", "method.probe.stamp=${now:%S%f}", "output=at${now:%S%f}")
    (manifest,) = Path().glob("at*/manifest.json")
    stamp = json.loads(manifest.read_text())["config"]["method"]["probe"]["stamp"]
    assert manifest.parent.name == f"at{stamp}"


def test_a_sweep_reports_each_failed_job_and_finishes_the_others(inline):
    jobs = "setting=setting2", "setting.m=9,1,10", "n_t=30", "replicates=2", "method=[oracle]"
    output = inline("-m", *jobs, "output=s", status=1)
    assert "Job setting.m=9 failed" in output
    assert "Job setting.m=10 failed" in output
    assert results("s")["m"].tolist() == [1, 1]
    assert "setting.m=10 failed" in Path("s/report.html").read_text()
