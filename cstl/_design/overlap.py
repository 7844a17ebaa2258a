"""Rows that a source shares with the target, and which would make it look better than it is."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.util import hash_array

from cstl._design.uncoded import UncodedTable
from cstl._reading.names import folded
from cstl._types import Flags, Floats, Ints

_COMPARED = 200  # columns


class Overlap(NamedTuple):
    """Equal rows have equal keys."""

    target_keys: Ints
    source_keys: Ints

    @property
    def may_be_chance(self) -> bool:
        """As it may where rows take few distinct values, and so repeat within each table."""
        return all(np.unique(keys).size < 0.9 * keys.size for keys in self)

    def copies(self, target_rows: Ints | slice = slice(None)) -> Flags:
        """The source's rows that equal those: all, or one for each if chance repeats rows."""
        wanted, keys = pd.Series(self.target_keys[target_rows]), pd.Series(self.source_keys)
        if not self.may_be_chance:
            return keys.isin(wanted).to_numpy()
        return (keys.groupby(keys).cumcount() < keys.map(wanted.value_counts())).to_numpy()


def find_overlap(target: UncodedTable, source: UncodedTable) -> Overlap:
    place = {name: j for j, name in enumerate(source.names)}
    pairs = [(j, place[name]) for j, name in enumerate(target.names) if name in place]
    shared = [name for name in target.categories if name in source.categories]
    if not pairs and len(target.names) == len(source.names):  # a copy may have been renamed
        pairs = [(j, j) for j in range(len(target.names))]
    if not pairs and not shared:
        return Overlap(np.arange(target.n), target.n + np.arange(source.n))
    keys = _hashed(np.concatenate([target.y, source.y]))
    for j, k in pairs[:: 1 + len(pairs) // _COMPARED]:
        keys = 31 * keys + _hashed(np.concatenate([target.X[:, j], source.X[:, k]]))
    for name in shared:
        codes, levels = pd.factorize(np.concatenate([d.categories[name] for d in (target, source)]))
        keys = 31 * keys + hash_array(np.array([*map(folded, levels), ""], object))[codes]
    return Overlap(keys[: target.n].view(np.int64), keys[target.n :].view(np.int64))


def _hashed(values: Floats) -> np.ndarray:
    """To about twelve digits, as a copy may have passed through a spreadsheet."""
    fractions, exponents = np.frexp(np.nan_to_num(values, nan=np.pi))
    return hash_array(np.ldexp(np.round(fractions, 12), exponents) + 0.0)
