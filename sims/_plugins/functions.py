"""A plain function as a setting or a method. It is given those arguments that it names."""

import inspect
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from sims._common.errors import require, suggestion
from sims._common.nodes import Node
from sims._contracts import Draw, Streams, seed_sequence
from sims._plugins.copying import Adaptor

SETTING_ARGUMENTS = ("rng", "streams")
METHOD_ARGUMENTS = ("data", "draw", "rng", "seed")
_STREAM = "data"
_COLLECTING = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class _Adaptor(Adaptor):
    def __init__(
        self, function: Callable[..., Any], keywords: Node, offered: Collection[str]
    ) -> None:
        self.function = function
        self.keywords = tuple(sorted(keywords.items()))
        self._names = tuple(
            n for n in parameters_of(function) if n in offered and n not in keywords
        )


class FunctionSetting(_Adaptor):
    @property
    def may_repeat(self) -> bool:
        return getattr(self.function, "may_repeat", False)

    def draw(self, streams: Streams) -> Draw:
        given = dict(self.keywords)
        for name in self._names:
            given[name] = streams if name == "streams" else _generator(streams)
        return self.function(**given)


class FunctionMethod(_Adaptor):
    @property
    def sees_data_only(self) -> bool:
        return set(self._names) <= {"data"}

    def fit(self, draw: Draw, seed: int) -> Any:
        given = dict(self.keywords)
        for name in self._names:
            if name == "data":
                given[name] = draw.target if draw.data is None else draw.data
            elif name == "rng":
                given[name] = np.random.default_rng(seed)
            else:
                given[name] = draw if name == "draw" else seed
        return self.function(**given)


def _generator(streams: Streams) -> np.random.Generator:
    """`streams("data")`, whose seeding takes longer than most draws and serves every cell."""
    if type(streams) is not Streams:  # one that notes how it is used
        return streams(_STREAM)
    return np.random.Generator(np.random.PCG64(_RememberedSeed(streams.seed, streams.replicate)))  # type: ignore[arg-type]


class _RememberedSeed(ISpawnableSeedSequence):
    def __init__(self, seed: int, replicate: int) -> None:
        self._place = seed, replicate

    @cached_property
    def _sequence(self) -> Any:
        return seed_sequence(*self._place, _STREAM)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return _state(*self._place, n_words, dtype).copy()

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)


@lru_cache(maxsize=1)
def _state(seed: int, replicate: int, n_words: int, dtype: Any) -> np.ndarray:
    return seed_sequence(seed, replicate, _STREAM).generate_state(n_words, dtype)


def parameters_of(target: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(target).parameters)
    except (TypeError, ValueError):  # it is not callable, or is compiled
        return {}


def is_plain_function(
    target: Any, keywords: Node, offered: Collection[str], *, is_given: bool
) -> bool:
    """A function that a config names may also be one that makes a setting or a method."""
    if (
        not callable(target)
        or isinstance(target, type)
        or hasattr(target, "fit")
        or hasattr(target, "draw")
    ):
        return False
    return is_given or any(name in offered for name in _required(target) if name not in keywords)


def check_arguments(what: str, function: Any, keywords: Node, offered: Collection[str]) -> None:
    parameters = parameters_of(function)
    takes_any = any(p.kind is inspect.Parameter.VAR_KEYWORD for p in parameters.values())
    for name in keywords:
        hint = suggestion(name, parameters) if parameters else ""
        require(takes_any or name in parameters, f"{what} takes no {name}. {hint}")
    for name in _required(function):
        require(
            name in (*keywords, *offered),
            f"{what} takes {name}, which has no value. It can name {', '.join(offered)}, "
            + ("and the factors of grid." if offered == SETTING_ARGUMENTS else "and its own keys."),
        )


def _required(function: Any) -> list[str]:
    parameters = parameters_of(function).items()
    return [name for name, p in parameters if p.default is p.empty and p.kind not in _COLLECTING]
