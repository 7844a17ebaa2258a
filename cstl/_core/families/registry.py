"""The families by name."""

from collections.abc import Collection
from typing import Any

from cstl._core.families.binomial import Binomial
from cstl._core.families.cox import Cox
from cstl._core.families.family import Family
from cstl._core.families.gamma import Gamma
from cstl._core.families.gaussian import GAUSSIAN
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.ordinal import Ordinal
from cstl._core.families.poisson import Poisson
from cstl._core.families.tweedie import Tweedie

_ALL = GAUSSIAN, Binomial(), Poisson(), Gamma(), Tweedie(), Cox(), Multinomial(), Ordinal()
FAMILIES: dict[str, Family] = {family.name: family for family in _ALL}


def family_named(name: Any, parameter: str = "family", refused: Collection[str] = ()) -> Family:
    """A family of several classes must know their number, and so is given as an instance."""
    if isinstance(name, Family):
        return name
    known = [
        key for key, family in FAMILIES.items() if key not in refused and not has_levels(family)
    ]
    if not isinstance(name, str) or name not in known:
        is_classes = isinstance(name, str) and has_levels(FAMILIES.get(name))
        hint = " For classes or grades, use TransferClassifier." if is_classes else ""
        raise ValueError(f"{parameter} must be one of {', '.join(known)}, but is {name!r}.{hint}")
    return FAMILIES[name]


def has_levels(family: Family | None) -> bool:
    """Whether its response is the number of a class or grade."""
    return isinstance(family, Multinomial | Ordinal)
