"""Wording for errors and notes."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class InputError(ValueError):
    """A fault in the user's files or options, which the command shows without a traceback."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def inert(text: str) -> str:
    """The text without the control codes that a terminal would act on."""
    return _CONTROL.sub("\ufffd", text)


def listed(words: Iterable[object], most: int = 12) -> str:
    shown = [str(word) for word in words]
    if len(shown) > most:
        return f"{', '.join(shown[:most])} and {len(shown) - most} more"
    return ", ".join(shown)


def suggestion(typed: str, known: Iterable[str]) -> str:
    choices = list(known)
    nearest = get_close_matches(typed, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {listed(choices)}."


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    hidden = "self", "reading", "options"
    choices = [name for name in known if name[0] != "_" and name not in hidden]
    for name in given:
        if name not in choices:
            raise TypeError(f"There is no keyword {name!r}. {suggestion(name, choices)}")


def suggesting_keywords(function: Function) -> Function:
    """Make a mistyped keyword name the nearest right one, as Python itself does from 3.13 on."""
    known = list(signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        check_keywords(keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
