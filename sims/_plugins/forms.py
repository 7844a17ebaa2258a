"""Any value as plain data that is the same in every process, and what that value mentions.

Code is read from the loaded objects. A function stands by its syntax tree, and each global name
in it is looked up where the function would look. So a registry, a dispatcher or a constant that was
set after the import leads to what would really run.
"""

import builtins
import copyreg
import dataclasses
import hashlib
import inspect
import os
import sys
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, lru_cache
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sims._common.checksums import leaves
from sims._common.credentials import remember_secrets, users_secrets, with_references
from sims._common.digests import digest
from sims._common.nodes import Node
from sims._plugins.copying import CACHED_FUNCTION, installed_name, is_copyable, is_importable
from sims._plugins.packages import OURS, is_installed_module
from sims._plugins.randomness import GENERATOR_TYPES
from sims._plugins.sources import Namespace, class_digest, function_source, is_users_code
from sims._plugins.syntax import Use, nested
from sims._plugins.variables import UNSET, Holder, Variable

RESOURCE = "a resource"  # the form of a lock or a process pool, which decides no result
_LOOKUPS = {"globals", "eval", "modules", "import_module", "__import__"}
_REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True, eq=False)
class Definition:
    """A function, a class or a variable of the user's, by the name under which it is reported.

    One that `travels` is pickled whole for a worker, and any other is imported there.
    """

    name: str
    value: Any
    is_variable: bool
    travels: bool

    @property
    def place(self) -> tuple[str, int]:
        return self.name, id(self.value)


@dataclass
class Mentions:
    """What one value leads to directly.

    Attributes
    ----------
    imports : list of tuple
        The dotted names that its functions import when they are called.
    installed : set of str
        The dotted names that it uses of installed packages.
    namespaces : dict
        By their ids, the globals of the user's modules and scripts in which its code lies.
    searched : dict
        Those of them in which it may look up a name that it computes.
    """

    definitions: list[Definition] = field(default_factory=list)
    imports: list[tuple[str, ...]] = field(default_factory=list)
    installed: set[str] = field(default_factory=set)
    namespaces: dict[int, Namespace] = field(default_factory=dict)
    searched: dict[int, Namespace] = field(default_factory=dict)
    texts: set[str] = field(default_factory=set)
    variables: list[Variable] = field(default_factory=list)
    caches: list[Any] = field(default_factory=list)


