"""Every built-in setting and method keeps the contract that a user's own must keep."""

import numpy as np
import pytest

from sims import Streams
from sims._paths import CONFIGS
from sims.settings import MovedSignals, ShiftedSignals
from tests.sims.running import SMALL, results


def test_every_method_fits_and_beats_the_empty_model(inline):
    methods = sorted(path.stem for path in CONFIGS.glob("method/*.yaml"))
    inline(*SMALL, "replicates=1", f"method=[{','.join(methods)}]", "report=false", "output=a")
    assert results("a").query("m == 0 and sse < 5 and converged")["method"].tolist() == methods


def test_every_setting_is_in_an_experiment_that_plans(inline):
    plan = inline("experiment=robustness", "dry_run=true")
    plan += inline("experiment=paper", "~settings.crime", "dry_run=true")
    absent = {
        path.stem for path in CONFIGS.glob("setting/*.yaml") if f"{path.stem} n_t" not in plan
    }
    assert absent == {"crime", "table", "quickstart"}
    assert "40500 fits" in plan


def test_designs_have_the_papers_covariance():
    X, _ = ShiftedSignals(h=0, d=8).draw(50_000, Streams(0, 0)).target
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    np.testing.assert_allclose(np.cov(X.T), 0.5**lags, atol=0.03)


@pytest.mark.parametrize("m", [0, 3])
def test_moving_signals_keeps_their_values(m):
    beta, theta = MovedSignals(m=m, signals=[1, 2, 3, 4]).coefficients(np.random.default_rng(0))
    np.testing.assert_array_equal(np.sort(theta), np.sort(beta))
    assert np.count_nonzero(theta[4:]) == m
