"""An R process that serves one script, so that no script can change another's result.

A request and its answer each go through a file, so that R's own output cannot disturb them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from sims._common.digests import digest
from sims._common.nodes import Node
from sims._plugins.inputs import Inputs, file_digest, file_name, unwatched
from sims.methods._r_values import read_value, write_value

_DONE = b"<cstl: done>"
# On Linux, R then ends with its parent, even if that is killed while R is busy.
_TIED = "import ctypes, os, sys; ctypes.CDLL(None).prctl(1, 9); os.execv(sys.argv[1], sys.argv[1:])"


class RError(RuntimeError):
    pass


class Script(NamedTuple):
    """What R finds when it runs a script.

    Attributes
    ----------
    takes : list of str
        The arguments of its function `fit`.
    code : dict
        By file, the digest of its parsed code.
    texts : list of str
        The strings in that code, some of which may name files.
    packages : dict
        The version of R, and of each namespace that the script has loaded.
    inputs : Inputs
        The files that it has read.
    """

    takes: list[str]
    code: dict[str, str]
    sourced: list[str]
    texts: list[str]
    packages: dict[str, str]
    inputs: Inputs


class RProcess:
    """It starts when it is first needed, and again after a crash or an interruption.

    `texts` holds the script, and then the files that it sources. R ends with this object.
    """

    def __init__(self, texts: dict[str, str]) -> None:
        self._texts, self.has_fitted = texts, False
        self._process: Any = None

    def script(self) -> Script:
        """What R says of the loaded script. R is started if it is not running."""
        if self._process is None or self._process.poll() is not None:
            self._start()
            try:
                answer = self._ask(texts=self._texts)
            except RError:
                self.stop()
                raise
            said = {name: value or [] for name, value in answer["value"].items()}
            read = set(answer.get("read") or ()) - set(answer.get("written") or ())
            self._script = Script(
                takes=said["takes"],
                code=dict(zip(self._texts, map(digest, said["code"]), strict=True)),
                sourced=said["sourced"],
                texts=said["texts"],
                packages=dict(zip(said["packages"], said["versions"], strict=True)),
                inputs={file_name(name): file_digest(Path(name)) for name in sorted(read)},
            )
        return self._script

    def fit(self, seed: int, draw: int, data: Node, named: Node) -> Node:
        """`draw` tells draws apart, and `data` are the first arguments, in order."""
        self.script()
        self.has_fitted = True
        return self._ask(seed=seed, draw=draw, data=data, named=named)

    def stop(self) -> None:
        if self._process is not None:
            self._end()
            self._process = None

    def _ask(self, **request: Any) -> Node:
        """Send a request through a file, and read R's answer. The files that R used are noted."""
        with unwatched() as watch:
            # Written over in place, since the pages of a new file cost more than the copying.
            with Path(self._folder, "request").open("r+b") as file:
                write_value(file, request)
            try:
                self._wait()
            except BaseException:  # such as a time limit, after which R would still be busy
                self.stop()
                raise
            with Path(self._folder, "answer").open("rb") as file:
                answer = read_value(file)
            if watch is not None:
                for name in answer.get("written") or ():
                    watch.note(Path(name), is_written=True)
                for name in answer.get("read") or ():
                    watch.note(Path(name), is_written=False)
        if "error" in answer:
            raise RError(answer["error"][0])
        return answer

    def _start(self) -> None:
        self.stop()
        home = os.environ.get("R_HOME")
        rscript = shutil.which("Rscript") or (home and shutil.which("Rscript", path=f"{home}/bin"))
        if not rscript:
            raise RError("R is not installed: there is no Rscript on the PATH.")
        with unwatched():
            self._folder = tempfile.mkdtemp(prefix="cstl-r-")
            Path(self._folder, "request").touch()
        command = [rscript, str(Path(__file__).with_name("_r_server.R")), self._folder]
        if sys.platform == "linux":
            command = [sys.executable, "-ISc", _TIED, *command]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"TMPDIR": self._folder},
        )
        self._end = weakref.finalize(self, _end, self._process, self._folder)

    def _wait(self) -> None:
        os.write(self._process.stdin.fileno(), b"\n")
        output: deque[bytes] = deque(maxlen=20)
        for line in self._process.stdout:
            if line.rstrip().endswith(_DONE):
                return
            output.append(line)
        said = b"".join(output).decode(errors="replace").strip()
        raise RError(f"R crashed, with status {self._process.wait()}.\n{said}".strip())


def _end(process: subprocess.Popen[bytes], folder: str) -> None:
    with process:
        process.kill()
    with unwatched():
        shutil.rmtree(folder, ignore_errors=True)
