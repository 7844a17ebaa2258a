"""Tests, degrees of freedom, gaps, labels and names, each against a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from tests.marks import slow
from tests.sims.running import study

pytestmark = pytest.mark.usefixtures("call")
N = 5


def normal(rng, mu=0.0):
    return sims.Draw(data=rng.normal(mu, 1, N), truth={"mu": mu}, null={"mu": 0.0})


def student(data, gives="df"):
    mean, error = data.mean(), stats.sem(data)
    ends = stats.t.interval(0.95, N - 1, mean, error)
    parts = {
        "df": {"standard_error": {"mu": error}, "df": {"mu": N - 1}},
        "interval": {"interval": {"mu": ends}},
        "both": {"standard_error": {"mu": error}, "interval": {"mu": ends}},
    }
    if gives == "p":
        return sims.Estimate(p_value={"mu": stats.ttest_1samp(data, 0).pvalue})
    return sims.Estimate(values={"mu": mean}, **parts[gives])


def samples(mu, replicates):
    return np.array([normal(sims.Streams(0, r)("data"), mu).data for r in range(replicates)])


@pytest.fixture(scope="module")
def tests(tmp_path_factory):
    methods = {g: {"_target_": student, "gives": g} for g in ("df", "p", "interval", "both")}
    keys = {"grid": {"mu": [0.0, 1.0]}, "replicates": 200, "report": True}
    return study(setting=normal, method=methods, output=tmp_path_factory.mktemp("t"), **keys)


def test_rejections_are_those_of_the_t_test_at_each_level(tests):
    with pytest.warns(UserWarning, match="interval, both gave intervals"):
        table = tests.performance(alpha=[0.01, 0.1])
    table = table[table["method"].isin(["df", "p"])]
    assert len(table) == 8
    for row in table.itertuples():
        share = np.mean(stats.ttest_1samp(samples(row.mu, 200), 0, axis=1).pvalue <= row.alpha)
        assert (row.rejection, row.null_is_true) == (share, row.mu == 0)
        assert row.rejection_mcse == pytest.approx((share * (1 - share) / 200) ** 0.5)
        assert row.power == share if row.mu else np.isnan(row.power)


def test_another_level_keeps_students_quantile_and_no_error_is_invented(tests):
    with pytest.warns(UserWarning, match="stand as they are"):
        table = tests.performance(level=0.9).query("mu == 0").set_index("method")
    p = stats.ttest_1samp(samples(0, 200), 0, axis=1).pvalue
    assert table.loc["df", ["coverage", "level"]].tolist() == [np.mean(p > 0.1), 0.9]
    assert table.loc["both", ["coverage", "level"]].tolist() == [np.mean(p > 0.05), 0.95]
    assert np.isnan(table["model_se"]["interval"])


def test_every_view_has_the_numbers_of_the_long_table(tests):
    long = tests.measures().set_index(["measure", "mu", "method"])
    wide = tests.performance().set_index(["mu", "method"])
    for name in ("bias", "rmse", "coverage", "rejection", "relative_se_error"):
        known = wide[[name, f"{name}_mcse"]].dropna()
        np.testing.assert_array_equal(long.loc[name].loc[known.index, ["value", "mcse"]], known)
    shown = tests.table(rows="method", metrics="size").to_frame().iloc[:, 0]
    assert shown.tolist() == long.loc["size"]["value"].tolist()
    means = tests.summary.set_index(["mu", "method"])["mu_estimate_mean"].dropna()
    assert means.tolist() == long.loc["mean"]["value"].tolist()


def test_a_gap_costs_only_its_own_value():
    def two(data):
        mean = data.mean()
        fragile = sims.Estimate(values={"mu": mean if mean > 0 else np.nan})
        values = {"mu": mean, "root": mean**0.5 if mean > 0 else np.inf}
        return {
            "sound": sims.Estimate(values=values, standard_error={"mu": np.nan}),
            "fragile": fragile,
        }

    done, means = study(setting=normal, method=two, replicates=40), samples(0, 40).mean(axis=1)
    table = done.performance().set_index(["method", "estimand"])
    assert table["failed"].sum() == 0
    assert table["bias"]["two sound", "mu"] == pytest.approx(means.mean())
    assert table["bias"]["two fragile", "mu"] == pytest.approx(means[means > 0].mean())
    assert table["compared"].tolist() == [40, (means > 0).sum(), (means > 0).sum()]
    assert f"fragile has no value in {(means <= 0).sum()} of its 40 fits" in done.findings()


def test_a_gap_in_the_coefficients_leaves_the_others():
    def linear(rng):
        return sims.Draw((rng.normal(size=(N, 2)), rng.normal(size=N)), beta=[1, 2])

    done = study(setting=linear, method=lambda data: sims.Estimate([1.5, np.nan]))
    assert done.performance([0, 1])["bias"].tolist() == [0.5]
    assert done.results[["sse", "selected"]].isna().all(axis=None)


GENES = pd.Series([0.0, 0.0, 2.0, 3.0], list("abcd"))


@pytest.mark.parametrize(
    ("truths", "found", "metric", "value"),
    [
        ({"truth": {"support": GENES != 0}}, {"support": (GENES != 0)[::-1]}, "power", 1),
        ({"truth": {"support": GENES != 0}}, {"support": ["d", "a"]}, "fdp", 0.5),
        ({"truth": {"support": {"c", "d"}}}, {"support": (GENES > 2)[::-1]}, "power", 0.5),
        ({"beta": GENES}, {"coef": GENES[::-1] + 1}, "sse", 4),
        ({"beta": GENES.to_numpy()}, {"coef": pd.Series(GENES.to_numpy())[::-1]}, "sse", 0),
        ({"beta": GENES}, {"coef": GENES.set_axis(list("wxyz"))}, "sse", 0),
        ({"truth": {"prediction": GENES}}, {"prediction": GENES[::-1]}, "mse", 0),
    ],
)
def test_labelled_results_are_scored_by_label(truths, found, metric, value):
    done = study(
        setting=lambda rng: sims.Draw(data=rng.random(), **truths),
        method=lambda data: sims.Estimate(**found),
    )
    assert done.results[metric].tolist() == [value] * 3


def test_a_label_that_the_truth_lacks_fails_the_fit():
    done = study(
        setting=lambda rng: sims.Draw(data=rng.random(), beta=GENES),
        method=lambda data: sims.Estimate(GENES.rename({"a": "e"})),
    )
    assert "has the label 'e'" in done.results["error"][0]


@pytest.mark.parametrize("name", ["Mu", "mu.x", "location"])
def test_an_estimate_that_matches_no_truth_is_refused(name):
    with pytest.raises(ValueError, match=f"estimates {name}, .* no truth or null. .*mu"):
        study(setting=normal, method=lambda data: sims.Estimate(values={name: 1}))


@pytest.mark.parametrize("name", ["coverage", *slow("bias", "mean", "error")])
def test_a_name_has_no_hidden_meaning(name):
    def named(axis, estimand, method):
        def setting(rng, **levels):
            return sims.Draw(data=rng.normal(levels[axis], 1, N), truth={estimand: levels[axis]})

        def fit(data, shift):
            return sims.Estimate(
                values={estimand: data.mean() + shift}, standard_error={estimand: N**-0.5}
            )

        methods = {"plain": {"_target_": fit, "shift": 0}, method: {"_target_": fit, "shift": 1}}
        keys = {"grid": {axis: [1, 2]}, "replicates": 40, "output": axis + estimand, "report": True}
        headline = [{"metric": "coverage", "target": 0.95}, {"metric": "bias", "better": "lower"}]
        done = study(setting=setting, method=methods, headline=headline, **keys)
        return done.findings().replace(method, "other").replace(f"level of {axis}", "level of k")

    assert named("k", name, "oracle") == named(name, "x", "oracle") == named("k", "x", "rival")


def test_the_error_of_a_simulated_truth_counts():
    def setting(rng, error):
        return sims.Draw(data=rng.normal(0, 0.1, N), truth={"mu": 0.05}, truth_se={"mu": error})

    done = study(
        setting=setting, method=student, grid={"error": [0, 0.04]}, replicates=100, headline="bias"
    )
    exact, simulated = done.performance()["bias_mcse"]
    assert simulated == pytest.approx(np.hypot(exact, 0.04))
    assert "where error is 0)" in done.findings()


def test_a_huge_estimate_and_a_constant_one_leave_a_readable_report():
    def wild(data):
        return sims.Estimate(
            values={"mu": 1e160 if data[0] > 1 else 0.554}, standard_error={"mu": 0.1}
        )

    done = study(setting=normal, method=[student, wild], replicates=30, report=True)
    (row,) = done.performance().query("method == 'wild'").itertuples()
    share = np.mean(samples(0, 30)[:, 0] > 1)
    assert row.rmse == pytest.approx(1e160 * share**0.5)
    assert row.model_se_mcse == 0


@pytest.mark.parametrize(
    ("metric", "target", "least", "most"),
    [
        ("coverage", 0.015, 120, 400),
        ("bias", 0.04, 90, 190),
        ("rmse", 0.03, 70, 190),
        ("size", 0.015, 120, 400),
    ],
)
def test_a_study_stops_at_the_precision_of_any_measure(metric, target, least, most):
    """The bounds lie round 0.05 · 0.95 / 0.015² = 211, 0.2 / 0.04² = 125 and 0.1 / 0.03² = 111."""
    stopping = {"metric": metric, "target_se": target}
    done = study(setting=normal, method=student, replicates=1000, stopping=stopping)
    assert least <= len(done.results) <= most
    assert 0 < done.measures().query("measure == @metric")["mcse"].item() <= target


@pytest.mark.parametrize("value", [2.5, None])
def test_no_study_stops_on_an_error_that_is_zero_or_absent(value, capsys):
    keys = {"metrics": {"own": lambda estimate, draw: value}, "replicates": 40}
    done = study(setting=normal, method=student, stopping={"metric": "own", "target_se": 1}, **keys)
    assert len(done.results) == 40
    assert "or is zero or absent" in capsys.readouterr().err


def test_a_pilot_says_how_many_replicates_a_precision_needs(capsys):
    stopping = {"metric": "bias", "target_se": 0.01}
    study(setting=normal, method=student, replicates=10**5, pilot=50, stopping=stopping)
    needed = float(f"{samples(0, 50).mean(axis=1).var(ddof=1) / 0.01**2:.2g}")
    assert (
        f"0.01 in the bias, a cell needs about {needed:,.0f} replicates" in capsys.readouterr().out
    )
