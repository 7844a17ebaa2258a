"""An estimator fitted to tables, speaking in their names and units."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from cstl._analysis.reporting.bends import bends
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain, own_units, reciprocal, standardised
from cstl._core.data.sources import Sources
from cstl._core.families.family import Family
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import has_levels
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.fitted import FittedModel
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._estimators.auto import AutoTransfer
from cstl._estimators.base import TransferRegressor
from cstl._estimators.bayesian import BayesianCSTL
from cstl._estimators.cstl import CSTL
from cstl._estimators.lasso import TargetLasso
from cstl._estimators.mixins import Intervals, Links
from cstl._estimators.survival import TransferSurvival
from cstl._estimators.transglm import TransGLM
from cstl._estimators.translasso import TransLasso
from cstl._messages import require
from cstl._prepare.logarithms import chosen_logarithms, with_logarithms
from cstl._prepare.problem import Preparation, prepare
from cstl._prepare.tables.coding import Coding, Levels, learn_levels, with_columns
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Floats

ESTIMATORS: dict[str, type[TransferRegressor]] = {
    "auto": AutoTransfer,
    "bayesian_cstl": BayesianCSTL,
    "cstl": CSTL,
    "translasso": TransLasso,
    "transglm": TransGLM,
    "lasso": TargetLasso,
}
# Real signals are often weak, so CSTL's grid reaches lower than in the simulations.
REAL_DATA_GRID = {
    "lambda0_factors": (0.25, 0.5, 1, 2, 4),
    "lambda1_factors": (0.05, 0.08, 0.125, 0.2, 0.3, 0.5, 0.8, 1.25, 2),
}


@dataclass(frozen=True)
class Recipe:
    """How a model is fitted. `levels` are those that the sources show."""

    method: str
    standardize: bool
    seed: int
    levels: Levels
    family: Family
    source_family: Family
    match: Any = "auto"
    nonlinear: bool = False
    drop_gross_errors: bool = True
    transform: bool = False  # whether skewed columns may become logarithms
    unpenalized: tuple[str, ...] = ()  # the target's columns
    gaps: frozenset[str] | None = None  # as `Coding.learn` takes them
    n_jobs: int | None = None

    @property
    def needs_alignment(self) -> bool:
        return self.method in ("translasso", "transglm")

    @property
    def learns_map(self) -> bool:
        """Whether the columns are matched by their values too, and not only by exact names."""
        return self.method == "auto" and self.match != "names"

    def estimator(self, unpenalized: list[str]) -> TransferRegressor:
        """`unpenalized` are the features that those columns became."""
        is_survival = self.method == "auto" and self.family.name == "cox"
        estimator = (TransferSurvival if is_survival else ESTIMATORS[self.method])()
        wishes = REAL_DATA_GRID | vars(self)
        wishes |= {"random_state": self.seed, "unpenalized": unpenalized or None}
        for name in ("family", "source_family"):
            family = self.as_fitted(getattr(self, name))
            wishes[name] = family if has_levels(family) else family.name
        return estimator.set_params(
            **{k: wishes[k] for k in wishes.keys() & estimator.get_params()}
        )

    def as_fitted(self, family: Any) -> Family:
        """The Lasso takes grades as plain classes, as glmnet does."""
        is_classes = self.method == "lasso" and has_levels(family)
        return Multinomial(family.n_classes) if is_classes else family

    def check(self) -> None:
        kind, advice = ESTIMATORS[self.method], "Use --method auto."
        able = kind().get_params()
        refused = getattr(kind, "refused_families", ())
        require(
            self.family.is_quadratic or "family" in able,
            f"{self.method} is for a continuous response. Use --method auto or cstl, or add "
            "--family gaussian.",
        )
        for family in (self.family, self.source_family):
            fits_levels = self.method in ("auto", "lasso") or not has_levels(family)
            require(
                fits_levels and family.name not in refused,
                f"{self.method} does not fit the family {family.name}. {advice}",
            )
        require(not self.nonlinear or "nonlinear" in able, f"{self.method} is linear. {advice}")
        require(
            not self.unpenalized or "unpenalized" in able,
            f"{self.method} penalises every column. {advice}",
        )
        can_differ = "source_family" in able or self.method == "lasso"
        require(
            self.source_family == self.family or can_differ,
            f"{self.method} needs one family in all tables. Use --method auto or cstl.",
        )


class TableFitting(NamedTuple):
    """An estimator that was fitted to a table's rows, with their coding and its problem."""

    estimator: TransferRegressor
    coding: Coding
    data: Dataset  # all the rows, coded
    as_read: Dataset  # the same before any logarithms
    problem: Problem


