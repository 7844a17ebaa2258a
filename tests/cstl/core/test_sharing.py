import numpy as np
import pytest
from numpy.testing import assert_allclose

from cstl._core.data.sharing import averaged_ends


@pytest.mark.parametrize("n", [3, 5, 400, 4097, 9000])
@pytest.mark.parametrize("order", ["C", "F"])
def test_the_ends_of_a_column_are_the_means_of_its_five_extremes(n, order):
    rng = np.random.default_rng(0)
    trend = np.arange(n)  # whose extremes all lie in the first run and in the last
    X = np.column_stack([rng.standard_cauchy((n, 4)), rng.random(n) < 0.001, trend, -trend])
    ordered = np.sort(X, axis=0)
    expected = [ordered[:5].mean(axis=0), ordered[-5:].mean(axis=0)]
    assert_allclose(averaged_ends(np.array(X, order=order)), expected)
