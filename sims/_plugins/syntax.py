"""Python code by its syntax tree, in which comments, docstrings and layout play no part."""

import ast
import symtable
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.util import resolve_name
from types import CodeType
from typing import Any, NamedTuple

from sims._common.digests import digest

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Use(NamedTuple):
    """A name with the attributes that follow it, such as `helper.centre`."""

    words: tuple[str, ...]
    is_import: bool  # then the first word is a top-level module, and otherwise a global name


@lru_cache(maxsize=512)
def parsed(text: bytes | str) -> ast.Module:
    return ast.parse(text)


@lru_cache(maxsize=16384)
def tree_digest(tree: ast.AST) -> str:
    return digest(repr(_bare(tree)))


def _bare(node: Any) -> Any:
    """Empty fields and texts are left out, since newer Pythons add some."""
    if isinstance(node, list):
        return [_bare(item) for item in node if not _does_nothing(item)]
    if isinstance(node, ast.JoinedStr):
        node = ast.JoinedStr([part for part in node.values if getattr(part, "value", 1) != ""])
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _bare(value)) for name, value in ast.iter_fields(node))
    return type(node).__name__, [field for field in fields if field[1] not in (None, [])]


def _does_nothing(node: Any) -> bool:
    is_bare_constant = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_bare_constant or isinstance(node, ast.Pass)


@lru_cache(maxsize=512)
def imported_names(text: bytes, package: str) -> tuple[str, ...]:
    """The dotted names that a module imports, anywhere in its code."""
    return tuple(loaded for _, _, loaded in _imports(parsed(text), package))


def _imports(tree: ast.AST, package: str) -> Iterator[tuple[str, str, str]]:
    """For each import: the name that it binds, what that stands for, and all that it loads."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                yield alias.asname or top, alias.name if alias.asname else top, alias.name
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    dotted = f"{base}.{alias.name}"
                    yield alias.asname or alias.name, dotted, dotted
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if called in ("import_module", "__import__"):
                yield "", "", str(node.args[0].value).lstrip(".")


@lru_cache(maxsize=16384)
def uses(node: ast.AST, package: str) -> tuple[Use, ...]:
    """The global names and the imports that a function or a statement reads."""
    tables = [symtable.symtable(ast.unparse(node).replace("nonlocal ", "global "), "", "exec")]
    for table in tables:
        tables += table.get_children()
    global_names = {
        symbol.get_name()
        for table in tables
        for symbol in table.get_symbols()
        if symbol.is_global() and (symbol.is_referenced() or symbol.is_declared_global())
    }
    imported = {name: meaning for name, meaning, _ in _imports(node, package) if name}
    inner = {id(part.value) for part in ast.walk(node) if isinstance(part, ast.Attribute)}
    used = set()
    for part in ast.walk(node):
        if id(part) in inner:
            continue
        attributes: list[str] = []
        while isinstance(part, ast.Attribute):
            attributes.insert(0, part.attr)
            part = part.value
        if isinstance(part, ast.Name) and part.id in imported:
            used.add(Use((*imported[part.id].split("."), *attributes), is_import=True))
        elif isinstance(part, ast.Name) and part.id in global_names:
            used.add(Use((part.id, *attributes), is_import=False))
    return tuple(sorted(used))


def nested(code: CodeType) -> Iterator[CodeType]:
    """A code object, and all the code that it defines."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def without_lines(code: CodeType) -> CodeType:
    """Two of these are equal if their texts differ in comments at most."""
    constants = (without_lines(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_firstlineno=1, co_linetable=b"", co_consts=tuple(constants))


@lru_cache(maxsize=512)
def compiled(text: bytes | str) -> dict[CodeType, CodeType]:
    """All the code of a module's text, by its form `without_lines`."""
    whole = compile(text, "", "exec", dont_inherit=True)
    return {without_lines(code): code for code in nested(whole)}


def tree_of(code: CodeType, text: bytes | str) -> ast.AST | None:
    """The function or lambda that stands where the code says that it does."""
    candidates = _functions_by_place(text).get((code.co_firstlineno, code.co_name), [])
    if len(candidates) < 2:
        return next(iter(candidates), None)
    # Several lambdas share a line. The code's is the innermost that holds all its instructions.
    places = [(line, start) for line, _, start, end in code.co_positions() if line and end]
    for node in reversed(candidates):
        body = node.body
        first = (body.lineno, body.col_offset)
        last = (body.end_lineno, body.end_col_offset)
        if places and all(first <= place < last for place in places):
            return node
    return None


@lru_cache(maxsize=512)
def _functions_by_place(text: bytes | str) -> dict[tuple[int, str], list[Any]]:
    functions: dict[tuple[int, str], list[Any]] = defaultdict(list)
    for node in ast.walk(parsed(text)):
        if isinstance(node, ast.Lambda):
            functions[node.lineno, "<lambda>"].append(node)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            functions[[*node.decorator_list, node][0].lineno, node.name].append(node)
    return functions


def code_digest(code: CodeType, docstring: str | None) -> str:
    """For code whose text is lost, as that of `exec` is. It holds for one version of Python."""

    def constant(value: object) -> object:
        if isinstance(value, CodeType):
            return code_digest(value, None)
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        return repr(None if isinstance(value, str) and value == docstring else value)

    signature = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    constants = list(map(constant, code.co_consts))
    return digest(code.co_code, code.co_exceptiontable, code.co_names, signature, constants)
