"""The `source` argument: one pair (X, y), or a list or a dict of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cstl._core.data.checks import is_sample
from cstl._core.data.dataset import Dataset, Memory
from cstl._core.data.effects import has_no_rows
from cstl._core.data.samples import check_dataset


@dataclass(frozen=True, eq=False)
class Sources(Memory):
    members: Sequence[Dataset] = ()
    names: Sequence[Hashable] = ()  # keys or positions
    form: Literal["pair", "list", "dict"] = "pair"

    def __iter__(self) -> Iterator[Dataset]:
        return iter(self.members)

    def __bool__(self) -> bool:
        return bool(self.members)

    def shaped(self, values: Sequence[Any], absent: Any = None) -> Any:
        """One value for each source, in the form in which the sources were given."""
        if self.form == "pair":
            return values[0] if len(values) else absent
        return list(values) if self.form == "list" else dict(zip(self.names, values, strict=True))


def check_sources(given: Any, check: Callable[[Any, str], Dataset] = check_dataset) -> Sources:
    """`check` takes one source, and the title by which messages call it."""
    if isinstance(given, Sources):
        return given
    if given is None:
        return Sources()
    if isinstance(given, Mapping):
        pairs, form = dict(given), "dict"
    elif isinstance(given, list | tuple) and _is_list(given):
        pairs, form = dict(enumerate(given)), "list"
    else:
        return Sources([check(given, "source")], [0])
    members = [check(pair, f"source {name!r}") for name, pair in pairs.items()]
    return Sources(members, list(pairs), "dict" if form == "dict" else "list")


def _is_list(given: Sequence[Any]) -> bool:
    """In a pair (X, y), y may be a Series too, so only the first item tells by having no rows."""
    return not given or has_no_rows(given[0]) or any(map(_is_pair, given))


def _is_pair(item: Any) -> bool:
    """Whether this is an (X, y), and so neither an X nor a y."""
    if not is_sample(item):
        return False
    X = item[0]
    first_row = X[0] if isinstance(X, list | tuple) and X else None
    return len(getattr(X, "shape", ())) == 2 or np.iterable(first_row)
