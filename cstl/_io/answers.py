"""Columns of yes and no."""

import numpy as np
import pandas as pd

from cstl._io.column import Texts
from cstl._io.names import folded
from cstl._types import Floats

_PLAIN = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0}
_PAIRS = ({"y", "n"}, {"t", "f"}, {"ja", "nein"}, {"oui", "non"})
_ALL = _PLAIN | {"t": 1.0, "f": 0.0, "ja": 1.0, "nein": 0.0, "oui": 1.0, "non": 0.0}


def yes_no(texts: Texts, insist: bool = False) -> Floats | None:
    """The answers as 1 and 0, or None if the column has other words.

    A lone N or F is one only if `insist`.
    """
    keys = {folded(word) for word in pd.unique(texts) if word is not None}
    is_sure = keys <= _PLAIN.keys() and keys & {"yes", "no", "true", "false"}
    if is_sure or keys in _PAIRS or (insist and keys <= _ALL.keys()):
        return yes_no_among_others(texts)[0]
    return None


def yes_no_among_others(texts: Texts) -> tuple[Floats, list[str]]:
    """The answers, and the other words, which count as missing."""
    codes, words = pd.factorize(texts)
    answers = np.array([*(_ALL.get(folded(word), np.nan) for word in words), np.nan])
    return answers[codes], words[np.isnan(answers[:-1])].tolist()
