"""The column map as its user gives it, and sees it."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cstl._core.data.checks import as_pandas
from cstl._io.delimited import read_delimited
from cstl._io.losses import LineLedger
from cstl._io.names import Names, tidy
from cstl._messages import InputError, require
from cstl._prepare.matching.given_matches import GivenMatches, check_match, told_matches

_GUARD = re.compile(r"^'(?=[=+\-@])")  # which kept a name from being run as a formula


def from_command_line(given: list[str]) -> Any:
    """Parse the --match options.

    Each is NAME=NAME, NAME= or SOURCE:NAME=NAME. A file, auto or names stands alone.
    """
    if len(given) <= 1 and not any("=" in text and not Path(text).is_file() for text in given):
        return next(iter(given), "auto")
    for text in given:
        require("=" in text, f"--match {text} cannot be combined with others. Give NAME=NAME.")
    ours, _, theirs = zip(*(text.partition("=") for text in given), strict=True)
    return pd.DataFrame({"target_column": ours, "source_column": theirs})


def checked_match(
    match: Any, method: str, ours: Names, sources: Mapping[Any, Names]
) -> GivenMatches | str:
    if isinstance(match, str) and match in ("auto", "names"):
        return match
    require(method == "auto", f"{method} matches columns by their names alone. Use --method auto.")
    if isinstance(match, str | os.PathLike):
        match = _read(Path(match).expanduser())
    check_match(match := as_pandas(match))
    if isinstance(match, pd.DataFrame) and "source" not in match and "target_column" in match:
        parts = [str(name).partition(":") for name in match["target_column"]]
        pairs = [
            (source, name) if source in sources and name else (None, "".join(p))
            for p in parts
            for source, _, name in [p]
        ]
        match = match.assign(
            source=[s for s, _ in pairs], target_column=[name for _, name in pairs]
        )
    return told_matches(match, ours, sources)


def _read(path: Path) -> pd.DataFrame:
    """Read a table of matches as text, since a column may be called NA or 01."""
    require(path.is_file(), f"match must be 'auto', 'names' or a file, but {path} does not exist.")
    rows = [
        [_GUARD.sub("", tidy(cell)) for cell in row]
        for _, row in read_delimited(path, None, LineLedger())[0]
    ]
    keys = [[cell.lower().replace(" ", "_") for cell in row] for row in rows]
    start = next((i for i, row in enumerate(keys) if "target_column" in row), None)
    if start is None:
        raise InputError(f"{path} is no table of matches, as it has no heading target_column.")
    body = (
        row
        for row, key in zip(rows[start:], keys[start:], strict=True)
        if key != keys[start] and not "".join(row).startswith("#")
    )
    table = pd.DataFrame(
        [dict(zip(keys[start], row, strict=False)) for row in body],
        columns=list(dict.fromkeys(keys[start])),
    )
    for name in table.columns.intersection(["scale", "shift"]):
        table[name] = table[name].fillna("").str.replace(",", ".").str.replace("−", "-")
    return table


def unmatched_columns(
    matches: pd.DataFrame | None, predictors: Sequence[str], sources: Sequence[Hashable]
) -> dict[str, list[str]]:
    """For each source, the target's columns that it lacks."""
    if matches is None:
        return {}
    matched = {name: set(columns) for name, columns in matches.groupby("source")["target_column"]}
    return {
        str(name): [c for c in predictors if c not in matched.get(name, ())] for name in sources
    }


def shown_matches(matches: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Those that a reader should check, and the number of sure namesakes in the same unit."""
    conversions = list(map(_conversion, matches["scale"], matches["shift"], matches["levels"]))
    table = matches[["source", "target_column", "source_column"]].assign(
        conversion=conversions, probability=matches["probability"].map("{:.0%}".format)
    )
    is_plain = (table["target_column"] == table["source_column"]) & (table["conversion"] == "same")
    is_plain &= matches["probability"] > 0.9
    return table[~is_plain], int(is_plain.sum())


def _conversion(scale: float, shift: float, levels: str) -> str:
    if np.isnan(scale):
        pairs = [pair.partition("=") for pair in levels.casefold().split("; ")]
        is_same = all(ours == theirs for ours, _, theirs in pairs)
        return "none found, so not used" if not levels else "same" if is_same else levels
    factor = "" if scale == 1 else f"÷ {1 / scale:.4g}" if 0 < scale < 1 else f"× {scale:.4g}"
    added = f"{'+' if shift > 0 else '−'} {abs(shift):.4g}" if shift else ""
    return f"{factor} {added}".strip() or "same"
