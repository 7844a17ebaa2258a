"""Which level of a column is which level of another, or which indicator."""

from itertools import product

import numpy as np
from scipy.special import expit

from cstl._io.names import folded
from cstl._prepare.matching.spelling import (
    apart_from,
    is_answer,
    key_of,
    likeness,
    meaning,
    polarity,
    words_of,
)
from cstl._prepare.matching.variables import Variables

_SURE = 4.0  # the log odds that one plain word gives to a direction
_USUAL = 3.0  # and those that 1 means yes in both of two indicators
# With one of these, a name is that of something else, as West Virginia is.
_QUALIFIERS = {"new", "upper", "lower", "central", "equatorial", "other", "former", "ex", "very"}
_QUALIFIERS |= {f"{way}{end}" for way in ("north", "south", "east", "west") for end in ("", "ern")}


def chance_of_same_direction(ours: Variables, j: int, theirs: Variables, k: int) -> float:
    """The probability that the higher values of two binary columns mean the same.

    NaN if their codes are alike.
    """
    sides = (ours, j), (theirs, k)
    texts = [[level.text for level in side.levels.get(i, ())] for side, i in sides]
    codes = [(side.moments.low[i], side.moments.high[i]) for side, i in sides]
    if texts[0] and texts[0] == texts[1][::-1]:
        return 0.0
    if texts[0] and (keys := [*map(folded, texts[0])]) == [*map(folded, texts[1])]:
        return 1.0
    if texts[0] and keys[::-1] == [*map(folded, texts[1])]:
        return 0.0
    if not any(texts) and codes[0] == codes[1] and key_of(ours.names[j]) == key_of(theirs.names[k]):
        return np.nan
    # An indicator's name says what its higher value means, and a level's text what it does.
    signed = [
        [(-1, text[0]), (1, text[1])] if text else [(1, side.names[i])]
        for text, (side, i) in zip(texts, sides, strict=True)
    ]
    log_odds = _SURE * sum(s * t * polarity(a, b) for (s, a), (t, b) in product(*signed))
    if any(not text and low != 0 for text, (low, _) in zip(texts, codes, strict=True)):
        is_opposite = codes[0] == codes[1] and log_odds < 0
        return float(expit(-_SURE if is_opposite else 0.0))  # of 1 and 2, either may mean yes
    if not log_odds and not any(texts):
        log_odds = _USUAL
    return float(expit(log_odds))


def level_of_indicator(side: Variables, j: int, other: Variables, k: int) -> tuple[int, float]:
    """The category's level that a binary column marks by its higher value, and how plainly."""
    levels = side.levels[j]
    name = apart_from(other.names[k], side.names[j])
    last = other.levels[k][-1].text if k in other.levels else "yes"
    texts = tuple(level.text for level in levels)
    # A plain yes says nothing of its own, so the column's name speaks for it.
    said = (name, other.descriptions.get(other.names[k]) or name) if is_answer(last) else (last,)
    sign = polarity(last, "yes") if is_answer(last) else 1.0
    alike = likeness(texts, said)
    by_words = [polarity(t, last) if is_answer(t) == is_answer(last) else 0.0 for t in texts]
    if is_answer(last):
        by_words = [
            w if w or is_answer(t) else sign * polarity(t, name)
            for w, t in zip(by_words, texts, strict=True)
        ]
    by_spelling = sign * alike.greater.max(axis=1)
    scores = np.where(np.abs(by_words) > np.abs(by_spelling) - 0.2, by_words, by_spelling)
    shares = np.array([level.share for level in levels])
    mean = other.moments.mean[k]
    low = other.moments.low[k]
    high = other.moments.high[k]
    share = (mean - low) / ((high - low) or 1.0)
    best = int(np.argmax(np.maximum(scores, -0.9 * scores) - 0.3 * np.abs(shares - share)))
    return best, float(scores[best])


def same_levels(ours: list[str], theirs: list[str]) -> dict[int, int]:
    """For each of our levels, the one of theirs that has the same text."""
    keys = [list(map(folded, side)) for side in (ours, theirs)]
    if any(len(set(side)) < len(side) for side in keys):  # such as AA and Aa
        keys = [ours, theirs]
    place = {key: k for k, key in enumerate(keys[1])}
    return {j: place[key] for j, key in enumerate(keys[0]) if key in place}


def paired_levels(ours: list[str], theirs: list[str]) -> dict[int, int]:
    """Pair the levels, each at most once, starting with the most evident pair."""
    pairs = same_levels(ours, theirs)
    left = [j for j in range(len(ours)) if j not in pairs]
    right = [k for k in range(len(theirs)) if k not in pairs.values()]
    if not left or not right:
        return pairs
    scores = np.array([[_sameness(ours[j], theirs[k]) for k in right] for j in left])
    while (best := scores.max()) > 0:
        j, k = np.unravel_index(scores.argmax(), scores.shape)
        if (scores[j] == best).sum() == (scores[:, k] == best).sum() == 1:
            pairs[left[j]] = right[k]
            scores[:, k] = 0.0
        scores[j] = 0.0
    return pairs


def are_unrelated(ours: list[str], theirs: list[str]) -> bool:
    """Whether two pairs of levels are plain words, of which none is the other's or its negation."""
    if any(is_answer(t) or not any(map(str.isalpha, t)) for t in (*ours, *theirs)):
        return False
    return not any(_sameness(a, b) or abs(polarity(a, b)) == 1 for a, b in product(ours, theirs))


def _sameness(ours: str, theirs: str) -> float:
    """Above 0 if two levels have the same words, or one is short for the other.

    A likeness of spelling is no evidence, as names of different things are often alike.
    """
    if is_answer(ours) and is_answer(theirs):
        return max(polarity(ours, theirs), 0.0)
    short, long = sorted((words_of(ours), words_of(theirs)), key=lambda words: len("".join(words)))
    if not short or polarity(ours, theirs) < 0:
        return 0.0
    meanings = [{meaning(word.lstrip("0") or word) for word in words} for words in (short, long)]
    if meanings[0] == meanings[1] or "".join(short) == "".join(long):
        return 1.0
    if meanings[0] < meanings[1] and not _QUALIFIERS & (set(long) - set(short)):
        numbers = [{word for word in words if word.isdigit()} for words in meanings]
        return 0.8 if not numbers[0] or numbers[0] == numbers[1] else 0.0
    if "".join(short) == "".join(word[0] for word in long):
        return 0.6
    is_shortened = len(short) == len(long) and all(map(_is_short_for, short, long))
    return 0.5 if is_shortened else 0.0


def _is_short_for(short: str, long: str) -> bool:
    """As fem for female, divorc for divorced or mgr for manager, but not Niger for Nigeria."""
    if short.isdigit() or meaning(short) == meaning(long):
        return meaning(short) == meaning(long)
    letters = iter(long)
    has_no_vowels = short[0] == long[0] and not set(short[1:]) & set("aeiou")
    is_start = long.startswith(short) and (len(short) <= 4 or len(long) - len(short) > 3)
    return is_start or (has_no_vowels and all(letter in letters for letter in short))
