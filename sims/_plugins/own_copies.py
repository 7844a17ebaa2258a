"""A draw or an estimate for one plug-in alone, as LAPACK writes into read-only arrays too."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any, Generic, TypeVar

import numpy as np

Shared = TypeVar("Shared")

ATOMS = frozenset(
    {type(None), bool, int, float, complex, str, bytes, np.float64, np.int64, np.bool_}
)
_ANY_OBJECTS = ("extra", "data", "truth", "null", "truth_se")


class Copier(Generic[Shared]):
    """It finds out once how each field is to be copied. A copy has the `fields`, or all.

    Attributes
    ----------
    is_plain : bool
        Whether those hold only numbers, text and arrays, and so no object with code of its own.
    """

    def __init__(self, given: Shared, fields: Iterable[str] | None = None) -> None:
        self._kind, self.is_plain = type(given), True
        self._steps: list[tuple[str, Callable[[Any], Any], Any]] = []
        self._members = vars(given) if fields is None else {n: vars(given)[n] for n in fields}
        for name, value in self._members.items():
            if (kind := type(value)) in ATOMS:
                continue
            step: Callable[[Any], Any]
            if kind is dict and ATOMS.issuperset(map(type, value.values())):
                step = dict.copy
            elif name not in _ANY_OBJECTS:
                step = _read_only
            elif kind is np.ndarray and not value.dtype.hasobject:
                step = np.ndarray.__copy__
            else:
                step, value = deepcopy, value if name == "data" else dict(value)
                self.is_plain = self.is_plain and _is_plain(value)
            self._steps.append((name, step, value))

    def copy(self) -> Shared:
        copy = object.__new__(self._kind)
        members = copy.__dict__
        members.update(self._members)
        for name, step, value in self._steps:
            members[name] = step(value)
        return copy


def own_copy(given: Shared) -> Shared:
    return Copier(given).copy()


def _is_plain(value: Any, depth: int = 3) -> bool:
    kind = type(value)
    if kind in (list, tuple, dict):
        items = value.values() if kind is dict else value
        return depth > 0 and all(_is_plain(item, depth - 1) for item in items)
    return kind in ATOMS or (kind is np.ndarray and not value.dtype.hasobject)


def _read_only(value: Any) -> Any:
    if type(value) is np.ndarray:
        value = value.copy("K")
        value.setflags(write=False)
        return value
    if type(value) in (tuple, list):
        return type(value)([_read_only(item) for item in value])
    return value.copy() if type(value) in (dict, set) else value
