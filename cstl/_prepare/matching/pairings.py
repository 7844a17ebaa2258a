"""Two matched columns in the user's terms: how their numbers convert, or which levels are one."""

import warnings
from typing import NamedTuple

import numpy as np

from cstl._core.data.column_map import Match
from cstl._core.notes import DataNote
from cstl._io.names import folded
from cstl._messages import InputError, suggestion
from cstl._prepare.matching.given_matches import GivenPair
from cstl._prepare.matching.levels import are_unrelated, paired_levels, same_levels
from cstl._prepare.matching.variables import BINARY, Variables

_IMPLAUSIBLE = 10.0  # a ratio of spreads


class Factor(NamedTuple):
    """That by which doubt about a match changes its coefficient."""

    mean: float = 1.0
    variance: float = 0.0


class Pairing(NamedTuple):
    """Our variable and theirs. Two plain columns have a scale and a shift in their `match`."""

    ours: int
    theirs: int
    match: Match
    factor: Factor = Factor()
    levels: list[tuple[int, int]] | None = None  # ours and theirs, by their places
    is_exact: bool = False  # whether levels that are left over are different ones


def same_column(ours: Variables, j: int, theirs: Variables, k: int) -> Pairing:
    """Two columns that are one, with the same unit or the same levels."""
    pairing = Pairing(j, k, Match(ours.names[j], theirs.names[k], 1.0, 1.0, 0.0))
    if j not in ours.levels:
        return pairing
    pairs = sorted(same_levels(ours.level_texts(j), theirs.level_texts(k)).items())
    return _by_levels(pairing._replace(is_exact=True), ours, theirs, pairs)


def settled(
    learnt: Pairing,
    ours: Variables,
    theirs: Variables,
    marked: tuple[int, float] | None,
    told: GivenPair | None,
) -> Pairing:
    """With its levels paired, and with what the user has `told` of it.

    `marked` is the level of a category that the other column marks, and the sign of that.
    """
    j = learnt.ours
    k = learnt.theirs
    scale = learnt.match.scale
    if j not in ours.levels and k not in theirs.levels:
        if not told or np.isnan(told.scale):
            return learnt
        match = learnt.match._replace(scale=told.scale, shift=float(np.nan_to_num(told.shift)))
        _question(match, ours.moments.spread[j], theirs.moments.spread[k])
        return Pairing(j, k, match)

    texts, their_texts = ours.level_texts(j), theirs.level_texts(k)
    if told and told.levels:
        learnt = learnt._replace(factor=Factor())
        pairs = _told_levels(told, texts, their_texts)
    elif ours.kinds[j] == theirs.kinds[k] == BINARY:
        pairs = [(0, int(scale < 0)), (1, int(scale > 0))]
        are_texts = j in ours.levels and k in theirs.levels
        if not told and are_texts and are_unrelated(texts, their_texts):
            pairs = []
    elif marked:
        place, sign = marked
        pair = (int(sign > 0), place) if ours.kinds[j] == BINARY else (place, int(sign > 0))
        pairs = [pair] if abs(sign) > 0.3 else []
    else:
        pairs = sorted(paired_levels(texts, their_texts).items())
    return _by_levels(learnt, ours, theirs, pairs)


def _by_levels(
    pairing: Pairing, ours: Variables, theirs: Variables, pairs: list[tuple[int, int]]
) -> Pairing:
    texts = ours.level_texts(pairing.ours)
    their_texts = theirs.level_texts(pairing.theirs)
    shown = "; ".join(f"{texts[a]}={their_texts[b]}" for a, b in pairs)
    match = pairing.match._replace(scale=np.nan, shift=np.nan, levels=shown)
    return pairing._replace(match=match, levels=pairs)


def _question(match: Match, our_spread: float, their_spread: float) -> None:
    spreads = our_spread, abs(match.scale) * their_spread
    if max(spreads) > _IMPLAUSIBLE * min(spreads) > 0:
        warnings.warn(
            f"With the given scale of {match.scale:g}, {match.source_column} has a spread of "
            f"{spreads[1]:.3g}, but {match.target_column} has {spreads[0]:.3g}. "
            "An empty scale is learnt.",
            DataNote,
            stacklevel=2,
        )


def _told_levels(told: GivenPair, ours: list[str], theirs: list[str]) -> list[tuple[int, int]]:
    """A level that a fit's rows lack is passed over, unless none is known."""
    places = [{folded(text): i for i, text in enumerate(side)} for side in (ours, theirs)]
    pairs, unknown = [], []
    for item in filter(str.strip, told.levels.split(";")):
        cuts = [(folded(item[:i]), folded(item[i + 1 :])) for i, c in enumerate(item) if c == "="]
        known = [(places[0][a], places[1][b]) for a, b in cuts if a in places[0] and b in places[1]]
        if known:
            pairs.append(known[0])
        else:
            unknown.append(item.strip())
    if unknown and ours and theirs:
        hint = suggestion(unknown[0], [f"{a}={b}" for a in ours for b in theirs])
        message = f"{told.ours} and {told.theirs} have no levels {unknown[0]!r}. {hint}"
        if not pairs:
            raise InputError(f"{message} An empty cell is learnt.")
        warnings.warn(message, DataNote, stacklevel=2)
    return pairs
