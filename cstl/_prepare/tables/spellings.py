"""Levels that are one word in several spellings, such as Male and male."""

import numpy as np
import pandas as pd

from cstl._io.answers import yes_no
from cstl._io.column import Texts
from cstl._io.names import folded, tidy


def with_one_spelling(texts: Texts) -> Texts:
    """The texts, with each level in its commonest spelling.

    Blanks never tell levels apart. Letter case does if the column has codes such as Aa and AA:
    spellings that are shorter than a word, or that have capitals where no word would.
    """
    codes, distinct = pd.factorize(texts)
    order = np.argsort(-np.bincount(codes + 1)[1:], kind="stable")
    groups: dict[str, list[str]] = {}
    for text in map(tidy, distinct[order]):
        groups.setdefault(folded(text), []).append(text)
    case_matters = any(not _is_word(group) for group in groups.values() if len(set(group)) > 1)
    spellings = [tidy(text) if case_matters else groups[folded(text)][0] for text in distinct]
    return np.array([*spellings, None], object)[codes]


def _is_word(spellings: list[str]) -> bool:
    first = spellings[0]
    usual = {first.lower(), first.upper(), first.title(), first.capitalize()}
    is_long = sum(map(str.isalpha, first)) > 2 or yes_no(np.array([first], object)) is not None
    return is_long and usual.issuperset(spellings)
