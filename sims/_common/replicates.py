"""Drawing a replicate, so that it is the same in any process and in any company."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sims._contracts import Draw, Streams

_ROUNDING = 1e-9


def seed_globals(seed: int) -> None:
    """For plug-ins that use `np.random` or `random`, in place of what they are given."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


@contextmanager
def globals_restored() -> Iterator[None]:
    """So that a study leaves its caller's random numbers alone."""
    numpys, pythons = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def globals_were_used(seed: int) -> bool:
    """Since `seed_globals(seed)`."""
    fresh = np.random.RandomState(seed).random(), random.Random(seed).random()
    return (np.random.random(), random.random()) != fresh  # noqa: NPY002


def global_seed(streams: Streams) -> int:
    return int(streams("global generators").integers(2**32))


def fit_seed(streams: Streams) -> int:
    return int(streams("fit").integers(2**31))


def draw_replicate(setting: Any, n_t: int, streams: Streams) -> Draw:
    seed_globals(global_seed(streams))
    draw = setting.draw(n_t, streams)
    if not isinstance(draw, Draw):
        raise TypeError(f"draw must return a sims.Draw, not a {type(draw).__name__}.")
    return draw


def checksum(draw: Draw) -> float:
    """A weighted sum over the responses, some columns and β.

    Unlike a hash, it survives the rounding of another machine, and costs next to nothing.
    """
    samples = [draw.target, *draw.sources, *([] if draw.test is None else [draw.test])]
    parts = [part for X, y in samples for part in (y, X[:, 0], X[:, -1], X[-1])]
    values = np.concatenate(parts if draw.beta is None else [*parts, draw.beta])
    return float(np.abs(values) @ (2 + np.cos(np.arange(values.size) + np.signbit(values))))


def differ(checksums: Any, others: Any) -> Any:
    """False where either is unknown."""
    return np.abs(checksums - others) > _ROUNDING * np.abs(others)
