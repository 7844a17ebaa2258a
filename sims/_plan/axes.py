"""The axes of a setting or method: keys that hold several values."""

from itertools import product
from typing import Any

from sims._common.errors import require


def as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple) else [values]


def levels_of(name: str, values: Any) -> list[Any]:
    levels = as_list(values)
    require(levels, f"{name} is an empty list.")
    scalar = all(isinstance(level, int | float | str) for level in levels)
    require(scalar, f"{name} takes numbers or words, not {values!r}.")
    return list(dict.fromkeys(levels))


def grid(prefix: str, values: dict[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the axes' levels."""
    levels = (levels_of(f"{prefix}.{axis}", given) for axis, given in values.items())
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*levels)]
