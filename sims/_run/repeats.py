"""A replicate that repeats another makes every Monte-Carlo error too small."""

from dataclasses import dataclass, field

import numpy as np

from sims._common.checksums import differ, leaves
from sims._common.errors import UserError
from sims._contracts import Draw, Floats, Streams
from sims._plan.cells import Cell
from sims._plugins.copying import on_trial
from sims._plugins.draws import content, draw_checksum, draw_replicate, global_seed
from sims._plugins.modules import importing

_FEW = 4  # new values that are no whole numbers. Centred or scaled counts have so few.


@dataclass(frozen=True)
class _WatchedStreams(Streams):
    names: list[str] = field(default_factory=list, compare=False)

    def __call__(self, name: str) -> np.random.Generator:
        self.names.append(name)
        return super().__call__(name)


def check_repeats(cell: Cell, checksums: Floats) -> str | None:
    """Raise UserError if two replicates are the same draw, unless chance can explain that.

    `checksums` are by replicate, and NaN where unknown. Fixed data gives a notice.
    """
    setting = cell.entry.instance
    if type(setting).__module__.startswith("sims.settings.") or getattr(
        setting, "may_repeat", False
    ):
        return None
    known = np.flatnonzero(~np.isnan(checksums))
    order = known[np.argsort(checksums[known], kind="stable")]
    ties = np.flatnonzero(np.diff(checksums[order]) == 0)
    if not len(ties):
        return None
    if len(ties) == len(known) - 1:
        return (
            f"Every replicate of the setting {cell.setting} has the same data, so only the "
            "methods' own randomness varies. If that is not meant, draw from the streams."
        )
    first, second = order[ties[0] : ties[0] + 2].tolist()
    other = int(known[np.argmax(checksums[known] != checksums[first])])
    if _is_chance(cell, first, second, other, checksums[first]):
        return None
    raise UserError(
        f"In {cell}, replicate {second} repeats replicate {first}, and only "
        f"{len(known) - len(ties)} of {len(known)} are distinct. Take all randomness from rng, "
        'or from streams("a name"). If the data can repeat by chance, give the '
        "setting's function or class the attribute may_repeat = True."
    )


def _is_chance(cell: Cell, first: int, second: int, other: int, checksum: float) -> bool:
    """Discrete data repeats by chance if it does come from each replicate's own random numbers."""

    def drawn(streams: Streams, seed: int | None = None) -> Draw:
        return draw_replicate(setting, streams, seed)

    with importing(cell.entry.sources), on_trial(cell.entry.plug_in) as setting:
        draws = [drawn(Streams(cell.seed, replicate)) for replicate in (first, second, other)]
        if any(differ(draw_checksum(draw), checksum) for draw in draws[:2]):
            return False  # it depends on what was drawn before
        values, repeated, others = map(_values, draws)
        if not np.array_equal(values, repeated, equal_nan=True):
            return True  # only the checksums are equal
        watched = _WatchedStreams(cell.seed, first)
        again = drawn(watched, global_seed(Streams(cell.seed, other)))
        is_random = watched.names or differ(draw_checksum(again), checksum)
    new = np.setdiff1d(others[np.isfinite(others)], values)
    return bool(is_random and np.count_nonzero(new % 1) <= _FEW)


def _values(draw: Draw) -> Floats:
    numbers = (leaf for leaf in leaves(content(draw)) if isinstance(leaf, np.ndarray | float))
    return np.concatenate([np.ravel(leaf) for leaf in numbers], dtype=float)
