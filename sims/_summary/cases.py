"""The rows of the results, grouped into cases. A case is one method in one cell."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sims._contracts import Floats
from sims._store.folder import Folder
from sims._store.manifest import Outline
from sims._summary.groups import Groups


@dataclass(frozen=True, eq=False)
class Cases:
    """
    Attributes
    ----------
    results : DataFrame
        With a plain index.
    keys : list of str
        The axes of its settings.
    origins : list of tuple
        The folder and the outline of each study that the results come from.
    computed : dict
        For the modules that work on it.
    """

    results: pd.DataFrame
    outline: Outline
    keys: list[str]
    origins: list[tuple[Folder, Outline]]
    computed: dict[Hashable, Any] = field(default_factory=dict, kw_only=True)

    @cached_property
    def _cell_of_fit(self) -> np.ndarray:
        cells = self.results.groupby(["setting", *self.keys], sort=False, dropna=False)
        return cells.ngroup().to_numpy()

    @cached_property
    def replicates(self) -> np.ndarray:
        """Of each fit."""
        return self.results["replicate"].to_numpy()

    @cached_property
    def groups(self) -> Groups:
        """The case of each fit. Cases are numbered as they first appear."""
        method, names = pd.factorize(self.results["method"])
        case, distinct = pd.factorize(self._cell_of_fit * len(names) + method)
        return Groups(case, len(distinct))

    @cached_property
    def _first_fit(self) -> np.ndarray:
        return np.unique(self.groups.index, return_index=True)[1]

    @cached_property
    def cell(self) -> np.ndarray:
        """Of each case."""
        return self._cell_of_fit[self._first_fit]

    @cached_property
    def method(self) -> np.ndarray:
        """Of each case."""
        return self.results["method"].iloc[self._first_fit].to_numpy(object)

    @cached_property
    def _draw(self) -> np.ndarray:
        """For each fit, a number that it shares with those of the same cell and replicate."""
        return pd.factorize(
            self._cell_of_fit * (self.replicates.max(initial=0) + 1) + self.replicates
        )[0]

    @cached_property
    def compared(self) -> np.ndarray:
        """The fits that count: by default all that finished.

        With `compare=common` they are those of the replicates that all of a cell's methods
        finished. A method that finished none takes no part.
        """
        is_ok = (self.results["status"] == "ok").to_numpy()
        if self.outline.compare == "own":
            return is_ok
        rivals = np.bincount(self.cell, self.groups.sum(is_ok) > 0)
        return is_ok & (np.bincount(self._draw, is_ok)[self._draw] == rivals[self._cell_of_fit])

    @cached_property
    def labels(self) -> pd.DataFrame:
        """For each case its cell and its method."""
        names = ["setting", *self.keys, "method"]
        names += [key for key in self.outline.method_keys if key in self.results]
        return self.results[names].iloc[self._first_fit].reset_index(drop=True)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """For each case, its fits by their outcome."""
        status = self.results["status"]
        flags = {
            "replicates": status == "ok",
            "failed": status == "failed",
            "not_applicable": status == "not_applicable",
            "unconverged": ~self.results["converged"].fillna(True).astype(bool),
            "compared": self.compared,
        }
        sums = {name: self.groups.sum(np.asarray(flag)) for name, flag in flags.items()}
        return pd.DataFrame(sums).astype(int)

    @cached_property
    def references(self) -> np.ndarray:
        """Of each case. A setting that lacks the reference is paired with its own first method."""
        methods = self.labels["method"]
        settings = self.labels["setting"]
        has_it = (methods == self.outline.reference).groupby(settings).transform("any")
        firsts = methods.groupby(settings).transform("first")
        return firsts.where(~has_it, self.outline.reference).to_numpy(object)

    def partners(self, method: str | None = None) -> np.ndarray:
        """For each fit, that of `method` on the same draw, or −1. The default is the reference."""
        if (key := ("partners", method)) not in self.computed:
            is_theirs = self.method == (self.references if method is None else method)
            theirs = np.flatnonzero(is_theirs[self.groups.index])
            by_draw = np.full(len(self.results), -1)
            by_draw[self._draw[theirs]] = theirs
            self.computed[key] = by_draw[self._draw]
        return self.computed[key]

    def stacked(self, copies: int) -> Groups:
        """Many columns are measured at once, as one long column whose cases are numbered on."""
        offsets = self.groups.size * np.arange(copies)[:, None]
        return Groups((offsets + self.groups.index).ravel(), copies * self.groups.size)

    def stacked_partners(self, copies: int) -> np.ndarray:
        partners = self.partners()
        offsets = len(self.results) * np.arange(copies)[:, None]
        return np.where(partners < 0, -1, offsets + partners).ravel()

    def numbers(self, column: str | None) -> Floats:
        """A column of the results. One that they lack is all NaN."""
        if column not in self.results:
            return np.broadcast_to(np.nan, len(self.results))
        return self.results[column].to_numpy(float, na_value=np.nan)

    def built_in(self, name: str) -> Floats:
        """The column that the framework fills under this name, and never a user's."""
        return self.numbers(self.outline.built_in_column(name))

    def has(self, name: str) -> bool:
        """Whether a built-in metric has any value."""
        return not np.isnan(self.built_in(name)).all()

    @cached_property
    def width(self) -> int:
        """The number of coefficients."""
        settings = set(self.labels["setting"])
        cells = (cell for _, outline in self.origins for cell in outline.cells)
        return max((cell.features for cell in cells if cell.setting in settings), default=0)
