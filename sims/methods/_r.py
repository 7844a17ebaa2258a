"""A method written in R."""

import os
import re
import warnings
from collections.abc import Hashable, Sequence
from copy import copy
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from sims._common.digests import digest
from sims._common.nodes import Node
from sims._contracts import Draw, Estimate, Method, NotApplicable
from sims._plugins.sharing import steps_of
from sims.methods._r_estimates import estimates_from, from_one
from sims.methods._r_process import RError, RProcess, Script

_SOURCED = re.compile(r"""^[^#\n]*?\bsource\s*\(\s*(?:file\s*=\s*)?["']([^"']+)["']""", re.M)
_UNCONVERGED = re.compile(r"not converge|convergence .*not reached|fail\w* to converge", re.I)
# The variants of a method share their script's process.
_processes: WeakValueDictionary[Any, RProcess] = WeakValueDictionary()


class RScript(Method):
    """Calls the function ``fit`` that an R file defines.

    It is ``fit(data)`` for a draw with ``data``, where a DataFrame becomes a data frame and a dict
    a named list. For a regression it is ``fit(x, y, sources)``, and ``sources`` is a list of
    ``list(x =, y =)``. ``fit`` also gets ``x_test``, ``family``, ``seed``, ``extra``, ``truth``
    and ``null`` if it names them, and all of ``parameters``. R is seeded before each call.

    It returns a list with the names of `sims.Estimate`, such as ``list(values = c(ate = 1.2))`` or
    ``list(coef =, intercept =)``, or a named list of several such lists. ``support`` is logical,
    names, or indices from 1. Any other single number becomes a column of the results, and the rest
    goes to the estimate's ``extra``.

    ``not_applicable("why")`` ends a fit without failing it. ``shared(f, ...)`` is ``f(...)``,
    computed once for all the methods of a replicate that run this script.
    """

    _process: RProcess | None = None
    _script: Script | None = None  # as the driver found it

    def __init__(self, path: str | os.PathLike[str], **parameters: Any) -> None:
        self.path, self.parameters = str(path), parameters
        self._texts: dict[str, str] = {}

    def __getstate__(self) -> Node:
        return vars(self) | {"_process": None}

    def warm_up(self) -> None:
        self._started(is_fresh=True).script()

    def fit(self, draw: Draw, seed: int) -> Estimate | dict[str, Estimate]:
        """Call the script's function with those parts of the draw that it names."""
        process = self._process or self._started(is_fresh=False)
        takes, steps = process.script().takes, steps_of(draw)
        optional: Node = {"x_test": draw.test and draw.test[0], "family": draw.family}
        optional |= {"seed": seed, "extra": dict(draw.extra)}
        if draw.null:
            optional["null"] = dict(draw.null)
        if draw.truth:
            optional["truth"] = {
                k: from_one(v) if k == "support" else v for k, v in draw.truth.items()
            }
        if draw.data is not None and (draw.target is None or takes[0] == "data"):
            leading = {".data": draw.data}
        else:
            sources = [{"x": X, "y": y} for X, y in draw.sources]
            leading = dict(zip((".x", ".y", ".sources"), (*draw.target, sources), strict=True))
            optional |= {} if draw.data is None else {"data": draw.data}
        named = {name: value for name, value in optional.items() if name in takes}
        answer = process.fit(seed, steps.number, leading, named | self.parameters)
        if "seconds_saved" in answer:
            steps.seconds_saved += answer["seconds_saved"][0]
            steps.is_used = True
        for message in answer["warnings"]:
            from sklearn.exceptions import ConvergenceWarning  # slow to import

            kind = ConvergenceWarning if _UNCONVERGED.search(message) else UserWarning
            warnings.warn(message, kind, stacklevel=2)
        if "not_applicable" in answer:
            raise NotApplicable(answer["not_applicable"][0])
        return estimates_from(answer.get("value"), draw)

    def _started(self, *, is_fresh: bool) -> RProcess:
        texts = self._texts or self._read(())
        # One that was started under other packages or files would go on with those.
        place = tuple(texts.items()), digest(self._script), os.getpid(), Path.cwd()
        process = _processes.get(place)
        if process is None or (is_fresh and process.has_fitted):
            process = _processes[place] = RProcess(texts)
        self._process = process
        return process

    def _read(self, folders: Sequence[str], sourced: Sequence[str] = ()) -> dict[str, str]:
        """The script, and then those that it sources. Their text travels to the actors."""
        texts: dict[str, str] = {}
        pending = [self.path, *sourced]
        starts = [Path(), *map(Path, folders)]
        while pending:
            if (name := pending.pop(0)) not in texts:
                paths = (start / Path(name).expanduser() for start in starts)
                if path := next(filter(Path.is_file, paths), None):
                    texts[name] = path.read_text("utf-8-sig", "replace").replace("\r\n", "\n")
                    pending += _SOURCED.findall(texts[name])
                    starts.append(path.parent)
                elif not texts:
                    raise ValueError(f"The R script {name} does not exist.")
        return texts


def loaded_script(method: RScript, folders: Sequence[str], tried: dict[Hashable, Any]) -> RScript:
    """A copy with the files as they are now. ValueError names what would stop every fit.

    `tried` keeps what R has said of each script, as each of its variants asks again.
    """

    def described(texts: dict[str, str]) -> Script:
        if (key := tuple(texts.items())) not in tried:
            tried[key] = RProcess(texts).script()
        return tried[key]

    loaded = copy(method)
    try:
        sourced = described(method._read(folders)).sourced
        loaded._texts = method._read(folders, [name for name in sourced if Path(name).is_file()])
        loaded._script = described(loaded._texts)
    except RError as error:
        raise ValueError(f"{method.path}: {error}") from error
    takes = loaded._script.takes
    takes_draw = len(takes) >= 3 or takes[:1] == ["data"]
    if "..." not in takes and (not takes_draw or method.parameters.keys() - takes):
        forms = (", ".join([start, *method.parameters]) for start in ("x, y, sources", "data"))
        raise ValueError(f"{method.path}: its function must be fit({') or fit('.join(forms)}).")
    return loaded


def script_of(method: Any) -> tuple[Script, dict[str, str]] | None:
    """What R said of a loaded `RScript`, and the texts of its files. None for any other method."""
    if isinstance(method, RScript) and method._script:
        return method._script, method._texts
    return None