def fit_rows(recipe: Recipe, rows: UncodedTable, sources: Sources) -> TableFitting:
    fitting = _set_up(recipe, rows, sources, is_fold=False)
    problem = fitting.estimator._fit_and_keep(fitting.problem)
    if recipe.needs_alignment:  # which rescales effects, but conflicts need them as they were
        problem = replace(problem, sources=sources)
    return fitting._replace(problem=problem)


def fit_fold(recipe: Recipe, rows: UncodedTable, sources: Sources) -> tuple[Model, Coding]:
    """The `sources` keep their summaries from fold to fold."""
    estimator, coding, _, _, problem = _set_up(recipe, rows, sources, is_fold=True)
    model = estimator._fit(problem)
    problem.warn()
    return model, coding


def _set_up(recipe: Recipe, rows: UncodedTable, sources: Sources, *, is_fold: bool) -> TableFitting:
    """All but the fit itself."""
    coding = Coding.learn(rows, learn_levels([rows], recipe.levels), recipe.gaps)
    target = data = as_read = coding.dataset(rows)
    if (family := recipe.as_fitted(data.likelihood.family)) is not data.likelihood.family:
        target = replace(data, likelihood=Likelihood(family))
    if recipe.needs_alignment:
        members = [_aligned(source, data, recipe.standardize) for source in sources]
        sources = replace(sources, members=members)
    estimator = recipe.estimator(_unpenalized(recipe, coding, data, is_fold=is_fold))
    problem = estimator._coded_problem(target, sources)
    if recipe.method == "auto":
        constants = chosen_logarithms(problem, len(coding.names)) if recipe.transform else {}
        problem = with_logarithms(problem, constants)
        if constants:
            logarithms = {coding.names[j]: constants[j] for j in sorted(constants)}
            coding = replace(coding, logarithms=logarithms)
            data = coding.dataset(rows)
            estimator._name_features(data)
    return TableFitting(estimator, coding, data, as_read, problem)


def with_maps(problem: Problem) -> Problem:
    """A method that matches no columns goes by their names."""
    return problem if problem.maps else prepare(problem, Preparation("names"))


class TableModel:
    """The fit to all rows. It holds none of them."""

    def __init__(self, fitting: TableFitting) -> None:
        self.estimator = fitting.estimator
        self.coding = fitting.coding
        data = fitting.data
        self.model: Model = self.estimator._model
        self.spread = own_units(data, True).spread
        self.bends = []
        if isinstance(self.model, FittedModel):
            self.bends = bends(self.model, data.X, self.coding.features)
        self._ranges = np.array([data.X.min(axis=0), data.X.max(axis=0)])

    def for_prediction(self) -> Model:
        """The model without its posterior draws, which only credible intervals need."""
        return self.model.for_prediction(self._ranges)

    def interval(self) -> Floats | None:
        return self.estimator.credible_interval() if isinstance(self.estimator, Intervals) else None

    def links(self) -> pd.DataFrame | None:
        """The pairs of equal coefficients, or None for a method that links nothing."""
        has_links = isinstance(self.estimator, Links) and isinstance(self.model, FittedModel)
        return cast(Links, self.estimator).links() if has_links else None

    def matches(self) -> pd.DataFrame | None:
        """The table of matched columns, or None for a method that has no column map."""
        return self.model.details.get("matches")

    def weights(self) -> dict[str, float]:
        return self.model.details.get("weights", {})

    def contributions(self) -> dict[str, dict[str, Any]]:
        """By column and then by source, what the estimator can say of each."""
        names = {"share_of_fit": "source_contribution", "kept": "source_kept"}
        details = self.model.details
        return {column: details[name] for column, name in names.items() if name in details}


def _unpenalized(recipe: Recipe, coding: Coding, data: Dataset, *, is_fold: bool) -> list[str]:
    """A category is all its levels. A fold may lack some, and then leaves those as they are."""
    features = [feature for name in recipe.unpenalized for feature in coding.features_of(name)]
    kept: list[int] = []
    for j in map(coding.features.index, features):
        rows = data.X[:, [*kept, j]] - data.X[0, [*kept, j]]
        is_new = np.linalg.matrix_rank(rows / (np.abs(rows).max(axis=0) + 1e-300)) > len(kept)
        if is_new or not (is_fold or "=" in data.names[j]):
            kept.append(j)
    return [coding.features[j] for j in kept]


def _aligned(source: Dataset, target: Dataset, standardize: bool) -> Dataset:
    """With the target's columns and, if `standardize`, with its means and spreads."""
    source = with_columns(source, list(target.names))
    if not standardize:
        return source
    theirs: Domain = standardised(own_units(source, True))
    goal = standardised(own_units(target, True))
    X = theirs.columns(np.arange(theirs.d)) * reciprocal(goal.x_factor) + goal.x_offset
    return replace(source, X=X, y=theirs.response * goal.y_unit + goal.y_offset)
