"""The opening sentences, on studies in which the answer is planted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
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
        "The score of new is 50% lower than that of old where dose is at most 2 (0.501 against 1 "
        "on average). This reverses where dose is 4 (20% higher), and there is no clear difference "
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
            "The score exceeds 1.5 by more than Monte-Carlo error for high (3), but not",
        ),
        ({"metric": "score", "at_least": 0.2}, "The score keeps to at least 0.2"),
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
    "law", [stats.norm, stats.cauchy, stats.lognorm(3)], ids=["normal", "cauchy", "lognormal"]
)
def test_false_findings_are_at_most_one_in_twenty(law):
    own, other = law.rvs(size=(2, 300, 4, 25), random_state=0)
    found = [is_clear(pd.Series(map(p_value, cells))).any() for cells in own - other]
    assert stats.binomtest(sum(found), len(found), 0.05, "greater").pvalue > 0.01


def test_the_p_value_is_the_t_tests_unless_one_outlier_hides_a_sure_difference():
    d = np.random.default_rng(0).normal(0.3, 1, 50)
    assert p_value(d) == pytest.approx(stats.ttest_1samp(d, 0).pvalue)
    d = np.r_[1e4, np.arange(1.0, 14)]
    exact = stats.permutation_test((d,), np.mean, permutation_type="samples", n_resamples=np.inf)
    assert exact.pvalue * (1 - 1e-6) <= p_value(d) < 0.001 < 0.3 < stats.ttest_1samp(d, 0).pvalue


def test_without_a_headline_the_rmse_leads_and_a_missed_level_is_named():
    methods = {"quarter": Mean(0.25), "all": Mean(), "rash": Mean(0.5, claimed=0.5)}
    done = survey(methods, replicates=200)
    rmse, coverage = (done.performance().set_index("method")[name] for name in ("rmse", "coverage"))
    first, _, check = done.findings().split(". ")
    assert first.startswith(
        f"The RMSE of all is {1 - rmse['all'] / rmse['quarter']:.0%} lower than that of quarter"
    )
    assert (
        f"0.95 by more than Monte-Carlo error for rash ({coverage['rash']:.3g}), but not" in check
    )
    aimed = survey(methods, replicates=200, headline={"metric": "coverage", "target": 0.95})
    assert aimed.findings().startswith(check)


def test_full_coverage_in_few_replicates_is_no_miss():
    assert (
        "is within Monte-Carlo error of the nominal"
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
        "The FDR exceeds 0.2 by more than Monte-Carlo error for everything (0.75), but"
    )
    assert gain.startswith("The power of good is")
    (bold,) = (
        line
        for line in done.table(metrics=["power", "fdp"]).to_markdown().splitlines()
        if "**" in line
    )
    assert bold.startswith("| good")
    assert "The FDR of everything is 0.7" in study(**keys).findings()
