"""Compiled code, without its docstrings and line numbers."""

import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

_IDLE = ("NOP", "EXTENDED_ARG", "RESUME")
_INCIDENTAL = ("__doc__", "__firstlineno__")


def instructions(code: CodeType) -> list[Any]:
    """Constants stand by value, and jumps by the number of their target."""
    steps = list(dis.get_instructions(code))
    kept: list[dis.Instruction] = []
    for step in steps:
        if step.opname == "STORE_NAME" and step.argval in _INCIDENTAL:
            kept.pop()
        elif step.opname not in _IDLE:
            kept.append(step)

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel:
            return sum(other.offset < step.argval for other in kept)
        if isinstance(step.argval, CodeType):
            return instructions(step.argval)
        if step.opname == "KW_NAMES":  # Python 3.11 does not look these up
            return code.co_consts[step.arg or 0]
        return (
            sorted(map(repr, step.argval)) if type(step.argval) is frozenset else repr(step.argval)
        )

    return [code.co_varnames[: code.co_argcount], *((step.opname, argument(step)) for step in kept)]


def nested(code: CodeType) -> Iterator[CodeType]:
    """It, and all the code that it defines."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def global_names(code: CodeType) -> set[str]:
    steps = (step for inner in nested(code) for step in dis.get_instructions(inner))
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
