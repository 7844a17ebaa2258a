"""The named values of many estimates, which are checked and measured a column at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pyarrow as pa

from sims._contracts import Floats
from sims._estimates.named import NamedValues, quantiles
from sims._store.schema import VALUE_PARTS, Row, value_lists

_ROUNDING = 1e-9  # by which a p-value may exceed 1


class CollectedValues:
    """The numbers of many estimates, end to end. A column has None where its part was not given.

    A few long lists cost the garbage collector nothing, unlike a dict for each estimate.
    """

    def __init__(self) -> None:
        self.counts: list[int] = []  # of each estimate's estimands
        self.names: list[str] = []
        self.parts: dict[str, list[float | None]] = defaultdict(list)

    def add(self, named: NamedValues) -> None:
        names, start = named.get("truth", ()), len(self.names)
        self.counts.append(len(names))
        self.names += names
        for part, numbers in named.items():
            column = self.parts[part]
            if len(column) < start:
                column += [None] * (start - len(column))
            for name in names:
                column.append(numbers.get(name))


class ValueColumns:
    """One entry for each estimate and each estimand that it names.

    A part that was not given is NaN in its column, and is stored as null. One that was given but
    is not finite stays NaN, which stands for a number that the method could not compute.
    """

    def __init__(self, collected: CollectedValues) -> None:
        self._names = collected.names
        self._counts = np.array(collected.counts, int)
        self._estimate_of = np.repeat(np.arange(len(self._counts)), self._counts)
        self._numbers = {part: np.full(len(self._names), np.nan) for part in VALUE_PARTS}
        self._is_given = {part: np.zeros(len(self._names), bool) for part in VALUE_PARTS}
        for part, numbers in collected.parts.items():
            self._numbers[part][: len(numbers)] = numbers
            self._is_given[part][: len(numbers)] = True
            for entry in np.isnan(self._numbers[part][: len(numbers)]).nonzero()[0].tolist():
                self._is_given[part][entry] = numbers[entry] is not None
        self._mark_missing()

    def _mark_missing(self) -> None:
        numbers = self._numbers
        for part in ("estimate", "standard_error", "p_value"):
            numbers[part][np.isinf(numbers[part])] = np.nan
        lacks_an_end = np.isnan(numbers["lower"]) | np.isnan(numbers["upper"])
        numbers["lower"][lacks_an_end] = numbers["upper"][lacks_an_end] = np.nan
        # Unknown degrees of freedom must give no interval, where none at all give the normal one.
        is_unknown = np.isnan(numbers["df"]) | (numbers["df"] == -np.inf)
        numbers["df"][self._is_given["df"] & is_unknown] = 0.0

    def faults(self) -> dict[int, str]:
        """What is wrong with each malformed estimate, by its position."""
        faults: dict[int, str] = {}
        for entry, fault in self._faulty_entries():
            faults.setdefault(int(self._estimate_of[entry]), f"The estimate's {fault}.")
        return faults

    def _faulty_entries(self) -> Iterator[tuple[np.integer, str]]:
        numbers, names = self._numbers, self._names
        for entry in np.flatnonzero(numbers["standard_error"] < 0):
            yield entry, f"standard_error of {names[entry]} is negative"
        for entry in np.flatnonzero(numbers["lower"] > numbers["upper"]):
            yield entry, f"interval of {names[entry]} has a lower end above its upper end"
        for entry in np.flatnonzero(numbers["df"] < 0):
            yield entry, f"df of {names[entry]} is negative"
        p = numbers["p_value"]
        for entry in np.flatnonzero((p < 0) | (p > 1 + _ROUNDING)):
            yield entry, f"p_value of {names[entry]} is {p[entry]:g}, and no probability"

    def empty(self, positions: list[int]) -> None:
        """Remove the entries of these estimates."""
        stays = ~np.isin(self._estimate_of, positions)
        self._counts[positions] = 0
        self._names, self._estimate_of = (
            list(compress(self._names, stays)),
            self._estimate_of[stays],
        )
        for columns in (self._numbers, self._is_given):
            columns.update({part: column[stays] for part, column in columns.items()})

    def coverage(self, levels: Sequence[float]) -> Floats:
        """For each estimate, the share of its intervals that hold their truths, or NaN."""
        numbers, has_ends = self._numbers, self._is_given["lower"]
        level = np.repeat(levels, self._counts)
        with np.errstate(invalid="ignore", over="ignore"):
            half = quantiles(level, numbers["df"]) * numbers["standard_error"]
            lower = np.where(has_ends, numbers["lower"], numbers["estimate"] - half)
            upper = np.where(has_ends, numbers["upper"], numbers["estimate"] + half)
            counts = self._is_given["truth"] & ~np.isnan(lower)
            covers = (lower <= numbers["truth"]) & (numbers["truth"] <= upper)
            return self._totals(covers) / self._totals(counts)

    def _totals(self, flags: np.ndarray) -> np.ndarray:
        return np.bincount(self._estimate_of, flags, minlength=len(self._counts))

    def lists(self) -> pa.Array:
        """The column `values` of the stored rows."""
        parts = {
            part: pa.array(self._numbers[part], mask=~is_given)
            for part, is_given in self._is_given.items()
            if is_given.any()
        }
        return value_lists({"name": pa.array(self._names, pa.string()), **parts}, self._counts)

    def entries(self) -> list[Row]:
        """Each has its `name`, its `truth` or None, and the other parts that were given."""
        entries: list[Row] = [{"name": name, "truth": None} for name in self._names]
        for part, is_given in self._is_given.items():
            for entry in is_given.nonzero()[0]:
                entries[entry][part] = float(self._numbers[part][entry])
        return entries
