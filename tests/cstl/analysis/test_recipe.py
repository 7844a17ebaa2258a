import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import cstl
from cstl import _cli
from cstl._analysis.recipe import METHODS


def table(rng, n):
    X = pd.DataFrame(rng.normal(size=(n, 6))).add_prefix("c")
    return X.assign(y=X["c0"] - 2 * X["c1"] + rng.normal(size=n))


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_to_tables_is_the_fit_of_its_estimator(method):
    rng = np.random.default_rng(0)
    target, source = table(rng, 40), table(rng, 150)
    options = {"standardize": False, "transform": False, "folds": 0, "seed": 3}
    fitted = cstl.fit_tables(target, source, response="y", method=method, **options).estimator
    X, y = target.drop(columns="y"), target["y"]
    again = clone(fitted).fit(X, y, source=(source.drop(columns="y"), source["y"]))
    assert_allclose(fitted.coef_, again.coef_, atol=1e-9)
    assert_allclose(fitted.predict(X), again.predict(X), atol=1e-9)
    assert vars(fitted).keys() == vars(again).keys()


@pytest.mark.parametrize("able", METHODS.values())
def test_a_method_has_the_abilities_of_its_estimator(able):
    estimator = getattr(cstl, able.estimator)()
    parameters = estimator.get_params()
    assert able.has_families == ("family" in parameters)
    assert able.has_unpenalised == ("unpenalized" in parameters)
    assert able.has_intervals == hasattr(estimator, "credible_interval")
    assert able.refused_families == getattr(estimator, "refused_families", ())


def test_the_command_offers_every_method():
    assert tuple(METHODS) == _cli._METHODS


def test_the_commands_do_not_wait_for_the_slowest_imports(tmp_path):
    rng = np.random.default_rng(0)
    for name, n in ("target", 40), ("source", 150):
        rows = table(rng, n)
        rows["high"], rows["count"] = rows["y"] > 0, rng.poisson(3, n)
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    fit = "fit target.csv source.csv --folds 2 --response"
    commands = [
        *(f"{fit} y --exclude high --method {method}" for method in METHODS),
        f"{fit} high --exclude y",
        f"{fit} count --family poisson",
        f"{fit} y --exclude high --output fit",
        "predict fit/model.cstl target.csv",
    ]
    script = (
        "import sys; from cstl._cli import main\n"
        f"for command in {commands}:\n"
        "    sys.argv[1:] = command.split(); main()\n"
        "    assert not {'sklearn', 'scipy.stats'} & sys.modules.keys(), command"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
