"""The one way in which numerical kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use vector instructions. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk wherever that is possible."""
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(function, **_OPTIONS))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It needs no Python entry, which saves time."""
    return cast(Function, numba.njit(function, **_INTERNAL, **_OPTIONS))


def inner_loop(function: Function) -> Function:
    """Compile a subroutine that creates no array, and so can skip reference counting."""
    return cast(Function, numba.njit(function, _nrt=False, **_INTERNAL, **_OPTIONS))
