"""The base of the typed configs and of the manifest, and their errors in a user's words."""

from collections.abc import Mapping
from typing import Annotated, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from sims._common.errors import UserError, suggestion
from sims._common.nodes import as_list

Item = TypeVar("Item")
_WORDING = {
    "Input should": "must",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid string": "text",
    "a valid dictionary or instance of": "a dict with the keys of a",
    "a valid dictionary": "a dict",
    "a valid ": "a ",
    "greater than or equal to": "at least",
    "greater than": "above",
    "'": "",
}


def _pythons(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


OneOrMore: TypeAlias = Annotated[list[Item], BeforeValidator(as_list)]
Flag: TypeAlias = Annotated[bool, Field(strict=True), BeforeValidator(_pythons)]
Whole: TypeAlias = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_pythons)]
Number: TypeAlias = Annotated[
    float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_pythons)
]


class StrictModel(BaseModel):
    """It refuses a key that it does not know, and names the nearest that it does."""

    model_config = ConfigDict(
        extra="forbid", coerce_numbers_to_str=True, populate_by_name=True, defer_build=True
    )

    @classmethod
    def checked(cls, node: object, prefix: str = "") -> Self:
        """`prefix` is how the user would spell the place of `node`, such as "figures."."""
        try:
            return cls.model_validate(node)
        except ValidationError as error:
            raise UserError(_explained(error.errors()[0], prefix)) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, node: object) -> object:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in node if isinstance(node, Mapping) else ():
            if key not in known and key not in cls.model_fields:
                raise _UnknownKey(str(key), suggestion(str(key), known))
        return node


class _UnknownKey(ValueError):
    pass


def _explained(error: ErrorDetails, prefix: str) -> str:
    # A number is a place in a list, and a type's name a branch of a union.
    names = [part for part in error["loc"] if isinstance(part, str) and part.isidentifier()]
    place = prefix + ".".join(name for name in names if name not in ("int", "str", "float", "bool"))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        key, hint = cause.args
        return f"Unknown key {place}{'.' if names else ''}{key}. {hint}"
    if cause is not None:
        return str(cause)
    if error["type"] == "missing":
        return f"{place} is missing."
    demand = error["msg"]
    for theirs, ours in _WORDING.items():
        demand = demand.replace(theirs, ours)
    return f"{place.rstrip('.')} {demand}, not {error['input']!r}."
