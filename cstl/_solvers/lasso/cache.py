"""An opt-in memory of cross-validated Lasso fits, which several estimators need alike."""

import hashlib
import pickle
import time
from collections import OrderedDict
from collections.abc import Callable
from contextvars import ContextVar, Token
from functools import lru_cache, partial, wraps
from threading import Lock
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np

from cstl._core.data.stacked import Stacked
from cstl._types import Floats, Matrix

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CAPACITY = 2**28  # bytes
_lock = Lock()
_current: ContextVar["LassoCache | None"] = ContextVar("lasso_cache", default=None)
_within: ContextVar[tuple[Matrix, bytes]] = ContextVar("design_and_digest", default=(None, b""))


class LassoCache:
    """Let estimators share their cross-validated Lasso fits.

    Inside ``with cache:``, a Lasso on the same data with the same folds is computed once, and
    so is the Gram matrix of a design. Results do not change. The cache may be entered again,
    and keeps the latest 256 MB.

    Attributes
    ----------
    seconds_saved : float
        The time that the reused fits took when they were first computed.
    """

    def __init__(self) -> None:
        self.seconds_saved = 0.0
        self._fits: OrderedDict[bytes, tuple[Any, float, int]] = OrderedDict()
        self._bytes = 0
        self._tokens: list[Token[LassoCache | None]] = []

    def __enter__(self) -> Self:
        self._tokens.append(_current.set(self))
        return self

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._tokens.pop())

    def _fetch(self, key: bytes, compute: Callable[[], Result]) -> Result:
        """The kept result, or else a new one. Those longest unused make room."""
        with _lock:
            if key in self._fits:
                self._fits.move_to_end(key)
                self.seconds_saved += self._fits[key][1]
                return self._fits[key][0]
        start = time.perf_counter() + self.seconds_saved
        result: Any = compute()
        seconds = time.perf_counter() + self.seconds_saved - start
        with _lock:
            if key not in self._fits:
                self._bytes += result.nbytes
            self._fits[key] = result, seconds, result.nbytes
            while self._bytes > _CAPACITY and len(self._fits) > 1:
                self._bytes -= self._fits.popitem(last=False)[1][2]
        return result


def reusable(
    fit: Callable[Concatenate[Matrix, Arguments], Result],
) -> Callable[Concatenate[Matrix, Arguments], Result]:
    """A Lasso function whose results an open `LassoCache` keeps, by its arguments."""

    @wraps(fit)
    def cached(X: Matrix, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        cache = _current.get()
        if cache is None:
            return fit(X, *args, **kwargs)
        outer, digest = _within.get()
        token = _within.set((X, digest := digest if X is outer else _digest(X)))
        try:
            # Arrays pickle far more slowly than their bytes.
            plain = [(a.dtype.char, a.tobytes()) if type(a) is np.ndarray else a for a in args]
            key = hashlib.sha256(pickle.dumps((fit.__name__, digest, plain, kwargs))).digest()
            return cache._fetch(key, lambda: fit(X, *args, **kwargs))
        finally:
            _within.reset(token)

    return cached


def _digest(X: Matrix) -> bytes:
    """A random mixture of each column's entries identifies X far sooner than a hash of it."""
    if isinstance(X, Stacked):
        return b"".join(data.remembered("digest", partial(_digest, data.X)) for data in X.parts)
    return hashlib.sha256(np.append(_mixture(X.shape[0]) @ X, X.shape[0]).data).digest()


@lru_cache(maxsize=64)
def _mixture(size: int) -> Floats:
    return np.random.default_rng(0).standard_normal(size)
