"""Seeding every generator that a plug-in may draw from, and putting their states back.

A plug-in should use the seed or the streams that it is given. Many use a global generator, or one
of their own, and their results must follow the study's seed all the same.
"""

import random
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)
# The generators behind np.random.normal and random.random. scipy.stats draws from the first.
GLOBAL_GENERATORS: dict[str, Any] = {
    "numpy": np.random.normal.__self__,  # type: ignore[attr-defined]
    "python": random.random.__self__,  # type: ignore[attr-defined]
}
NUMBA = "numba"  # among generators, it stands for the one that compiled code draws from
_SELF_CONTAINED = re.compile(
    r"(abc|builtins|collections|dataclasses|functools|itertools|math|typing|scipy\.special)(\..+)?"
    r"|numpy\.(?!random|matlib|testing|_).+"
    r"|numpy\.random\.(default_rng|Generator)"
    r"|sims\.(Draw|Estimate|Method|NotApplicable|Setting|Streams|Function(Setting|Method))"
)
_SEEDING_FUNCTIONS = {"torch": "manual_seed", "polars": "set_random_seed"}


def is_self_contained(installed: Iterable[str]) -> bool:
    """Whether code that uses just these dotted names of packages cannot reach a global generator.

    Seeding those takes longer than a cheap fit.
    """
    return all(map(_SELF_CONTAINED.fullmatch, installed))


def seed_generators(seed: int, held: Sequence[Any] = ()) -> None:
    """Seed the global generators, and those `held` by a plug-in. No two get the same numbers."""
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    for library, function in _SEEDING_FUNCTIONS.items():
        if module := sys.modules.get(library):
            getattr(module, function)(seed)
    for number, generator in enumerate(held):
        word = int(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1)[0])
        if generator == NUMBA:
            _numba_seeder()(word)
            continue
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(word).state
        else:
            generator.seed(word)


def has_drawn_globally(seed: int) -> bool:
    """Whether numbers were taken from the global generators since they got this seed."""
    following = [generator.random() for generator in GLOBAL_GENERATORS.values()]
    seed_generators(seed)
    return following != [generator.random() for generator in GLOBAL_GENERATORS.values()]


@contextmanager
def states_restored(held: Sequence[Any] = ()) -> Iterator[None]:
    """Afterwards, the global and the `held` generators go on as if nothing had happened inside."""
    generators = [*GLOBAL_GENERATORS.values(), *(g for g in held if g != NUMBA)]
    restorers = list(map(_restorer, generators))
    if torch := sys.modules.get("torch"):
        restorers.append(partial(torch.set_rng_state, torch.get_rng_state()))
    try:
        yield
    finally:
        for restore in restorers:
            restore()


def _restorer(generator: Any) -> Callable[[], Any]:
    if isinstance(generator, np.random.Generator):
        state = generator.bit_generator.state
        return lambda: setattr(generator.bit_generator, "state", state)
    if isinstance(generator, random.Random):
        pythons = generator.getstate()
        return lambda: generator.setstate(pythons)
    numpys = generator.get_state(legacy=False)
    return lambda: generator.set_state(numpys)


@cache
def _numba_seeder() -> Callable[[int], None]:
    import numba

    @numba.njit
    def seed_compiled(seed: int) -> None:
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)

    return seed_compiled
