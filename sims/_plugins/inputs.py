"""The files on which a fit rests: those that it opens, and those that its parameters name.

`Inputs` give, by the name of a file, the digest of its content, or `ABSENT`, or `WRITTEN` for one
that the fits write, which is no input. A name is relative if the file lies in the project, so that
the project may move.
"""

import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, TypeAlias

from sims._common.digests import digest
from sims._common.paths import OUR_PACKAGES
from sims._plugins.packages import is_installed
from sims._plugins.syntax import parsed, tree_digest

Inputs: TypeAlias = dict[str, str]
ABSENT, WRITTEN = "absent", "written"
OUR_THREAD = "cstl"  # the name of a thread that works beside the fits

_LISTINGS = ("os.listdir", "os.scandir")
_EVENTS = frozenset(("open", "sqlite3.connect", *_LISTINGS))
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_TRUNC
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/usr/share/zoneinfo/")
_COMPILED = (".nbi", ".nbc", ".lock")
_LONGEST_PATH = 1024

_watches: list["Watch | None"] = []  # the last one is at work
_is_hooked = False


def file_name(path: str | os.PathLike[str], start: str | None = None) -> str:
    return os.path.abspath(path).removeprefix(f"{start or Path.cwd()}{os.sep}")  # noqa: PTH100


def file_digest(path: Path) -> str:
    """Of a file's content, or of the names in a folder."""
    try:
        if path.is_dir():
            return digest(sorted(entry.name for entry in path.iterdir() if entry.name[0] != "."))
        if not path.is_file():
            return ABSENT
        state = path.stat()
        return _content_digest(path.absolute(), state.st_mtime_ns, state.st_ctime_ns, state.st_size)
    except (OSError, ValueError):
        return ABSENT


@lru_cache(maxsize=65536)  # each fit opens it again
def _content_digest(path: Path, *_: int) -> str:
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):
            return tree_digest(parsed(path.read_bytes()))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def named_files(texts: Iterable[str], folders: Sequence[str], *, are_parameters: bool) -> Inputs:
    """The files that these texts name, here or in one of the `folders`.

    A parameter may also name a folder. In code, where most texts are no paths, a name needs a
    suffix. R scripts and the code's own files are left to the rules for code.
    """
    inputs: Inputs = {}
    for text in texts:
        suffix = os.path.splitext(text)[1].lower()  # noqa: PTH122
        if len(text) > _LONGEST_PATH or not re.search(r"\w", text) or suffix == ".r":
            continue
        if not are_parameters and suffix in ("", ".py"):
            continue
        with suppress(OSError, ValueError, RuntimeError):  # then it is no path
            paths = (Path(start, Path(text).expanduser()) for start in (".", *folders))
            path = next(filter(Path.exists, paths), None)
            if path and (are_parameters or path.is_file()):
                inputs |= {file_name(file): file_digest(file) for file in _files_at(path)}
    return inputs


def _files_at(path: Path) -> Iterator[Path]:
    """A folder that holds the whole project or all temporary files is too much to be an input."""
    if path.is_file():
        yield path
        return
    whole = path.resolve()
    is_too_much = Path.cwd().is_relative_to(whole) or whole == Path(tempfile.gettempdir()).resolve()
    if is_too_much or f"{whole}/".startswith(_SYSTEM):
        return
    for folder, below, names in os.walk(path):
        if "manifest.json" in names and ".lock" in names:  # the output of a study
            below.clear()
            continue
        below[:] = [name for name in below if name[0] != "." and name != "__pycache__"]
        yield from (Path(folder, name) for name in names if name[0] != "." and name[-3:] != ".py")


class Watch:
    """Notes the files that are opened inside ``with watch:``, by Python's audit events.

    Attributes
    ----------
    opened : Inputs
        Those of the latest block.
    imported : Inputs
        The user's modules that were loaded by a computed name. A process loads each only once, so
        they count for all that it computes afterwards.
    """

    def __init__(self, sources: Collection[Path]) -> None:
        global _is_hooked
        if not _is_hooked:
            sys.addaudithook(_audit)
            _is_hooked = True
        self._start = str(Path.cwd())
        self._sources = {path.absolute() for path in sources}
        self._written: set[str] = set()
        self.opened: Inputs = {}
        self.imported: Inputs = {}

    def __enter__(self) -> None:
        self.opened = {}
        _watches.append(self)

    def __exit__(self, *exception: object) -> None:
        _watches.pop()
        for name, content in list(self.opened.items()) if self.opened else ():
            if content != ABSENT and not Path(self._start, name).exists():
                del self.opened[name]  # a temporary file

    def note(self, path: Path, *, is_written: bool, is_import: bool = False) -> None:
        path = path.absolute()
        if is_import and path.suffix == ".pyc" and path.parent.name == "__pycache__":
            path = Path(source_from_cache(str(path)))
        if _is_software(path) or path in self._sources:
            return
        name = file_name(path, self._start)
        if is_import:
            if path.suffix == ".py" and path.is_file():
                self.imported[name] = file_digest(path)
        elif is_written or name in self._written:
            self._written.add(name)
            self.opened[name] = WRITTEN
        elif name not in self.opened:
            self.opened[name] = file_digest(path)

    def forget_imports(self) -> None:
        """So that the next study in this process loads them anew, and sees that it does."""
        for name, module in list(sys.modules.items()) if self.imported else ():
            if file_name(getattr(module, "__file__", None) or "", self._start) in self.imported:
                del sys.modules[name]


@contextmanager
def unwatched() -> Iterator["Watch | None"]:
    """For our own files inside a fit. It gives the watch that rests meanwhile."""
    resting = _watches[-1] if _watches else None
    _watches.append(None)
    try:
        yield resting
    finally:
        _watches.pop()


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _watches or _watches[-1] is None:
        return
    if not isinstance(arguments[0], str | bytes | os.PathLike) or _noting.is_busy:
        return
    watch = _watches[-1]
    caller = sys._getframe(1).f_globals.get("__name__", "")
    # `tokenize` reads source for tracebacks and warnings.
    if threading.current_thread().name == OUR_THREAD or caller == "tokenize":
        return
    _noting.is_busy = True
    try:
        path = Path(os.fsdecode(arguments[0]))
        if event not in _LISTINGS:
            is_written = event == "open" and bool(arguments[2] & _WRITING)
            is_import = caller.endswith("_external") and "importlib" in caller
            watch.note(path, is_written=is_written, is_import=is_import)
        elif "importlib" not in caller and not _changes_by_itself(path):
            watch.note(path, is_written=False)
    except (OSError, ValueError):  # the call itself will report that
        pass
    finally:
        _noting.is_busy = False


class _Noting(threading.local):
    is_busy = False  # with a digest, for which the file is opened too


_noting = _Noting()


def _changes_by_itself(folder: Path) -> bool:
    """The project's folders gain outputs and scripts that no fit reads."""
    whole = folder.resolve()
    busy = {Path(entry).resolve() for entry in (*sys.path, tempfile.gettempdir())}
    return whole in busy or Path.cwd().is_relative_to(whole)


def _is_software(path: Path) -> bool:
    return (
        str(path).startswith(_SYSTEM)
        or path.suffix in _COMPILED
        or "__pycache__" in path.parts
        or any(map(path.is_relative_to, OUR_PACKAGES))
        or is_installed(path)
    )
