"""The places outside a plug-in's object in which its code can keep state."""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple


class Holder(Enum):
    ATTRIBUTE = "of a module or a class, or the defaults of a function"
    GLOBAL = "of a function in a script, which takes its globals along to another process"
    CELL = "of a function's closure"


class _Unset(Enum):
    UNSET = "a global that the code has yet to assign"


UNSET = _Unset.UNSET


class Variable(NamedTuple):
    holder: Holder
    owner: Any
    name: str

    def __str__(self) -> str:
        if self.holder is Holder.ATTRIBUTE:
            return f"{self.owner.__name__}.{self.name}"
        return self.name

    @property
    def place(self) -> tuple[int, str]:
        """The same for two functions that share the variable."""
        if self.holder is Holder.GLOBAL:
            return id(self.owner.__globals__), self.name
        return id(self._cell() if self.holder is Holder.CELL else self.owner), self.name

    def get(self) -> Any:
        return self.getter()()

    def getter(self) -> Callable[[], Any]:
        """For a caller that asks at every fit."""
        if self.holder is Holder.GLOBAL:
            return partial(self.owner.__globals__.get, self.name, UNSET)
        if self.holder is Holder.ATTRIBUTE:
            return partial(getattr, self.owner, self.name, UNSET)
        return partial(_content, self._cell())

    def set(self, value: Any) -> None:
        if value is self.get():
            return
        if self.holder is Holder.GLOBAL:
            self.owner.__globals__[self.name] = value
            if value is UNSET:
                del self.owner.__globals__[self.name]
            return
        is_cell = self.holder is Holder.CELL
        owner, name = (self._cell(), "cell_contents") if is_cell else (self.owner, self.name)
        if value is UNSET:
            delattr(owner, name)
        else:
            setattr(owner, name, value)

    def _cell(self) -> Any:
        return self.owner.__closure__[self.owner.__code__.co_freevars.index(self.name)]


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNSET
