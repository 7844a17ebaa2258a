"""What a design's columns were in the user's table."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cstl._types import Ints

GAP = "(missing)"
RARE = "(rare)"  # stands for all levels that a source has in too few rows to be named
LABELS = "labels"  # the key under which a user's DataFrame may describe its columns in its attrs


class Category(NamedTuple):
    """A column of text, as it was before it was coded."""

    name: str
    levels: tuple[str, ...]  # the first is the baseline
    codes: Ints  # each row's place among them


@dataclass(frozen=True)
class Schema:
    descriptions: dict[str, str] = field(default_factory=dict)  # such as Stata's variable labels
    response: str = "the response"
    place: str = "row"  # what the rows' labels count
    is_in_targets_file: bool = False  # and so a name is the same column, in the same unit


def descriptions_of(table: Any) -> dict[str, str]:
    attrs = getattr(table, "attrs", None)
    labels = attrs.get(LABELS) if isinstance(attrs, dict) else None
    return labels if isinstance(labels, dict) else {}
