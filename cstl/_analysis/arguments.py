"""The arguments of `fit_tables`: checked before any work, and written out for the Methods text."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cstl._analysis.recipe import METHODS, Recipe
from cstl._io.options import as_texts
from cstl._messages import listed, require, suggestion
from cstl._prepare.tables.table_set import TableSet
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._prepare.tables.usable_rows import MIN_TABLE_ROWS


def check_settings(method: str, folds: int, seed: int, n_jobs: int | None) -> None:
    """Check those arguments that do not depend on the tables."""

    def is_whole(number: Any) -> bool:
        return isinstance(number, Integral) and not isinstance(number, bool)

    hint = suggestion(str(method), METHODS)
    require(method in METHODS, f"Unknown method {method!r}. {hint}")
    are_folds_valid = is_whole(folds) and (folds == 0 or folds >= 2)
    require(are_folds_valid, f"folds must be 0 or at least 2, not {folds!r}.")
    is_seed_valid = is_whole(seed) and 0 <= seed < 2**32
    require(is_seed_valid, f"seed must be from 0 to 2**32 - 1, not {seed!r}.")
    require(n_jobs is None or (is_whole(n_jobs) and n_jobs), f"n_jobs cannot be {n_jobs!r}.")


def check_against_tables(recipe: Recipe, tables: TableSet, folds: int) -> None:
    recipe.check()
    require(
        not (recipe.needs_alignment and tables.unshared()),
        f"This method needs the same predictors in all tables, but only some have "
        f"{listed(tables.unshared())}. Leave those out with --exclude, or use --method auto.",
    )
    subjects = tables.target.subjects
    count, kind = (subjects.sizes.size, "subjects") if subjects else (tables.target.n, "rows")
    require(
        folds != 2 or count > MIN_TABLE_ROWS,
        f"Two folds of five {kind} are too few. Raise --folds.",
    )


def unpenalized_columns(given: Sequence[str] | str, target: UncodedTable) -> tuple[str, ...]:
    known, names = target.predictors, []
    for name in as_texts(given):
        for part in [name] if known.matches(name) else name.split(","):
            hint = suggestion(part, known)
            require(known.matches(part), f"{part!r} is no predictor of the target. {hint}")
            names.append(known.spelling(part))
    return tuple(names)


def call_text(arguments: dict[str, Any], defaults: Mapping[str, Any]) -> str:
    """The call with the arguments that differ from their defaults. A table shows as its type."""
    arguments |= arguments.pop("options")

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key!r}: {text(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value))}]"
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        return repr(value) if np.isscalar(value) or value is None else f"<{type(value).__name__}>"

    shown = (
        f"{name}={text(value)}"
        for name, value in arguments.items()
        if name[0] != "_" and (name not in defaults or text(value) != text(defaults[name]))
    )
    return f"cstl.fit_tables({', '.join(shown)})"
