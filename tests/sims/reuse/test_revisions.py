"""The numbers of each built-in setting and method, by its revision.

If one of these fails, the numbers have changed, and users' stored fits must be redone. Raise its
entry in sims/_regression/revisions.py, and run this file with CSTL_PIN=1 and -n0 to add the new
numbers. Those of a revision that is already pinned are never replaced.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import cstl
from sims import Draw, Streams, methods, settings
from sims._plugins.draws import draw_checksum
from sims._regression.revisions import REVISIONS
from sims.methods._regressor import Regressor

PINNED = Path(__file__).with_name("revisions.json")
FAMILIES = "gaussian", "binomial", "poisson", "cox"


def drawn(*every, size=30):
    return [
        draw_checksum(setting.draw(getattr(setting, "n_t", size), Streams(0, 1)))
        for setting in every
    ]


def problem(family="gaussian"):
    keys = {"d": 12, "n_s": 80, "response_family": family, "coefficient_factor": 0.5, "n_test": 5}
    return settings.ShiftedSignals(h=0.3, **keys).draw(60, Streams(0, 0))


def fitted(method, families=FAMILIES[:1]):
    return [float(x) for family in families for x in method.fit(problem(family), 0).coef]


def estimated(name, families=FAMILIES[:1]):
    return fitted(Regressor(getattr(cstl, name)()), families)


def table():
    rng = np.random.default_rng(0)
    for name, size in (("t.csv", 30), ("s.csv", 50)):
        frame = pd.DataFrame(rng.normal(size=(size, 3)).round(6), columns=["a", "b", "y"])
        frame.assign(kind=rng.choice(["u", "v"], size)).to_csv(name, index=False)
    return settings.Table(response="y", target="t.csv", source="s.csv")


def crime(request):
    return str(request.getfixturevalue("crime_file"))


def r_script():
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed.")
    code = "fit <- function(data) list(values = c(colSums(data.matrix(data)), u = runif(1)))"
    Path("fit.R").write_text(code)
    data = pd.DataFrame({"x": [1.5, 2], "flag": [True, False], "kind": pd.Categorical(["b", "a"])})
    return [float(x) for x in methods.RScript("fit.R").fit(Draw(data=data), 3).values.values()]


class Own(settings.Linear):
    def coefficients(self, rng):
        return rng.normal(size=3) / 2, np.ones(4) / 2


NUMBERS = {
    "cstl.AutoTransfer": lambda _: fitted(methods.AutoTransfer(), FAMILIES),
    "cstl.BayesianCSTL": lambda _: estimated("BayesianCSTL"),
    "cstl.CSTL": lambda _: estimated("CSTL", FAMILIES),
    "cstl.PretrainedLasso": lambda _: estimated("PretrainedLasso"),
    "cstl.TargetLasso": lambda _: estimated("TargetLasso", FAMILIES),
    "cstl.TransFusion": lambda _: estimated("TransFusion"),
    "cstl.TransGLM": lambda _: estimated("TransGLM", FAMILIES[:3]),
    "cstl.TransLasso": lambda _: estimated("TransLasso"),
    "cstl.oracle": lambda _: fitted(methods.Oracle(), FAMILIES),
    "sims.Aligned": lambda _: fitted(methods.Aligned(Ridge())),
    "sims.AutoTransfer": lambda _: (
        methods.AutoTransfer().fit(problem(), 0).interval.ravel().tolist()
    ),
    "sims.BayesianCSTL": lambda _: (
        methods.BayesianCSTL().fit(problem(), 0).interval.ravel().tolist()
    ),
    "sims.CSTL": lambda _: list(map(float, methods.CSTL().fit(problem(), 0).details.values())),
    "sims.CovariateShift": lambda _: drawn(settings.CovariateShift(sources=2, d=50, n_s=9)),
    "sims.Crime": lambda request: drawn(settings.Crime(path=crime(request))),
    "sims.CrimeStates": lambda request: drawn(
        settings.CrimeStates(state="WA", path=crime(request))
    ),
    "sims.FixedCoefficients": lambda _: drawn(settings.FixedCoefficients(beta=[1], theta=[2])),
    "sims.LassoRefit": lambda _: fitted(methods.LassoRefit()),
    "sims.LeastSquares": lambda _: fitted(methods.LeastSquares()),
    "sims.Linear": lambda _: drawn(
        *(Own(response_family=f) for f in FAMILIES), Own(block=2, noise_df=4)
    ),
    "sims.MixedSources": lambda _: drawn(settings.MixedSources(d=20, jitter=0.1)),
    "sims.MovedSignals": lambda _: drawn(settings.MovedSignals(m=1, signals=[1, 2], d=9)),
    "sims.Oracle": lambda _: fitted(methods.Oracle(), FAMILIES),
    "sims.RScript": lambda _: r_script(),
    "sims.RandomSignals": lambda _: drawn(settings.RandomSignals(d=20, decay=1, shared=False)),
    "sims.Regressor": lambda _: fitted(Regressor(Ridge())),
    "sims.ShiftedSignals": lambda _: drawn(settings.ShiftedSignals(h=1, d=9, permuted=True)),
    "sims.Table": lambda _: drawn(table()),
}


def test_every_built_in_has_a_revision():
    names = {f"sims.{name}" for name in (*methods.__all__, *settings.__all__)}
    assert names <= REVISIONS.keys() == NUMBERS.keys()


@pytest.mark.parametrize("name", NUMBERS)
def test_the_numbers_are_those_of_the_revision(call, request, name):
    pinned, key, numbers = (
        json.loads(PINNED.read_text()),
        f"{name} {REVISIONS[name]}",
        NUMBERS[name](request),
    )
    if key not in pinned and os.environ.get("CSTL_PIN"):
        pinned = {k: v for k, v in pinned.items() if k.split()[0] != name} | {
            key: np.round(numbers, 9).tolist()
        }
        lines = (f"{json.dumps(k)}: {json.dumps(pinned[k])}" for k in sorted(pinned))
        PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    np.testing.assert_allclose(numbers, pinned[key], rtol=1e-5, atol=1e-6)
