"""The pairs of columns that are worth weighing, and what their names say of each."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._io.names import folded
from cstl._prepare.matching.by_name import match_columns
from cstl._prepare.matching.spelling import key_of, likeness
from cstl._prepare.matching.variables import BINARY, CATEGORY, NUMBER, Variables
from cstl._prepare.matching.vocabulary import AFFIRMATIONS, NEGATIONS
from cstl._types import Flags, Floats, Ints

SPELLING = (
    "same_name",
    "lesser",
    "greater",
    "both_whole",
    "letters",
    "is_acronym",
    "numbers_differ",
    "level_overlap",
    "level_in_name",
)
_SAME_FORM = 0.8  # the share of equal names from which two tables count as one form
_MOST_COMPARED = 400  # names of each table. Beyond, only those with the same words are paired.
_PARTNERS, _LEVELS = 6, 12  # considered for each column
_ANSWERS = {*AFFIRMATIONS, *NEGATIONS, "n", "other", "unknown"}


class Pairs(NamedTuple):
    ours: Ints
    theirs: Ints
    spelling: Floats  # a column for each of SPELLING
    is_same_form: bool


def candidate_pairs(
    target: Dataset,
    source: Dataset,
    ours: Variables,
    theirs: Variables,
    told: list[tuple[int, int]],
) -> Pairs:
    """No array of all pairs is made, unless the columns without a namesake are few."""
    partner = _namesakes(target, source, ours, theirs)
    partner[_cannot_be(ours, np.arange(partner.size), theirs, partner)] = -1
    named = np.flatnonzero(partner >= 0)
    widths = len(ours.names), len(theirs.names)
    is_same_form = named.size >= _SAME_FORM * min(widths) and named.size > 2
    candidates = [(named, partner[named], _plain(named.size, 1.0))]

    left, right = np.arange(widths[0]), np.arange(widths[1])
    if is_same_form or max(widths) > _MOST_COMPARED:
        left = np.flatnonzero(partner < 0)
        right = np.setdiff1d(right, partner)
    if left.size and right.size and target.labels is not None and source.labels is not None:
        narrow = max(left.size, right.size) <= _MOST_COMPARED
        j, k, spelling = (_by_likeness if narrow else _by_words)(ours, left, theirs, right)
        is_new = (partner[j] != k) & ~_cannot_be(ours, j, theirs, k)
        candidates.append((j[is_new], k[is_new], spelling[is_new]))
    j, k, spelling = (np.concatenate(parts) for parts in zip(*candidates, strict=True))
    if extra := sorted(set(told) - set(zip(j.tolist(), k.tolist(), strict=True)) if told else ()):
        j, k = np.hstack([[j, k], np.transpose(extra)])
        spelling = np.vstack([spelling, 0 * _plain(len(extra), 0.0)])
    return Pairs(j, k, spelling, is_same_form)


def _namesakes(target: Dataset, source: Dataset, ours: Variables, theirs: Variables) -> Ints:
    places = match_columns(target, source)  # which refuses a repeated name
    is_plain = not ours.levels and not theirs.levels
    if is_plain and (places.min() >= 0 or target.labels is None or source.labels is None):
        return places
    place = {name.casefold(): k for k, name in enumerate(theirs.names)}
    exact = {name: k for k, name in enumerate(theirs.names)}
    return np.array([exact.get(name, place.get(name.casefold(), -1)) for name in ours.names])


def _cannot_be(ours: Variables, j: Ints, theirs: Variables, k: Ints) -> Flags:
    """An indicator and a number far from its codes, such as hypertension and height, both `ht`."""
    a, b = ours.moments.at(j), theirs.moments.at(k)
    return np.any(
        [
            one.has_two_values
            & one.is_whole
            & (one.high <= 2)
            & (other.low > 2)
            & (other.spread > 0)
            & ~other.has_two_values
            for one, other in ((a, b), (b, a))
        ],
        axis=0,
    )


def _plain(count: int, same_name: float) -> Floats:
    return np.tile([same_name, 1, 1, 1, 1, 0, 0, 0, 0], (count, 1)).astype(float)


def _by_words(
    ours: Variables, left: Ints, theirs: Variables, right: Ints
) -> tuple[Ints, Ints, Floats]:
    """The pairs whose names have the same words, where no other column's name has them."""
    keys = [
        [key_of(side.names[i]) for i in variables]
        for side, variables in ((ours, left), (theirs, right))
    ]
    counts = Counter(keys[0] + keys[1])
    place = dict(zip(keys[1], right, strict=True))
    candidates = [
        (j, place[key])
        for j, key in zip(left, keys[0], strict=True)
        if key in place and counts[key] == 2
    ]
    j, k = np.array(candidates, int).reshape(-1, 2).T
    return j, k, _plain(j.size, 0.0)


