"""Which of the user's Python counts for a plug-in: all that cannot be attributed to another.

    a definition that                                      counts for
    a plug-in names, directly or through others            that plug-in
    only other plug-ins name, in the study or not          those
    builds or runs the study, or that only such code names no plug-in
    nothing names                                          every plug-in whose modules hold it

A definition that nothing names may still be reached, by dispatch or by a computed name.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

from sims._contracts import Method, Setting
from sims._plan.functions import ARGUMENTS
from sims._plugins.forms import Describer, Mentions, label_of
from sims._plugins.loading import Entry
from sims._plugins.modules import local_sources
from sims._plugins.packages import OURS, is_installed_module
from sims._plugins.reach import CodeGraph
from sims._plugins.sources import Namespace, module_text
from sims._plugins.syntax import DEFINITIONS, imported_names, parsed, tree_digest, uses

_STUDY_CALLS = {"sims.run", "sims.load"}
# These decorators put a definition into no registry.
_INERT = {"dataclass", "cache", "lru_cache", "njit", "jit", "vectorize", "contextmanager"}
_PRESENTATION = {"matplotlib", "seaborn"}


@dataclass
class Unnamed:
    """The code that no plug-in names.

    Attributes
    ----------
    digests : dict
        By name.
    active : set of str
        Those that act when they are loaded: decorated definitions, and statements with effects.
    packages : set of str
        The top-level modules that it imports.
    """

    digests: dict[str, str] = field(default_factory=dict)
    active: set[str] = field(default_factory=set)
    packages: set[str] = field(default_factory=set)


@dataclass
class _Module:
    """A module, a script or a notebook, with what each of its parts mentions."""

    members: dict[str, Mentions]  # its functions and classes
    assignments: dict[str, str]  # the digest of the statements that set each variable
    effects: dict[str, str]
    decorated: set[str]
    imports: set[str]
    plug_ins: set[str]  # the members that are settings, methods or metrics
    drivers: set[str]  # the members that build or run a study
    driving: list[Mentions]  # what these and the statements that run a study mention


class Attribution:
    def __init__(self, graph: CodeGraph, entries: list[Entry]) -> None:
        self._graph = graph
        reaches = {id(entry.reach): entry.reach for entry in entries}.values()
        self._named = {name for reach in reaches for name, _ in reach.definitions}
        self._named_packages = {package for reach in reaches for package in reach.packages}
        given = (getattr(entry.instance, "func", entry.instance) for entry in entries)
        self._roots = {id(root) for instance in given for root in (instance, type(instance))}
        self._modules: dict[int, _Module] = {}
        self._unnamed = cache(self._find_unnamed)
        self._namespaces: dict[int, Namespace] = {}

    def unnamed(self, entry: Entry) -> Unnamed:
        """The code that counts for a plug-in although it does not name it."""
        loaded = (sys.modules.get(file.module) for file in entry.sources)
        namespaces = entry.reach.namespaces | {id(vars(m)): vars(m) for m in loaded if m}
        self._namespaces |= namespaces
        return self._unnamed(frozenset(namespaces), bool(entry.reach.searched))

    def _find_unnamed(self, places: frozenset[int], looks_up_names: bool) -> Unnamed:
        namespaces = _with_imports([self._namespaces[place] for place in places])
        modules = [self._module(namespace) for namespace in namespaces]
        plug_ins = {name for module in modules for name in module.plug_ins}
        drivers = {name for module in modules for name in module.drivers}
        elsewhere = [module.members[name] for module in modules for name in module.plug_ins]
        if not looks_up_names:  # or else what a script also prints could be a rule that it finds
            elsewhere += [mentions for module in modules for mentions in module.driving]
        others = self._graph.reach(*elsewhere, is_certain=False)
        attributed = self._named | others.names | plug_ins | drivers

        starts = (m for module in modules for n, m in module.members.items() if n not in attributed)
        reach = self._graph.reach(*starts, is_certain=False)
        unnamed = Unnamed(packages=reach.packages)
        for module in modules:
            unnamed.digests |= {n: d for n, d in module.assignments.items() if n not in attributed}
            unnamed.digests |= module.effects
            unnamed.active |= (module.decorated - attributed) | set(module.effects)
            unnamed.packages |= module.imports - self._named_packages - others.packages
        # What unnamed code shares with another plug-in counts only if there is a way to that code.
        members = {name: m for module in modules for name, m in module.members.items()}
        active = self._graph.reach(
            *(members[n] for n in unnamed.active & members.keys()), is_certain=False
        )
        exempt = plug_ins | drivers if looks_up_names else (attributed - active.names) | plug_ins
        unnamed.digests |= {n: content for n, content in reach.digests.items() if n not in exempt}
        return unnamed

    def _module(self, namespace: Namespace) -> _Module:
        if id(namespace) not in self._modules:
            self._modules[id(namespace)] = self._read(namespace)
        return self._modules[id(namespace)]

    def _read(self, namespace: Namespace) -> _Module:
        defined = {k: v for k, v in list(namespace.items()) if _is_defined_in(v, k, namespace)}
        members = {label_of(namespace, k): _mentions(namespace, [(k,)]) for k in defined}
        plug_ins = {label_of(namespace, k) for k, v in defined.items() if self._is_plug_in(v)}
        module = _Module(members, {}, {}, set(), set(), plug_ins, set(), [])
        bodies = {
            name: self._graph.mentioned_by(mentions)
            for name, mentions in members.items()
            if name not in plug_ins and name not in self._named
        }
        while drivers := [n for n, body in bodies.items() if self._drives(body, module.drivers)]:
            module.drivers.update(drivers)
            module.driving += [bodies.pop(name) for name in drivers]
        if text := module_text(namespace):
            package = namespace.get("__package__") or ""
            module.imports = {name.partition(".")[0] for name in imported_names(text, package)}
            self._read_statements(module, namespace, parsed(text).body)
        return module

    def _read_statements(
        self, module: _Module, namespace: Namespace, statements: list[ast.stmt]
    ) -> None:
        is_script = namespace.get("__name__") == "__main__"
        has_run = False
        for statement in _flattened(statements, is_script=is_script):
            if isinstance(statement, DEFINITIONS):
                name = label_of(namespace, statement.name)
                if any(_last_word(each) not in _INERT for each in statement.decorator_list):
                    module.decorated.add(name)
                    if name not in module.members:  # its decorator has kept it for itself
                        module.assignments[name] = tree_digest(statement)
                continue
            used = uses(statement, namespace.get("__package__") or "")
            mentions = _mentions(namespace, [use.words for use in used if not use.is_import])
            has_run |= is_script and _runs_study(mentions, module.drivers)
            if has_run or _is_guarded(statement) or self._drives(mentions, module.drivers):
                module.driving.append(mentions)
                continue
            for name in _variables_set(statement) if not is_script else ():
                label = label_of(namespace, name)
                module.assignments[label] = module.assignments.get(label, "") + tree_digest(
                    statement
                )
            if any(_may_configure(target, namespace) for target in _acted_on(statement)):
                start = ast.unparse(statement).partition("\n")[0][:40]
                module.effects[f"`{start}` ({tree_digest(statement)[:6]})"] = "present"

    def _is_plug_in(self, value: Any) -> bool:
        if id(value) in self._roots:
            return True
        if isinstance(value, type):
            return issubclass(value, Setting | Method)
        arguments = tuple(inspect.signature(value).parameters)
        return any(arguments[: len(usual)] == usual for usual in ARGUMENTS.values())

    def _drives(self, mentions: Mentions, drivers: set[str]) -> bool:
        return _runs_study(mentions, drivers) or any(
            not definition.is_variable and self._is_plug_in(definition.value)
            for definition in mentions.definitions
        )


def _runs_study(mentions: Mentions, drivers: set[str]) -> bool:
    calls_driver = any(definition.name in drivers for definition in mentions.definitions)
    return calls_driver or not _STUDY_CALLS.isdisjoint(mentions.installed)


def _with_imports(namespaces: list[Namespace]) -> list[Namespace]:
    """And the user's modules that they have imported, which may be for a side effect alone."""
    held = (value for namespace in namespaces for value in list(namespace.values()))
    names = {v.__name__ for v in held if isinstance(v, ModuleType) and v.__name__ in sys.modules}
    files = local_sources([n for n in names if not is_installed_module(n)], prefer_loaded=True)
    imported = [vars(sys.modules[file.module]) for file in files if file.module in sys.modules]
    return list({id(namespace): namespace for namespace in (*namespaces, *imported)}.values())


