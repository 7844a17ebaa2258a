"""A saved model as a source: its coefficients, and what it knows of its columns."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from cstl._analysis.saving.files import MODEL
from cstl._analysis.saving.saved import SavedModel, load
from cstl._analysis.saving.shareable import digest_of
from cstl._core.data.effects import Effects
from cstl._core.data.schema import Category
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import FAMILIES
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.models.fitted import CovarianceRoot, FittedModel
from cstl._core.models.model import Model
from cstl._io.names import folded
from cstl._io.options import as_texts
from cstl._messages import listed, require
from cstl._prepare.matching.variables import ColumnSummary, Moments, Summarised
from cstl._prepare.tables.table_set import TableSet
from cstl._responses.labels import guess_warning, paired, pairs_text
from cstl._responses.response import Response
from cstl._types import Floats

_ASSUMED_ROWS = 100  # of a model that does not say how many it had


def is_saved_model(source: Any) -> bool:
    """Whether it is a model, or the file or the folder of one."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, SavedModel)
    path = Path(source).expanduser()
    return path.suffix == ".cstl" or (path / MODEL).is_file()


def saved_models(sources: dict[str, Any]) -> dict[str, SavedModel]:
    return {
        name: source if isinstance(source, SavedModel) else load(source)
        for name, source in sources.items()
        if is_saved_model(source)
    }


def source_title(name: str) -> str:
    """What messages call it."""
    return name if name.startswith("source") else f"source {name}"


def saved_source(name: str, saved: SavedModel, tables: TableSet) -> Summarised:
    """Of a nonlinear model, it has the straight line that best follows it."""
    predictor = saved._predictor
    title = source_title(name)
    coding = predictor.coding
    model = predictor.model
    response = predictor.response
    _check_response(title, response, tables)
    require(
        not saved._summary
        or not np.isclose(saved._summary.digest, digest_of(tables.target), 0, 1e-12),
        f"The {title} was fitted to the target's own rows, and would flatter itself. Leave it out.",
    )
    labels = tuple(replace(coding, logarithms={}).features)
    n_plain = len(coding.names) + len(coding.marked)
    summary = saved._summary or ColumnSummary(
        0, Moments.unknown(n_plain + len(coding.levels)), None, {}, np.nan
    )
    coef, intercept = _for_targets_classes(title, model, response, tables)
    if (predictor.new_rows.exposure is None) != (tables.request.exposure is None):
        intercept = np.nan
    effects = Effects(
        labels,
        len(labels),
        coef,
        np.broadcast_to(_errors(model), coef.shape),
        intercept=intercept,
        n_rows=summary.n or _ASSUMED_ROWS,
        logarithms=coding.constants,
    )
    shares = [np.append(1 - coding.shares[k].sum(), coding.shares[k]) for k in coding.levels]
    centre = np.concatenate(
        [coding.medians, np.zeros(len(coding.marked)), *(s[1:] for s in shares)]
    )
    for k, constant in coding.constants.items():
        centre[k] = np.log(centre[k] + constant)
    if isinstance(model, FittedModel) and model.uncertainty:
        centre = model.uncertainty.centre[: centre.size]
    is_same_family = response.family == tables.response.family
    family = tables.response.kind if is_same_family else FAMILIES[response.family]
    return Summarised(
        np.empty((0, len(labels))),
        np.empty(0),
        labels,
        title,
        Likelihood(family),
        effects=effects,
        categories=tuple(
            Category(column, tuple(levels.values()), np.empty(0, int))
            for column, levels in coding.levels.items()
        ),
        summary=summary,
        shares=shares,
        centre=centre,
    )


def _check_response(title: str, theirs: Response, tables: TableSet) -> None:
    names = [tables.response.name, *as_texts(tables.request.source_response)]
    require(
        folded(theirs.name) in map(folded, names),
        f"The {title} models {theirs.name!r}, and not {tables.response.name!r}. If that is meant, "
        "name it by --source-response.",
    )
    require(
        theirs.family in (tables.response.family, tables.source_family),
        f"The {title} has the family {theirs.family}, but the target has {tables.response.family}. "
        "Give the target the same by --family, or allow the other by --source-family.",
    )


def _for_targets_classes(
    title: str, model: Model, theirs: Response, tables: TableSet
) -> tuple[Floats, float]:
    """The slopes and the intercept, in the direction or the order of the target's classes."""
    ours, request = tables.response, tables.request
    if not ours.classes or theirs.family != ours.family:
        return model.slopes, cast(FittedModel, model).intercept
    told = ours.told_classes(request.class_pairs(), request.source_event)
    places, is_guess = paired(theirs.classes, ours.classes, told, len(ours.classes) == 2)
    known = {row: place for row, place in enumerate(places.values()) if place is not None}
    unpaired = (
        f"The {title} has the classes {listed(theirs.classes, 6)}, but the target has "
        f"{listed(ours.classes)}. Pair them by --match-class TARGET=SOURCE."
    )
    require(len(set(known.values())) > 1, unpaired)
    if is_guess:
        tables.warnings.append(guess_warning(f"The {title}", pairs_text(places, ours.classes)))
    if isinstance(ours.kind, Multinomial):
        slopes = np.full((len(ours.classes), model.slopes.shape[1]), np.nan)
        slopes[list(known.values())] = model.slopes[list(known)]
        return slopes, np.nan
    steps = np.diff(list(known.values()))
    require((steps >= 0).all() or (steps <= 0).all(), f"{unpaired} Their order must agree.")
    sign = np.sign(steps.sum())
    return sign * model.slopes, sign * cast(FittedModel, model).intercept


def _errors(model: Model) -> Floats:
    """The posterior standard deviations of the slopes, or zeros if the model has none."""
    errors = np.zeros(model.slopes.shape[-1])
    if isinstance(model, FittedModel) and model.uncertainty:
        columns, root = cast(CovarianceRoot, model.uncertainty.covariance)
        is_slope = columns < errors.size
        errors[columns[is_slope]] = np.linalg.norm(root[:, is_slope], axis=0)
    return errors
