"""A checksum of all the source that a kernel can reach."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (cstl\.[\w.]+) import (\w+)?", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Of a module, and of every module of the package that it imports, however indirectly."""
    texts, pending = {}, [module]
    while pending:
        if (name := pending.pop()) not in texts:
            texts[name] = _source(name)
            pending += _imports(name)
    return hashlib.sha256("".join(texts[name] for name in sorted(texts)).encode()).hexdigest()


@cache
def _imports(module: str) -> list[str]:
    imported = _IMPORT.findall(_source(module))
    return [name for parent, first in imported for name in (parent, f"{parent}.{first}")]


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""
