"""Whether a column of texts and numbers is a category, or a measurement with some stray cells."""

import re

import numpy as np
import pandas as pd

from cstl._io.codes import NO_ANSWER
from cstl._io.column import Texts
from cstl._io.names import folded
from cstl._io.quantities import LIMIT, has_known_unit

_MOST_CODES = 12  # a column with more distinct numbers is a measurement
_WORD = re.compile(r"[^\W\d]{2}\D*")  # a lone letter or a digit would suggest a mistyped number
_SUBGRADE = re.compile(r"\d+[a-eA-E]")  # 4a
_SUFFIXED = re.compile(r"\d+ ?[^\W\d_]{2,4}[+-]?")  # 4ER+


def words_among_codes(texts: Texts, numbers: np.ndarray) -> list[str]:
    """Words such as "other" among the grades 9 to 12. As a level, such a word loses nothing."""
    words = [text for text in pd.unique(texts) if text and not NO_ANSWER.fullmatch(folded(text))]
    return [word for word in words if _WORD.fullmatch(word)] if _are_codes(numbers) else []


def are_subcodes(texts: Texts, numbers: np.ndarray) -> bool:
    """Whether the texts are such as 4a or 4ER+ among a few whole numbers, and no slips or units."""

    def is_subcode(text: str, count: int) -> bool:
        if _SUBGRADE.fullmatch(text):
            return True
        return count > 1 and bool(_SUFFIXED.fullmatch(text)) and not has_known_unit(text)

    counts = pd.Series(texts).value_counts()
    return _are_codes(numbers) and any(map(is_subcode, counts.index, counts))


def _are_codes(numbers: np.ndarray) -> bool:
    values = np.unique(numbers)
    return values.size <= min(_MOST_CODES, numbers.size / 2) and not (values % 1).any()


def is_category(words: Texts, numbers: np.ndarray) -> bool:
    """By the distinct values, since one level may be a digit, or most values below a limit."""
    kinds, values = pd.unique(words), np.unique(numbers)
    if words.size <= numbers.size:
        recur = words.size >= max(2 * kinds.size, 0.1 * numbers.size)
        is_coded = values.size <= 2 * kinds.size and not (values % 1).any()
        return bool(recur and is_coded and not all(map(LIMIT.fullmatch, kinds)))
    if values.size >= 3 and all(map(LIMIT.fullmatch, kinds)):
        return False
    return values.size < 5 or values.size <= 2 * kinds.size or values.size < numbers.size / 2
