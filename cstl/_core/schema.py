"""What a design's columns were in the user's table."""

from dataclasses import dataclass, field
from typing import Any

GAP = "(missing)"
RARE = "(rare)"  # stands for all levels that a source has in too few rows to be named
LABELS = "labels"  # the key under which a user's DataFrame may describe its columns in its attrs


@dataclass(frozen=True)
class Schema:
    """The design has the plain columns, and then one for each level of a category but the first."""

    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)  # such as Stata's variable labels
    response: str = "the response"
    place: str = "row"  # what the rows' labels count
    is_in_targets_file: bool = False  # and so a name is the same column, in the same unit


def descriptions_of(table: Any) -> dict[str, str]:
    attrs = getattr(table, "attrs", None)
    labels = attrs.get(LABELS) if isinstance(attrs, dict) else None
    return labels if isinstance(labels, dict) else {}
