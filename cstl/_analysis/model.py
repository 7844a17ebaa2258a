"""A method fitted to tables, speaking in their names and units."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cstl._analysis.recipe import METHODS, Recipe
from cstl._analysis.reporting.bends import bends
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain, own_units, reciprocal, standardised
from cstl._core.data.samples import with_unpenalised
from cstl._core.data.sources import Sources
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.fitted import FittedModel
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._methods.cstl import FusedModel
from cstl._methods.inference.posterior import SampledModel, credible_interval
from cstl._prepare.admission import admitted, admitted_unweighted
from cstl._prepare.logarithms import chosen_logarithms, with_logarithms
from cstl._prepare.problem import Preparation, prepare
from cstl._prepare.tables.coding import Coding, learn_levels, with_columns
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Floats


class CodedProblem(NamedTuple):
    """A table's rows as the problem that a method is given."""

    problem: Problem
    coding: Coding
    data: Dataset  # all the rows, coded
    as_read: Dataset  # the same before any logarithms


def fit_rows(
    recipe: Recipe, rows: UncodedTable, sources: Sources
) -> tuple["TableModel", CodedProblem]:
    """The fit to all rows. Its problem lacks any that were left out as gross errors."""
    coded = _coded(recipe, rows, sources, is_fold=False)
    problem, model = recipe.fit(coded.problem, is_fold=False)
    fitted = TableModel(recipe, model.with_intervals(), coded)
    _warn(problem)
    if recipe.needs_alignment:  # which rescales effects, but conflicts need them as they were
        problem = replace(problem, sources=sources)
    return fitted, coded._replace(problem=problem)


def fit_fold(recipe: Recipe, rows: UncodedTable, sources: Sources) -> tuple[Model, Coding]:
    """The `sources` keep their summaries from fold to fold."""
    coded = _coded(recipe, rows, sources, is_fold=True)
    problem, model = recipe.fit(coded.problem, is_fold=True)
    _warn(problem)
    return model, coded.coding


def _coded(recipe: Recipe, rows: UncodedTable, sources: Sources, *, is_fold: bool) -> CodedProblem:
    coding = Coding.learn(rows, learn_levels([rows], recipe.levels), recipe.gaps)
    target = data = as_read = coding.dataset(rows)
    if (family := recipe.as_fitted(data.likelihood.family)) is not data.likelihood.family:
        target = replace(data, likelihood=Likelihood(family))
    if recipe.needs_alignment:
        members = [_aligned(source, data, recipe.standardize) for source in sources]
        sources = replace(sources, members=members)
    has_families = METHODS[recipe.method].has_families
    target = admitted(target) if has_families else admitted_unweighted(target, recipe.name)
    if features := _unpenalized(recipe, coding, data, is_fold=is_fold):
        target = with_unpenalised(target, features, True)
    problem = prepare(
        Problem(target, sources, True, recipe.seed, recipe.n_jobs), recipe.preparation
    )
    if recipe.method == "auto":
        constants = chosen_logarithms(problem, len(coding.names)) if recipe.transform else {}
        problem = with_logarithms(problem, constants)
        if constants:
            logarithms = {coding.names[j]: constants[j] for j in sorted(constants)}
            coding = replace(coding, logarithms=logarithms)
            data = coding.dataset(rows)
    return CodedProblem(problem, coding, data, as_read)


def _warn(problem: Problem) -> None:
    for note in problem.distinct_notes:
        warnings.warn(note, stacklevel=2)


def with_maps(problem: Problem) -> Problem:
    """A method that matches no columns goes by their names."""
    return problem if problem.maps else prepare(problem, Preparation("names"))


class TableModel:
    """The fit to all rows. It holds none of them."""

    def __init__(self, recipe: Recipe, model: Model, coded: CodedProblem) -> None:
        problem, coding, data, _ = coded
        self.recipe = recipe
        self.model = model
        self.coding = coding
        self.has_converged = problem.has_converged
        self.unpenalised_features = [str(data.names[j]) for j in problem.target.unpenalised]
        self.source_features = None
        if sources := problem.sources:
            self.source_features = sources.shaped([source.names for source in sources])
        self.spread = own_units(data, True).spread
        self.bends = []
        if isinstance(self.model, FittedModel):
            self.bends = bends(self.model, data.X, self.coding.features)
        self._ranges = np.array([data.X.min(axis=0), data.X.max(axis=0)])

    def for_prediction(self) -> Model:
        """The model without its posterior draws, which only credible intervals need."""
        return self.model.for_prediction(self._ranges)

    def interval(self) -> Floats | None:
        has_intervals = METHODS[self.recipe.method].has_intervals
        return credible_interval(self.model, 0.95) if has_intervals else None

    def links(self) -> pd.DataFrame | None:
        """The pairs of equal coefficients, or None for a method that links nothing."""
        if isinstance(self.model, SampledModel):
            return self.model.links(min_probability=0.5)
        return self.model.links() if isinstance(self.model, FusedModel) else None

    def matches(self) -> pd.DataFrame | None:
        """The table of matched columns, or None for a method that has no column map."""
        return self.model.details.get("matches")

    def weights(self) -> dict[str, float]:
        return self.model.details.get("weights", {})

    def contributions(self) -> dict[str, dict[str, Any]]:
        """By column and then by source, what the method can say of each."""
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
