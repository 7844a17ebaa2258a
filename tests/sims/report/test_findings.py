"""The opening sentences, on studies in which the answer is planted."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sims
from benchmarks.claims import EFFECTS, NULLS, claims
from sims._summary.groups import Groups
from sims._summary.significance import p_values
from tests.sims.planted import Mean, survey
from tests.sims.running import study

pytestmark = pytest.mark.usefixtures("call")


@dataclass
class Noise(sims.Setting):
    dose: int = 0
    kind: str = "a"

    def draw(self, n_t, streams):
        common = streams(f"{self.dose} {self.kind}").normal()
        return sims.Draw(data={"common": common, "dose": self.dose, "kind": self.kind})


@dataclass
class Score(sims.Method):
    """Its mean is a formula in the cell. Most of its noise is common to all methods."""

    formula: str
    stream: int

    def fit(self, draw, seed):
        own = np.random.default_rng([seed, self.stream, draw.data["dose"]]).normal(0, 0.001)
        return sims.Estimate(
            values={"score": eval(self.formula, draw.data) + draw.data["common"] / 100 + own}
        )


def scored(formulas, headline, **levels):
    setting = {"_target_": Noise, "axes": list(levels), **levels}
    methods = {name: Score(formula, k) for k, (name, formula) in enumerate(formulas.items())}
    return study(
        setting={"s": setting}, n_t=3, method=methods, replicates=20, headline=headline
    ).findings()


LOWER = {"metric": "score", "better": "lower"}


def test_a_gain_is_sized_and_its_reversal_is_located():
    formulas = {"old": "1", "new": "[0.5, 0.5, 0.5, 1, 1.2][dose]"}
    assert scored(formulas, LOWER, dose=[0, 1, 2, 3, 4], kind=["a", "b"]).startswith(
        "The score of new is 50% lower than that of old where dose is at most 2 (0.5 to 0.502 "
        "against 1). This reverses where dose is 4 (20% higher), and there is no clear difference "
        "where dose is 3."
    )


def test_a_region_may_need_two_axes():
    formulas = {"old": "1", "new": "1 + 9 * (dose == 1 and kind == 'b')"}
    text = scored(formulas, LOWER, dose=[0, 1], kind=["a", "b"])
    assert "new is 10 times that of old where dose is 1 and kind is b" in text
    assert "no clear difference where kind is a, or where dose is 0" in text


def test_a_trend_is_stated_only_along_the_axis_that_has_one():
    text = scored({"old": "1", "new": "0.9 - dose / 10"}, LOWER, dose=[0, 2, 4], kind=["a", "b"])
    assert (
        "every level of dose and kind, and the gap is smallest at dose = 0 and largest at dose = 4."
        in text
    )


@pytest.mark.parametrize(
    ("headline", "start"),
    [
        (LOWER, "The score of low is 50% lower than that of old"),
        ({"metric": "score", "better": "higher"}, "The score of high is 3 times that of old"),
        (LOWER | {"focus": "same"}, "The score of same does not differ clearly from that of old"),
        (LOWER | {"focus": "old"}, "The score of old is 2 times that of low"),
        (
            {"metric": "score", "at_most": 1.5},
            "The score exceeds 1.5 by more than Monte-Carlo error for high (3); no excess is",
        ),
        (
            {"metric": "score", "at_least": 0.2},
            "No shortfall of the score from 0.2 is shown for old",
        ),
    ],
)
def test_the_headline_chooses_the_direction_and_the_method(headline, start):
    assert scored({"old": "1", "low": "0.5", "high": "3", "same": "1"}, headline).startswith(start)


def test_a_difference_far_below_the_noise_of_the_means_is_found_by_pairing():
    assert "new is 0.2% lower" in scored({"old": "1", "new": "0.998"}, LOWER)


def test_a_null_study_of_many_cells_claims_nothing():
    text = scored(dict.fromkeys("abcd", "1"), LOWER, dose=list(range(12)))
    assert "does not differ clearly from that of a in any of the 12 cells" in text
    assert not {"lower", "higher", "reverses"} & set(text.split())


@pytest.mark.parametrize(
    ("name", "replicates", "studies"),
    [
        *((name, 20, 40) for name in list(NULLS)[::4]),
        *(
            pytest.param(name, replicates, 400, marks=pytest.mark.slow)
            for name in NULLS
            for replicates in (20, 50, 200, 1000)
        ),
    ],
)
def test_at_most_one_study_in_twenty_has_a_false_claim(name, replicates, studies):
    false = claims(NULLS[name], replicates, studies)
    assert stats.binomtest(false, studies, 0.05, "greater").pvalue > 0.01


@pytest.mark.parametrize("name", EFFECTS)
def test_a_planted_effect_is_found(name):
    assert claims(EFFECTS[name], 400, 5) == 5


def test_the_test_of_hits_is_the_binomial_one():
    hits, n = np.arange(80, 94), 100
    y = (np.arange(n) < hits[:, None]).ravel() - 0.95
    groups, bound = Groups(np.repeat(np.arange(len(hits)), n), len(hits)), np.ones(len(hits))
    p = p_values(y, groups, -0.95 * bound, 0.05 * bound)
    np.testing.assert_allclose(p, 2 * stats.binom.cdf(hits, n, 0.95), rtol=0.03)


def z_scores(rng, mu):
    return sims.Draw(data=rng.normal(mu), truth={"mu": mu}, null={"mu": 0})


def z_test(data, factor):
    return sims.Estimate(p_value={"mu": 2 * stats.norm.sf(abs(factor * data))})


TESTS = {"exact": 1, "rash": 1.6, "shy": 0.6}
TESTS = {name: {"_target_": z_test, "factor": factor} for name, factor in TESTS.items()}


def test_a_liberal_test_is_never_better_and_a_conservative_one_is_told_from_it():
    done = study(setting=z_scores, method=TESTS, grid={"mu": [0, 2, 3]}, replicates=300)
    size = done.performance().query("null_is_true").set_index("method")["rejection"]
    liberal, conservative, power, *_ = done.findings().split(". ")
    assert liberal.startswith(
        "The size exceeds the nominal 0.05 by more than Monte-Carlo error for rash "
        f"({size['rash']:.3g} where mu is 0), which is liberal; no excess is shown for exact"
    )
    assert "for shy" in conservative
    assert conservative.endswith("which is conservative")
    assert power.startswith("The power of shy is")
    assert power.endswith("this leaves out rash, which misses the nominal size")
    bold = [line for line in done.table(metrics="power").to_markdown().splitlines() if "**" in line]
    assert [" exact " in line for line in bold] == [True, True]


def test_a_headline_may_be_limited_to_some_cells():
    headline = {"metric": "rejection", "better": "higher", "where": {"mu": 2}}
    done = study(
        setting=z_scores, method=TESTS, grid={"mu": [0, 2, 3]}, replicates=300, headline=headline
    )
    power = done.performance().query("mu == 2").set_index("method")["power"]
    first = done.findings().split(". ")[0]
    assert first.startswith("Where mu is 2, the power of shy is")
    assert f"({power['shy']:.3g} against {power['exact']:.3g})" in first


def test_a_size_that_another_setting_shows_to_be_missed_bars_a_method_from_the_ranking():
    aims = {0: {"target": 0.05}, 2: {"better": "higher"}}
    settings = {
        f"mu{mu}": {"_target_": z_scores, "mu": mu, "headline": {"metric": "reject", **aim}}
        for mu, aim in aims.items()
    }
    metrics = {"reject": lambda estimate, draw: estimate.p_value["mu"] < 0.05}
    methods = {name: TESTS[name] for name in ("exact", "rash")}
    done = study(setting=settings, method=methods, metrics=metrics, replicates=300, report=True)
    assert "this leaves out rash" in done.findings("mu2")
    page = Path("a/report.html").read_text()
    assert "rash misses the target for the reject, and is not ranked." in page
    assert "clearly better" not in page


def test_a_small_shortfall_in_many_cells_is_found_by_pooling_them():
    def cell(streams, k):
        return sims.Draw(data=streams(f"y{k}").normal(), truth={"mu": 0.0})

    def narrow(data):
        return sims.Estimate(values={"mu": data}, standard_error={"mu": 0.925})

    done = study(setting=cell, method=narrow, grid={"k": range(40)}, replicates=100, report=True)
    average = done.performance()["coverage"].mean()
    assert (
        "falls short of the nominal 0.95 by more than Monte-Carlo error for narrow "
        f"({average:.3g} on average over 40 cells"
    ) in done.findings()
    assert f"{average:.4g}" in Path("a/figures/cell_averages.tex").read_text()


def test_a_lower_bias_is_one_that_is_nearer_to_zero():
    def shifted(data, by):
        return sims.Estimate(values={"mu": data + by})

    methods = {name: {"_target_": shifted, "by": by} for name, by in (("low", -1), ("fair", 0))}
    headline = {"metric": "bias", "better": "lower"}
    done = study(
        setting=z_scores, method=methods, grid={"mu": 0}, replicates=200, headline=headline
    )
    assert done.findings().startswith("The bias of fair is nearer to 0 than that of low")
    assert "| fair   | " in next(
        x for x in str(done.table(metrics="bias")).splitlines() if "**" in x
    )


def test_failures_and_unconverged_fits_are_named_where_they_count():
    def fragile(data):
        if abs(data) > 1:
            raise ValueError("too far")
        return sims.Estimate(values={"mu": data / 2}, converged=data < 0.5)

    methods = {"whole": lambda data: sims.Estimate(values={"mu": data}), "fragile": fragile}
    done = study(setting=z_scores, method=methods, grid={"mu": 0}, replicates=100)
    counts, first = done.summary.iloc[1], done.findings().split(". ")[0]
    gap = done.measures().query("measure == 'rmse' and method == 'fragile'")["difference"].item()
    assert f"a gap of {-gap:.3g} on the {counts['replicates']} replicates that both have" in first
    assert f"failed in {counts['failed']} and did not converge in {counts['unconverged']}" in first
    assert f"{counts['unconverged']} unconverged" in done.table(metrics="bias").to_markdown()


def test_without_a_headline_the_rmse_leads_and_a_missed_level_is_named():
    methods = {"quarter": Mean(0.25), "all": Mean(), "rash": Mean(0.5, claimed=0.5)}
    done = survey(methods, replicates=200)
    rmse, coverage = (done.performance().set_index("method")[name] for name in ("rmse", "coverage"))
    first, _, check = done.findings().split(". ")
    assert first.startswith(
        f"The RMSE of all is {1 - rmse['all'] / rmse['quarter']:.0%} lower than that of quarter"
    )
    assert (
        f"0.95 by more than Monte-Carlo error for rash ({coverage['rash']:.3g}), which is" in check
    )
    aimed = survey(methods, replicates=200, headline={"metric": "coverage", "target": 0.95})
    assert aimed.findings().startswith(check)


def test_full_coverage_in_few_replicates_is_no_miss():
    assert (
        "No departure of the coverage from the nominal 0.95 is shown"
        in survey(Mean(claimed=9), replicates=10).findings()
    )


def test_a_summary_can_be_the_headline():
    spread = {"spread": lambda rows: rows.ate.std()}
    headline = {"metric": "spread", "better": "lower"}
    done = survey(
        {"quarter": Mean(0.25), "all": Mean()}, replicates=60, summaries=spread, headline=headline
    )
    gain = 1 - done.summary["spread"][1] / done.summary["spread"][0]
    assert done.findings().startswith(f"The spread of all is {gain:.0%} lower")


class Signals(sims.Setting):
    def draw(self, n_t, streams):
        is_signal = np.arange(40) < 10
        return sims.Draw(data=streams("z").normal(3 * is_signal), truth={"support": is_signal})


@dataclass
class Above(sims.Method):
    threshold: float

    def fit(self, draw, seed):
        return sims.Estimate(support=draw.data > self.threshold)


def test_a_method_that_selects_nothing_or_everything_is_not_the_best():
    methods = {
        "strict": Above(3.5),
        "nothing": Above(99),
        "everything": Above(-99),
        "good": Above(2),
    }
    keys = {"setting": Signals(), "n_t": 3, "method": methods, "replicates": 30}
    done = study(**keys, headline={"metric": "fdp", "at_most": 0.2})
    check, gain, *_ = done.findings().split(". ")
    assert check.startswith(
        "The FDR exceeds 0.2 by more than Monte-Carlo error for everything (0.75); no"
    )
    assert gain.startswith("The power of good is")
    (bold,) = (
        line
        for line in done.table(metrics=["power", "fdp"]).to_markdown().splitlines()
        if "**" in line
    )
    assert bold.startswith("| good")
    assert "The FDR of everything is 0.7" in study(**keys).findings()
