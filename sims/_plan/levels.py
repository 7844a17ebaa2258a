"""The levels of axes: keys of a setting or a method that hold several values."""

from collections.abc import Iterable, Mapping
from itertools import product
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from sims._common.credentials import redacted
from sims._common.errors import check_whole, require
from sims._common.nodes import Level, Node, as_level, level_text

SIZE_AXIS = "n_t"  # the axis whose level goes to the `draw` of a class, and not to the class


class Choice(NamedTuple):
    """One level: the `value` that the user's code gets, and what the results show for it."""

    value: Any
    shown: Level


def levels_of(name: str, given: Any) -> list[Choice]:
    """A dict names its levels."""
    if isinstance(given, Mapping) and "_target_" not in given:
        choices = [Choice(_plain(value), as_level(key)) for key, value in given.items()]
    else:
        is_one = isinstance(given, str | Mapping | PathLike) or not isinstance(given, Iterable)
        require(not isinstance(given, set | frozenset), f"{name} is a set, which has no order.")
        choices = [
            Choice(_plain(value), as_level(value)) for value in ([given] if is_one else given)
        ]
    require(choices, f"{name} is an empty list.")
    by_text: dict[str, Choice] = {}
    for value, shown in choices:
        other = by_text.setdefault(str(shown), Choice(value, shown)).value
        is_named = not isinstance(shown, str) or not (" at 0x" in shown or "<lambda>" in shown)
        require(
            is_named and (other is value or repr(other) == repr(value)),
            f"{name} has a level that the results could not tell by its text, {shown}. Name each "
            f'level, as in {{"first": ..., "second": ...}}.',
        )
        require(shown == shown, f"{name} has the level NaN. Use None.")
    return _told_apart(list(by_text.values()))


def _told_apart(choices: list[Choice]) -> list[Choice]:
    """1, 1.0 and True are one number in a column, so levels with two of them are all text."""
    shown = [choice.shown for choice in choices]
    if min(len(set(shown)), len(set(map(level_text, shown)))) < len(shown):
        shown = list(map(str, shown))
    return [
        Choice(choice.value, redacted(level) if isinstance(level, str) else level)
        for choice, level in zip(choices, shown, strict=True)
    ]


def _plain(value: Any) -> Any:
    """YAML has no tuples, so a list that is one level becomes one."""
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(_plain, value)) if type(value) in (list, tuple) else value


def grid(prefix: str, values: Node) -> list[dict[str, Choice]]:
    """Each combination of the axes' levels."""
    levels = (levels_of(f"{prefix}.{axis}", given) for axis, given in values.items())
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*levels)]


def sample_sizes(
    what: str, setting: Any, declared: Any, asked: Any, *, is_experiment: bool
) -> list[int]:
    """The study's, or else the setting's. One of real data has the size of its training rows."""
    if declared is None and (fixed := getattr(setting, SIZE_AXIS, None)) is not None:
        message = f"{what} takes {SIZE_AXIS} from its data. Change setting.test_fraction instead."
        require(asked in (None, fixed) or is_experiment, message)
        return [fixed]
    sizes = declared if asked is None else asked
    require(sizes is not None, f"{what} has no sample size n_t. Give one, as in n_t=200.")
    return [check_whole(SIZE_AXIS, size.value, 3) for size in levels_of(SIZE_AXIS, sizes)]
