"""The text behind a loaded function or class."""

import ast
import linecache
import sys
from contextlib import suppress
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeAlias

import cloudpickle

from sims._plugins.modules import loaded_text
from sims._plugins.packages import OURS, is_installed_module
from sims._plugins.syntax import (
    Use,
    code_digest,
    compiled,
    nested,
    parsed,
    tree_digest,
    tree_of,
    uses,
    without_lines,
)

Namespace: TypeAlias = dict[str, Any]  # the globals of a module, a script or a notebook


def is_users_code(value: Any) -> bool:
    """Of a function or a class."""
    if isinstance(value, FunctionType):
        return not is_installed_module(value.__globals__.get("__name__", ""))
    if value.__module__ == "builtins":  # where `exec` puts a class if its globals have no name
        return any(isinstance(member, FunctionType) for member in vars(value).values())
    return not is_installed_module(value.__module__)


def module_text(namespace: Namespace) -> bytes | None:
    """None for a notebook, and for a file that is gone or no longer parses."""
    with suppress(OSError, SyntaxError, ValueError):
        if str(namespace.get("__file__")).endswith(".py"):
            text = loaded_text(namespace.get("__name__", ""), Path(namespace["__file__"]))
            parsed(text)
            return text
    return None


def cell_text(function: FunctionType) -> str:
    """The notebook's cell in which it was defined, or an empty text."""
    name = function.__code__.co_filename
    is_cell = "ipykernel" in name or name.startswith("<ipython") or name.startswith("<python-input")
    return "".join(linecache.getlines(name)) if is_cell else ""


def function_source(function: FunctionType) -> tuple[str, tuple[Use, ...]]:
    """The digest of its code, and the names that it uses."""
    tree = None
    with suppress(SyntaxError):
        if cell := cell_text(function):
            tree = tree_of(function.__code__, cell)
        elif text := module_text(function.__globals__):
            # By its code and not by its line, as the file may have been edited since it was loaded.
            twin = compiled(text).get(without_lines(function.__code__))
            tree = tree_of(twin, text) if twin else None
    if tree is None:
        return code_digest(function.__code__, function.__doc__), _possible_uses(function)
    return tree_digest(tree), uses(tree, function.__globals__.get("__package__") or "")


def class_digest(kind: type, namespace: Namespace) -> str | None:
    """Of the statement that defines it, which also has what its metaclass hides."""
    text = module_text(namespace)
    statements = parsed(text).body if text else []
    trees = [s for s in statements if isinstance(s, ast.ClassDef) and s.name == kind.__qualname__]
    return tree_digest(trees[-1]) if trees else None


def _possible_uses(function: FunctionType) -> tuple[Use, ...]:
    """For code without text. Apart from its globals, each name may be an import or an attribute."""
    names = sorted({name for code in nested(function.__code__) for name in code.co_names})
    global_names, used = _global_names(function, names), []
    for name in names:
        is_import = name not in global_names
        value = sys.modules.get(name) if is_import else function.__globals__.get(name)
        if not isinstance(value, ModuleType):
            if not is_import:
                used.append(Use((name,), is_import=False))
            continue
        is_ours = value.__name__.partition(".")[0] in OURS
        attributes = [other for other in names if other in vars(value) or is_ours]
        used += [Use((name, attribute), is_import) for attribute in attributes]
        if is_installed_module(value.__name__) or "getattr" in names:
            used.append(Use((name,), is_import))
    return tuple(used)


def _global_names(function: FunctionType, names: list[str]) -> set[str]:
    """cloudpickle takes along just the globals that a function uses, which tells them apart."""
    taken = set()

    class Probe(str):
        def __reduce__(self) -> Any:
            taken.add(str(self))
            return tuple, ()

    cells = tuple(CellType() for _ in function.__code__.co_freevars)
    probes = {name: Probe(name) for name in names if not name.startswith("__")}
    # Without a module's name, cloudpickle would search all modules for the function.
    namespace = probes | {"__name__": "__main__"}
    cloudpickle.dumps(FunctionType(function.__code__, namespace, "<probe>", None, cells))
    return taken
