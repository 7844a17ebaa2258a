"""What a user can say about how files are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from cstl._messages import require


@dataclass(frozen=True)
class Reading:
    na: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    transpose: bool = False
    names: Sequence[str] | None = None  # for a file that has no header

    def __post_init__(self) -> None:
        object.__setattr__(self, "na", as_texts(self.na))
        sign, order = self.decimal, self.dates
        require(sign in (None, ".", ","), f"The decimal sign must be '.' or ',', not {sign!r}.")
        require(order in (None, "dmy", "mdy"), f"dates must be 'dmy' or 'mdy', not {order!r}.")


def as_texts(given: Any) -> list[str]:
    """One value or several."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(map(str, given if is_several else [given]))
