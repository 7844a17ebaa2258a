"""What one would do without transfer learning: use the source's model, or pool the tables.

The sources are put into the target's columns by the fit's own column map, and each model is a Lasso
whose penalty the sources' rows choose.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from cstl._core.data.column_map import ColumnMap, in_target_columns
from cstl._core.data.condensing import pooled_in_few_rows
from cstl._core.data.dataset import Dataset, pooled
from cstl._core.data.sources import Sources
from cstl._core.data.stacked import as_matrix
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import has_levels
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.class_model import ClassModel
from cstl._core.models.fitted import FittedModel
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._methods import separate_lassos
from cstl._methods.hierarchical.published import published_effects
from cstl._prepare.repeated import is_shared
from cstl._solvers.lasso.selection import lasso_at
from cstl._types import Floats

AS_IT_IS, POOLED = "The source's model as it is", "The tables pooled"
Alternative = Callable[[Dataset, Dataset], Model]  # from the training and the held-out rows


def alternatives(target: Dataset, maps: Sequence[ColumnMap], seed: int) -> dict[str, Alternative]:
    """The simpler models by name.

    A source of another family, or without a matched column, offers none.
    """
    family = target.likelihood.family
    level = "baseline hazard" if family.name == "cox" else "intercept"
    renewed = f"The source's model with a new {level}"
    maps = [
        column_map
        for column_map in maps
        if column_map.data.likelihood.family == family and column_map.scale.any()
    ]
    members = [in_target_columns(target, column_map) for column_map in maps if column_map.data.n]
    if not members:
        return _published(Problem(target, Sources(), True, seed, maps=maps), renewed)
    whole = pooled(_on_one_level(members))
    whole = _for_lasso(whole if len(members) == 1 else replace(whole, X=as_matrix(whole.X)))
    if whole.likelihood.is_empty(whole.y):
        return {}

    is_absent = ~np.any([column_map.scale for column_map in maps if column_map.data.n], axis=0)

    def rows_beside(held_out: Dataset) -> Dataset:
        shared = is_shared(whole, held_out)
        return whole.rows(~shared) if shared.any() and (~shared).sum() > 2 else whole

    def own_model(_: Dataset, held_out: Dataset) -> Model:
        rows = rows_beside(held_out)
        return rows.remembered(
            "model", lambda: separate_lassos.fit(Problem(rows, Sources(), True, seed))
        )

    def pooled_model(rest: Dataset, held_out: Dataset) -> Model:
        rows, model = rows_beside(held_out), own_model(rest, held_out)
        # A column that the sources lack must have the same mean in both, or it tells them apart.
        shift = np.where(is_absent, rows.X[0] - rest.X.mean(axis=0), 0.0)
        both = pooled_in_few_rows(_for_lasso(replace(rest, X=rest.X + shift)), rows)

        def shifted_back(fit: FittedModel) -> FittedModel:
            return replace(fit, intercept=fit.intercept + float(fit.coef @ shift))

        if isinstance(model, ClassModel):
            problem = Problem(replace(both, X=as_matrix(both.X)), Sources(), True, seed)
            fits = cast(ClassModel, separate_lassos.fit(problem))
            return replace(fits, contrasts=list(map(shifted_back, fits.contrasts)))
        penalty = model.details["lambda"]
        fit = lasso_at(both.X, both.y, penalty, fit_intercept=True, likelihood=both.likelihood)
        family = both.fitted_family(fit.coef, fit.intercept)
        return shifted_back(FittedModel(family, fit.intercept, fit.coef))

    return {
        AS_IT_IS: own_model,
        renewed: lambda rest, held_out: _with_new_level(own_model(rest, held_out), rest),
        POOLED: pooled_model,
    }


def _on_one_level(sources: list[Dataset]) -> list[Dataset]:
    """Each source moved to the mean row and mean response of all, as by an intercept of its own.

    Otherwise a column that only some sources have would take up the difference in their levels.
    """
    family = sources[0].likelihood.family
    sizes = [data.n for data in sources]
    if len(sources) == 1 or family.has_baseline or has_levels(family):
        return sources
    means = np.array([data.X.mean(axis=0) for data in sources])
    levels = np.array([data.likelihood.intercept(data.y, np.zeros(data.n)) for data in sources])
    means, levels = (values - np.average(values, 0, sizes) for values in (means, levels))
    return [
        replace(data, X=data.X - mean).with_offset(np.full(data.n, level))
        for data, mean, level in zip(sources, means, levels, strict=True)
    ]


def _published(problem: Problem, renewed: str) -> dict[str, Alternative]:
    is_multinomial = isinstance(problem.target.likelihood.family, Multinomial)
    if is_multinomial or not (effects := published_effects(problem)):
        return {}
    coef = np.mean([effect.coef for effect in effects], axis=0)
    family = problem.target.likelihood.family
    model = FittedModel(family, 0.0, coef)
    models: dict[str, Alternative] = {renewed: lambda rest, _: _with_new_level(model, rest)}
    if family.has_baseline or not np.isfinite(
        level := np.mean([effect.intercept for effect in effects])
    ):
        return models
    return {AS_IT_IS: lambda *_: replace(model, intercept=float(level))} | models


def _for_lasso(data: Dataset) -> Dataset:
    """Grades count as plain classes, as in glmnet."""
    if has_levels(family := data.likelihood.family):
        data = replace(data, likelihood=Likelihood(Multinomial(vars(family)["n_classes"])))
    return replace(data, unpenalised=()) if data.unpenalised else data


def _with_new_level(model: Model, rest: Dataset) -> Model:
    if not isinstance(model, ClassModel):
        intercept = rest.likelihood.intercept(rest.y, rest.X @ model.slopes)
        return FittedModel(rest.fitted_family(model.slopes, intercept), intercept, model.slopes)
    eta, family = model.predict(rest.X).eta, model.family
    counts = np.maximum(np.bincount(rest.y.astype(int), minlength=family.n_classes), 0.5)
    shifts: Floats = np.zeros(counts.size)
    for _ in range(50):  # iterative scaling, until each class is expected as often as it is seen
        shifts += np.log(counts / family.mean(eta + shifts).sum(axis=0))
    moves = np.linalg.lstsq(model.loadings, shifts - shifts.mean())[0]
    pairs = zip(model.contrasts, moves, strict=True)
    return replace(
        model,
        contrasts=[replace(contrast, intercept=contrast.intercept + m) for contrast, m in pairs],
    )
