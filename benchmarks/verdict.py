"""How often `fit_tables` says that a source helped, when it cannot have and when it should."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cstl

DRAWS, TARGET_ROWS, SOURCE_ROWS, COLUMNS = 200, 40, 200, 10


def measure() -> Iterator[list[str]]:
    yield ["Case", "Draws", "Helped"]
    cases = {
        "A response of pure noise": (DRAWS, lambda beta, other: (0 * beta, beta)),
        "A source with unrelated effects": (DRAWS, lambda beta, other: (beta, other)),
        "A source with the same effects": (DRAWS // 5, lambda beta, other: (beta, beta)),
    }
    for name, (draws, effects) in cases.items():
        helped = 0
        for rng in np.random.default_rng(0).spawn(draws):
            beta, theta = effects(*rng.normal(0, 0.4, (2, COLUMNS)))
            tables = _table(rng, TARGET_ROWS, beta), _table(rng, SOURCE_ROWS, theta)
            with warnings.catch_warnings(action="ignore"):
                helped += cstl.fit_tables(*tables, response="y", n_jobs=1).outcome == "helped"
        yield [name, str(draws), f"{helped / draws:.1%}"]


def _table(rng: np.random.Generator, n: int, coef: np.ndarray) -> pd.DataFrame:
    X = rng.standard_normal((n, coef.size))
    return pd.DataFrame(X).add_prefix("c").assign(y=X @ coef + rng.standard_normal(n))
