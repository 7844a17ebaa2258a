"""The effects that no table can estimate."""

import numpy as np
import pandas as pd

from cstl._core.data.domain import own_units
from cstl._core.problem import Problem
from cstl._messages import listed
from cstl._methods.hierarchical.design import varying_columns
from cstl._types import Flags


def with_unidentified_marked(
    table: pd.DataFrame, problem: Problem
) -> tuple[pd.DataFrame, list[str]]:
    """The coefficients with no interval for such an effect, and warnings that name them."""
    target, warnings = problem.target, []
    is_constant = own_units(target, True).spread == 0
    if (unknown := target.names[is_constant & ~_is_known_to_a_source(problem)]).size:
        table = table.copy()
        limits = table.columns[table.columns.str.endswith("_95")]
        table.loc[table["feature"].isin(unknown), limits] = np.nan
        warnings.append(
            f"The effect of {listed(unknown)} cannot be estimated, as it does not vary in the "
            "target, and no source shows it. The model takes it as zero."
        )
    for twins in _twins(problem, is_constant):
        warnings.append(
            f"In the target, {listed(twins)} say the same, so it cannot tell their effects apart. "
            "Only the two together mean something. To get that effect, --exclude one."
        )
    return table, warnings


def _is_known_to_a_source(problem: Problem) -> Flags:
    is_known = np.zeros(problem.target.d, bool)
    for column_map in problem.maps:
        if column_map.data.n:
            is_known |= varying_columns(column_map, True)
        else:
            is_known |= column_map.scale != 0
            is_known[[j for j, _, _ in column_map.entries]] = True
    return is_known


def _twins(problem: Problem, is_constant: Flags) -> list[list[str]]:
    """Pairs of columns that are perfectly correlated in the target, and that no source parts.

    If the columns outnumber the rows, no effect rests on the target's rows alone in any case.
    """
    target, columns = problem.target, np.flatnonzero(~is_constant)
    if not 1 < columns.size < target.n:
        return []
    pairs = columns[np.argwhere(np.triu(_are_collinear(target.X[:, columns]), 1))]

    def is_parted(pair: np.ndarray) -> bool:
        return any(
            varying_columns(column_map, True)[pair].all()
            and not _are_collinear(column_map.converted(pair))[0, 1]
            for column_map in problem.maps
        )

    return [target.names[pair].tolist() for pair in pairs if not is_parted(pair)][:5]


def _are_collinear(X: np.ndarray) -> Flags:
    scaled = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
    return np.abs(np.corrcoef(scaled.T)) > 1 - 1e-10
