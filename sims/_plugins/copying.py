"""Each call of a plug-in works on copies, so that no call can change what another one sees."""

import functools
import io
import mmap
import pickle
import random
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import IO, Any, Self

import numpy as np

from sims._plugins.own_copies import ATOMS
from sims._plugins.packages import OURS, is_installed_module
from sims._plugins.randomness import (
    GENERATOR_TYPES,
    GLOBAL_GENERATORS,
    NUMBA,
    seed_generators,
    states_restored,
)
from sims._plugins.variables import Variable

CACHED_FUNCTION = type(functools.cache(abs))
_LARGE_ARRAY = 2**20  # bytes


@dataclass(frozen=True, eq=False)
class PlugIn:
    """A setting, a method or a function, as it was given.

    Attributes
    ----------
    variables : list of Variable
        The globals, class attributes and closure cells that its code reaches.
    caches : list
        The functions under `functools.cache` that it reaches.
    is_built_in : bool
        It then keeps no state, writes into no draw and opens no file, and is spared those guards.
    is_self_contained : bool
        Its code reaches no package but NumPy and its like, and none of their global generators.
    arguments : tuple
        What a setting's `draw` takes before the streams.
    """

    instance: Any
    variables: Sequence[Variable] = ()
    caches: Sequence[Any] = ()
    uses_numba: bool = False
    is_built_in: bool = False
    is_self_contained: bool = False
    arguments: tuple[Any, ...] = ()


class Adaptor:
    """A class of ours round a user's function, which never changes its own attributes."""


class Workspace:
    """Inside ``with``, plug-ins run on copies. Afterwards the user's variables are as they were."""

    def __init__(self) -> None:
        self._originals: dict[tuple[int, str], tuple[Variable, Any]] = {}
        self._arrays = _LargeArrays()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for variable, value in self._originals.values():
            if is_copyable(variable.get()):  # a pool that a fit has opened is the user's to close
                variable.set(value)
        self._originals.clear()

    def copies(self, plug_in: PlugIn) -> "Copies":
        values = []
        for variable in plug_in.variables:
            values.append(self._originals.setdefault(variable.place, (variable, variable.get()))[1])
        return Copies(plug_in, values, self._arrays)


@contextmanager
def on_trial(plug_in: PlugIn) -> Iterator["Copies"]:
    """For a few calls outside a worker, which leave no trace."""
    with states_restored(), Workspace() as workspace:
        yield workspace.copies(plug_in)


