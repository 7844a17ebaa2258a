"""An unpenalised treatment effect in a small trial, beside adjustment in the trial alone."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import cstl
from cstl._core.data.samples import check_dataset
from cstl._core.families.ordinal import Ordinal
from cstl._core.families.registry import FAMILIES
from cstl._solvers.maximum_likelihood import most_likely

EFFECT, COLUMNS = -0.5, 10
ROWS = {"gaussian": 40, "gamma": 40, "poisson": 60, "binomial": 120, "cox": 100, "ordinal": 100}
# The source's treatment effect, the factor on its other effects, and the confounding.
SCENARIOS = {
    "same effect": (EFFECT, 1, 0),
    "no effect": (0, 1, 0),
    "opposite effect": (2, 1, 0),
    "useless source": (0, 0, 0),
    "confounded": (0, 0.5, 1.5),
}


def trial(rng, n, family, effect, factor=1.0, confounding=0.0):
    X = rng.normal(size=(n, 1 + COLUMNS))
    X[:, 0] = confounding * X[:, 1] + rng.logistic(size=n) > 0
    eta = effect * X[:, 0] + factor * X[:, 1:] @ (0.7 * 0.75 ** np.arange(COLUMNS))
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return X, pd.DataFrame({"time": np.minimum(time, end), "event": time < end})
    responses = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "gamma": lambda: rng.gamma(2, np.exp(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta) * rng.gamma(4, 0.5, n)),
        "binomial": lambda: rng.random(n) < expit(eta),
        "ordinal": lambda: np.searchsorted([-1, 0, 1], eta + rng.logistic(size=n)),
    }
    return X, 1.0 * responses[family]()


def adjusted(sample, family):
    """ANCOVA, or its like in another family: maximum likelihood in all columns."""
    data = check_dataset(sample, "target", Ordinal(4) if family == "ordinal" else FAMILIES[family])
    return most_likely([data], [data.X], [1.0], has_intercept=True)[0][0]


def simulate(family, scenario, replicates):
    effect, factor, confounding = SCENARIOS[scenario]
    outcomes = []
    for replicate in range(replicates):
        rng = np.random.default_rng([replicate, 7])
        target = trial(rng, ROWS[family], family, EFFECT, 1, confounding)
        source = trial(rng, 600, family, effect, factor, confounding)
        model = cstl.AutoTransfer(family=family, unpenalized=[0], match="names")
        if family == "ordinal":
            model = cstl.TransferClassifier(ordered=True, unpenalized=[0], match="names")
        with warnings.catch_warnings(action="ignore"):
            low, high = model.fit(*target, source=source).credible_interval()[0]
        outcomes.append([model.coef_.flat[0], low < EFFECT < high, adjusted(target, family)])
    ours, covers, alone = np.array(outcomes).T
    return {
        "family": family,
        "scenario": scenario,
        "bias": ours.mean() - EFFECT,
        "its error": ours.std() / replicates**0.5,
        "coverage": covers.mean(),
        "MSE over adjustment's": np.mean((ours - EFFECT) ** 2) / np.mean((alone - EFFECT) ** 2),
    }


def measure(replicates=250):
    for place, (family, scenario) in enumerate(product(ROWS, SCENARIOS)):
        figures = simulate(family, scenario, replicates)
        if not place:
            yield list(figures)
        yield [value if isinstance(value, str) else f"{value:.3f}" for value in figures.values()]
