"""The order of a response's grades, where their labels leave no doubt about it."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from cstl._io.names import folded

_SCALES = [
    "none|very low|low|medium|moderate|middle|intermediate|high|very high",
    "none|absent|normal|minimal|slight|mild|moderate|marked|severe|very severe|critical",
    "very poor|very bad|poor|bad|fair|good|very good|excellent",
    "never|rarely|seldom|sometimes|often|usually|very often|always",
    "strongly disagree|disagree|somewhat disagree|neutral|somewhat agree|agree|strongly agree",
    "very dissatisfied|dissatisfied|neutral|satisfied|very satisfied",
    "very small|small|medium|large|very large",
    "much worse|worse|same|unchanged|better|much better",
    "zero|one|two|three|four|five|six|seven|eight|nine|ten",
    "a|b|c|d|e|f",
]
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6}
_CODED = re.compile(r"(\d+) ?[=:.)-] ?[^\W\d].*")  # 1 = poor
_STAGE = re.compile(r"(.*?)(\d+|\b(?:iv|vi?|i{1,3}))([a-c]?)")  # T1a, or stage IIb
_INTERVAL = re.compile(r"[(\[]([^,]+), ?([^,]+)[)\]]")  # as R and pandas cut a number
_NUMBER = re.compile(r"((?:(?<![\w%] )(?<![\w%])-)?\d+(?:\.\d+)?)([km]\b)?")
_BELOW = re.compile(r"[<≤]|\b(under|below|less|fewer|up to|younger|at most)\b")
_ABOVE = re.compile(r"[>≥+]|\b(over|above|more|plus|older|at least)\b")
_FILLERS = {"to", "or", "and", "than", "between", "from"}
_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6}


class _Band(NamedTuple):
    low: float
    side: int  # −1 for all below `low`, and 1 for all above
    high: float
    unit: str


def natural_order(labels: Sequence[str]) -> list[str] | None:
    """The labels from the lowest up, or None if a reader could not be sure."""
    texts = [re.sub("[–—−]", "-", folded(label)).replace("_", " ") for label in labels]
    for ranking in (_by_scale, _by_code, _by_stage, _by_band):
        if (ranks := ranking(texts)) and len(set(ranks)) == len(ranks):
            return [label for _, label in sorted(zip(ranks, labels, strict=True))]
    return None


def _by_scale(texts: list[str]) -> list[int] | None:
    scales = (scale.split("|") for scale in _SCALES)
    scale = next((words for words in scales if set(texts) <= set(words)), None)
    return None if scale is None else list(map(scale.index, texts))


def _by_code(texts: list[str]) -> list[int] | None:
    codes = [int(match[1]) for match in map(_CODED.fullmatch, texts) if match]
    return codes if len(codes) == len(texts) else None


def _by_stage(texts: list[str]) -> list[tuple[int, str]] | None:
    stages = [match for match in map(_STAGE.fullmatch, texts) if match]
    if len(stages) < len(texts) or len({stage[1] for stage in stages}) > 1:
        return None
    if re.search(r"\d|(^|\W)-$", stages[0][1]):  # what they share is a part of the number
        return None
    return [(_ROMAN.get(stage[2]) or int(stage[2]), stage[3]) for stage in stages]


def _by_band(texts: list[str]) -> list[_Band] | None:
    bands = [band for band in map(_band, texts) if band]
    if len(bands) < len(texts) or len({band.unit for band in bands} - {""}) > 1:
        return None
    are_apart = all(first.high <= second.low for first, second in pairwise(sorted(bands)))
    return bands if are_apart and all(band.low <= band.high for band in bands) else None


def _band(text: str) -> _Band | None:
    if text in ("none", "never", "zero"):
        return _Band(0, 0, 0, "")
    if interval := _INTERVAL.fullmatch(text):
        try:
            return _Band(float(interval[1]), 0, float(interval[2]), "")
        except ValueError:
            return None
    text = re.sub(r",(?=\d{3}\b)", "", text).replace(",", ".")
    numbers = _NUMBER.findall(text)
    if len(numbers) not in (1, 2):
        return None
    first, multiple = numbers[0]
    last, last_multiple = numbers[-1]
    if not multiple and float(first) <= float(last):  # 20-40k
        multiple = last_multiple
    side = bool(_ABOVE.search(text)) - bool(_BELOW.search(text)) if len(numbers) == 1 else 0
    rest = _ABOVE.sub("", _BELOW.sub("", _NUMBER.sub("", text)))
    unit = " ".join(sorted({word.rstrip("s") for word in re.findall(r"\w+", rest)} - _FILLERS))
    low = float(first) * _MULTIPLES[multiple]
    high = float(last) * _MULTIPLES[last_multiple]
    return _Band(low, side, high, unit)
