"""A method written in R."""

import re
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sims._common.source_text import bare_r
from sims._contracts import Draw, Estimate, Method, NotApplicable
from sims.methods._r_process import RError, r_process

_SOURCED = re.compile(r"""\bsource \( (?:file = )?["']([^"']+)["']""")
_FIELDS = {field.name for field in fields(Estimate)} - {"details", "extra"}
_UNCONVERGED = re.compile(r"not converge|convergence .*not reached|fail\w* to converge", re.I)


class RScript(Method):
    """Calls the function ``fit(x, y, sources)`` that an R file defines.

    ``sources`` is a list of ``list(x =, y =)``. ``fit`` also gets ``x_test``, ``family``, ``seed``
    and ``extra`` if it names them, and all of ``parameters``. R is seeded before each call.

    It returns a list with the names of `sims.Estimate`, such as ``list(coef =, intercept =)``.
    ``support`` is logical, or counts from 1. Any other single number becomes a column of the
    results, and the rest goes to the estimate's ``extra``. ``not_applicable("why")`` ends a fit
    without failing it.
    """

    def __init__(self, path: str | PathLike[str], **parameters: Any) -> None:
        self.path, self.parameters = str(path), parameters
        self._texts: dict[str, str] = {}

    def _loaded(self, folders: Sequence[str]) -> "RScript":
        """A copy with the files as they are now. ValueError names what would stop every fit."""
        own = copy(self)
        own._texts = self._read(folders)
        try:
            own.warm_up()
        except RError as error:
            raise ValueError(f"{self.path}: {error}") from error
        return own

    def warm_up(self) -> None:
        r_process().define(self._texts or self._read(()), list(self.parameters))

    def fit(self, draw: Draw, seed: int) -> Estimate:
        key, wanted = r_process().define(self._texts or self._read(()), list(self.parameters))
        optional: dict[str, Any] = {
            "x_test": draw.test and draw.test[0],
            "family": draw.family,
            "seed": seed,
        }
        optional["extra"] = dict(draw.extra)
        named = {name: value for name, value in optional.items() if name in wanted}
        data = [*draw.target, [{"x": X, "y": y} for X, y in draw.sources]]
        answer = r_process().ask(script=key, seed=seed, data=data, named=named | self.parameters)
        for message in answer["warnings"]:
            from sklearn.exceptions import ConvergenceWarning  # slow to import

            kind = ConvergenceWarning if _UNCONVERGED.search(message) else UserWarning
            warnings.warn(message, kind, stacklevel=2)
        if "not_applicable" in answer:
            raise NotApplicable(answer["not_applicable"][0])
        return _estimate(answer.get("value"))

    def _code(self) -> list[str]:
        return [bare_r(text) for text in self._texts.values()]

    def _read(self, folders: Sequence[str]) -> dict[str, str]:
        """The script, and then those that it sources. Their text travels to the actors."""
        texts: dict[str, str] = {}
        pending, starts = [self.path], [Path(), *map(Path, folders)]
        while pending:
            if (name := pending.pop(0)) not in texts:
                paths = (start / Path(name).expanduser() for start in starts)
                if (path := next(filter(Path.is_file, paths), None)) is None:
                    raise ValueError(f"The R script {name} does not exist.")
                texts[name] = path.read_text("utf-8-sig", "replace")
                pending += _SOURCED.findall(bare_r(texts[name]))
                starts.append(path.parent)
        return texts


def _estimate(returned: Any) -> Estimate:
    if not isinstance(returned, dict):
        raise TypeError("In R, fit must return a named list, such as list(coef =, intercept =).")
    given: dict[str, Any] = {"details": {}, "extra": {}}
    for name, value in returned.items():
        if value is None:
            continue
        if name in _FIELDS:
            given[name] = value if name in ("interval", "pairs") else np.ravel(value)
        elif isinstance(value, np.ndarray) and value.size == 1:
            given["details"][name] = value.item()
        else:
            given["extra"][name] = value
    for name in given.keys() & {"support", "pairs"}:
        if given[name].dtype != bool:
            given[name] = given[name].astype(int) - 1
    if "interval" in given:
        given["interval"] = np.atleast_2d(given["interval"])
    return Estimate(**given)
