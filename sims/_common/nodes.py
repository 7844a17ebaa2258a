"""Plain data from a config."""

from typing import Any, TypeAlias

# Keys and values that only a user's own class can check, or a config as it was typed.
Node: TypeAlias = dict[str, Any]
Level: TypeAlias = bool | int | float | str


def as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, list | tuple) else [values]
