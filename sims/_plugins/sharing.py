"""Steps that the methods of a replicate share: computed once, and charged to each user."""

import io
import pickle
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from itertools import count
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from sims._plugins.copying import CACHED_FUNCTION
from sims._plugins.own_copies import own_copy
from sims._plugins.randomness import seed_generators, states_restored

_numbers = count()


class _Step(NamedTuple):
    result: Any
    seconds: float
    warnings: list[warnings.WarningMessage]


class SharedSteps:
    """The steps of one draw.

    No method may learn whether it was the first to ask. So a step sees the draw as the setting
    made it, its random numbers are its own, and each caller gets a copy of its result.

    Attributes
    ----------
    number : int
        Tells this draw from the others of this process.
    generators : list
        Those of the plug-in that is running, besides the global ones.
    seconds_saved : float
        What the callers so far would have spent in addition, had each computed its steps itself.
    """

    def __init__(
        self, draw: Any, seed: int | None = None, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._draw, self._seed, self._clock = draw, seed, clock
        self._steps: dict[bytes, _Step] = {}
        self.number = next(_numbers)
        self.seconds_saved = 0.0
        self.is_used = False
        self.generators: Sequence[Any] = ()

    def __reduce__(self) -> Any:
        return type(None), ()  # a draw that is pickled starts afresh

    def now(self) -> float:
        """The clock by which fits are timed."""
        return self._clock() + self.seconds_saved

    def attached(self, draw: Any) -> Any:
        vars(draw)["_steps"] = self
        return draw

    def result(self, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        start = self.now()
        key = _content((function, args, keywords))
        self.is_used = True
        if key not in self._steps:
            self._steps[key] = self._computed(function, *deepcopy((args, keywords)))
        step = self._steps[key]
        for caught in step.warnings:
            warnings.warn_explicit(caught.message, caught.category, caught.filename, caught.lineno)
        result = deepcopy(step.result)
        self.seconds_saved += step.seconds - (self.now() - start)
        return result

    def _computed(self, function: Callable[..., Any], args: Any, keywords: Any) -> _Step:
        draw = self.attached(own_copy(self._draw))
        with (
            nullcontext() if self._seed is None else self._seeded(function),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            start = self.now()
            return _Step(function(draw, *args, **keywords), self.now() - start, caught)

    @contextmanager
    def _seeded(self, function: Any) -> Iterator[None]:
        name = f"{self._seed} {getattr(function, '__name__', '')}"
        with states_restored(self.generators):
            seed_generators(zlib.crc32(name.encode()), self.generators)
            yield


def steps_of(draw: Any) -> SharedSteps:
    """A study gives each draw its steps. Any other draw gets them here."""
    if vars(draw).get("_steps") is None:
        SharedSteps(draw).attached(draw)
    return vars(draw)["_steps"]


def _content(call: Any) -> bytes:
    """Equal for two calls only if their functions and arguments are."""
    for has_memo in (False, True):  # a memo tells equal objects apart, but a cycle needs it
        pickler = _ContentPickler(file := io.BytesIO(), protocol=4)
        pickler.fast = not has_memo
        try:
            pickler.dump(call)
        except (RecursionError, ValueError, TypeError, pickle.PicklingError) as error:
            cause = error
        else:
            return file.getvalue()
    raise TypeError(f"The arguments of a shared step must be data that can be pickled: {cause}")


class _ContentPickler(pickle.Pickler):
    """A lambda is a new object in each call, so functions count by their code."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED_FUNCTION):
            return tuple, ([value.__wrapped__],)
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = value.__defaults__, value.__kwdefaults__
            return tuple, ([value.__code__],), (defaults, cells)
        if isinstance(value, CodeType):
            place = value.co_filename, value.co_firstlineno, value.co_qualname
            return tuple, ([place, value.co_code, value.co_consts, value.co_names],)
        if isinstance(value, ModuleType):
            return str, (value.__name__,)
        if isinstance(value, type) and value.__module__ not in ("builtins", "copyreg"):
            return str, (f"{value.__module__}.{value.__qualname__}",)
        return NotImplemented
