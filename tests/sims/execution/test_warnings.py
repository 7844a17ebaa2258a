import warnings

import pytest

import sims

pytestmark = pytest.mark.usefixtures("call")


def normal(rng):
    return sims.Draw(data=rng.normal(size=5), truth={"mean": 0.0})


def untidy(data):
    warnings.warn("unclosed file", ResourceWarning, stacklevel=1)
    warnings.warn("few values", stacklevel=1)
    return sims.Estimate(values={"mean": data.mean()})


def test_a_fit_keeps_its_warnings_but_not_those_of_the_garbage_collector():
    study = sims.run(setting=normal, method=untidy, replicates=3, executor="inline", report=False)
    assert study.results["warnings"].tolist() == ["few values"] * 3
