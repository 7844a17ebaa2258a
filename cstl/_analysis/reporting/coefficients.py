"""The table of coefficients: the constants, then each feature from the largest effect down."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cstl._core.families.registry import FAMILIES
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.class_model import ClassModel
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._methods.inference.separate_estimates import conflicts, separate_estimates
from cstl._types import Floats


def coefficient_table(
    model: Model, interval: Floats | None, problem: Problem, spread: Floats, classes: Sequence[str]
) -> tuple[pd.DataFrame, int]:
    """The table, and the number of its rows that are constants."""
    if isinstance(model, ClassModel):
        constants, table = _by_class(model, problem, classes)
    else:
        thresholds = getattr(model.family, "thresholds", ())
        names = [f"(threshold {low}|{high})" for low, high in pairwise(classes)][: len(thresholds)]
        constants = pd.DataFrame(
            {"feature": ["(intercept)", *names], "coefficient": [model.intercept, *thresholds]}
        )
        table = _slopes(model.slopes, interval, problem)
        if interval is not None:  # the Gaussian process selects nothing, and would give each a 1
            selects = model.details.get("weights", {}).get("cross_semantic", 1) == 1
            shown = model.details["inclusion_probability"] if selects else np.nan
            table.insert(4, "inclusion_probability", shown)
    if ratio := model.family.ratio:
        for name in table.columns.intersection(["coefficient", "lower_95", "upper_95"]):
            column = ratio if name == "coefficient" else f"{ratio}_{name}"
            table.insert(table.shape[1] - 2, column, np.exp(np.minimum(table[name], 700)))
    size = np.abs(table["coefficient"].to_numpy()) * np.resize(spread, len(table))
    size[table["feature"].isin(problem.target.names[list(problem.target.unpenalised)])] = np.inf
    whole = pd.concat([constants, table.iloc[np.argsort(-size, kind="stable")]], ignore_index=True)
    return whole.assign(conflict=whole["conflict"].eq(True)), len(constants)


def _slopes(slopes: Floats, interval: Floats | None, problem: Problem) -> pd.DataFrame:
    columns: dict[str, Any] = {"feature": problem.target.names, "coefficient": slopes}
    if interval is not None:
        columns |= {"lower_95": interval[:, 0], "upper_95": interval[:, 1]}
    alone = separate_estimates(problem.target, problem.seed)
    return pd.DataFrame(
        columns | {"target_alone": alone.shown, "conflict": conflicts(problem, alone)}
    )


def _by_class(
    model: ClassModel, problem: Problem, classes: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The constants and slopes of each class, against the target's commonest class."""
    reference = int(np.bincount(problem.target.y.astype(int)).argmax())
    others = [k for k in range(len(classes)) if k != reference]
    intervals = model.interval(0.95, reference)
    labels = [f"{classes[k]} against {classes[reference]}" for k in others]
    tables = []
    for k, label in zip(others, labels, strict=True):

        def two_classes(data: Any, k: int = k) -> Any:
            rows = data.rows(np.isin(data.y, (k, reference)))
            return replace(rows, y=1.0 * (rows.y == k), likelihood=Likelihood(FAMILIES["binomial"]))

        maps = [
            replace(column_map, data=two_classes(column_map.data))
            for column_map in problem.maps
            if column_map.data.n
        ]
        pair = replace(problem, target=two_classes(problem.target), maps=maps)
        slopes = model.slopes[k] - model.slopes[reference]
        tables.append(_slopes(slopes, None if intervals is None else intervals[k], pair))
        tables[-1].insert(1, "class", label)
    levels = model.intercept[others] - model.intercept[reference]
    constants = pd.DataFrame({"feature": "(intercept)", "class": labels, "coefficient": levels})
    return constants, pd.concat(tables, ignore_index=True)
