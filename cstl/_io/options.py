"""What a user can say about how files are read, and what other tables have settled."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cstl._io.names import Names
from cstl._messages import require


@dataclass(frozen=True)
class Convention:
    """How one column is read: its entry in a schema."""

    kind: str = "number"  # or "date", "text" or "yes/no"
    decimal: str | None = None
    unit: str | None = None  # "" if it surely has none
    date_order: str | None = None  # "dmy", "mdy", or "ymd" for such as 20201231
    first_year: int | None = None  # of the hundred in which years of two digits lie
    has_day_numbers: bool = False  # whether a number among dates is a spreadsheet's day
    levels: Sequence[str] = ()  # none of them means missing
    labels: Mapping[str, str] = field(default_factory=dict)  # by code
    missing: Sequence[Sequence[float]] = ()  # the ends of each range of codes
    na: Sequence[str] = ()  # further cells that mean missing
    replace: Mapping[str, Any] = field(default_factory=dict)  # the values of cells such as <5
    has_thousands: bool = False
    has_truths: bool = False  # whether true and false are 1 and 0
    clock: str | None = None  # "m:ss" if 59:10 is minutes and seconds
    subheadings: Sequence[str] = ()  # its cells in the rows of units below the header


@dataclass(frozen=True)
class Reading:
    na: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    transpose: bool = False
    names: Sequence[str] | None = None  # for a file that has no header
    keep_codes: bool = False  # whether a far value such as -999 is a number
    schema: Mapping[str, Convention] = field(default_factory=dict)  # by name. It is binding.
    # How other tables read a column. This one follows, unless its own cells prove otherwise.
    known: Mapping[str, Convention] = field(default_factory=dict)
    is_new: bool = False  # rows to predict: each counts, and only the schema's columns are read
    response: str = ""  # whose field new rows may lack
    as_text: bool = False  # every column is text

    def __post_init__(self) -> None:
        object.__setattr__(self, "na", as_texts(self.na))
        sign, order = self.decimal, self.dates
        require(sign in (None, ".", ","), f"The decimal sign must be '.' or ',', not {sign!r}.")
        require(order in (None, "dmy", "mdy"), f"dates must be 'dmy' or 'mdy', not {order!r}.")

    def of(self, name: str) -> Convention | None:
        return self.known.get(name) or self.known.get(name.casefold())

    def bound_columns(self, names: Names) -> dict[int, Convention]:
        """By position, those of a table's columns that the schema decides."""
        if self.as_text:
            return dict.fromkeys(range(len(names)), Convention("text"))
        places = names.places(list(self.schema)).items()
        return {j: self.schema[name] for name, j in places if j is not None}


def as_texts(given: Any) -> list[str]:
    """A list of texts, from one value or several."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(map(str, given if is_several else [given]))
