"""The binary form in which values pass to and from R: a kind, a shape and the content.

Arrays are column-major, as in R. _r_server.R is the other side.
"""

import struct
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from sims.methods._r_objects import Attributed, r_object

_NULL, _DOUBLE, _LOGICAL, _TEXT, _LIST, _NAMED_LIST, _COMPLEX, _ATTRIBUTED, _LABELLED = range(9)


class Labelled(np.ndarray):
    """A vector with names, or a matrix with names for its rows."""

    labels: list[str]


def write_value(file: BinaryIO, value: Any) -> None:
    """Its kind, its shape, and then its content in R's order of columns."""

    def head(kind: int, *shape: int) -> None:
        file.write(struct.pack(f"={2 + len(shape)}i", kind, len(shape), *shape))

    def texts(items: Sequence[str | None]) -> None:
        encoded = [None if item is None else item.encode() for item in items]
        file.write(np.array([-1 if e is None else len(e) for e in encoded], np.int32).tobytes())
        file.writelines(filter(None, encoded))

    if (value := r_object(value)) is None:
        head(_NULL, 0)
    elif isinstance(value, Attributed):
        head(_ATTRIBUTED, 0)
        write_value(file, value.content)
        write_value(file, value.attributes)
    elif isinstance(value, dict | list):
        head(_NAMED_LIST if isinstance(value, dict) else _LIST, len(value))
        if isinstance(value, dict):
            texts(list(map(str, value)))
        for item in value.values() if isinstance(value, dict) else value:
            write_value(file, item)
    elif value.dtype == object:
        head(_TEXT, *value.shape)
        texts(value.ravel("F").tolist())
    else:
        kind = {"b": _LOGICAL, "c": _COMPLEX}.get(value.dtype.kind, _DOUBLE)
        head(kind, *value.shape)
        numbers = value.astype(np.complex128 if kind == _COMPLEX else np.float64, copy=False)
        file.write(np.ma.filled(numbers, np.nan).tobytes("F"))


def read_value(file: BinaryIO) -> Any:
    """One value in the form that `write_value` gives, as R has written it."""

    def integers(count: int) -> tuple[int, ...]:
        return struct.unpack(f"={count}i", file.read(4 * count))

    def texts(count: int) -> list[str]:
        return [file.read(length).decode(errors="replace") for length in integers(count)]

    kind, dimensions = integers(2)
    shape = integers(dimensions)
    if kind == _LABELLED:
        labels, values = texts(shape[0]), read_value(file).view(Labelled)
        values.labels = labels
        return values
    if kind in (_DOUBLE, _LOGICAL):
        values = np.frombuffer(file.read(8 * int(np.prod(shape)))).reshape(shape, order="F")
        return values != 0 if kind == _LOGICAL and not np.isnan(values).any() else values
    if kind == _TEXT:
        return texts(shape[0])
    if kind == _NAMED_LIST:
        return {name: read_value(file) for name in texts(shape[0])}
    return None if kind == _NULL else [read_value(file) for _ in range(shape[0])]
