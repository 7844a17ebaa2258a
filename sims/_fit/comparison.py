"""Whether the source helped, by cross-validation on the target's rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import cstl
from cstl._tables.regression import Regression
from sims._common.console import progress
from sims._fit.model import TableModel

_CLEAR = 2.0  # paired standard errors


def compare(
    estimator: Any, target: Regression, source: Regression, standardize: bool, n_folds: int
) -> pd.DataFrame:
    """Three rows: the method, the method without the source, and the target's Lasso.

    The second tells a gain from the source apart from a gain from the method itself.
    """
    name, seed = type(estimator).__name__, estimator.random_state
    rivals = {
        f"{name} with the source": (estimator, source),
        f"{name} without it": (estimator, None),
        "Lasso on the target": (cstl.TargetLasso(random_state=seed), None),
    }
    errors = np.empty((len(rivals), target.y.size))
    folds = KFold(min(n_folds, target.y.size), shuffle=True, random_state=seed)
    with progress(folds.n_splits, "folds") as advance:
        for train, test in folds.split(target.y):
            rest = replace(target, X=target.X[train], y=target.y[train])
            for own, (rival, other) in zip(errors, rivals.values(), strict=True):
                predicted = TableModel(rival, rest, other, standardize).predict(target.X[test])
                own[test] = (target.y[test] - predicted["prediction"]) ** 2
            advance()
    excess = errors - errors[0]
    return pd.DataFrame(
        {
            "model": list(rivals),
            "mse": errors.mean(axis=1),
            "excess_over_first": excess.mean(axis=1),
            "standard_error": excess.std(axis=1, ddof=1) / np.sqrt(target.y.size),
        }
    )


def verdict(comparison: pd.DataFrame) -> str:
    margin = _CLEAR * comparison["standard_error"]
    _, beats_itself, beats_lasso = comparison["excess_over_first"] > margin
    _, loses_to_itself, loses_to_lasso = comparison["excess_over_first"] < -margin
    own, alone, lasso = comparison["mse"]

    def beside(other: float) -> str:
        change = own / other - 1 if other else 0.0
        return f"{abs(change):.0%} {'higher' if change > 0 else 'lower'}"

    figures = (
        f"The error is {beside(lasso)} than the Lasso's, "
        f"and {beside(alone)} than the same method's without the source."
    )
    if loses_to_itself or loses_to_lasso:
        return f"The source did not help: the target alone predicts clearly better. {figures}"
    if beats_itself and beats_lasso:
        return f"The source helped. {figures}"
    if beats_lasso:
        return f"The source did not clearly help, though the method beats the Lasso. {figures}"
    return f"The source did not clearly help: the difference may be chance. {figures}"
