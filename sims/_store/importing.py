"""A table of estimates that were computed elsewhere, as the fits and the outline of a study."""

import hashlib
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa

from sims._common.errors import UserError, require, suggestion
from sims._common.nodes import Level, as_level
from sims._contracts import LEVEL, Floats
from sims._store.manifest import CellOutline, cell_name
from sims._store.schema import (
    RESERVED_FOR_AXES,
    value_lists,
    with_all_columns,
)

SETTING = "results"
_FLAGS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}


class ColumnRoles(NamedTuple):
    """What a table's columns are. Each of `parts` is a column's name, or one number for all."""

    parts: Mapping[str, Any]
    method: str | None
    replicate: str | None
    by: list[str]
    estimand: str | None
    converged: str | None


class Imported(NamedTuple):
    fits: pa.Table
    cells: list[CellOutline]
    methods: list[str]
    estimands: list[str]
    digest: str


def imported(rows: pd.DataFrame, roles: ColumnRoles, level: float) -> Imported:
    """UserError names whatever is wrong with the table."""
    rows = _with_headings_of(roles, rows).reset_index(drop=True)
    _check_roles(rows, roles)
    numbers = _parts(rows, roles.parts)
    name = roles.parts.get("estimate") or roles.parts["p_value"]
    method, method_levels = _codes(rows, roles.method, "method")
    estimand, names = _codes(rows, roles.estimand, name)
    axes = {axis: _codes(rows, axis, "") for axis in roles.by}
    codes = pd.DataFrame({axis: code for axis, (code, _) in axes.items()}, rows.index)
    cell = (
        codes.groupby(roles.by, sort=False).ngroup().to_numpy()
        if axes
        else np.zeros(len(rows), int)
    )
    keys = pd.DataFrame({"cell": cell, "method": method, "estimand": estimand})
    keys["replicate"] = _replicates(rows, roles.replicate, keys)
    _require_distinct(rows, keys, roles)
    converged = np.ones(len(rows))
    if roles.converged is not None:
        converged = _numbers(rows, roles.converged, _FLAGS)

    positions = codes.groupby(cell).first() if axes else pd.DataFrame(index=[0])
    levels = [{axis: axes[axis][1][row[axis]] for axis in axes} for _, row in positions.iterrows()]
    methods = list(map(str, method_levels))
    estimands = list(map(str, names))
    content = hashlib.sha256(repr((levels, methods, estimands, list(numbers), level)).encode())
    for column in (keys.to_numpy(), converged, *numbers.values()):
        content.update(np.ascontiguousarray(column).data)
    digest = content.hexdigest()[:12]

    keys["series"] = cell * len(methods) + method
    cells = _cells(keys, levels, methods, digest)
    entries = {"name": pa.array(estimands).take(estimand)} | numbers
    return Imported(
        _fits(keys, entries, converged, level, digest), cells, methods, estimands, digest
    )


def _with_headings_of(roles: ColumnRoles, rows: pd.DataFrame) -> pd.DataFrame:
    """SAS and SPSS write the names of columns in capitals."""
    given = (
        *roles.parts.values(),
        roles.method,
        roles.replicate,
        roles.estimand,
        roles.converged,
        *roles.by,
    )
    absent = {name.casefold(): name for name in given if isinstance(name, str) and name not in rows}
    return rows.rename(
        columns=lambda name: name if name in given else absent.get(str(name).casefold(), name)
    )


def _check_roles(rows: pd.DataFrame, roles: ColumnRoles) -> None:
    parts = roles.parts
    require(len(rows), "The table has no rows.")
    require("estimate" in parts or "p_value" in parts, "Name the column of estimate or of p_value.")
    require(("lower" in parts) == ("upper" in parts), "An interval needs both lower and upper.")
    for part in ("standard_error", "lower", "df"):
        require("estimate" in parts or part not in parts, f"{part} needs the column of estimate.")
    require("truth" in parts or "truth_se" not in parts, "truth_se needs the truth.")
    for part, given in parts.items():
        may_be_number = part in ("truth", "null", "df", "truth_se")
        is_number = isinstance(given, Real) and np.isfinite(float(given))
        wanted = "a column's name or a number" if may_be_number else "a column's name"
        require(
            isinstance(given, str) or (may_be_number and is_number),
            f"{part} must be {wanted}, not {given!r}.",
        )
    keys = [roles.method, roles.replicate, roles.estimand, *roles.by]
    columns = list(rows.columns)
    for name in (
        name for name in (*parts.values(), *keys, roles.converged) if isinstance(name, str)
    ):
        require(
            name in columns,
            f"The table has no column {name}. {suggestion(name, map(str, columns))}",
        )
        require(columns.count(name) == 1, f"The table has two columns called {name}.")
        require(keys.count(name) <= 1, f"The column {name} is named for two purposes.")
    for axis in roles.by:
        require(
            axis not in RESERVED_FOR_AXES, f"The results use the name {axis}. Rename that column."
        )


def _parts(rows: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Floats]:
    """They follow the rules for an `Estimate`."""
    parts = {}
    for part, source in given.items():
        values = (
            _numbers(rows, source) if isinstance(source, str) else np.full(len(rows), float(source))
        )
        parts[part] = (
            values
            if part in ("lower", "upper", "df")
            else np.where(np.isinf(values), np.nan, values)
        )
    faults: dict[str, tuple[np.ndarray, str]] = {
        part: (parts[part] < 0, "is negative")
        for part in ("standard_error", "df", "truth_se")
        if part in parts
    }
    if "p_value" in parts:
        faults["p_value"] = (parts["p_value"] < 0) | (parts["p_value"] > 1), "is no probability"
    if "lower" in parts:
        faults["lower"] = parts["lower"] > parts["upper"], f"is above {given['upper']}"
        is_gap = np.isnan(parts["lower"]) | np.isnan(parts["upper"])
        parts |= {end: np.where(is_gap, np.nan, parts[end]) for end in ("lower", "upper")}
    for part, (is_wrong, fault) in faults.items():
        require(not is_wrong.any(), f"In row {is_wrong.argmax() + 1}, {given[part]} {fault}.")
    if "df" in parts:
        parts["df"] = np.where(np.isnan(parts["df"]), 0.0, parts["df"])
    for part in parts.keys() & {"estimate", "p_value"}:
        require(not np.isnan(parts[part]).all(), f"The column {given[part]} has no number.")
    return parts


