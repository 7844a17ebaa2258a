"""Bias, standard errors, coverage and power."""

import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sims
from tests.sims.running import run, study

N, SIZE, MEAN, Z = 400, 16, 0.5, norm.ppf(0.975)


class Normal(sims.Setting):
    def draw(self, n_t, streams):
        return sims.Draw((np.ones((n_t, 1)), streams("y").normal(MEAN, 1, n_t)), beta=[MEAN])


@dataclass
class Mean(sims.Method):
    gives: str

    def fit(self, draw, seed):
        y = draw.target[1]
        error = y.std(ddof=1) / len(y) ** 0.5
        if self.gives == "interval":
            return sims.Estimate([y.mean()], interval=[y.mean() + np.array([-Z, Z]) * error])
        return sims.Estimate([y.mean()], standard_error=[error] if self.gives == "error" else None)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    methods = {gives: Mean(gives) for gives in ("interval", "error", "nothing")}
    output = tmp_path_factory.mktemp("normal")
    return study(
        setting=Normal(), n_t=SIZE, method=methods, replicates=N, output=output, report=True
    )


def test_the_measures_equal_their_formulas(done):
    y = np.array([Normal().draw(SIZE, sims.Streams(0, r)).target[1] for r in range(N)])
    mean, error = y.mean(axis=1), y.std(axis=1, ddof=1) / SIZE**0.5
    spread, model = mean.std(ddof=1), np.mean(error**2) ** 0.5
    cover, power = np.mean(np.abs(mean - MEAN) <= Z * error), np.mean(np.abs(mean) > Z * error)
    kurtosis = np.mean((mean - mean.mean()) ** 4) / spread**4
    rmse = np.mean(squares := (mean - MEAN) ** 2) ** 0.5
    expected = {
        "bias": (mean.mean() - MEAN, spread / N**0.5),
        "empirical_se": (spread, spread / 2 * ((kurtosis - (N - 3) / (N - 1)) / N) ** 0.5),
        "model_se": (model, (np.var(error**2, ddof=1) / (4 * N * model**2)) ** 0.5),
        "rmse": (rmse, squares.std(ddof=1) / (2 * N**0.5 * rmse)),
        "coverage": (cover, (cover * (1 - cover) / N) ** 0.5),
        "length": (2 * Z * error.mean(), 2 * Z * error.std(ddof=1) / N**0.5),
        "power": (power, (power * (1 - power) / N) ** 0.5),
    }
    table = done.performance(coefficient=0).set_index("method")
    for name, pair in expected.items():
        from_interval = (np.nan, np.nan) if name == "model_se" else pair
        found = table[[name, f"{name}_mcse"]][:2]
        np.testing.assert_allclose(found, [from_interval, pair], rtol=1e-10)
    assert (
        table.loc["nothing", list(expected)].isna().tolist()
        == [False, False, True, False] + [True] * 3
    )
    assert abs(spread - SIZE**-0.5) < 3 * expected["empirical_se"][1]
    errors = np.abs(mean - MEAN)
    medians = np.median(np.random.default_rng(0).choice(errors, (4000, N)), axis=1)
    assert table["median_absolute_error"].tolist() == pytest.approx([np.median(errors)] * 3)
    assert table["median_absolute_error_mcse"].iloc[0] == pytest.approx(medians.std(), rel=0.1)
    with pytest.raises(ValueError, match="no coefficient 1"):
        done.performance(1)


def test_the_error_of_the_empirical_se_holds_for_heavy_tails(call):
    class Skewed(sims.Setting):
        def draw(self, n_t, streams):
            return sims.Draw((np.ones((n_t, 1)), streams("y").lognormal(0, 2, n_t)), beta=[0])

    done = study(setting=Skewed(), n_t=3, method=Mean("nothing"), replicates=N)
    resampled = np.random.default_rng(0).choice(done.estimates()["estimate"], (2000, N))
    bootstrap, (row,) = resampled.std(axis=1, ddof=1).std(), done.performance().iloc
    assert row["empirical_se_mcse"] == pytest.approx(bootstrap, rel=0.25)
    assert bootstrap > 3 * row["empirical_se"] / (2 * N) ** 0.5


def test_the_report_shows_what_applies_and_nothing_else(done):
    page = Path(done.folder, "report.html").read_text()
    assert "<th>Model SE</th>" in page
    text = "".join(line for line in page.splitlines() if "base64" not in line)
    for word in ("Theorem", "oracle", "crime", "Jiang", "Recall", " MSE", "-0%"):
        assert word not in text


@pytest.mark.skipif(
    "CSTL_SIMDESIGN" not in os.environ, reason="It names no Rscript with SimDesign."
)
def test_simdesign_agrees(done, tmp_path):
    done.estimates().query("method == 'error'").to_csv(tmp_path / "e.csv")
    code = f"""suppressMessages(library(SimDesign)); e <- read.csv("{tmp_path}/e.csv")
    interval <- cbind(e$lower, e$upper)
    cat(sprintf("%.15g", c(bias(e$estimate, {MEAN}), ECR(interval, {MEAN}),
      ECR(interval, {MEAN}, CI_width = TRUE), EDR(2 * pnorm(-abs(e$estimate / e$standard_error))),
      RMSE(e$estimate, mean(e$estimate)) * sqrt({N} / ({N} - 1)),
      RMSE(e$standard_error, 0))), sep = "\\n")"""
    theirs = pd.read_csv(io.StringIO(run(os.environ["CSTL_SIMDESIGN"], "-e", code)), header=None)[0]
    ours = done.performance().iloc[1][
        ["bias", "coverage", "length", "power", "empirical_se", "model_se"]
    ]
    np.testing.assert_allclose(ours.astype(float), theirs, rtol=1e-10)
