"""Results that were computed elsewhere, and published studies."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sims
from tests.sims.planted import TRUTH, Mean, survey
from tests.sims.running import ROOT

pytestmark = pytest.mark.usefixtures("call")
needs_studies = pytest.mark.skipif("CSTL_STUDIES" not in os.environ, reason="It names no folder.")
ROWS = pd.DataFrame(
    {"set": [1, 1, 2, 2], "how": list("abab"), "b": [0.1, 0.2, 0.3, 0.5], "se": 0.1, "n": 9}
)
ROLES = {"estimate": "b", "standard_error": "se", "truth": 0, "method": "how", "replicate": "set"}


def published(name):
    return pd.read_csv(Path(os.environ["CSTL_STUDIES"], f"{name}.csv"))


def test_a_studys_own_estimates_give_its_performance_and_findings_in_any_order():
    done = survey({"all": Mean(), "rash": Mean(0.5, 0.5)}, n_t=[16, 32], replicates=40)
    rows = done.estimates().sort_values(["n_t", "method", "estimate"])
    roles = {
        name: name for name in ("estimate", "standard_error", "method", "replicate", "estimand")
    }
    again = sims.from_frame(rows, truth=TRUTH, by="n_t", **roles)
    ours, theirs = (each.performance().drop(columns="setting") for each in (again, done))
    pd.testing.assert_frame_equal(ours, theirs)
    assert again.findings() == done.findings()
    assert Path(again.folder, "report.html").exists()
    with pytest.raises(ValueError, match="computed elsewhere"):
        again.draw(0, {"n_t": 16})
    with pytest.raises(ValueError, match="holds a study that was run"):
        sims.from_frame(ROWS, output="a", **ROLES)


def test_the_command_reads_a_file_as_it_was_saved_and_a_new_one_replaces_it(call):
    flags = [f"--{role.replace('_', '-')}={column}" for role, column in ROLES.items()]
    for shift in (0, 1):
        ROWS.assign(b=ROWS["b"] + shift).rename(columns=str.upper).to_csv(
            "b.csv", sep=";", decimal=",", index=False
        )
        call("cstl-report", "b.csv", *flags, "--by", "n", "-o", "out")
        assert sims.load("out").performance()["bias"].tolist() == pytest.approx(
            [0.2 + shift, 0.35 + shift]
        )
    call("cstl-report", "out")


@pytest.mark.parametrize(
    ("rows", "roles", "message"),
    [
        (ROWS, {"standard_error": "sd"}, "no column sd"),
        (ROWS, {"method": None}, "Rows 1 and 2 have the same .* If how tells them apart"),
        (ROWS, {"replicate": None}, "Name the column of replicate"),
        (ROWS, {"lower": "b"}, "both lower and upper"),
        (ROWS, {"reference": "c"}, "no method c"),
        (ROWS, {"headline": "rsme"}, "Did you mean 'rmse'"),
        (ROWS.assign(b=[1, "x", 2, 3]), {}, "In row 2, b is 'x'"),
        (ROWS.assign(se=[1, 1, -1, 1]), {}, "In row 3, se is negative"),
        (ROWS.assign(how=["a", None, "a", "b"]), {}, "In row 2, how is empty"),
        (ROWS.assign(how=list("abAb")).iloc[[0, 2, 2]], {}, "how has both 'a' and 'A'"),
        (ROWS[:0], {}, "no rows"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(rows, roles, message):
    with pytest.raises(ValueError, match=message):
        sims.from_frame(rows, **ROLES | roles)
    assert not Path("outputs").exists()


@needs_studies
def test_the_figures_of_rsimsum():
    roles = ROLES | {"truth": 0.5, "method": "method", "replicate": "dataset"}
    table = sims.from_frame(published("MIsim"), report=False, **roles).performance()
    table = table.set_index("method")
    for method, name, figures, digits in (
        ("CC", "bias", [0.0168, 0.0048], 4),
        ("CC", "coverage", [0.9430, 0.0073], 4),
    ):
        assert (
            table.loc[method, [name, f"{name}_mcse"]].astype(float).round(digits).tolist()
            == figures
        )
    # Their errors assume normal estimates, and ours do not.
    for method, name, value, error in (
        ("CC", "relative_se_error", -2.66, 2.21),
        ("MI_LOGT", "relative_precision", 31.05, 3.94),
    ):
        assert round(table[name][method], 2) == value
        assert table[f"{name}_mcse"][method] == pytest.approx(error, rel=0.15)


@needs_studies
def test_degrees_of_freedom_give_the_intervals_that_r_gave():
    rows = published("tt")
    roles = {"estimate": "diff", "standard_error": "se", "method": "method", "replicate": "repno"}
    done = sims.from_frame(rows, df="df", truth=-1, by="dgm", report=False, **roles)
    ours = done.estimates().sort_values(["dgm", "method", "replicate"])[["lower", "upper"]]
    np.testing.assert_allclose(
        ours, rows.sort_values(["dgm", "method", "repno"])[["conf.low", "conf.high"]], atol=1e-9
    )
    centre = rows.groupby(["dgm", "method"])["diff"].transform("mean")
    covers = centre.between(rows["conf.low"], rows["conf.high"]).groupby(
        [rows["dgm"], rows["method"]]
    )
    table = done.performance().sort_values(["dgm", "method"])
    assert table["bias_eliminated_coverage"].tolist() == pytest.approx(covers.mean().tolist())


def brown_and_forsythe(replicates):
    examples, keys = ROOT / "docs/examples", {"executor": "inline", "report": False}
    return sims.run("experiment=variances", config_dir=examples, replicates=replicates, **keys)


def assert_matches_brown_and_forsythe(done, replicates):
    theirs = published("BF_sim").rename(columns=lambda name: name.removeprefix("alpha.05."))
    first = np.where(theirs["groups_equal"], theirs["sample_size"] // 2, theirs["sample_size"] // 3)
    theirs["sizes"] = [f"({a}, {n - a})" for a, n in zip(first, theirs["sample_size"], strict=True)]
    theirs["distribution"] = theirs["distribution"].replace({"Gaussian": "normal", "Chi4": "chi2"})
    theirs = theirs.rename(columns={"var_ratio": "ratio", "Jacknife": "Jackknife"})
    keys, methods = ["sizes", "distribution", "ratio"], done.summary["method"].unique()
    both = done.performance().merge(theirs.melt(keys, methods, "method", "published"))
    share = (replicates * both["rejection"] + 1000 * both["published"]) / (replicates + 1000)
    z = (both["rejection"] - both["published"]) / np.sqrt(
        share * (1 - share) * (1 / replicates + 1 / 1000)
    )
    assert len(z) == 168
    assert z.abs().max() < 4
    opening = done.findings().split(". ")[0]
    assert opening.startswith(
        "The size exceeds the nominal 0.05 by more than Monte-Carlo error for F"
    )
    assert "Median Levene" in opening.partition("no excess is shown for")[2]


@pytest.mark.slow
@needs_studies
def test_brown_and_forsythes_study():
    assert_matches_brown_and_forsythe(brown_and_forsythe(1000), 1000)
