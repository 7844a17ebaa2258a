"""The one R process of this Python process, and the binary form in which values pass.

A request and its answer each go through a file, so that R's own output cannot disturb them.
_r_server.R is the other side.
"""

import atexit
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

_NULL, _DOUBLE, _LOGICAL, _TEXT, _LIST, _NAMED_LIST = range(6)
_DONE = b"<cstl: done>"
# On Linux, R then ends with its parent, even if that is killed while R is busy.
_TIED = "import ctypes, os, sys; ctypes.CDLL(None).prctl(1, 9); os.execv(sys.argv[1], sys.argv[1:])"


class RError(RuntimeError):
    pass


class RProcess:
    """It starts when it is first asked, and again after a crash or an interruption."""

    def __init__(self) -> None:
        self._process: Any = None
        self._scripts: dict[Any, tuple[str, list[str]]] = {}
        atexit.register(self.stop)

    def define(self, texts: dict[str, str], parameters: list[str]) -> tuple[str, list[str]]:
        """Run a script once. Return its key, and the arguments that its `fit` names."""
        self._start()
        if (script := (*texts.items(), *parameters)) not in self._scripts:
            key = str(len(self._scripts))
            self._scripts[script] = key, self.ask(define=key, texts=texts, keys=parameters)["value"]
        return self._scripts[script]

    def ask(self, **request: Any) -> dict[str, Any]:
        # Written over in place, since the pages of a new file cost more than the copying.
        with Path(self._folder.name, "request").open("r+b") as file:
            _write(file, request)
        try:
            self._wait()
        except BaseException:  # such as a time limit, after which R would still be busy
            self.stop()
            raise
        with Path(self._folder.name, "answer").open("rb") as file:
            answer = _read(file)
        if "error" in answer:
            raise RError(answer["error"][0])
        return answer

    def stop(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None
            self._scripts.clear()
            self._folder.cleanup()

    def _start(self) -> None:
        if self._process is not None and self._process.poll() is None:
            return
        self.stop()
        home = os.environ.get("R_HOME")
        rscript = shutil.which("Rscript") or (home and shutil.which("Rscript", path=f"{home}/bin"))
        if not rscript:
            raise RError("R is not installed: there is no Rscript on the PATH.")
        self._folder = tempfile.TemporaryDirectory(prefix="cstl-r-", ignore_cleanup_errors=True)
        Path(self._folder.name, "request").touch()
        command = [rscript, str(Path(__file__).with_name("_r_server.R")), self._folder.name]
        self._process = subprocess.Popen(
            [sys.executable, "-ISc", _TIED] * (sys.platform == "linux") + command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"TMPDIR": self._folder.name},
        )

    def _wait(self) -> None:
        os.write(self._process.stdin.fileno(), b"\n")
        output: deque[bytes] = deque(maxlen=20)
        for line in self._process.stdout:
            if line.rstrip().endswith(_DONE):
                return
            output.append(line)
        said = b"".join(output).decode(errors="replace").strip()
        raise RError(f"R crashed, with status {self._process.wait()}.\n{said}".strip())


def r_process() -> RProcess:
    return _process_of(os.getpid())


@cache
def _process_of(pid: int) -> RProcess:
    return RProcess()


def _write(file: BinaryIO, value: Any) -> None:
    """A kind, a shape and the content. Arrays are column-major, as in R."""

    def head(kind: int, *shape: int) -> None:
        file.write(struct.pack(f"={2 + len(shape)}i", kind, len(shape), *shape))

    items = [value] if isinstance(value, str) else value
    if value is None:
        head(_NULL, 0)
    elif isinstance(value, Mapping):
        head(_NAMED_LIST, len(value))
        file.writelines(f"{name}\0".encode() for name in value)
        for item in value.values():
            _write(file, item)
    elif isinstance(items, list | tuple) and items and all(isinstance(i, str) for i in items):
        head(_TEXT, len(items))
        file.writelines(f"{item}\0".encode() for item in items)
    elif isinstance(value, list | tuple) and not (value and all(map(np.isscalar, value))):
        head(_LIST, len(value))
        for item in value:
            _write(file, item)
    elif (array := np.atleast_1d(value)).dtype.kind in "OUS":
        if array.dtype.kind == "O":
            raise TypeError(f"A {type(value).__name__} cannot be passed to R.")
        _write(file, array.astype(str).ravel().tolist())
    else:
        head(_LOGICAL if array.dtype == bool else _DOUBLE, *array.shape)
        file.write(np.ascontiguousarray(array.T, np.float64).ravel().data)


def _read(file: BinaryIO) -> Any:
    def integers(count: int) -> tuple[int, ...]:
        return struct.unpack(f"={count}i", file.read(4 * count))

    def texts(count: int) -> list[str]:
        return [file.read(length).decode(errors="replace") for length in integers(count)]

    kind, dimensions = integers(2)
    shape = integers(dimensions)
    if kind in (_DOUBLE, _LOGICAL):
        values = np.frombuffer(file.read(8 * int(np.prod(shape)))).reshape(shape, order="F")
        return values != 0 if kind == _LOGICAL and not np.isnan(values).any() else values
    if kind == _TEXT:
        return texts(shape[0])
    if kind == _NAMED_LIST:
        return {name: _read(file) for name in texts(shape[0])}
    return None if kind == _NULL else [_read(file) for _ in range(shape[0])]
