"""Numbers that stand for something else: labelled values, and codes for a missing one."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from cstl._io.column import Column
from cstl._io.names import folded
from cstl._io.numbers import CODES_DROPPED
from cstl._messages import listed

NO_ANSWER = re.compile(
    r".*\b(refus\w*|declin\w*|unknown|unsure|missing|skip\w*|inapplicable|dk|n/?a|no (answer|data"
    r"|response)|(not|don.?t) "
    r"(know\w*|appl\w*|asked|ascertained|available|stated|answered|sure|recorded))\b.*"
)


def drop_codes(column: Column, ranges: Sequence[Sequence[float]]) -> None:
    """`ranges` has the ends of each range of numbers that mean missing."""
    for low, high in ranges:
        if (is_code := (low <= column.values) & (column.values <= high)).any():
            column.values[is_code] = np.nan
            column.changes = list(dict.fromkeys([*column.changes, CODES_DROPPED]))
    if ranges:
        column.settle(missing=[*column.convention.missing, *ranges])


def apply_labels(column: Column, labels: Mapping[float, str], na: Sequence[str]) -> list[str]:
    """If most values have a label, the column is a category. It keeps its numbers in any case.

    It gives the notes on a column that stays one of numbers.
    """
    declared = set(map(folded, na))
    drop_codes(column, [(c, c) for c, label in labels.items() if folded(label) in declared])
    seen = np.unique(column.values[~np.isnan(column.values)])
    unlabelled = seen[~np.isin(seen, list(labels))]
    no_answers = [code for code, label in labels.items() if NO_ANSWER.fullmatch(folded(label))]
    n_answers = sum(code in labels and code not in no_answers for code in seen.tolist())
    if 2 * unlabelled.size < n_answers or not unlabelled.size:
        if unlabelled.size:
            codes = listed(f"{code:g}" for code in unlabelled)
            column.cautions = [f"has no label for {codes}, which is a level of its own"]
        levels = [labels.get(code, f"{code:.15g}") for code in seen.tolist()]
        column.texts = np.array([*levels, None], object)[np.searchsorted(seen, column.values)]
        column.settle(kind="text", labels={f"{code:.15g}": text for code, text in labels.items()})
        return []

    beyond = [code for code in labels if not unlabelled[0] <= code <= unlabelled[-1]]
    gaps = [code for code in no_answers if code in beyond]
    gaps += [code for code in beyond if code < 0 <= unlabelled[0] and code not in gaps]
    drop_codes(column, [(code, code) for code in gaps])
    fates = {"missing": gaps, "numbers, unless --na says": sorted({*beyond} - {*gaps})}
    notes = []
    for fate, its_codes in fates.items():
        if named := [f"{code:g} ({labels[code]})" for code in its_codes if code in seen]:
            notes.append(f"The labelled {listed(named)} of {column.name} are {fate}.")
    return notes
