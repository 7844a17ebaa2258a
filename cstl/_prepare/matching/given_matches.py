"""The matches that a user has given."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cstl._core.data.checks import as_pandas
from cstl._io.names import Names
from cstl._messages import InputError, require, suggestion

_KEYS = ["source", "target_column", "source_column"]


class GivenPair(NamedTuple):
    ours: str
    theirs: str | None  # None forbids any match
    scale: float = np.nan  # NaN: to be learnt
    shift: float = np.nan
    levels: str = ""  # such as "Female=F; Male=M"


@dataclass(frozen=True)
class GivenMatches:
    """The matches that the user has given, by source.

    Its names were checked against the user's tables, of which a fit may lack some.
    """

    pairs: dict[Hashable, list[GivenPair]] = field(default_factory=dict)


def check_match(match: Any) -> None:
    is_known = (
        match in ("auto", "names")
        if isinstance(match, str)
        else isinstance(as_pandas(match), Mapping | pd.DataFrame | GivenMatches)
    )
    require(
        is_known, f"match must be 'auto', 'names', a dict or a table of matches, not {match!r}."
    )


def told_matches(
    match: Any, ours: Collection[str], sources: Mapping[Hashable, Collection[str]]
) -> GivenMatches:
    """Raise InputError for a name that no table has."""
    if isinstance(match, GivenMatches):
        return match
    target = Names(ours)
    theirs = {name: Names(columns) for name, columns in sources.items()}
    keys = {str(name): name for name in sources}
    match = as_pandas(match)
    told = GivenMatches({name: [] for name in sources})
    for source, pair in (
        _from_table(match) if isinstance(match, pd.DataFrame) else _from_dict(match)
    ):
        require(
            source is None or source in keys,
            f"A match names the source {source!r}. {suggestion(str(source), keys)}",
        )
        if not target.matches(pair.ours):
            raise InputError(
                f"The target has no column {pair.ours!r} to match. {suggestion(pair.ours, target)}"
            )
        meant = list(sources) if source is None else [keys[source]]
        holders = [
            name for name in meant if pair.theirs is None or theirs[name].matches(pair.theirs)
        ]
        if meant and not holders:
            hint = suggestion(
                str(pair.theirs), dict.fromkeys(c for name in meant for c in theirs[name])
            )
            who = "No source has a" if source is None else f"The source {source} has no"
            raise InputError(f"{who} column {pair.theirs!r} to match with {pair.ours!r}. {hint}")
        for name in holders:
            spelt = pair.theirs and theirs[name].spelling(pair.theirs)
            told.pairs[name].append(pair._replace(ours=target.spelling(pair.ours), theirs=spelt))
    return told


def _from_dict(
    match: Mapping[Any, Any], source: str | None = None
) -> list[tuple[str | None, GivenPair]]:
    pairs = []
    for key, value in match.items():
        if isinstance(value, Mapping) and source is None:
            pairs += _from_dict(value, str(key))
        else:
            names = (value or [None]) if isinstance(value, list | tuple) else [value]
            pairs += [(source, GivenPair(str(key), None if n is None else str(n))) for n in names]
    return pairs


def _from_table(table: pd.DataFrame) -> list[tuple[str | None, GivenPair]]:
    absent = [key for key in _KEYS[1:] if key not in table]
    require(not absent, f"A table of matches needs the column {' and '.join(absent)}.")

    def text(value: Any) -> str | None:
        return None if pd.isna(value) or not str(value).strip() else str(value)

    def number(row: dict[str, Any], key: str) -> float:
        value = pd.to_numeric(text(row.get(key)) or np.nan, errors="coerce")
        is_valid = text(row.get(key)) is None or (np.isfinite(value) and (value or key == "shift"))
        require(
            is_valid,
            f"The {key} of the match of {row['target_column']} cannot be {row.get(key)!r}.",
        )
        return float(value)

    return [
        (
            text(row.get("source")),
            GivenPair(
                ours,
                text(row["source_column"]),
                number(row, "scale"),
                number(row, "shift"),
                text(row.get("levels")) or "",
            ),
        )
        for row in table.to_dict("records")
        if (ours := text(row["target_column"]))
    ]