class Copies:
    """Gives a plug-in, with its variables, in the same state before each call.

    Attributes
    ----------
    generators : list
        Those that the latest copy holds.
    has_no_generator : bool
        Whether it neither holds one nor can reach a global one.
    is_fixed : bool
        Whether nothing of it can change, so that the plug-in itself serves as each copy.
    """

    def __init__(self, plug_in: PlugIn, values: list[Any], arrays: "_LargeArrays") -> None:
        self.plug_in = plug_in
        self._variables = list(plug_in.variables)
        self._arrays = arrays
        self._values = values
        self.generators = list[Any]()
        self.has_no_generator = False
        self._getters: list[tuple[Callable[[], Any], int | None]] = []  # each with its first size
        self.is_fixed = plug_in.is_built_in
        if not self.is_fixed:
            self._keep(plug_in.instance, values)

    def fresh(self, seed: int | None) -> Any:
        """A new copy, with all generators seeded. A caller that knows of none gives no seed."""
        instance = self.plug_in.instance
        if not self.is_fixed:
            self._values, instance, self.generators = self._snapshot.copy()
            for place, (get, _) in enumerate(self._getters):
                if get() is not self._values[place]:
                    self._variables[place].set(self._values[place])
        if seed is not None:
            seed_generators(seed, self.generators)
        return instance

    def warm_up(self) -> None:
        """From now on, each copy is of the method as its `warm_up` leaves it."""
        instance = self.fresh(0)
        instance.warm_up()
        if not self.plug_in.is_built_in:
            self.changes()
            self._keep(instance, [variable.get() for variable in self._variables])

    def changes(self) -> dict[Variable, Any]:
        """The variables that the call since `fresh` has assigned or grown, with their values.

        One that now holds what cannot be copied, such as a process pool, is left alone from now on.
        """
        changed = {}
        for place, (get, size) in enumerate(self._getters):
            value = get()
            if value is not self._values[place] or (size is not None and len(value) != size):
                changed[self._variables[place]] = value
        if not changed:
            return changed
        if resources := [v for v, value in changed.items() if not is_copyable(value)]:
            values, instance, _ = self._snapshot.copy()
            kept = {
                v: x for v, x in zip(self._variables, values, strict=True) if v not in resources
            }
            self._variables = list(kept)
            self._keep(instance, list(kept.values()))
        return {variable: value for variable, value in changed.items() if variable not in resources}

    def _keep(self, instance: Any, values: list[Any]) -> None:
        # A generator's seed follows from its place in this list, so the order must never change.
        in_modules = {
            str(variable): value
            for variable, value in zip(self._variables, values, strict=True)
            if _is_own_generator(value) and isinstance(variable.owner, ModuleType)
        }
        generators = [in_modules[name] for name in sorted(in_modules)]
        if self.plug_in.uses_numba:
            generators.append(NUMBA)
        state = values, instance, generators
        self._snapshot: _Snapshot | _Constants
        if not generators and _Constants.suffice(instance, values):
            self._snapshot = _Constants(instance, values)
        else:
            try:
                self._snapshot = _Snapshot(state, generators, self._arrays)
            except Exception:  # pickling can raise anything
                parts = [*values, *getattr(instance, "__dict__", {}).values()]
                handles = [part for part in parts if not is_copyable(part)]
                self._snapshot = _Snapshot(state, generators, self._arrays, handles)
        self._values = values
        self.is_fixed = (
            not values and isinstance(self._snapshot, _Constants) and self._snapshot.is_fixed
        )
        self.has_no_generator = self.plug_in.is_self_contained and not generators
        self._getters = [
            (v.getter(), _size(x)) for v, x in zip(self._variables, values, strict=True)
        ]


def _size(value: Any) -> int | None:
    return len(value) if isinstance(value, dict | list | set) else None


def _is_own_generator(value: Any) -> bool:
    is_global = any(value is generator for generator in GLOBAL_GENERATORS.values())
    is_seedable = isinstance(value, GENERATOR_TYPES) and not isinstance(value, random.SystemRandom)
    return is_seedable and not is_global


class _Constants:
    """In the place of a `_Snapshot`, for a plug-in whose parts cannot change and need no copies."""

    def __init__(self, instance: Any, values: list[Any]) -> None:
        self._instance, self._values = instance, values
        self.is_fixed = _is_shared(instance) or isinstance(instance, Adaptor)
        self._attributes = None if self.is_fixed else dict(vars(instance))

    @staticmethod
    def suffice(instance: Any, values: list[Any]) -> bool:
        kind = type(instance)
        hooks = ("__new__", "__reduce__", "__reduce_ex__", "__getstate__")
        is_ordinary = (
            all(getattr(kind, hook) is getattr(object, hook) for hook in hooks)
            and not hasattr(kind, "__setstate__")
            and not any(vars(base).get("__slots__") for base in kind.__mro__)
            and hasattr(instance, "__dict__")
        )
        parts = vars(instance).values() if is_ordinary else [instance]
        return all(map(_is_constant, (*values, *parts)))

    def copy(self) -> Any:
        if self._attributes is None:
            return self._values, self._instance, ()
        instance = object.__new__(type(self._instance))
        instance.__dict__.update(self._attributes)
        return self._values, instance, ()


def _is_constant(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_constant, value))
    return type(value) in ATOMS or _is_shared(value)


