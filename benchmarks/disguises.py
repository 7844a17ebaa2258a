"""AutoTransfer's error when its data is disguised or damaged, over that on the clean data.

A draw has 40 target rows of 15 columns, two sources of 200 rows with the same effects, and R² 0.8.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from cstl import AutoTransfer

DRAWS = 30
# Name, another name, mean, spread, and the factor and shift to another unit.
COLUMNS = [
    ("age", "AgeAtVisit", 45, 12, 12, 0),
    ("weight", "body_wt", 75, 14, 2.2046, 0),
    ("temperature", "temp", 37, 0.6, 1.8, 32),
    ("height", "ht", 170, 9, 1 / 2.54, 0),
    ("income", "earnings", 42, 15, 1000, 0),
    ("education", "educ", 13, 3, 1, 0),
    ("cholesterol", "totchol", 5.2, 1, 38.67, 0),
    ("glucose", "GLU", 5.5, 0.9, 18, 0),
    ("systolic", "sbp", 128, 16, 1, 0),
    ("sleep_hours", "SleepHrs", 7, 1.1, 1, 0),
    ("distance", "dist", 12, 5, 1 / 1.609, 0),
    ("satisfaction", "satisf", 3, 1, 1, 0),
    ("dose", "dosage", 20, 6, 0.001, 0),
    ("smoker", "smokes", 0.5, 0.5, 1, 0),
    ("female", "sex_f", 0.5, 0.5, 1, 0),
]
NAMES, OTHER_NAMES, MEANS, SPREADS, FACTORS, SHIFTS = map(list, zip(*COLUMNS, strict=True))


class Draw:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng([5, seed])
        self._mixing = np.linalg.cholesky(
            0.4 ** abs(np.subtract.outer(*[self.rng.permutation(15)] * 2))
        )
        self.effects = self.rng.standard_normal(15)
        self.effects *= 2 / np.linalg.norm(self.effects @ self._mixing)
        self.target, self.test, *self.sources = map(self.sample, (40, 2000, 200, 200))
        self.strongest = NAMES[np.abs(self.effects[:11]).argmax()]

    def sample(self, n: int, effects: np.ndarray | None = None) -> tuple[pd.DataFrame, np.ndarray]:
        Z = self.rng.standard_normal((n, 15)) @ self._mixing.T
        Z[:, -2:], Z[:, 11] = np.sign(Z[:, -2:]), Z[:, 11].round().clip(-2, 2)
        y = 10 + Z @ (self.effects if effects is None else effects) + self.rng.standard_normal(n)
        return pd.DataFrame(MEANS + Z * SPREADS, columns=NAMES), y

    def changed(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> dict[str, Any]:
        return {"source": [(change(X), y) for X, y in self.sources]}

    def published(self, describe: Callable[[LinearRegression], Any]) -> dict[str, Any]:
        return {"source": [describe(LinearRegression().fit(*source)) for source in self.sources]}

    def slipped(self, is_target: bool, column: str | None) -> dict[str, Any]:
        """One response, or one cell of `column`, is ten times too large."""
        X, y = (part.copy() for part in (self.target if is_target else self.sources[0]))
        if column:
            X.loc[5, column] *= 10
        else:
            y[5] *= 10
        return {"target": (X, y)} if is_target else {"source": [(X, y), self.sources[1]]}

    def error(self, target: Any = None, **given: Any) -> float:
        with warnings.catch_warnings(action="ignore"):
            model = AutoTransfer().fit(*target or self.target, **{"source": self.sources} | given)
        return float(np.mean((model.predict(self.test[0]) - self.test[1]) ** 2))


def _renamed(X: pd.DataFrame) -> pd.DataFrame:
    return X.set_axis(OTHER_NAMES, axis=1).iloc[:, ::-1]


CHANGES: dict[str, Callable[[Draw], dict[str, Any]]] = {
    "The strongest column times 12": lambda d: d.changed(
        lambda X: X.assign(**{d.strongest: 12 * X[d.strongest]})
    ),
    "Other units": lambda d: d.changed(lambda X: X * FACTORS + SHIFTS),
    "Other names": lambda d: d.changed(_renamed),
    "Other names and units": lambda d: d.changed(lambda X: _renamed(X * FACTORS + SHIFTS)),
    "Names that say nothing": lambda d: d.changed(
        lambda X: X.iloc[:, ::-1].set_axis([f"V{j}" for j in range(15)], axis=1)
    ),
    "Three reversed codes": lambda d: d.changed(
        lambda X: X.assign(
            satisfaction=6 - X["satisfaction"], smoker=2 - X["smoker"], female=1 - X["female"]
        )
    ),
    "The strongest column negated": lambda d: d.changed(
        lambda X: X.assign(**{d.strongest: -X[d.strongest]})
    ),
    "Sources as coefficients": lambda d: d.published(lambda model: pd.Series(model.coef_, NAMES)),
    "Sources as fitted models": lambda d: d.published(lambda model: model),
    "A target's response times ten": lambda d: d.slipped(True, None),
    "A target's predictor times ten": lambda d: d.slipped(True, d.strongest),
    "A source's response times ten": lambda d: d.slipped(False, None),
    "A source's predictor times ten": lambda d: d.slipped(False, d.strongest),
}


def measure() -> Iterator[Sequence[str]]:
    yield "Data", "MSE over that on the clean data"
    draws = list(map(Draw, range(DRAWS)))
    clean = np.mean([draw.error() for draw in draws])
    alone = np.mean([draw.error(source=None) for draw in draws])
    yield "No source", f"{alone / clean:.2f}"
    for name, change in CHANGES.items():
        yield name, f"{np.mean([draw.error(**change(draw)) for draw in draws]) / clean:.2f}"
    unrelated = [
        d.error(source=[d.sample(200, d.rng.permutation(d.effects)) for _ in "ab"]) for d in draws
    ]
    wrong = [d.error(source=pd.Series(d.rng.normal(size=15) / SPREADS, NAMES)) for d in draws]
    for name, errors in (("Unrelated tables", unrelated), ("Wrong coefficients", wrong)):
        yield f"{name} under the same names, over no source", f"{np.mean(errors) / alone:.2f}"
