"""The default model's intervals of an effect, as the source's own effect moves away from it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import cstl
from benchmarks.measuring import Row
from cstl._types import Floats

DRAWS, SOURCE_ROWS = 100, 1000
EFFECTS = np.array([0.5, 0.4, 0.3, 0.3, 0.0, 0.0])
# The target's rows, and about the standard error of its own estimates.
DESIGNS = {"gaussian": (60, 0.135), "binomial": (150, 0.185), "cox": (120, 0.14)}


def sample(rng: np.random.Generator, family: str, n: int, effects: Floats) -> tuple[Floats, Any]:
    eta = (X := rng.normal(size=(n, effects.size))) @ effects
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(1, n)
        return X, pd.DataFrame({"time": np.minimum(time, end), "event": time < end})
    return X, eta + rng.normal(size=n) if family == "gaussian" else rng.binomial(1, expit(eta))


def measure() -> Iterator[Row]:
    """All six of the source's effects are off by so many of the target's standard errors."""
    for family, (n, error) in DESIGNS.items():
        for off in (0, 1.5, 3, 5):
            hits, ratios = [], []
            for seed in range(DRAWS):
                rng = np.random.default_rng(seed)
                X, y = sample(rng, family, n, EFFECTS)
                source = sample(rng, family, SOURCE_ROWS, EFFECTS + off * error)
                with warnings.catch_warnings(action="ignore"):
                    model = cstl.AutoTransfer(family=family)
                    lower, upper = model.fit(X, y, source=source).credible_interval().T
                    alone = None if off else model.fit(X, y).credible_interval()
                hits.append((lower <= EFFECTS) & (upper >= EFFECTS))
                if alone is not None:
                    ratios.append((upper - lower) / np.ptp(alone, axis=1))
            yield Row(f"{family}, off by {off}: coverage", f"{np.mean(hits):.1%}")
            if ratios:
                yield Row("Its width over that without the source", f"{np.mean(ratios):.2f}")
