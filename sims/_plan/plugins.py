"""Finding users' own code. It is part of a result's key, and travels to nodes that lack it."""

import ast
import importlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from sims._common.errors import UserError
from sims._common.source_text import python_digest


class SourceFile(NamedTuple):
    root: str  # the folder on the driver's import path
    name: str
    text: bytes
    digest: str  # of its code alone
    imports: tuple[str, ...]  # modules, and names in them

    @property
    def module(self) -> str:
        return self.name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")

    @property
    def path(self) -> Path:
        return Path(self.root, self.name)


def local_sources(names: Iterable[str], *, prefer_loaded: bool) -> list[SourceFile]:
    """The modules that these dotted names lie in or import, except the installed ones.

    Nothing is imported. Two folders may hold modules of one name: an object comes from the loaded
    one, and a config means the one on today's import path.
    """
    importlib.invalidate_caches()
    files: dict[str, SourceFile] = {}
    pending, seen = list(names), {""}
    while pending:
        if (module := pending.pop()) in seen:
            continue
        seen.add(module)
        pending.append(module.rpartition(".")[0])
        if path := _local_file(module, prefer_loaded):
            is_package, text = path.name == "__init__.py", path.read_bytes()
            root = path.parents[module.count(".") + is_package]
            try:
                parsed = parse(text, module if is_package else module.rpartition(".")[0])
            except SyntaxError as error:
                raise UserError(f"{path}, line {error.lineno}: {error.msg}") from error
            name = module.replace(".", "/") + "/__init__" * is_package + ".py"
            files[name] = SourceFile(str(root), name, text, *parsed)
            pending += files[name].imports
    return [files[name] for name in sorted(files)]


@lru_cache(maxsize=512)  # each cell asks again
def parse(text: bytes, package: str) -> tuple[str, tuple[str, ...]]:
    """The digest of a module's code, and what it imports."""
    return python_digest(text), tuple(_imports(text, package))


def is_installed(path: Path) -> bool:
    installed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    return "site-packages" in path.parts or bool(installed & set(map(str, path.parents)))


def _local_file(module: str, prefer_loaded: bool) -> Path | None:
    """None for anything but a Python file of the user's own."""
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
        folders = (spec and spec.submodule_search_locations) or ()
        stems = [Path(folder, *below) for folder in folders]
        choices = [p for stem in stems for p in (stem / "__init__.py", stem.with_suffix(".py"))]
        found = next(filter(Path.is_file, choices), None) if below else spec and spec.origin
        loaded = found or loaded
    path = Path(loaded or "")
    return path if path.suffix == ".py" and path.is_file() and not is_installed(path) else None


def _imports(text: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if called in ("import_module", "__import__"):
                yield str(node.args[0].value).lstrip(".")
