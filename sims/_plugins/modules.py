"""The user's own modules: finding their files, and running the text that those hold now."""

import importlib
import marshal
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import MAGIC_NUMBER, cache_from_source
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple

from sims._common.errors import UserError
from sims._plugins.packages import is_installed
from sims._plugins.randomness import seed_generators, states_restored
from sims._plugins.syntax import compiled, imported_names, parsed, tree_digest, without_lines

# By module: its spec, which a reload replaces, and its file when a study first saw that spec.
_loaded: dict[str, tuple[ModuleSpec, "SourceFile"]] = {}
_added_paths: list[str] = []
_job_variables: dict[str, str] = {}  # those that the latest job set
_PYC_HEADER = 16  # bytes


class SourceFile(NamedTuple):
    root: str  # the folder on the driver's import path
    name: str
    text: bytes

    @property
    def module(self) -> str:
        return self.name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")

    @property
    def path(self) -> Path:
        return Path(self.root, self.name)

    @property
    def package(self) -> str:
        return self.name.rpartition("/")[0].replace("/", ".")

    @property
    def digest(self) -> str:
        return tree_digest(parsed(self.text))

    @property
    def imports(self) -> tuple[str, ...]:
        return imported_names(self.text, self.package)


def local_sources(names: Iterable[str], *, prefer_loaded: bool) -> list[SourceFile]:
    """The modules that these dotted names lie in or import, except the installed ones.

    Nothing is imported. Two folders may hold modules of one name: an object comes from the loaded
    one, and a config means the one on today's import path.
    """
    importlib.invalidate_caches()
    files = []
    pending = list(names)
    seen = {""}
    while pending:
        if (module := pending.pop()) not in seen:
            seen.add(module)
            pending.append(module.rpartition(".")[0])
            if path := local_file(module, prefer_loaded=prefer_loaded):
                stem = module.replace(".", "/")
                name = f"{stem}/__init__.py" if path.name == "__init__.py" else f"{stem}.py"
                files.append(
                    SourceFile(str(path.parents[name.count("/")]), name, path.read_bytes())
                )
                try:
                    pending += files[-1].imports
                except SyntaxError as error:
                    raise UserError(f"{path}, line {error.lineno}: {error.msg}") from error
    return sorted(files, key=lambda file: file.name)


def local_file(module: str, *, prefer_loaded: bool) -> Path | None:
    """The module's file, or None unless it is a Python file of the user's own."""
    top, *below = module.split(".")
    if top in ("cstl", "sims", "__main__") or top in sys.stdlib_module_names:
        return None
    loaded = getattr(sys.modules.get(module), "__file__", None)
    loaded_top = getattr(sys.modules.get(top), "__file__", None)
    if loaded_top and is_installed(Path(loaded_top)):
        return None
    if not (loaded and prefer_loaded):
        specs = (finder.find_spec(top, None) for finder in sys.meta_path)
        spec = next(filter(None, specs), None)
        stems = [Path(f, *below) for f in (spec and spec.submodule_search_locations) or ()]
        choices = [p for stem in stems for p in (stem / "__init__.py", stem.with_suffix(".py"))]
        on_path = next(filter(Path.is_file, choices), None) if below else spec and spec.origin
        loaded = on_path or loaded
    path = Path(loaded or "")
    return path if path.suffix == ".py" and path.is_file() and not is_installed(path) else None


def loaded_text(module: str, path: Path) -> bytes:
    """The text from which a module was loaded, as far as this process knows."""
    spec, file = _loaded.get(module, (None, None))
    if file and spec is getattr(sys.modules.get(module), "__spec__", None) and file.path == path:
        return file.text
    return path.read_bytes()


