"""Making sure that the code which runs is the text by which its results are keyed.

Python keeps a module after its file is edited, and trusts its bytecode after an edit of the same
length in the same second.
"""

import ast
import importlib
import marshal
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import MAGIC_NUMBER, spec_from_file_location
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from sims._common.errors import UserError
from sims._common.replicates import globals_restored, seed_globals
from sims._plan.bytecode import instructions, nested
from sims._plan.plugins import SourceFile

_PYC_HEADER = 16  # bytes
# By module: its spec, which a reload replaces, and the code that it and its imports then had.
_verified: dict[str, tuple[Any, dict[str, str]]] = {}


class _TextLoader(SourceFileLoader):
    def __init__(self, file: SourceFile) -> None:
        super().__init__(file.module, str(file.path))
        self.file = file

    def get_code(self, fullname: str | None) -> CodeType:
        return _compiled(self.file)

    def exec_module(self, module: ModuleType) -> None:
        with globals_restored():
            seed_globals(0)  # so that what a module draws at import is the same in each process
            super().exec_module(module)


class _Finder:
    def __init__(self, files: list[SourceFile]) -> None:
        self._files = {file.module: file for file in files}

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        file = self._files.get(name)
        return file and spec_from_file_location(name, file.path, loader=_TextLoader(file))


@contextmanager
def importing(files: list[SourceFile]) -> Iterator[None]:
    """Inside, these modules run exactly this text. Any that is loaded otherwise is loaded anew."""
    if not all(file.path.is_file() for file in files):
        files = _copied(files)
    finder: Any = _Finder(files)
    roots = sorted({file.root for file in files})
    sys.meta_path.insert(0, finder)
    sys.path[:0] = roots
    try:
        for file in _outdated(files):
            _reload(file.module)
        yield
    finally:
        _remember(files)
        sys.meta_path.remove(finder)
        for root in roots:
            sys.path.remove(root)


def require_current(files: list[SourceFile], what: str) -> None:
    """An object cannot be loaded anew, as we do not know how it was made."""
    if outdated := _outdated(files):
        reloads = "; ".join(f"importlib.reload({file.module})" for file in outdated)
        raise UserError(
            f"{what} would run old code, as {outdated[0].path} is no longer what this process "
            f"imported. Call {reloads} and make the object again, or restart Python."
        )
    _remember(files)


def _copied(files: list[SourceFile]) -> list[SourceFile]:
    root = tempfile.mkdtemp(prefix="cstl-plugins-")
    files = [file._replace(root=root) for file in files]
    for file in files:
        file.path.parent.mkdir(parents=True, exist_ok=True)
        file.path.write_bytes(file.text)
    return files


def _reload(name: str) -> None:
    """In place, so that the caller's own reference to the module sees the new code too."""
    members = vars(sys.modules[name])
    for key, value in list(members.items()):
        if not key.startswith("__") and sys.modules.get(f"{name}.{key}") is not value:
            del members[key]
    try:
        importlib.reload(sys.modules[name])
    except Exception as error:
        sys.modules.pop(name, None)
        raise UserError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from error


def _remember(files: list[SourceFile]) -> None:
    for file in files:
        spec = getattr(sys.modules.get(file.module), "__spec__", None)
        if spec and _verified.get(file.module, [None])[0] is not spec:
            _verified[file.module] = spec, {f.module: f.digest for f in _needed(file, files)}


def _needed(file: SourceFile, files: list[SourceFile]) -> list[SourceFile]:
    """What it imports, however indirectly, in the order of loading. It comes last itself."""
    order, seen = [], set()

    def visit(current: SourceFile) -> None:
        seen.add(current.module)
        for other in files:
            is_named = (f"{name}.".startswith(f"{other.module}.") for name in current.imports)
            if other.module not in seen and any(is_named):
                visit(other)
        order.append(current)

    visit(file)
    return order


def _outdated(files: list[SourceFile]) -> list[SourceFile]:
    """The loaded modules that differ from their text or import one that does, imports first."""
    loaded = [file for file in files if file.module in sys.modules]
    changed = {file for file in loaded if _has_changed(file, files)}
    needs = {file: _needed(file, files) for file in loaded} if changed else {}
    affected = [file for file, needed in needs.items() if changed.intersection(needed)]
    return list(dict.fromkeys(f for file in affected for f in needs[file] if f in affected))


def _has_changed(file: SourceFile, files: list[SourceFile]) -> bool:
    module = sys.modules[file.module]
    spec, digests = _verified.get(file.module, (None, {}))
    if Path(module.__file__ or "").resolve() != file.path.resolve():
        return True
    if spec is not None and spec is module.__spec__:
        return any(digests.get(other.module, other.digest) != other.digest for other in files)
    # Someone else imported it. Another kind of loader, such as pytest's, rewrites the code.
    if type(module.__loader__) is not SourceFileLoader:
        return False
    code = _compiled(file)
    return (
        _bytecode_differs(module, code)
        or _functions_differ(module, code)
        or _constants_differ(module, ast.parse(file.text).body)
    )


def _compiled(file: SourceFile) -> CodeType:
    return compile(file.text, str(file.path), "exec", dont_inherit=True)


def _bytecode_differs(module: ModuleType, code: CodeType) -> bool:
    """Python wrote or read the cached bytecode when it imported the module."""
    if not sys.dont_write_bytecode:
        with suppress(OSError, ValueError, EOFError):
            cached = Path(getattr(module, "__cached__", None) or "").read_bytes()
            if cached.startswith(MAGIC_NUMBER):
                return instructions(marshal.loads(cached[_PYC_HEADER:])) != instructions(code)
    return False


def _functions_differ(module: ModuleType, code: CodeType) -> bool:
    written = [(inner.co_qualname, instructions(inner)) for inner in nested(code)]
    members = list(vars(module).values())
    members += [m for c in members if isinstance(c, type) for m in vars(c).values()]
    functions = (getattr(m, "__func__", m) if isinstance(m, staticmethod) else m for m in members)
    running = [f.__code__ for f in functions if isinstance(f, FunctionType)]
    return any(
        (own.co_qualname, instructions(own)) not in written
        for own in running
        if own.co_filename == module.__file__
    )


def _constants_differ(owner: Any, body: list[ast.stmt]) -> bool:
    """Of the plain values that a module or class sets once, and its functions' defaults."""
    nodes = [node for statement in body for node in ast.walk(statement)]
    stored = (n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store))
    settings = Counter(getattr(node, "id", None) or getattr(node, "attr", None) for node in stored)
    for statement in body:
        running = vars(owner).get(getattr(statement, "name", ""))
        pairs: Any = []
        match statement:
            case ast.ClassDef() if isinstance(running, type):
                if _constants_differ(running, statement.body):
                    return True
            case ast.FunctionDef(decorator_list=[]) if isinstance(running, FunctionType):
                pairs = zip(statement.args.defaults, running.__defaults__ or (), strict=False)
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                pairs = [(value, vars(owner).get(name))] * (settings[name] == 1)
        for node, value in pairs:
            with suppress(ValueError):
                if type(value) in (int, float, str, bool, tuple) and value != ast.literal_eval(
                    node
                ):
                    return True
    return False
