"""One number for all of a draw's data. Unlike a hash, it survives another machine's rounding."""

import math
import sys
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

_ROUNDING = 1e-9
_ATOMS = (str, bytes, int, float, complex, np.generic)


def checksum(data: Any) -> float:
    """Σ_k c_k t_k over the arrays and texts in `data`, with fixed weights c_k between 1 and 3.

    For an array X, t = rᵀXs / ‖X‖ + log ‖X‖ with fixed random vectors r and s. Every entry thus
    counts, and an array in large units cannot hide a change in another.
    """
    return sum((2 + math.cos(k)) * _term(leaf) for k, leaf in enumerate(leaves(data)))


def differ(checksums: Any, others: Any) -> Any:
    """Whether two checksums differ. It is False where either is unknown."""
    return np.abs(checksums - others) > _ROUNDING


def leaves(value: Any, enclosing: frozenset[int] = frozenset()) -> Iterator[Any]:
    """The arrays of numbers, single numbers and texts that any object is made of."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        if np.ma.isMA(value):
            yield from (value.data, np.ma.getmaskarray(value))
        else:
            yield value
    elif isinstance(value, _ATOMS):
        yield value
    elif value is not None and id(value) not in enclosing:
        enclosing |= {id(value)}
        for part in _parts(value):
            kind = type(part)  # the usual cases come first, as they need no recursion
            if (kind is np.ndarray and part.dtype.kind == "f") or kind is float or kind is str:
                yield part
            elif part is not None:
                yield from leaves(part, enclosing)


def _parts(value: Any) -> Any:
    if isinstance(value, list | tuple):
        is_numeric = len(value) > 8 and all(type(item) is float for item in value)
        return [np.array(value)] if is_numeric else value
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, set | frozenset):
        return sorted(value, key=checksum)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame):
        return [*value.columns, value.index.to_numpy(), *(c.to_numpy() for _, c in value.items())]
    if pandas and isinstance(value, pandas.Series):
        return value.index.to_numpy(), value.to_numpy()
    if hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns"):  # polars, pyarrow
        return [np.asarray(value[k] if isinstance(k, str) else k) for k in value.columns]
    if callable(value) and hasattr(value, "__qualname__"):
        return [value.__qualname__]
    try:
        _, *state = value.__reduce_ex__(4)
    except TypeError:  # such as a lock or an open file
        return []
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _term(leaf: Any) -> float:
    if not isinstance(leaf, np.ndarray):
        if isinstance(leaf, float | np.floating) and math.isfinite(leaf):
            return math.copysign(1, leaf) + math.log(abs(float(leaf))) if leaf else 0.5
        return zlib.crc32(leaf if isinstance(leaf, bytes) else ascii(str(leaf)).encode()) / 2**32
    X = np.asarray(leaf, np.float64)
    X = X.reshape(len(X), -1) if X.ndim > 2 and X.size else X
    flat = X.ravel("K")
    squares = float(np.vdot(flat, flat))
    if not math.isfinite(squares):  # gaps count by their places, and huge values by their logs
        return _term(np.arcsinh(np.nan_to_num(X, nan=-math.pi * 1e300))) + 1
    if not squares:
        return math.cos(X.size)
    r = _weights(len(X) if X.ndim else 1, 0)
    projection = r.dot(X).dot(_weights(X.shape[1], 1)) if X.ndim == 2 else r.dot(flat)
    return float(projection) / math.sqrt(squares) + math.log(squares) / 2


@lru_cache(maxsize=256)
def _weights(size: int, seed: int) -> np.ndarray:
    """From RandomState, whose numbers are the same in every version of NumPy."""
    return np.random.RandomState(seed).uniform(-2, 2, size)
