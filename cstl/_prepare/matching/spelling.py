"""How alike two names are: by their words, abbreviations, synonyms and letters."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cstl._prepare.matching.vocabulary import (
    AFFIRMATIONS,
    DIMENSIONS,
    FILLERS,
    LEVEL_OF,
    MEANINGS,
    NEGATIONS,
    OPPOSITES,
    UNITS,
)
from cstl._types import Floats

_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[^\W\d_A-Z]+|[A-Z]|\d+")
_ENDING = re.compile(r"(?<=\w{3})(ies|ing|ed|es|s|y|e)$")
_FILLER_WEIGHT, _NUMBER_WEIGHT = 0.2, 0.5
_KNOWN = {*MEANINGS, *LEVEL_OF, *(word for word in FILLERS | NEGATIONS if len(word) > 2)}


class Likeness(NamedTuple):
    """Each has a row for each of our phrases, and a column for each of theirs."""

    lesser: Floats  # the share of a phrase's words that the other has: the lesser of the two...
    greater: Floats  # ...and the greater
    letters: Floats  # the cosine of their counts of three letters in a row
    is_acronym: Floats
    numbers_differ: Floats


@lru_cache(maxsize=2**15)
def words_of(phrase: str) -> tuple[str, ...]:
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", phrase) if not unicodedata.combining(c)
    )
    return tuple(word.lower() for word in _WORD.findall(plain))


@lru_cache(maxsize=2**15)
def meaning(word: str) -> str:
    """The first of its synonyms, also if the word only begins one. Or else its stem."""
    stem = _ENDING.sub("", word)
    if known := MEANINGS.get(word) or MEANINGS.get(stem) or MEANINGS.get(f"{stem}e"):
        return known
    begun = {m for full, m in MEANINGS.items() if full.startswith(word)} if len(word) > 3 else ()
    return next(iter(begun)) if len(begun) == 1 else word if word in LEVEL_OF else stem


def key_of(phrase: str) -> tuple[str, ...]:
    """The same for names that differ only in case, separators, order, units and synonyms."""
    return tuple(sorted(map(meaning, _without_unit(words_of(phrase)))))


def stated_unit(phrase: str) -> tuple[str, float] | None:
    words = words_of(phrase)
    return UNITS.get(words[-1]) if len(words) > 1 else None


@lru_cache(maxsize=2**15)
def dimension_of(phrase: str) -> str:
    if unit := stated_unit(phrase):
        return unit[0]
    return next((DIMENSIONS[m] for m in map(meaning, _parted(phrase)) if m in DIMENSIONS), "")


def apart_from(phrase: str, name: str) -> str:
    """Without the words that repeat a name, as `occ` in `profocc` does occupation."""
    named = words_of(name)
    kept = [w for w in _parted(phrase) if len(w) < 3 or not any(n.startswith(w) for n in named)]
    return " ".join(kept) or phrase


def is_answer(phrase: str) -> bool:
    """Whether it is a plain yes or no."""
    return len(words := words_of(phrase)) == 1 and words[0] in {*NEGATIONS, *AFFIRMATIONS, "n"}


def polarity(ours: str, theirs: str) -> float:
    """From 1 if two levels or indicators say the same, to -1 if they say the opposite."""
    sides = [[*_parted(phrase)] for phrase in (ours, theirs)]
    negations = sum(word in NEGATIONS or (word == "n" and len(s) == 1) for s in sides for word in s)
    sign = (-1) ** negations
    left, right = ([w for w in s if w not in NEGATIONS | AFFIRMATIONS | FILLERS] for s in sides)
    if not left or not right:  # a plain yes or no, which goes with whatever the other says
        return float(sign) if is_answer(ours) or is_answer(theirs) else 0.0
    if any(frozenset({meaning(a), meaning(b)}) in OPPOSITES for a in left for b in right):
        return -sign
    alike = max(_word_likeness(a, b, is_level=True) for a in left for b in right)
    return sign * alike


@lru_cache(maxsize=64)  # each fold asks again
def likeness(ours: tuple[str, ...], theirs: tuple[str, ...]) -> Likeness:
    """For each pair of phrases, how far the words of one cover the other's, and other signs."""
    known = frozenset(w for phrase in (*ours, *theirs) for w in words_of(phrase) if len(w) > 3)
    sides = [[_parted(phrase, known) or ("",) for phrase in side] for side in (ours, theirs)]
    (left, left_weights), (right, right_weights) = map(_weighted_words, sides)
    alike = _word_table(left, right)
    covers = (
        _covered(left_weights, alike, right_weights),
        _covered(right_weights, alike.T, left_weights).T,
    )

    joined = [["".join(words_of(phrase)) for phrase in side] for side in (ours, theirs)]
    initials = [["".join(word[:1] for word in words) for words in side] for side in sides]
    numbers = [
        [" ".join(w.lstrip("0") for w in words if w.isdigit()) for words in s] for s in sides
    ]

    def equal(a: list[str], b: list[str], least: int) -> np.ndarray:
        return (
            np.equal.outer(np.array(a, object), np.array(b, object))
            & (np.char.str_len(a) >= least)[:, None]
        )

    is_acronym = equal(initials[0], joined[1], 2) | equal(initials[1], joined[0], 2).T
    both_numbered = np.outer(*(np.array(list(map(bool, side))) for side in numbers))
    is_same = equal(joined[0], joined[1], 1)
    return Likeness(
        np.maximum(np.minimum(*covers), is_same),
        np.maximum(np.maximum(*covers), is_same),
        _cosines(*joined),
        is_acronym * 1.0,
        (both_numbered & ~equal(numbers[0], numbers[1], 0)) * 1.0,
    )


