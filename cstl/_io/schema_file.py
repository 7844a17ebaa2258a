"""The schema as a JSON file that a user can read, correct and pass back. docs/schema.md has it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cstl._io.options import Convention
from cstl._messages import InputError, listed, require, suggestion

TableSchema = dict[str, Convention]  # by column
TARGET = "target"
_TYPES = {"number": "number", "date": "date", "category": "text", "yes/no": "yes/no"}
# For each key of a column, the field of its `Convention`, and its types or its possible values.
_KEYS: dict[str, tuple[str, Any]] = {
    "levels": ("levels", list),
    "labels": ("labels", dict),
    "unit": ("unit", str),
    "decimal": ("decimal", [".", ","]),
    "thousands": ("has_thousands", bool),
    "true_and_false": ("has_truths", bool),
    "clock": ("clock", ["h:mm", "m:ss"]),
    "date_order": ("date_order", ["dmy", "mdy", "ymd"]),
    "first_year": ("first_year", int),
    "day_numbers": ("has_day_numbers", bool),
    "missing": ("na", list),
    "missing_ranges": ("missing", list),
    "replace": ("replace", dict),
    "subheadings": ("subheadings", list),
}


def as_entries(schemas: Mapping[str, TableSchema]) -> dict[str, dict[str, dict[str, Any]]]:
    """The schemas as plain dicts, by table and column. Whatever is empty is left out."""
    types = {kind: name for name, kind in _TYPES.items()}

    def entry(convention: Convention) -> dict[str, Any]:
        values = {key: getattr(convention, field) for key, (field, _) in _KEYS.items()}
        values["decimal"] = convention.decimal if convention.kind == "number" else None
        return {"type": types[convention.kind]} | {
            key: value for key, value in values.items() if value
        }

    entries = {table: {k: entry(v) for k, v in schema.items()} for table, schema in schemas.items()}
    return json.loads(json.dumps(entries, default=float))  # with lists, as a file would give


def as_text(entries: Mapping[str, Mapping[str, Any]]) -> str:
    """The entries as JSON, with one line for each column."""

    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    tables = (
        f"  {text(table)}: {{\n"
        + ",\n".join(f"    {text(k)}: {text(v)}" for k, v in entry.items())
        + "\n  }"
        for table, entry in entries.items()
    )
    return "{\n" + ",\n".join(tables) + "\n}\n"


class Schemas:
    """A user's schema. It has a part for each table, or else just columns, for all tables."""

    def __init__(self, given: Any) -> None:
        self.title = os.fspath(given) if isinstance(given, str | os.PathLike) else "The schema"
        given = _load(Path(given).expanduser()) if isinstance(given, str | os.PathLike) else given
        given = {} if given is None else given
        is_nested = isinstance(given, Mapping) and all(
            isinstance(v, Mapping) for v in given.values()
        )
        require(is_nested, f'{self.title} must look like {{"age": {{"type": "number"}}}}.')
        is_flat = any(not isinstance(entry.get("type", {}), Mapping) for entry in given.values())
        self.for_all = self._columns(given) if is_flat else {}
        self.by_table = {} if is_flat else {k: self._columns(v) for k, v in given.items()}

    def of(self, table: str) -> TableSchema:
        return self.by_table.get(table, self.for_all)

    def check(self, headings: Mapping[str, Any]) -> None:
        """`headings` has the `Names` of each table. A name that none has is a mistake."""
        for table in self.by_table.keys() - headings.keys() if len(headings) > 1 else ():
            hint = suggestion(table, headings)
            raise InputError(f"{self.title} has a part for {table!r}, which is not given. {hint}")
        wanted = [(name, list(headings.values())) for name in self.for_all]
        wanted += [
            (name, [heading])
            for table, heading in headings.items()
            for name in self.by_table.get(table, ())
        ]
        for name, places in wanted:
            if not any(place.matches(name) for place in places):
                hint = suggestion(name, places[0])
                raise InputError(
                    f"{self.title} has the column {name!r}, but its table has not. {hint}"
                )

    def _columns(self, given: Mapping[str, Any]) -> TableSchema:
        return {str(name): self._convention(str(name), entry) for name, entry in given.items()}

    def _convention(self, name: str, entry: Any) -> Convention:
        where = f"{self.title}, column {name!r}"
        kind = entry.get("type") if isinstance(entry, Mapping) else None
        require(
            isinstance(kind, str) and kind in _TYPES,
            f"{where}: type must be one of {listed(_TYPES)}.",
        )
        fields: dict[str, Any] = {"kind": _TYPES[str(kind)], "unit": ""}
        for key, value in entry.items():
            if key == "type" or value is None:
                continue
            require(key in _KEYS, f"{where}: {key!r} is unknown. {suggestion(str(key), _KEYS)}")
            field, allowed = _KEYS[key]
            is_valid = value in allowed if isinstance(allowed, list) else isinstance(value, allowed)
            wanted = (
                f"one of {listed(map(repr, allowed))}"
                if isinstance(allowed, list)
                else f"of the type {allowed.__name__}"
            )
            require(is_valid, f"{where}: {key} must be {wanted}, but is {value!r}.")
            try:
                fields[field] = _converted(key, value, fields["kind"])
            except (TypeError, ValueError):
                raise InputError(f"{where}: {key} cannot be {value!r}.") from None
        return Convention(**fields)


def _converted(key: str, value: Any, kind: str) -> Any:
    if key == "missing_ranges":
        return [(float(low), float(high)) for low, high in value]
    if key == "replace" and kind != "text":
        return {
            str(text): None if meaning is None else float(meaning)
            for text, meaning in value.items()
        }
    if isinstance(value, dict):
        return {str(text): str(meaning) for text, meaning in value.items()}
    return list(map(str, value)) if isinstance(value, list) else value


def _load(path: Path) -> Any:
    require(path.is_file(), f"The schema {path} does not exist.")
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"The schema {path} is no valid JSON: {error}") from None