class Describer:
    """Gives the forms of values, and gathers their `mentions`."""

    def __init__(self, *, travels: bool = True) -> None:
        self.mentions = Mentions()
        self._travels = travels
        self._open = list[int]()

    def parameters(self, instance: Any, arguments: Node) -> dict[str, str]:
        """The digest of each parameter of a plug-in. One at its default is left out.

        `arguments` are those with which it was built, if it comes from a config.
        """
        kind = type(instance)
        is_ours = kind.__module__.partition(".")[0] in OURS
        if is_ours and hasattr(instance, "fingerprint"):  # which stands for the files that it read
            state: Node | None = {"data": digest(instance.fingerprint)}
        else:
            state = self._state(instance)
        if state is None:
            return {"_target_": digest(self.form(instance))}
        if is_ours:  # for which h=0 and h=0.0 are the same
            state = {name: float(v) if type(v) is int else v for name, v in state.items()}
        forms = self._without_defaults(kind, state)
        if not is_ours:
            forms = self._without_defaults(kind, arguments) | forms
        return {"_target_": self.form(kind)} | {name: digest(v) for name, v in forms.items()}

    def body(self, definition: Definition) -> Any:
        if definition.is_variable:
            return self.form(definition.value)
        if isinstance(definition.value, type):
            return self._class(definition.value)
        return self._function(definition.value)

    def form(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Enum):
            return self.form(type(value)), value.name
        if isinstance(value, str | os.PathLike):
            return self._text(os.fspath(value))
        if value is None or isinstance(value, bytes | int | float | complex):
            return repr(value)
        # A generator is seeded anew, and a weak dictionary is a cache.
        is_passing = isinstance(value, (*GENERATOR_TYPES, weakref.WeakKeyDictionary))
        if is_passing or id(value) in self._open:
            return None
        self._open.append(id(value))
        try:
            return self._code(value) if _is_code(value) else self._data(value)
        finally:
            self._open.pop()

    def follow(self, namespace: Namespace, words: tuple[str, ...], user: Any = None) -> str | None:
        """Mention what a global name of the function `user` leads to, through any modules.

        It gives the full name of a module, function or class that the first word stands for.
        """
        name, *attributes = words
        self.mentions.namespaces[id(namespace)] = namespace
        value = namespace.get(name, UNSET)
        if isinstance(value, ModuleType):
            self.follow_module(value, tuple(attributes))
            return value.__name__
        if name.startswith("__") or (value is UNSET and hasattr(builtins, name)):
            return None
        remember_secrets(name, value)
        module = _importable_module(namespace)
        if not _is_defined_as(value, name):
            label = label_of(namespace, name)
            self.mentions.definitions.append(Definition(label, value, True, module is None))
        else:
            return str(self.form(value))
        if module:
            self._track(Variable(Holder.ATTRIBUTE, module, name))
        elif user is not None:
            self._track(Variable(Holder.GLOBAL, user, name))
        return None

    def follow_module(self, module: ModuleType, attributes: tuple[str, ...]) -> None:
        if is_installed_module(module.__name__):
            self.mentions.installed.add(".".join([module.__name__, *attributes]))
        elif attributes and attributes[0] != "__dict__":
            self.follow(vars(module), attributes)
        else:  # as in getattr(module, name)
            self.mentions.namespaces[id(vars(module))] = vars(module)
            self.mentions.searched[id(vars(module))] = vars(module)

    def _track(self, variable: Variable) -> None:
        value = variable.get()
        is_own_name = _is_code(value) and getattr(value, "__name__", None) == variable.name
        if not is_own_name and installed_name(value) is None and is_copyable(value):
            self.mentions.variables.append(variable)

    def _text(self, text: str | bytes) -> str:
        text = os.fsdecode(text)
        self.mentions.texts.add(text)
        if len(text) > 5:  # a secret may be renewed, and the project may move
            text = with_references(text, self._secrets).removeprefix(self._project)
        return repr(text)

    @cached_property
    def _secrets(self) -> dict[str, str]:
        return users_secrets()

    @cached_property
    def _project(self) -> str:
        return f"{Path.cwd()}{os.sep}"

    def _data(self, value: Any) -> Any:
        kind = type(value)
        if name := installed_name(value):
            self.mentions.installed.add(name)
            return name
        if kind in (list, tuple):
            return list(map(self.form, value))
        if kind in (set, frozenset):
            return sorted(digest(self.form(item)) for item in value)
        if isinstance(value, Mapping) and kind.__module__ in ("builtins", "collections"):
            for key, item in value.items():
                remember_secrets(str(key), item)
            pairs = [(self.form(key), self.form(item)) for key, item in value.items()]
            return pairs, self.form(getattr(value, "default_factory", None))
        if isinstance(value, np.ndarray) or _is_table(value):
            return self.form(kind), _table_digests(value)
        if (state := self._state(value)) is not None:
            return self.form(kind), self._without_defaults(kind, state)
        if not is_copyable(value):
            return RESOURCE
        reducer = copyreg.dispatch_table.get(kind)
        reduction = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduction, str):
            return self.form(kind), reduction
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduction[1:]]
        return self.form(kind), self.form(parts)

    def _state(self, value: Any) -> Node | None:
        """The attributes that count, or None if they do not describe it."""
        kind: Any = type(value)
        attributes = getattr(value, "__dict__", None)
        if attributes is None or _is_code(value) or isinstance(value, list | tuple | dict | set):
            return None
        if is_users_code(kind):
            if any(getattr(base, "__slots__", ()) for base in kind.__mro__):
                return None
            lazy = {k for k in attributes if isinstance(getattr(kind, k, None), cached_property)}
            return {name: held for name, held in attributes.items() if name not in lazy}
        if hasattr(value, "get_params"):  # the other attributes change from version to version
            learnt = {name: v for name, v in attributes.items() if name[-1] == "_" != name[0]}
            return value.get_params(deep=False) | learnt
        if kind.__module__.partition(".")[0] == "sims":
            return {name: held for name, held in attributes.items() if name[0] != "_"}
        return None

    def _without_defaults(self, kind: type, given: Node) -> Node:
        forms, defaults = {}, _defaults(kind) if given else {}
        for name, value in given.items():
            remember_secrets(name, value)
            form, default = self.form(value), defaults.get(name, _REQUIRED)
            are_numbers = type(value) in (int, float) and type(default) in (int, float)
            if default is _REQUIRED or not (
                value == default if are_numbers else form == self.form(default)
            ):
                forms[name] = form
        return forms

    def _code(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self.follow_module(value, ())
            return value.__name__
        if isinstance(value, MethodType):
            return self.form(value.__func__), self.form(value.__self__)
        if isinstance(value, property):
            return self.form([value.fget, value.fset])
        if isinstance(value, cached_property):
            return self.form(value.func)
        if is_importable(value) and is_installed_module(value.__module__):
            name = f"{value.__module__.partition('.')[0]}.{value.__qualname__}"
            self.mentions.installed.add(name)
            return name
        if not isinstance(value, type | FunctionType):  # a cached or compiled function
            if isinstance(value, CACHED_FUNCTION):
                self.mentions.caches.append(value)
            return self.form(type(value)), self.form(getattr(value, "__wrapped__", None))
        if not is_users_code(value):
            return self._installed_wrapper(value)
        name = value.__qualname__ if isinstance(value, type) else value.__code__.co_qualname
        if isinstance(value, FunctionType) and not name.isidentifier():
            return self._function(value)
        namespace = _namespace_of(value)
        module = _importable_module(namespace) if "<" not in name else None
        name = name.rpartition("<locals>.")[2]
        label = f"{module.__name__}.{name}" if module else name
        self.mentions.definitions.append(Definition(label, value, False, module is None))
        return label

    def _installed_wrapper(self, value: Any) -> Any:
        """A function or class that a package has made, perhaps round one of the user's."""
        if isinstance(value, type):
            self.mentions.installed.add(value.__module__)
            return value.__qualname__, self.form(value.__bases__)
        self.mentions.installed.add(value.__globals__.get("__name__", ""))
        if hasattr(value, "dispatch") and hasattr(value, "registry"):  # singledispatch
            return self.form(dict(value.registry))
        cells = [Variable(Holder.CELL, value, name).get() for name in value.__code__.co_freevars]
        return value.__code__.co_qualname, self.form(cells)

    def _class(self, kind: type) -> Any:
        namespace = _namespace_of(kind)
        self.mentions.namespaces[id(namespace)] = namespace
        if issubclass(kind, Enum):
            members = {name: member.value for name, member in kind.__members__.items()}
            members |= {k: v for k, v in vars(kind).items() if k[0] != "_" and _is_code(v)}
        else:
            members = {name: v for name, v in vars(kind).items() if _is_written_member(name, v)}
        for name, member in members.items():
            remember_secrets(name, member)
            if not hasattr(type(member), "__get__") and not issubclass(kind, Enum):
                self._track(Variable(Holder.ATTRIBUTE, kind, name))
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        factories = {f.name: f.default_factory for f in fields if callable(f.default_factory)}
        return class_digest(kind, namespace), self.form([kind.__bases__, members, factories])

    def _function(self, function: FunctionType) -> Any:
        code, namespace = function.__code__, function.__globals__
        self.mentions.namespaces[id(namespace)] = namespace
        text_digest, used = function_source(function)
        meanings = {self._used(function, use) for use in used}
        for inner in nested(code):
            self.mentions.texts.update(_texts_among(inner.co_consts))
            if _LOOKUPS.intersection(inner.co_names):
                self.mentions.searched[id(namespace)] = namespace
        held = [Variable(Holder.CELL, function, name) for name in code.co_freevars]
        held += [Variable(Holder.ATTRIBUTE, function, f"__{k}defaults__") for k in ("", "kw")]
        for variable in held:
            is_reached_there = self._travels or is_importable(function)
            is_state = variable.holder is Holder.CELL or _has_container(variable.get())
            if is_reached_there and is_state and variable.name != "__class__":
                self._track(variable)
        values = self.form([variable.get() for variable in held])
        return text_digest, sorted(filter(None, meanings)), values

    def _used(self, function: FunctionType, use: Use) -> str | None:
        if use.is_import:
            self.mentions.imports.append(use.words)
            return None
        return self.follow(function.__globals__, use.words, function)


def _is_code(value: Any) -> bool:
    kinds = type | FunctionType | ModuleType | MethodType | property | cached_property
    is_wrapper = "__wrapped__" in getattr(value, "__dict__", ()) or isinstance(
        value, staticmethod | classmethod
    )
    return isinstance(value, kinds) or is_wrapper or (callable(value) and is_importable(value))


def _is_written_member(name: str, member: Any) -> bool:
    """Python adds attributes such as __firstlineno__, and a dataclass methods, by version."""
    if inspect.ismemberdescriptor(member) or name.startswith(("_abc_", "__annotate")):
        return False
    if not name.startswith("__"):
        return True
    function = getattr(member, "__func__", member)
    is_written = isinstance(function, FunctionType) and is_users_code(function)
    return is_written and not function.__code__.co_qualname.startswith("__create_fn__")


def _namespace_of(value: Any) -> Namespace:
    if isinstance(value, FunctionType):
        return value.__globals__
    for member in vars(value).values():  # a notebook's is not always that of a module
        if (
            isinstance(member, FunctionType)
            and member.__globals__.get("__name__") == value.__module__
        ):
            return member.__globals__
    return getattr(sys.modules.get(value.__module__), "__dict__", {})


def label_of(namespace: Namespace, name: str) -> str:
    """The name by which a definition is reported. Those of a script or a notebook stand alone."""
    module = _importable_module(namespace)
    return f"{module.__name__}.{name}" if module else name


def _is_defined_as(value: Any, name: str) -> bool:
    if isinstance(value, FunctionType):
        return value.__code__.co_qualname == name
    return isinstance(value, type) and value.__qualname__ == name


def _importable_module(namespace: Namespace) -> ModuleType | None:
    module = sys.modules.get(namespace.get("__name__", ""))
    is_that = module is not None and vars(module) is namespace and "__file__" in namespace
    return module if is_that and namespace["__name__"] != "__main__" else None


def _has_container(defaults: Any) -> bool:
    values = defaults.values() if isinstance(defaults, dict) else defaults or ()
    return any(not isinstance(value, str | int | float | tuple | None) for value in values)


def _texts_among(constants: Any) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts_among(constant)


def _is_table(value: Any) -> bool:
    return hasattr(type(value), "__arrow_c_stream__") and hasattr(type(value), "shape")


def _table_digests(table: Any) -> list[str]:
    digests = [str(getattr(table, "dtypes", getattr(table, "dtype", ""))), str(np.shape(table))]
    if categorical := getattr(table, "select_dtypes", None):
        digests += [repr(list(c.cat.categories)) for _, c in categorical("category").items()]
    texts = hashlib.sha256()
    for leaf in leaves(table):
        if isinstance(leaf, np.ndarray):
            wide = np.ascontiguousarray(leaf, "<f8" if leaf.dtype.kind == "f" else "<i8")
            digests.append(hashlib.sha256(wide.data).hexdigest())
        else:
            texts.update(f"{leaf!r}\n".encode(errors="replace"))
    return [*digests, texts.hexdigest()]


@lru_cache(maxsize=256)
def _defaults(kind: type) -> Node:
    """By parameter of a class and its bases, the default."""
    defaults: Node = {}
    for base in reversed(kind.__mro__):
        with suppress(TypeError, ValueError):
            parameters = inspect.signature(base).parameters
            defaults |= {name: parameter.default for name, parameter in parameters.items()}
    return defaults