def _without_unit(words: tuple[str, ...]) -> tuple[str, ...]:
    is_named = any(word not in FILLERS for word in words[:-1])
    return words[:-1] if is_named and words[-1] in UNITS else words


def _parted(phrase: str, known: frozenset[str] = frozenset()) -> tuple[str, ...]:
    return tuple(part for word in _without_unit(words_of(phrase)) for part in _parts(word, known))


def _parts(word: str, known: frozenset[str]) -> list[str]:
    """A word that was run together, such as totchol, at the longest word that begins or ends it."""

    def is_known(part: str) -> bool:
        return part in _KNOWN or part in known or (len(part) > 3 and meaning(part) in MEANINGS)

    if word in _KNOWN or not word.isalpha() or len(word) < 4 or meaning(word) in MEANINGS:
        return [word]
    for size in range(len(word) - 1, 2, -1):
        if is_known(word[-size:]):
            return [*_parts(word[:-size], known), word[-size:]]
        if (word[:size] in _KNOWN or word[:size] in known) and len(word) - size > 2:
            return [word[:size], *_parts(word[size:], known)]
    return [word]


def _weighted_words(phrases: list[tuple[str, ...]]) -> tuple[list[str], Floats]:
    """All the words, and each phrase's share of each. One that many phrases have says little."""
    counts = Counter(word for words in set(phrases) for word in set(words))
    place = {word: j for j, word in enumerate(counts)}
    weights = np.zeros((len(phrases), len(place)))
    for row, words in zip(weights, phrases, strict=True):
        for word in words:
            weight = (
                _FILLER_WEIGHT if word in FILLERS else _NUMBER_WEIGHT if word.isdigit() else 1.0
            )
            row[place[word]] = weight / counts[word] ** 0.25
    return list(place), weights / weights.sum(axis=1, keepdims=True)


def _word_table(left: list[str], right: list[str]) -> Floats:
    """The likeness of each pair of words."""

    def keys(word: str) -> set[str]:
        """Words that are at all alike share one."""
        return {word[:1], f" {meaning(word)}", f" {LEVEL_OF.get(meaning(word), meaning(word))}"}

    holders = defaultdict(list)
    table = np.zeros((len(left), len(right)))
    for k, word in enumerate(right):
        for key in {word.lstrip("0")} if word.isdigit() else keys(word):
            holders[key].append(k)
    for j, word in enumerate(left):
        for key in {word.lstrip("0")} if word.isdigit() else keys(word):
            for k in holders[key]:
                table[j, k] = _word_likeness(word, right[k])
    return table


@lru_cache(maxsize=2**16)
def _word_likeness(a: str, b: str, is_level: bool = False) -> float:
    """1 for the same meaning, less for a related word or an abbreviation, and 0 for any other."""
    if a.isdigit() or b.isdigit() or not a or not b:
        return float(a.isdigit() and b.isdigit() and int(a) == int(b))
    if meaning(a) == meaning(b):
        return 1.0
    if LEVEL_OF.get(meaning(a)) == meaning(b) or LEVEL_OF.get(meaning(b)) == meaning(a):
        return 0.0 if is_level else 0.8
    if frozenset({meaning(a), meaning(b)}) in OPPOSITES:
        return 0.0 if is_level else 0.8
    short, long = sorted((a, b), key=len)
    if long.startswith(short):
        return 0.85 if len(short) > 2 or is_level else 0.4
    letters = iter(long)
    if short[0] != long[0] or not all(letter in letters for letter in short):
        return 0.7 if len(short) > 5 and short[:5] == long[:5] else 0.0
    return 0.7 if not set(short[1:]) & set("aeiou") or len(short) > 0.7 * len(long) else 0.4


def _covered(weights: Floats, alike: Floats, others: Floats) -> Floats:
    """For each two phrases, the first's words' best likeness to a word of the second."""
    phrase, word = others.nonzero()
    best = np.maximum.reduceat(
        alike[:, word], np.searchsorted(phrase, np.arange(len(others))), axis=1
    )
    return weights @ best


def _cosines(*sides: Sequence[str]) -> Floats:
    """For each pair of texts, the cosine between their counts of three-letter sequences."""
    place: dict[str, int] = {}
    entries = [
        [
            (i, place.setdefault(f" {text} "[k : k + 3], len(place)))
            for i, text in enumerate(side)
            for k in range(max(len(text), 1))
        ]
        for side in sides
    ]
    left, right = (
        sparse.csr_array((np.ones(len(entry)), tuple(np.transpose(entry))), (len(side), len(place)))
        for entry, side in zip(entries, sides, strict=True)
    )
    lengths = [np.sqrt(side.power(2).sum(axis=1)) for side in (left, right)]
    return (left @ right.T).toarray() / np.outer(*lengths)