def _by_likeness(
    ours: Variables, left: Ints, theirs: Variables, right: Ints
) -> tuple[Ints, Ints, Floats]:
    """For each column, the few partners that its name, mean and spread make likeliest."""
    phrases, our_places, levels, shares = _phrases(ours, left)
    others, their, their_levels, their_shares = _phrases(theirs, right)
    alike = likeness(phrases, others)
    words = (alike.lesser + alike.greater) / 2

    def of_names(values: Floats) -> Floats:
        """The best of a column's name and its description."""
        return values[our_places][:, :, their].max(axis=(1, 3))

    lesser, greater, letters, is_acronym = map(of_names, alike[:4])
    in_name, overlap = np.zeros((2, left.size, right.size))
    for j, places in levels.items():
        in_name[j] = words[places][:, their].max(axis=(0, 2))
        for k, their_places in their_levels.items():
            block = words[np.ix_(places[: len(shares[j])], their_places[: len(their_shares[k])])]
            overlap[j, k] = (
                shares[j] @ block.max(axis=1) + block.max(axis=0) @ their_shares[k]
            ) / 2
    for k, places in their_levels.items():
        in_name[:, k] = np.maximum(in_name[:, k], words[:, places][our_places].max(axis=(1, 2)))
    kinds = ours.kinds[left][:, None], theirs.kinds[right]
    in_name *= (kinds[0] == BINARY) | (kinds[1] == BINARY)
    numbers_differ = alike.numbers_differ[np.ix_(our_places[:, 0], their[:, 0])]
    is_same = np.equal.outer(
        *(
            np.array([folded(s.names[i]) for i in v], object)
            for s, v in ((ours, left), (theirs, right))
        )
    )
    features = (
        is_same,
        lesser,
        greater,
        lesser > 0.8,
        letters,
        is_acronym,
        numbers_differ,
        overlap,
        in_name,
    )

    a, b = ours.moments.at(left), theirs.moments.at(right)
    scale = np.add.outer(a.spread, b.spread) + 1e-300
    distance = (
        np.abs(np.subtract.outer(a.mean, b.mean)) + np.abs(np.subtract.outer(a.spread, b.spread))
    ) / scale
    is_numeric = (kinds[0] == NUMBER) & (kinds[1] == NUMBER)
    said = lesser + greater + letters + is_acronym + overlap + in_name
    promise = said + is_numeric * 0.8 / (1 + 4 * distance) + 0.1 * (kinds[0] == kinds[1])
    is_kept = (promise >= np.sort(promise, axis=1)[:, -_PARTNERS:][:, :1]) | (
        promise >= np.sort(promise, axis=0)[-_PARTNERS:][0]
    )
    is_kept &= (said > 0.3) | ((kinds[0] == kinds[1]) & (kinds[0] != CATEGORY))
    j, k = is_kept.nonzero()
    return left[j], right[k], np.column_stack([values[j, k] for values in features])


def _phrases(
    side: Variables, index: Ints
) -> tuple[tuple[str, ...], Ints, dict[int, list[int]], dict[int, Floats]]:
    """All texts; the places of each name and description; those of its levels, alone and
    after the name; and their shares.
    """
    places: dict[str, int] = {}

    def place(text: str) -> int:
        return places.setdefault(text, len(places))

    names = [side.names[i] for i in index]
    name_places = np.array(
        [[place(name), place(side.descriptions.get(name) or name)] for name in names]
    )
    levels, shares = {}, {}
    for j, i in enumerate(index.tolist()):
        telling = [
            v
            for v in side.levels.get(i, ())
            if folded(v.text) not in _ANSWERS and not v.text.isdigit()
        ]
        if telling := sorted(telling, key=lambda level: -level.share)[:_LEVELS]:
            kept = sorted(telling)  # so that the texts are the same in most folds
            levels[j] = [place(f"{start}{v.text}") for start in ("", f"{names[j]} ") for v in kept]
            shares[j] = np.array([v.share for v in kept])
    return tuple(places), name_places, levels, shares
