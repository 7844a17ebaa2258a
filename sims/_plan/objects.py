"""Settings, methods and metrics that are given as objects, and so have no config to be known by."""

import copyreg
import hashlib
import sys
from collections.abc import Iterable, Iterator
from os import PathLike
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

from sims._plan.bytecode import global_names, instructions, nested

# What Python adds to a class, and what differs between two runs of the same notebook cell.
_INCIDENTAL = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "_abc_impl"}
_INCIDENTAL |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__", "__slotnames__"}


class Given(str):
    """Stands as the `_target_` of an object. Its text changes with the object's state and code."""

    instance: Any
    format1: str  # its text in format 1, which changed with a docstring too
    modules: set[str]  # that it refers to by name
    words: set[str]  # the names in its code
    texts: list[str]  # in its state, any of which may name a file

    @classmethod
    def of(cls, instance: Any) -> Self:
        walks = _Walk(), _Walk(is_format1=True)
        for walk in walks:
            walk.add(getattr(instance, "fingerprint", instance))
            walk.add(type(instance))
        text, format1 = (
            f"{type(instance).__name__} object {w.digest.hexdigest()[:20]}" for w in walks
        )
        given, walk = cls(text), walks[0]
        walk.note_texts(getattr(instance, "__dict__", {}).values())
        given.instance, given.format1 = instance, format1
        given.modules, given.words, given.texts = walk.modules, walk.words, list(walk.texts)
        return given


class _Walk:
    """A pickle would do, but that of a class from a notebook differs each time it is defined."""

    def __init__(self, *, is_format1: bool = False) -> None:
        self.digest, self.modules, self.words = hashlib.sha256(), set[str](), set[str]()
        self.texts: dict[str, None] = {}
        self._is_format1 = is_format1
        self._open: list[int] = []

    def note_texts(self, values: Iterable[Any]) -> None:
        for value in values:
            items = value if isinstance(value, list | tuple) else [value]
            self.texts |= {str(item): None for item in items if isinstance(item, str | PathLike)}

    def add(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            self.digest.update(f"{value!r},".encode())
        elif id(value) not in self._open:  # a method may name its own class
            self._open.append(id(value))
            self.digest.update(f"{type(value).__name__}(".encode())
            for part in self._parts(value):
                self.add(part)
            self.digest.update(b")")
            self._open.pop()

    def _parts(self, value: Any) -> Any:
        match value:
            case list() | tuple():
                return value
            case dict():
                self.note_texts(value.values())
                return value.items()
            case set() | frozenset():
                return sorted(value, key=repr)
            case np.ndarray() if value.dtype != object:
                return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
            case ModuleType():
                self.modules.add(value.__name__)
                return [value.__name__]
            case type() | FunctionType() if _is_importable(value):
                self.modules.add(value.__module__)
                return value.__module__, value.__qualname__
            case type():
                return value.__bases__, {
                    k: v for k, v in vars(value).items() if k not in _INCIDENTAL
                }
            case FunctionType():
                used = sorted(global_names(value.__code__) & value.__globals__.keys())
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                outside = [value.__globals__[name] for name in used]
                self.note_texts([*cells, *outside, *(value.__defaults__ or ())])
                return value.__code__, value.__defaults__, value.__kwdefaults__, cells, outside
            case CodeType() if self._is_format1:
                return value.co_code, value.co_consts, value.co_names
            case CodeType():
                self.words.update(name for inner in nested(value) for name in inner.co_names)
                return instructions(value)
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
        return self._reduced(value)

    def _reduced(self, value: Any) -> Any:
        reduce = copyreg.dispatch_table.get(type(value))
        try:
            parts = reduce(value) if reduce else value.__reduce_ex__(4)
        except TypeError:  # such as a lock, which holds nothing that decides a result
            return [getattr(value, "func", None)]
        if isinstance(parts, str):
            return parts, getattr(value, "__wrapped__", None)
        return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _is_importable(value: Any) -> bool:
    found = sys.modules.get(value.__module__) if value.__module__ != "__main__" else None
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value or value.__module__ == "builtins"
