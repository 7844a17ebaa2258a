"""The comparison on public tables is fair to the peers, and repeats."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.peers import Peers
from benchmarks.public_tables import CASES
from benchmarks.real import METHODS, log_ratios


@pytest.mark.parametrize("has_units", [True, False])
def test_each_peer_learns_the_signal_whatever_the_sources_units(has_units):
    rng = np.random.default_rng(0)
    coef = rng.normal(size=4)

    def sample(n, unit=1):
        X = rng.normal(5, 1, (n, 4))
        return pd.DataFrame(unit * X, columns=list("abcd")), unit * (X @ coef + rng.normal(size=n))

    (X, y), samples = sample(500), [sample(40), sample(500, 1 if has_units else 100)]
    peers = Peers("gaussian", samples, X, has_units)
    for method in peers.trans_glm, peers.ridge, peers.lightgbm:
        assert np.mean((y - method()) ** 2) < (1 + y.var()) / 2  # over half of what can be learnt


def test_a_case_repeats():
    (case,) = (case for case in CASES if case.name == "graduation rates")
    first = log_ratios(case, 1)
    assert first.shape == (1, len(METHODS))
    np.testing.assert_array_equal(first, log_ratios(case, 1))
