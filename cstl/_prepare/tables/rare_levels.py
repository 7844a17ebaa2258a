"""A source without the levels and cells that fewer than five of its rows have."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cstl._core.data.schema import RARE
from cstl._core.data.sharing import LEAST_ROWS
from cstl._io.column import Texts
from cstl._io.names import Names, folded, tidy
from cstl._io.options import Convention
from cstl._messages import listed, require
from cstl._prepare.tables.uncoded import MOST_LEVELS, UncodedTable


def without_rare_levels(source: UncodedTable, target: UncodedTable | None) -> UncodedTable:
    """Rare levels become one. Those that the target also has are still fitted, but not listed."""
    known = target.categories.values() if target else ()
    of_target = {folded(level) for texts in known for level in _levels(texts, 1)}
    common = {name: _levels(texts, LEAST_ROWS) for name, texts in source.categories.items()}
    categories = {
        name: _merged(texts, common[name], of_target) for name, texts in source.categories.items()
    }
    columns = [
        column._replace(levels=listed(sorted(common[column.column]), MOST_LEVELS))
        if column.column in common
        else column
        for column in source.columns
    ]
    schema = _shareable_schema(source, [(source, LEAST_ROWS)])
    return replace(source, categories=categories, columns=columns, schema=schema)


def as_site(table: UncodedTable) -> UncodedTable:
    """A table that is fitted alone, and so may be a source of others. Its gaps hide its cells."""
    is_kept = np.count_nonzero(~np.isnan(table.X), axis=0) >= LEAST_ROWS
    scarce = {name for name, is_enough in zip(table.names, is_kept, strict=True) if not is_enough}
    reason = f"fewer than {LEAST_ROWS} values"
    table = replace(
        table,
        names=Names(name for name in table.names if name not in scarce),
        X=table.X[:, is_kept] if scarce else table.X,
        columns=[c._replace(dropped=reason) if c.column in scarce else c for c in table.columns],
        schema={name: entry for name, entry in table.schema.items() if name not in scarce},
        hides_cells=True,
    )
    require(len(table.predictors), f"{table.title} has no predictor with {LEAST_ROWS} values.")
    return without_rare_levels(table, None)


def without_rare_cells_of(target: UncodedTable, sources: Iterable[UncodedTable]) -> UncodedTable:
    """For groups of one file, whose schema was inferred from the rows of all."""
    witnesses = [(target, 1), *((source, LEAST_ROWS) for source in sources)]
    return replace(target, schema=_shareable_schema(target, witnesses))


def _levels(texts: Texts, least_rows: int) -> set[str]:
    counts = pd.Series(texts).value_counts()
    return set(counts.index[counts >= least_rows])


def _merged(texts: Texts, common: Collection[str], of_target: Collection[str]) -> Texts:
    codes, levels = pd.factorize(texts)
    kept = [level if level in common or folded(level) in of_target else RARE for level in levels]
    return np.array([*kept, None], object)[codes]


def _shareable_schema(
    table: UncodedTable, witnesses: list[tuple[UncodedTable, int]]
) -> dict[str, Convention]:
    """With only the values that one of the `witnesses` has in at least its number of rows."""

    def shareable(name: str, entry: Convention) -> Convention:
        if not (entry.levels or entry.labels or entry.replace):
            return entry
        counters = [(_row_counter(other, name), least) for other, least in witnesses]

        def is_common(value: object) -> bool:
            return any(n_rows_with(value) >= least for n_rows_with, least in counters)

        return replace(
            entry,
            levels=[level for level in entry.levels if is_common(level)],
            labels={code: text for code, text in entry.labels.items() if is_common(text)},
            replace={cell: new for cell, new in entry.replace.items() if is_common(new)},
        )

    return {name: shareable(name, entry) for name, entry in table.schema.items()}


def _row_counter(table: UncodedTable, name: str) -> Callable[[object], int]:
    """A function that says how many rows have a given value in this column."""
    if name in table.categories:
        counts = Counter[str]()
        for level, count in pd.Series(table.categories[name]).value_counts().items():
            counts[tidy(level)] += count
        return lambda value: counts[tidy(str(value))]
    places = table.names.matches(name)
    cells = table.X[:, places[0]] if places else table.observed
    return lambda value: int(np.count_nonzero(np.isnan(cells) if value is None else cells == value))
