"""The files that a config names. A stored fit holds only while they stay the same.

Any text in a config may be a path. One that the fits write themselves, such as a log, is no input.
"""

import hashlib
import json
import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

from sims._common.source_text import bare_r, python_digest

_MOST_FILES = 10_000  # in a folder. A larger one is hardly the input of one method.
_MOST_ABSENT = 20  # each is looked for after every fit
_watched: dict[str, bool] = {}  # by absolute path: whether this process opened it for writing


@dataclass(frozen=True)
class NamedFiles:
    digests: dict[str, str]  # of those that exist, in the config's order
    absent: tuple[str, ...]

    @classmethod
    def among(cls, texts: Iterable[str], folders: Iterable[str] = ()) -> Self:
        """A relative path starts in the current folder, or else in one of `folders`."""
        digests, absent = {}, []
        for text in dict.fromkeys(texts):
            with suppress(OSError, ValueError, RuntimeError):  # then it is no path
                paths = [Path(start, Path(text).expanduser()) for start in (".", *folders)]
                path = next(filter(Path.exists, paths), None)
                if path is None and ("." in text or "/" in text):
                    absent.append(str(paths[0]))
                elif path and (digest := _digest(path)):
                    digests[str(path)] = digest
        return cls(digests, tuple(absent[:_MOST_ABSENT]))

    def watch(self) -> None:
        """From now on, notice if this process writes one of them."""
        if self.digests:
            _listen()
            _watched.update({os.path.abspath(name): False for name in self.digests})  # noqa: PTH100

    def record(self) -> list[tuple[str, str | None]]:
        """What a fit is stored with. None stands for a file that the fits write."""
        existing = [
            (name, None if _watched.get(os.path.abspath(name)) else digest)  # noqa: PTH100
            for name, digest in self.digests.items()
        ]
        return existing + [(name, None) for name in self.absent if os.path.exists(name)]  # noqa: PTH110


def changed_files(records: list[Any], digests: dict[str, str]) -> list[str]:
    """The names that differ between the records of some fits and now. A mere move is no change."""
    written = {name for record in records for name, digest in record if digest is None}
    now = {name: digest for name, digest in digests.items() if name not in written}
    for record in records:
        then = {name: digest for name, digest in record if name not in written}
        if list(then.values()) != list(now.values()):
            return [name for name in then | now if then.get(name) != now.get(name)] or list(now)
    return []


def edited_since(records: Iterable[str]) -> list[str]:
    """The inputs that are no longer as in these records, which are JSON."""
    pairs = {(name, digest) for record in records for name, digest in json.loads(record)}
    written = {name for name, digest in pairs if digest is None}
    return sorted(n for n, digest in pairs if n not in written and _digest(Path(n)) != digest)


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            with suppress(TypeError):  # a file descriptor
                path = Path(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100
                _watched.update(
                    {name: True for name in map(str, (path, *path.parents)) if name in _watched}
                )

    sys.addaudithook(hear)


def _digest(path: Path) -> str | None:
    if path.is_file():
        state = path.stat()
        return _file_digest(path.resolve(), state.st_mtime_ns, state.st_ctime_ns, state.st_size)
    shared = Path.cwd(), Path(tempfile.gettempdir()).resolve()
    if not path.is_dir() or any(folder.is_relative_to(path.resolve()) for folder in shared):
        return None
    files = []
    for folder, below, names in os.walk(path):
        is_study = "manifest.json" in names and "parts" in below
        below[:] = [
            name for name in below if name[0] != "." and name != "__pycache__" and not is_study
        ]
        files += [Path(folder, name) for name in names if name[0] != "." and not is_study]
        if len(files) > _MOST_FILES:
            return None
    listing = [(file.relative_to(path).as_posix(), _digest(file)) for file in sorted(files)]
    return hashlib.sha256(repr(listing).encode()).hexdigest()[:16]


@lru_cache(maxsize=1024)  # each cell names it again
def _file_digest(path: Path, *_: int) -> str:
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):
            return python_digest(path.read_bytes())[:16]
    if path.suffix.lower() == ".r":
        return hashlib.sha256(bare_r(path.read_text("latin-1")).encode()).hexdigest()[:16]
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