def _numbers(rows: pd.DataFrame, name: str, words: Mapping[str, float] | None = None) -> Floats:
    column = rows[name]
    require(column.dtype.kind not in "mM", f"The column {name} holds times, and not numbers.")
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    texts = column.astype(object).map(lambda value: (words or {}).get(str(value).lower(), value))
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float, na_value=np.nan)
    if (is_text := np.isnan(numbers) & column.notna().to_numpy()).any():
        row = int(is_text.argmax())
        raise UserError(f"In row {row + 1}, {name} is {column[row]!r}, which is no number.")
    return numbers


def _codes(rows: pd.DataFrame, name: str | None, only: str) -> tuple[np.ndarray, list[Level]]:
    """For each row the number of its level, and the levels as they first appear."""
    if name is None:
        return np.zeros(len(rows), int), [only]
    codes, values = pd.factorize(rows[name])
    require(codes.min() >= 0, f"In row {codes.argmin() + 1}, {name} is empty.")
    levels = list(map(as_level, values))
    _require_one_spelling(name, levels, np.bincount(codes))
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        levels = list(map(int, levels))  # a file's reader gives every number as a float
    return codes, levels


def _require_one_spelling(name: str, levels: list[Level], counts: np.ndarray) -> None:
    """Two that differ only in case or in a stop are one, unless both have equally many rows."""
    firsts: dict[str, int] = {}
    for code, level in enumerate(levels):
        if isinstance(level, str):
            first = firsts.setdefault(normalize("NFKC", level).casefold().strip(" ."), code)
            require(
                counts[first] == counts[code],
                f"{name} has both {levels[first]!a} and {level!a}. If they are the same, spell "
                "them alike, and otherwise rename one.",
            )


def _replicates(rows: pd.DataFrame, name: str | None, keys: pd.DataFrame) -> np.ndarray:
    """Labels that count the replicates are kept, and any others are numbered."""
    if name is None:
        message = "Name the column of replicate, which says which estimates are of the same data."
        require(not keys["method"].any() and not keys["estimand"].any(), message)
        return keys.groupby("cell").cumcount().to_numpy()
    codes, labels = _codes(rows, name, "")
    are_counts = all(type(label) is int and 0 <= label <= 2 * len(labels) for label in labels)
    return np.array(labels)[codes] if are_counts else codes


def _require_distinct(rows: pd.DataFrame, keys: pd.DataFrame, roles: ColumnRoles) -> None:
    if not (is_repeat := keys.duplicated()).any():
        return
    second = int(is_repeat.argmax())
    first = int((keys == keys.loc[second]).all(axis=1).argmax())
    used = {value for value in roles.parts.values() if isinstance(value, str)}
    differing = [
        name
        for name, column in rows.items()
        if name not in used and column[[first, second]].nunique() > 1
    ]
    advice = (
        f" If {differing[0]} tells them apart, name it in by, or as the method or estimand."
        if differing
        else ""
    )
    raise UserError(
        f"Rows {first + 1} and {second + 1} have the same cell, method and replicate.{advice}"
    )


def _cells(
    keys: pd.DataFrame, levels: list[dict[str, Level]], methods: list[str], digest: str
) -> list[CellOutline]:
    works: list[dict[str, list[str]]] = [{} for _ in levels]
    for series in np.unique(keys["series"]):
        cell, method = divmod(series, len(methods))
        works[cell][methods[method]] = [_work(digest, series)]
    require(
        len({cell_name("", cell_levels) for cell_levels in levels}) == len(levels),
        "Two levels differ only by rounding.",
    )
    lasts = keys.groupby("cell")["replicate"].max()
    return [
        CellOutline(
            setting=SETTING,
            levels=cell_levels,
            features=0,
            source_features=0,
            replicates=last + 1,
            works=series,
        )
        for cell_levels, last, series in zip(levels, lasts.tolist(), works, strict=True)
    ]


def _work(digest: str, series: int) -> str:
    return f"imported-{digest}-{series}"


def _fits(
    keys: pd.DataFrame, entries: dict[str, Any], converged: Floats, level: float, digest: str
) -> pa.Table:
    """The rows that share a cell, a method and a replicate are one fit."""
    keys = keys.sort_values(["series", "replicate", "estimand"])
    order = keys.index.to_numpy()
    starts = np.flatnonzero(~keys.duplicated(["series", "replicate"]))
    parts = {name: pa.array(column).take(order) for name, column in entries.items()}
    codes, series = pd.factorize(keys["series"].to_numpy()[starts])
    columns = {
        "work": pa.array([_work(digest, number) for number in series]).take(codes),
        "replicate": keys["replicate"].to_numpy()[starts],
        "status": pa.repeat("ok", len(starts)),
        "converged": np.logical_and.reduceat(np.nan_to_num(converged[order]) != 0, starts),
        "values": value_lists(parts, np.diff(starts, append=len(order))),
    }
    if level != LEVEL:
        columns["nominal_level"] = np.full(len(starts), level)
    return with_all_columns(pa.table(columns))
