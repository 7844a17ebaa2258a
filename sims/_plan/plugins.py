"""Users' own code. It is part of a result's key, and travels to nodes that do not have it."""

import ast
import importlib.util
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sims._plan.objects import Given


class SourceFile(NamedTuple):
    root: str  # the folder on the driver's import path
    name: str
    text: bytes


def local_sources(config: Any) -> list[SourceFile]:
    """The modules that a config's `_target_`s name or import, except the installed ones."""
    files: dict[str, SourceFile] = {}
    pending, seen = list(_targets(config)), {""}
    while pending:
        module = pending.pop()
        if module in seen:
            continue
        seen.add(module)
        pending.append(module.rpartition(".")[0])
        if path := _local_file(module):
            is_package = path.name == "__init__.py"
            root = path.parents[module.count(".") + is_package]
            file = SourceFile(str(root), path.relative_to(root).as_posix(), path.read_bytes())
            files[file.name] = file
            pending += _imports(file.text, module if is_package else module.rpartition(".")[0])
    return [files[name] for name in sorted(files)]


def make_importable(files: list[SourceFile]) -> None:
    """Use the driver's folders if this machine has the same files there, or else a copy."""
    roots = {file.root for file in files}
    if not all(_is_here(file) for file in files):
        copy = Path(tempfile.mkdtemp(prefix="cstl-plugins-"))
        for file in files:
            (copy / file.name).parent.mkdir(parents=True, exist_ok=True)
            (copy / file.name).write_bytes(file.text)
        roots = {str(copy)}
    sys.path[:0] = sorted(roots)
    importlib.invalidate_caches()


def _is_here(file: SourceFile) -> bool:
    try:
        return Path(file.root, file.name).read_bytes() == file.text
    except OSError:
        return False


def _targets(config: Any) -> Iterator[str]:
    if isinstance(config, dict):
        if "_target_" in config:
            target = config["_target_"]
            yield from target.modules if isinstance(target, Given) else [target]
        config = list(config.values())
    if isinstance(config, list):
        for value in config:
            yield from _targets(value)


def _local_file(module: str) -> Path | None:
    """None for anything but a Python file of the user's own."""
    top = module.partition(".")[0]
    if top in ("cstl", "sims", "__main__") or top in sys.stdlib_module_names:
        return None
    installed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    path = None
    for name in (top, module):  # the top first, since finding a submodule imports its package
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            return None
        path = Path(spec.origin) if spec and spec.origin else None
        if path and ("site-packages" in path.parts or installed & set(map(str, path.parents))):
            return None
    return path if path and path.suffix == ".py" else None


def _imports(text: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
