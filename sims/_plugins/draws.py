"""Drawing a replicate, so that it is the same in any process and in any company."""

from functools import lru_cache
from typing import Any

from sims._common.checksums import checksum
from sims._contracts import Draw, Streams
from sims._plugins.copying import Copies


@lru_cache(maxsize=1)  # the cells of a replicate follow each other
def global_seed(streams: Streams) -> int:
    return int(streams("global generators").integers(2**32))


@lru_cache(maxsize=1)
def fit_seed(streams: Streams) -> int:
    return int(streams("fit").integers(2**31))


def draw_replicate(setting: Copies, streams: Streams, seed: int | None = None) -> Draw:
    """`seed` is for the generators other than the streams. By default it follows from those."""
    if setting.plug_in.is_built_in:  # it draws from the streams alone
        instance = setting.plug_in.instance
    elif seed is None and setting.has_no_generator:
        instance = setting.fresh(None)
    else:
        instance = setting.fresh(global_seed(streams) if seed is None else seed)
    draw = instance.draw(*setting.plug_in.arguments, streams)
    if not isinstance(draw, Draw):
        raise TypeError(f"draw must return a sims.Draw, not a {type(draw).__name__}.")
    return draw


def content(draw: Draw) -> list[Any]:
    """Everything in a draw that a method or metric can see. Stored checksums rest on this order."""
    parts: list[Any] = [draw.beta]
    if draw.target is not None:
        samples = [draw.target, *draw.sources, draw.test or ()]
        parts = [*(array for sample in samples for array in sample), draw.beta, *draw.thetas]
    parts += f"{draw.family} {draw.aligned}", float(draw.mse_scale), float(draw.baseline)
    parts += draw.names, draw.extra or None, draw.data
    parts += draw.truth or None, draw.null or None, draw.truth_se or None
    return parts


def draw_checksum(draw: Draw) -> float:
    return checksum(content(draw))