@contextmanager
def importing(files: list[SourceFile]) -> Iterator[None]:
    """Inside, these modules run this text. Those that were loaded from another are reloaded."""
    if not all(file.path.is_file() and file.path.read_bytes() == file.text for file in files):
        files = _copied(tuple(files))  # for a node that lacks them
    roots = sorted({file.root for file in files})
    sys.path[:0] = roots
    try:
        stale = {file for file in files if is_outdated(file)}
        for file in (f for f in files if f in stale or f.module not in sys.modules):
            with suppress(OSError):  # Python would miss an edit of the same length and second
                Path(cache_from_source(str(file.path))).unlink()
        for file in _importers_last(files) if stale else ():
            if file.module in sys.modules and stale & {file, *_imported(file, files)}:
                stale.add(file)
                _reload(file.module)
        yield
    finally:
        note_loaded(files)
        for root in roots:
            with suppress(ValueError):  # the user's code may have taken it out
                sys.path.remove(root)


def note_loaded(files: Iterable[SourceFile]) -> None:
    """Remember that these texts are what this process runs."""
    for file in files:
        spec = getattr(sys.modules.get(file.module), "__spec__", None)
        if spec and _loaded.get(file.module, [None])[0] is not spec:
            _loaded[file.module] = spec, file


def note_variables(variables: dict[str, str]) -> None:
    """Under other variables than the last job's, a module that may have read one is outdated."""
    if variables == _job_variables:
        return
    _job_variables.clear()
    _job_variables.update(variables)
    for module, (spec, file) in _loaded.items():
        if b"environ" in file.text or b"getenv" in file.text:
            _loaded[module] = spec, file._replace(text=b"")


def is_outdated(file: SourceFile) -> bool:
    """Whether this process imported the module from another text."""
    if (module := sys.modules.get(file.module)) is None:
        return False
    if Path(module.__file__ or "").resolve() != file.path.resolve():
        return True
    spec, loaded = _loaded.get(file.module, (None, None))
    if loaded and spec is module.__spec__:
        return loaded.digest != file.digest
    if type(module.__loader__) is not SourceFileLoader:  # pytest's, for one, rewrites the code
        return False
    # It was imported before any study saw it, so only its compiled code tells what it was then.
    running = [f.__code__ for f in _functions(module) if f.__code__.co_filename == module.__file__]
    with suppress(OSError, ValueError, EOFError):
        cached = Path(cache_from_source(str(file.path))).read_bytes()
        if cached.startswith(MAGIC_NUMBER) and not sys.dont_write_bytecode:
            running.append(marshal.loads(cached[_PYC_HEADER:]))
    return any(without_lines(code) not in compiled(file.text) for code in running)


def _functions(module: ModuleType) -> Iterator[FunctionType]:
    """The functions of a module, and of the classes in it."""
    members = list(vars(module).values())
    members += [m for kind in members if isinstance(kind, type) for m in vars(kind).values()]
    return (member for member in members if isinstance(member, FunctionType))


def _imported(file: SourceFile, files: list[SourceFile]) -> list[SourceFile]:
    return [f for f in files if any(f"{name}.".startswith(f"{f.module}.") for name in file.imports)]


def _importers_last(files: list[SourceFile]) -> list[SourceFile]:
    order, seen = [], set()

    def visit(file: SourceFile) -> None:
        if file not in seen:
            seen.add(file)
            for other in _imported(file, files):
                visit(other)
            order.append(file)

    for file in files:
        visit(file)
    return order


def _reload(name: str) -> None:
    """In place, so that the caller's own reference to the module sees the new code too."""
    members = vars(sys.modules[name])
    for key, value in list(members.items()):
        if not key.startswith("__") and sys.modules.get(f"{name}.{key}") is not value:
            del members[key]
    try:
        with states_restored():
            seed_generators(0)
            importlib.reload(sys.modules[name])
    except Exception as error:
        sys.modules.pop(name, None)
        raise UserError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from error


def make_importable(paths: Iterable[str]) -> None:
    """In place of those of an earlier study, which may have modules of the same names."""
    sys.path[:] = [path for path in sys.path if path not in _added_paths]
    _added_paths[:] = [path for path in paths if path not in sys.path]
    sys.path += _added_paths


@cache
def _copied(files: tuple[SourceFile, ...]) -> list[SourceFile]:
    root = tempfile.mkdtemp(prefix="cstl-plugins-")
    copies = [file._replace(root=root) for file in files]
    for file in copies:
        file.path.parent.mkdir(parents=True, exist_ok=True)
        file.path.write_bytes(file.text)
    return copies
