"""Whether a stored series is used. docs/studies.md has this function as a table."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


class Action(Enum):
    USE = auto()
    REDO = auto()
    REPLAY = auto()  # and then decide again


class Decision(NamedTuple):
    action: Action
    reason: str = ""


@dataclass(frozen=True)
class Facts:
    """What is known of a series whose parameters are today's, or that `keep` has chosen.

    Attributes
    ----------
    changes : tuple of str
        How its code, packages, revisions and files differ from today's.
    has_differed : bool
        Whether an earlier replay refused it, and no later one has cleared it.
    difference : str
        How today's replay differs from it, if it does.
    """

    is_to_refit: bool = False
    is_to_keep: bool = False
    changes: tuple[str, ...] = ()
    verifies: bool = True
    has_differed: bool = False
    is_replayed: bool = False
    difference: str = ""


def decide(facts: Facts) -> Decision:
    if facts.is_to_refit:
        return Decision(Action.REDO, "refit asks for it")
    if facts.is_to_keep:
        return Decision(Action.USE)
    if facts.changes:
        return Decision(Action.REDO, " and ".join(facts.changes))
    if not facts.verifies and facts.has_differed:
        return Decision(Action.REDO, "they did not reproduce before")
    if not facts.verifies:
        return Decision(Action.USE)
    if not facts.is_replayed:
        return Decision(Action.REPLAY)
    if facts.difference:
        return Decision(Action.REDO, facts.difference)
    return Decision(Action.USE)
