"""Where a noisy gap changes its sign.

A survey with few replicates finds the stretches in which it does. In each, two new levels are then
put on both sides of the likely crossing, ever nearer to it and with ever more replicates. A search
sees only the replicates that it asked for, so it repeats itself exactly, whatever else is stored.
"""

import math
from collections.abc import Generator, Iterator
from itertools import groupby, pairwise
from typing import Literal, NamedTuple, TypeAlias

from sims._search.curve import Curve, Gap, Root, critical_value
from sims._search.span import GROWTH, Span, stages

Wanted: TypeAlias = dict[float, int]  # by level, its replicates
Gaps: TypeAlias = dict[float, Gap]  # without the levels at which the measure has no value
Outcome: TypeAlias = Literal["crossing", "several crossings", "no crossing", "unclear", "no value"]

_CLEAR = 0.997  # the confidence that each sign of the survey needs
_SURE = 3.8  # standard errors, from which more replicates would not change a sign
_REACH = 1.7  # times the doubt of a crossing's place, at which the next two levels stand
_STRAIGHT = 0.75  # standard errors, within which a bend does no harm
_NEARLY_FULL = 1.35  # times the error that the most replicates would give
_EXACT = 1e-4  # of a stretch's range of gaps. It ends the search of a measure without noise.
_MOST_STEPS = 12


class Crossing(NamedTuple):
    """`side` is the sign of the gap above the crossing, or else wherever that is clear.

    `undecided` are the surveyed levels at which it is not, if no crossing is shown.
    """

    outcome: Outcome
    side: int = 0
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    undecided: tuple[float, ...] = ()


def search(span: Span, most: int) -> Generator[Wanted, Gaps, list[Crossing]]:
    """`most` limits the replicates of a level."""
    counts = dict.fromkeys(span.survey, stages(most)[0])
    gaps = yield dict(counts)
    while doubtful := [level for level in _doubtful(gaps) if counts[level] < most]:
        counts |= {level: min(GROWTH * counts[level], most) for level in doubtful}
        gaps |= yield {level: counts[level] for level in doubtful}
    if len(gaps) < 2:
        return [Crossing("no value")]

    signs = {level: sign for level, gap in gaps.items() if (sign := _sign(gap))}
    clearest = [max(run, key=lambda x: abs(gaps[x].z)) for _, run in groupby(signs, signs.get)]
    stretches = list(pairwise(clearest))
    if not stretches:
        side = next(iter(signs.values()), 0)
        undecided = tuple(level for level in span.survey if level not in signs)
        return [Crossing("unclear" if undecided else "no crossing", side, undecided=undecided)]
    crossings = []
    for low, high in stretches:
        inside = {level: gap for level, gap in gaps.items() if low <= level <= high}
        crossing = yield from _narrowed(span, most, inside, signs[high])
        if len(stretches) > 1 and crossing.outcome == "crossing":
            crossing = crossing._replace(outcome="several crossings")
        crossings.append(crossing)
    return crossings


def _next_stage(count: int, most: int) -> int:
    return next((stage for stage in stages(most) if stage > count), most)


def _sign(gap: Gap) -> int:
    """0 unless it is clear."""
    is_clear = abs(gap.z) > critical_value(_CLEAR, gap.replicates, gap.skew, gap.value)
    return int(math.copysign(1, gap.value)) if is_clear else 0


def _doubtful(gaps: Gaps) -> Iterator[float]:
    """The levels at which more replicates could change the number of crossings."""
    runs = [(sign, list(run)) for sign, run in groupby(gaps, lambda level: _sign(gaps[level]))]
    signs = [0, *(sign for sign, _ in runs), 0]
    has_crossing = {-1, 1} <= set(signs)
    for (sign, levels), before, after in zip(runs, signs, signs[2:], strict=False):
        clearest = max(levels, key=lambda level: abs(gaps[level].z))
        if sign:
            if abs(gaps[clearest].z) < _SURE:
                yield clearest
        elif not before and not after:
            yield clearest
        elif before != -after:  # the one that is most likely to have the other sign
            side = before or after
            leanings = {x: side * gaps[x].z / math.sqrt(gaps[x].replicates) for x in levels}
            if not has_crossing or min(leanings.values()) < 0:
                yield min(leanings, key=leanings.__getitem__)


def _narrowed(
    span: Span, most: int, gaps: Gaps, direction: int
) -> Generator[Wanted, Gaps, Crossing]:
    """The one crossing between the first and the last of these levels."""
    ends, count = (min(gaps), max(gaps)), stages(most)[0]
    exact = _EXACT * abs(gaps[ends[1]].value - gaps[ends[0]].value)
    asked = dict.fromkeys(gaps, count)
    for _ in range(_MOST_STEPS):
        curve = Curve(span, gaps)
        if (root := curve.root(direction, max(gap.replicates for gap in gaps.values()))) is None:
            return Crossing("unclear", undecided=ends)
        are_adjacent = span.is_whole and root.levels[1] - root.levels[0] == 1
        is_straight = are_adjacent or root.bend <= max(_STRAIGHT * root.error, exact)
        if count == most and is_straight and root.error <= _NEARLY_FULL * root.full_error:
            return _crossing(span, direction, root, curve.interval(root))
        if is_straight or root.bend <= root.error:
            count = _next_stage(count, most)

        reach = _REACH * math.hypot(root.error, root.bend)
        pair = span.pair(*curve.within(root, reach))
        low, high = (span.typed(min(max(level, ends[0]), ends[1])) for level in pair)
        wanted = {
            level: count
            for level, neighbour in zip((low, high), root.levels, strict=True)
            if asked[neighbour] < count or abs(gaps[neighbour].value) > reach
        }
        wanted = wanted or dict.fromkeys(root.levels, count)
        # A level with fewer replicates would only blur the lines near the new ones.
        margin = (high - low) / 2
        near = {*root.levels, *(level for level in gaps if low - margin < level < high + margin)}
        stale = {level for level in near if asked[level] < count} - {*ends}
        gaps = {level: gap for level, gap in gaps.items() if level not in stale}
        asked |= wanted
        gaps |= yield wanted

    # The gap jumps, or has no value near its crossing.
    curve = Curve(span, gaps)
    if (root := curve.root(direction, most)) is None:
        return Crossing("unclear", undecided=ends)
    positions = [*curve.interval(root), *map(span.position, root.levels)]
    return _crossing(span, direction, root, (min(positions), max(positions)))


def _crossing(span: Span, direction: int, root: Root, interval: tuple[float, float]) -> Crossing:
    """Among whole numbers it is the first past the crossing, and its interval is widened."""
    value, lower, upper = map(span.level, (root.position, *interval))
    if span.is_whole:
        value = math.ceil(value - 1e-9)
        lower, upper = span.pair(*interval)
    return Crossing("crossing", direction, value, lower, upper)
