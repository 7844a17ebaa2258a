"""Sources without rows, as `fit_tables` is given them."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cstl._analysis.saved_sources import is_saved_model, source_title
from cstl._core.data.checks import as_pandas
from cstl._core.data.dataset import Dataset
from cstl._core.data.effects import has_no_rows
from cstl._core.data.samples import without_rows
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import FAMILIES
from cstl._io.options import Reading
from cstl._io.printed import SCALES, read_printed
from cstl._io.reader import read_sheet
from cstl._messages import InputError, require
from cstl._prepare.tables.coding import learn_levels
from cstl._prepare.tables.domain_rows import named_sources
from cstl._prepare.tables.table_set import TableSet


def parted_sources(sources: Any, coefficients: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tables, and by name what has no rows."""
    named = {name: as_pandas(source) for name, source in named_sources(sources).items()}
    rowless = {
        name: source
        for name, source in named.items()
        if is_saved_model(source) or (not isinstance(source, pd.DataFrame) and has_no_rows(source))
    }
    for name, source in named_sources(coefficients).items():
        is_numbered = not isinstance(source, str | os.PathLike) and not isinstance(
            coefficients, Mapping
        )
        name = name.replace("source", "coefficients") if is_numbered else name
        require(name not in named, f"The source {name} is given twice.")
        rowless[name] = source
    return {name: source for name, source in named.items() if name not in rowless}, rowless


def published_source(
    name: str, given: Any, tables: TableSet, scale: str | None, notes: list[str]
) -> Dataset:
    """`scale` says whether a printed table holds ratios, where its headings do not."""
    require(scale in (None, *SCALES), f"coefficient_scale must be linear or ratio, not {scale!r}.")
    family, reading = tables.response.kind, tables.request.reading
    family = family if family.name == tables.source_family else FAMILIES[tables.source_family]
    require(
        not isinstance(family, Multinomial), f"{name} has no rows, but unordered classes need them."
    )
    if isinstance(given := as_pandas(given), pd.Series):
        given = given.to_frame("coefficient")
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        if isinstance(given, pd.DataFrame) and given.index.dtype.kind not in "iu":
            given = given.reset_index()
        as_text = Reading(reading.na, encoding=reading.encoding, as_text=True)
        levels = {k: list(level.values()) for k, level in learn_levels([tables.target]).items()}
        sheet = read_sheet(given, (), as_text, name)
        given, on_figures = read_printed(
            sheet, family.ratio is not None, scale, levels, reading.decimal
        )
        notes += [*sheet.notes, *on_figures]
    try:
        return without_rows(given, source_title(name), family)
    except ValueError as error:
        raise InputError(str(error)) from error
