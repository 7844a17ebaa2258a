"""One number for all of a draw's data. Unlike a hash, it survives another machine's rounding."""

import math
import sys
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

_ROUNDING = 1e-9
_PLAIN = frozenset({str, float, int, np.float64})
_USUAL = frozenset({str, float})
_REALS = (float, np.floating)
_ATOMS = (str, bytes, int, float, complex, np.generic)


def checksum(data: Any) -> float:
    """Σ_k c_k t_k over the arrays and texts in `data`, with fixed weights c_k between 1 and 3.

    For an array X, t = rᵀXs / ‖X‖ + log ‖X‖ with fixed random vectors r and s. Every entry thus
    counts, and an array in large units cannot hide a change in another.
    """
    total = 0.0
    for k, leaf in enumerate(leaves(data)):
        total += (2 + math.cos(k)) * (_usual_term(leaf) if type(leaf) in _USUAL else _term(leaf))
    return total


def differ(checksums: Any, others: Any) -> Any:
    """Whether two checksums differ. It is False where either is unknown."""
    return np.abs(checksums - others) > _ROUNDING


def leaves(value: Any, enclosing: tuple[int, ...] = ()) -> list[Any]:
    """The arrays of numbers, single numbers and texts that any object is made of."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return [value.data, np.ma.getmaskarray(value)] if np.ma.isMA(value) else [value]
    if isinstance(value, _ATOMS):
        return [value]
    if value is None or id(value) in enclosing:
        return []
    parts = []
    for part in _parts(value):
        if part is None:
            continue
        kind = type(part)  # the usual cases come first, as they need no recursion
        if kind is float or kind is str or (kind is np.ndarray and part.dtype.kind == "f"):
            parts.append(part)
        elif kind is dict and _PLAIN.issuperset(map(type, pairs := [*chain(*part.items())])):
            parts += pairs
        else:
            parts += leaves(part, (*enclosing, id(value)))
    return parts


def _parts(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        is_numeric = (
            len(value) > 8
            and type(value[0]) is float
            and all(type(item) is float for item in value)
        )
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
    if isinstance(leaf, np.ndarray):
        return _array_term(np.asarray(leaf, np.float64))
    if isinstance(leaf, _REALS) and math.isfinite(leaf):
        return math.copysign(1, leaf) + math.log(math.fabs(leaf)) if leaf else 0.5
    return zlib.crc32(leaf if isinstance(leaf, bytes) else ascii(str(leaf)).encode()) / 2**32


def _array_term(X: np.ndarray) -> float:
    X = X.reshape(len(X), -1) if X.ndim > 2 and X.size else X
    flat = X.ravel("K")
    squares = float(np.vdot(flat, flat))
    if not math.isfinite(squares):  # gaps count by their places, and huge values by their logs
        return _array_term(np.arcsinh(np.nan_to_num(X, nan=-math.pi * 1e300))) + 1
    if not squares:
        return math.cos(X.size)
    r = _weights(len(X) if X.ndim else 1, 0)
    projection = r.dot(X).dot(_weights(X.shape[1], 1)) if X.ndim == 2 else r.dot(flat)
    return float(projection) / math.sqrt(squares) + math.log(squares) / 2


_usual_term = lru_cache(maxsize=32)(_term)  # most names and truths are those of the last draw


@lru_cache(maxsize=256)
def _weights(size: int, seed: int) -> np.ndarray:
    """From RandomState, whose numbers are the same in every version of NumPy."""
    return np.random.RandomState(seed).uniform(-2, 2, size)
