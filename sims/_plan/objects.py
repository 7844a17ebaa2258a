"""Settings and methods that are given as objects, and so have no config to be known by."""

import copyreg
import dis
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

# What Python adds to a class, and what differs between two runs of the same notebook cell.
_INCIDENTAL = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "_abc_impl"}
_INCIDENTAL |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__", "__slotnames__"}


class Given(str):
    """Stands as the `_target_` of an object. Its text changes with the object's state and code."""

    instance: Any
    modules: set[str]  # that it refers to by name

    @classmethod
    def of(cls, instance: Any) -> Self:
        walk = _Walk()
        walk.add(getattr(instance, "fingerprint", instance))
        walk.add(type(instance))
        given = cls(f"{type(instance).__name__} object {walk.digest.hexdigest()[:20]}")
        given.instance, given.modules = instance, walk.modules
        return given


class _Walk:
    """A pickle would do, but that of a class from a notebook differs each time it is defined."""

    def __init__(self) -> None:
        self.digest, self.modules = hashlib.sha256(), set[str]()
        self._open: list[int] = []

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
                used = sorted(set(_global_names(value.__code__)) & value.__globals__.keys())
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                outside = [value.__globals__[name] for name in used]
                return value.__code__, value.__defaults__, value.__kwdefaults__, cells, outside
            case CodeType():
                return value.co_code, value.co_consts, value.co_names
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


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)