def _is_defined_in(value: Any, name: str, namespace: Namespace) -> bool:
    """Whether it is a function or a class of this module, perhaps inside a wrapper."""
    if isinstance(value, type):
        return value.__module__ == namespace.get("__name__") and value.__name__ == name
    while not isinstance(value, ModuleType) and "__wrapped__" in getattr(value, "__dict__", ()):
        value = value.__wrapped__
    is_function = isinstance(value, FunctionType) and value.__globals__ is namespace
    return is_function and value.__name__ in (name, "<lambda>")


def _mentions(namespace: Namespace, names: list[tuple[str, ...]]) -> Mentions:
    describer = Describer()
    for words in names:
        describer.follow(namespace, words)
    return describer.mentions


def _flattened(statements: list[ast.stmt], *, is_script: bool) -> Iterator[ast.stmt]:
    for statement in statements:
        if is_script and isinstance(statement, ast.If) and _is_guarded(statement):
            yield from statement.body
        else:
            yield statement


def _is_guarded(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)


def _last_word(node: ast.expr) -> str:
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _variables_set(statement: ast.stmt) -> set[str]:
    if not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return set()
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    names = (
        node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)
    )
    return {name for name in names if not name.startswith("__")}


def _acted_on(statement: ast.stmt) -> Iterator[ast.expr]:
    """What a statement calls for the call's effect, and the attributes and items that it sets."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            yield node.value.func
        elif isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            yield node


def _root(node: ast.expr) -> str:
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return getattr(node, "id", "")


def _may_configure(target: ast.expr, namespace: Namespace) -> bool:
    """Whether it can change a package's state. The user's own variables count by their values."""
    value = namespace.get(_root(target))
    if isinstance(value, ModuleType):
        module = value.__name__
    elif callable(value) and hasattr(value, "__qualname__"):
        module = str(getattr(value, "__module__", ""))
    else:
        return False
    if not is_installed_module(module):
        return not isinstance(target.ctx, ast.Store)  # type: ignore[attr-defined]
    return module.partition(".")[0] not in {*sys.stdlib_module_names, *OURS, *_PRESENTATION}
