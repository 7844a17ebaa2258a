"""Which rows of the sources a fit may use, and what each source then gave it."""

from typing import Any

import pandas as pd

from cstl._analysis.model import TableModel
from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._prepare.matching.variables import variables_of
from cstl._prepare.tables.table_set import TableSet
from cstl._prepare.tables.usable_rows import MIN_TABLE_ROWS


def without_copies(
    tables: TableSet, learns_map: bool, published: dict[str, Dataset]
) -> tuple[Sources, Sources]:
    """The sources of the fit and those of the folds, without their copies of the target's rows.

    The fit keeps rows that may be equal by chance. The folds do not, as such rows could leak.
    """
    for_fit, for_folds = {}, {}
    coded = tables.separately_coded_sources if learns_map else tables.coded_sources
    for name, data in coded.items():
        overlap = tables.overlaps[name]
        rest = data.rows(~copies) if (copies := overlap.copies()).any() else data
        if rest.n >= MIN_TABLE_ROWS:
            for_folds[name], for_fit[name] = rest, data if overlap.may_be_chance else rest
    for_fit, for_folds = for_fit | published, for_folds | published
    fit, folds = (
        Sources(list(datasets.values()), list(datasets), "dict")
        for datasets in (for_fit, for_folds)
    )
    return fit, fit if for_fit == for_folds else folds


def source_table(tables: TableSet, usable: Sources, model: TableModel) -> pd.DataFrame:
    predictors = set(tables.target.predictors)
    rows = {
        name: data.effects.n_rows if data.effects else data.n
        for name, data in zip(usable.names, usable, strict=True)
    }
    columns: dict[Any, Any] = {name: source.predictors for name, source in tables.sources.items()}
    columns |= {
        name: variables_of(data).names
        for name, data in zip(usable.names, usable, strict=True)
        if data.effects
    }
    table = pd.DataFrame(
        [
            (name, rows.get(name, 0), len(theirs), len(predictors.intersection(theirs)))
            for name, theirs in columns.items()
        ],
        columns=["source", "rows", "predictors", "shared_by_name"],
    )
    for column, values in model.contributions().items():
        table[column] = [values.get(name, False) for name in table["source"]]
    if (links := model.links()) is not None:
        table["links"] = [int((links["source_name"] == name).sum()) for name in table["source"]]
    if (matches := model.matches()) is not None:
        counts = matches.groupby("source")["target_column"].nunique()
        table["matched"] = counts.reindex(table["source"], fill_value=0).to_numpy()
    return table


def link_table(model: TableModel, n_sources: int) -> pd.DataFrame | None:
    links = model.links()
    return links.drop(columns="source_name") if links is not None and n_sources == 1 else links
