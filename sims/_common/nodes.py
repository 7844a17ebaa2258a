"""Plain data from a config."""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from sims._common.errors import UserError, suggestion

# Keys and values that only a user's own class can check, or a config as it was typed.
Node: TypeAlias = dict[str, Any]
Level: TypeAlias = bool | int | float | str  # of an axis, as the results have it


def as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, list | tuple) else [values]


def as_level(value: Any) -> Level:
    """Whatever is no number stands by its text, and a function or a class by its name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return f"({', '.join(level_text(as_level(item)) for item in value)})"
    return str(getattr(value, "__name__", value))


def level_text(level: Any) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def levels_among(axis: str, given: Any, known: Collection[str]) -> list[str]:
    """The texts of the levels that a user means by one level, or by a list of them."""

    def text(value: Any) -> str:
        level = as_level(value)
        return str(level) if str(level) in known else level_text(level)  # 1.0 may differ from 1

    is_list = isinstance(given, list | tuple | range | np.ndarray) and text(given) not in known
    wanted = list(map(text, given)) if is_list else [text(given)]
    for level in wanted:
        if level not in known:
            raise UserError(f"{axis} has no level {level}. {suggestion(level, known)}")
    return wanted
