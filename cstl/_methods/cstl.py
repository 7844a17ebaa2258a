"""CSTL: the paper's Algorithm 1 over a grid of penalties, of which BIC chooses one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cstl._core.data.domain import per_source
from cstl._core.notes import DataNote, NoFiniteOptimum
from cstl._core.problem import Problem
from cstl._methods.inference.links import LinkedModel, SourceFits
from cstl._methods.separate_lassos import starts_of
from cstl._prepare.repeated import decorrelated
from cstl._solvers.fusion.grid import penalty_units, search_grid
from cstl._solvers.fusion.weights import SCAD_SHAPE
from cstl._types import Floats, Ints

MAX_ROUNDS = 10_000
REFUSED_FAMILIES = ("tweedie",)  # its deviance has a unit, on which the penalties would depend


class PenaltyGrid(NamedTuple):
    values: Floats  # decreasing
    is_relative: bool  # whether they are multiples of the penalty's unit


@dataclass(frozen=True, eq=False, kw_only=True)
class FusedModel(LinkedModel):
    groups: Ints  # of β and then θ. Equal coefficients share a label, and zeros have 0.

    def links(self) -> pd.DataFrame:
        sides = zip(("target", "source"), np.split(self.groups, [self.coef.size]), strict=True)
        target, source = (
            pd.DataFrame({side: np.flatnonzero(groups), "group": groups[groups > 0]})
            for side, groups in sides
        )
        return self.source_fits.named(target.merge(source, on="group"), self.coef)


def fit(
    problem: Problem,
    grids: tuple[PenaltyGrid, PenaltyGrid],
    *,
    standardize: bool,
    a: float = SCAD_SHAPE,
    noise_variable: bool | str = "auto",
    max_rounds: int = MAX_ROUNDS,
) -> FusedModel:
    """Solve at each pair of penalties in the `grids`, and keep the fit of least BIC."""
    problem = decorrelated(problem)
    starts, target = starts_of(problem, standardize), problem.target
    domains = [start.domain for start in starts]
    lambda0, lambda1 = (
        unit * grid.values if grid.is_relative else grid.values
        for grid, unit in zip(grids, penalty_units(starts), strict=True)
    )
    search = search_grid(
        starts,
        (lambda0, lambda1),
        a=a,
        noise_variable=bool(starts[0].coef.all() if noise_variable == "auto" else noise_variable),
        max_rounds=max_rounds,
        counts_drift=grids[0].is_relative,  # a grid that is given gets the paper's BIC alone
        n_jobs=problem.n_jobs,
    )
    problem.expect_convergence(
        not search.uncertified,
        f"CSTL did not converge at {search.uncertified} of {search.bic.size} grid points. "
        "Raise max_iter, or the smallest penalties.",
    )
    problem.expect_convergence(
        not search.diverges,
        "The unpenalised features separate the classes, or the zero counts, so CSTL has no "
        "finite optimum and its coefficients are too large. Raise the penalties, or use "
        "AutoTransfer or TransferClassifier.",
        NoFiniteOptimum,
    )
    if np.isinf(search.bic).all() and not search.diverges:
        text = "Every fit on the grid interpolates, so the largest penalties were used."
        problem.notes.append(DataNote(text))

    # A constant column has no coefficient, whatever value the penalty drew it to.
    varies = np.concatenate([domain.x_factor > 0 for domain in domains])
    groups = pd.factorize(np.r_[0.0, np.r_[search.beta, search.theta] * varies + 0.0])[0][1:]
    coef = domains[0].to_data_units(search.beta)
    theirs = groups[target.d :]
    source_fits = SourceFits(problem, domains, search.theta)
    details = source_fits.details | {
        "lambda0_grid": lambda0,
        "lambda1_grid": lambda1,
        "lambda0": search.lambda0,
        "lambda1": search.lambda1,
        "bic": search.bic,
        "n_iter": search.rounds,
        "rank": search.rank,
        "groups": groups[: target.d],
        "source_groups": problem.sources.shaped(per_source(theirs, domains), theirs),
    }
    family = target.fitted_family(coef, intercept := domains[0].intercept(coef))
    return FusedModel(
        family, intercept, coef, details=details, source_fits=source_fits, groups=groups
    )