class _Snapshot:
    """A pickle for this process alone. Code and the `handles` are shared, and not copied.

    The list `generators`, which must be the last part of the state, gains those that it holds.
    """

    def __init__(
        self, state: Any, generators: list[Any], arrays: "_LargeArrays", handles: Sequence[Any] = ()
    ) -> None:
        self._shared: list[Any] = []
        self._files: list[IO[bytes]] = []
        is_handle = {id(handle) for handle in handles}.__contains__

        def is_in_band(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _LARGE_ARRAY:
                self._files.append(arrays.file_of(buffer))
            return buffer.raw().nbytes < _LARGE_ARRAY

        def reference(value: Any) -> int | None:
            if _is_own_generator(value) and not any(value is other for other in generators):
                generators.append(value)
            if is_handle(id(value)) or _is_shared(value):
                self._shared.append(value)
                return len(self._shared) - 1
            return None

        pickler = ReferringPickler(file := io.BytesIO(), 5, buffer_callback=is_in_band)
        pickler.reference = reference
        pickler.dump(state)
        self._content = file.getvalue()

    def copy(self) -> Any:
        maps = [mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) for file in self._files]
        unpickler = ReferringUnpickler(io.BytesIO(self._content), buffers=maps)
        unpickler.resolve = self._shared.__getitem__
        return unpickler.load()


class ReferringPickler(pickle.Pickler):
    reference: Callable[[Any], Any]

    def persistent_id(self, value: Any) -> Any:
        return self.reference(value)


class ReferringUnpickler(pickle.Unpickler):
    resolve: Callable[[Any], Any]

    def persistent_load(self, reference: Any) -> Any:
        return self.resolve(reference)


class _LargeArrays:
    """Each is kept in a file. A private map of that is a copy that costs only the pages in use."""

    def __init__(self) -> None:
        self._files: dict[tuple[int, int], tuple[pickle.PickleBuffer, IO[bytes]]] = {}

    def file_of(self, buffer: pickle.PickleBuffer) -> IO[bytes]:
        content = np.frombuffer(buffer.raw(), np.uint8)
        if (place := (content.ctypes.data, content.size)) not in self._files:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, file.close)
            file.write(content.data)
            file.flush()
            self._files[place] = buffer, file  # while the buffer lives, no other has its address
        return self._files[place][1]


def is_copyable(value: Any) -> bool:
    """False for a lock, an open file or a process pool, and for whatever holds one."""
    pickler = ReferringPickler(io.BytesIO(), 5, buffer_callback=lambda _: False)
    pickler.reference = lambda part: 0 if _is_shared(part) else None
    try:
        pickler.dump(value)
    except Exception:  # pickling can raise anything
        return False
    return True


def _is_shared(value: Any) -> bool:
    if value is None or isinstance(value, str | bytes | int | float | tuple | list | dict):
        return False
    if isinstance(value, GENERATOR_TYPES):
        return not _is_own_generator(value)
    return (
        isinstance(value, type | FunctionType | ModuleType)
        or type(value) is object
        or "__wrapped__" in getattr(value, "__dict__", ())
        or installed_name(value) is not None
    )


def installed_name(value: Any) -> str | None:
    """The dotted name of an object that a package holds ready, such as `scipy.stats.norm`."""
    module = type(value).__module__
    if str(module).partition(".")[0] in OURS or not is_installed_module(module):
        return None
    names = (name for name, held in vars(sys.modules[module]).items() if held is value)
    return next((f"{module}.{name}" for name in names if name != "_"), None)


def is_importable(value: Any) -> bool:
    """Whether another process can find this class or function by its name."""
    module, path = (str(getattr(value, name, "")) for name in ("__module__", "__qualname__"))
    member = sys.modules.get(module) if module != "__main__" else None
    for name in path.split("."):
        member = getattr(member, name, None)
    return member is value or (module == "builtins" and isinstance(value, type))
