"""Results that a rewrite must not move. golden.json holds those of commit 850e9a7.

To pin another release's, put it first on PYTHONPATH and run this file as a script.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cstl

PINNED = Path(__file__).with_name("golden.json")
MODELS = Path(__file__).with_name("models_format_1")
FAMILIES = "gaussian", "binomial", "poisson"


def response(rng, eta, family):
    if family == "binomial":
        return 1.0 * (rng.random(eta.size) < expit(2 * eta))
    return rng.poisson(np.exp(eta / 2)) if family == "poisson" else eta + rng.normal(size=eta.size)


def fitted(kind, family="gaussian", **extras):
    rng, coef = np.random.default_rng(0), np.r_[1, 1, -1, 0.5, np.zeros(8)]
    X, X_1, X_2 = (rng.normal(size=(n, 12)) for n in (60, 150, 100))
    sources = [(own, response(rng, own @ coef, family)) for own in (X_1, X_2)]
    model = kind(**{} if family == "gaussian" else {"family": family})
    model.fit(X, response(rng, X @ coef, family), sources, **extras)
    found = [model.intercept_, *model.coef_]
    if kind is cstl.BayesianCSTL:
        found += [*model.predict(X[:3], return_std=True)[1]]
    return found


def table(seed, n, family):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"age": rng.normal(50, 9, n), "dose": rng.gamma(4, 1, n)})
    rows["ward"] = rng.choice(["east", "north", "west"], n)
    eta = ((rows["age"] - 50) / 9) ** 2 - 0.3 * rows["dose"] + (rows["ward"] == "west")
    return rows.assign(y=response(rng, eta.to_numpy(), family))


def table_fit(family, **options):
    source = table(1, 120, family).rename(columns={"age": "age_months", "dose": "Dose"})
    source["age_months"] *= 12
    return cstl.fit_tables(
        table(0, 40, family), source, response="y", family=family, folds=0, **options
    )


def matching():
    matches = table_fit("gaussian").matches
    return matches[["probability", "scale", "shift"]].fillna(0).to_numpy().ravel()


def saved(name):
    found = cstl.load(MODELS / f"{name}.cstl").predict(table(2, 6, "gaussian").drop(columns="y"))
    return found[["prediction", "std"]].to_numpy().ravel()


SAVED = {family: (family, {}) for family in FAMILIES}
SAVED |= {"trees": ("poisson", {"nonlinear": True})}
SAVED |= {"bayesian": ("gaussian", {"method": "bayesian_cstl"})}
CASES = {
    f"{kind.__name__} {family}": (fitted, kind, family)
    for kind in (cstl.CSTL, cstl.TargetLasso, cstl.TransGLM)
    for family in FAMILIES
}
CASES |= {kind.__name__: (fitted, kind) for kind in (cstl.BayesianCSTL, cstl.TransLasso)}
CASES |= {"CSTL with groups": (lambda: fitted(cstl.CSTL, groups=np.arange(60) // 3),)}
CASES |= {"matching": (matching,)} | {f"saved {name}": (saved, name) for name in SAVED}


def computed(name):
    function, *arguments = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        return [float(value) for value in function(*arguments)]


@pytest.mark.parametrize("name", CASES)
def test_a_result_is_as_it_was_released(name):
    expected = json.loads(PINNED.read_text())[name]
    np.testing.assert_allclose(computed(name), expected, rtol=1e-6, atol=1e-7)


if __name__ == "__main__":
    import shutil
    import tempfile

    MODELS.mkdir(exist_ok=True)
    for name, (family, options) in SAVED.items():
        with tempfile.TemporaryDirectory() as folder:
            table_fit(family, **options).save(Path(folder, "fit"))
            shutil.copy(Path(folder, "fit", "model.cstl"), MODELS / f"{name}.cstl")
    lines = (f"{json.dumps(name)}: {json.dumps(computed(name))}" for name in CASES)
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
