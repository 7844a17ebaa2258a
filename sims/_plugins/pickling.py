"""Plug-ins as bytes: for another process, or without their secrets for a file.

A class of a script or a notebook is pickled whole. Unpickling it in the process that defined it
would replace the methods of the original by copies, so only other processes open these bytes.
"""

import functools
import io
import weakref
from collections.abc import Callable
from typing import Any

import cloudpickle

from sims._common.credentials import (
    known_secrets,
    redacted,
    remember_secrets,
    with_references,
    without_references,
)
from sims._common.errors import UserError
from sims._plugins.copying import CACHED_FUNCTION, ReferringUnpickler, is_importable
from sims._plugins.randomness import GLOBAL_GENERATORS


def pickled(value: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def sealed(value: Any) -> bytes:
    """A pickle in which each secret is replaced by the name of the variable that holds it."""
    pickler = _SealingPickler(file := io.BytesIO())
    pickler.secrets = known_secrets()
    pickler.dump(value)
    text = file.getvalue().decode(errors="ignore")
    if any(secret in text and redacted(secret) != secret for secret in pickler.secrets):
        raise UserError("it holds a secret in another form than text")
    return file.getvalue()


def unsealed(content: bytes, kind: type[ReferringUnpickler] = ReferringUnpickler) -> Any:
    unpickler = kind(io.BytesIO(content))
    unpickler.resolve = lambda reference: without_references(reference.decode())
    return unpickler.load()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        for name, generator in GLOBAL_GENERATORS.items():
            if value is generator:  # a copy would never be seeded
                return global_generator, (name,)
        if isinstance(value, CACHED_FUNCTION) and not is_importable(value):
            return empty_cache, (value.__wrapped__, value.cache_parameters())
        if type(value) is weakref.WeakKeyDictionary and all(isinstance(k, type) for k in value):
            return weakref.WeakKeyDictionary, ()  # the cache of a `singledispatch`
        return super().reducer_override(value)


class _SealingPickler(_Pickler):
    secrets: dict[str, str]

    def persistent_id(self, value: Any) -> bytes | None:
        if type(value) is not str:
            return None
        if "://" in value or "=" in value:
            remember_secrets("", value)
            self.secrets = known_secrets()
        text = with_references(value, self.secrets)
        return None if text == value else text.encode()


def global_generator(name: str) -> Any:
    return GLOBAL_GENERATORS[name]


def empty_cache(function: Callable[..., Any], parameters: Any) -> Any:
    return functools.lru_cache(**parameters)(function)
