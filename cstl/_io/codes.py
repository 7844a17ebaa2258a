"""Numbers that stand for something else: labelled values, and codes for a missing one."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from cstl._io.names import folded
from cstl._io.sheet import Sheet
from cstl._messages import listed

NO_ANSWER = re.compile(
    r".*\b(refus\w*|declin\w*|unknown|unsure|missing|skip\w*|inapplicable|dk|n/?a|no (answer|data"
    r"|response)|(not|don.?t) "
    r"(know\w*|appl\w*|asked|ascertained|available|stated|answered|sure|recorded))\b.*"
)


def drop_codes(sheet: Sheet, column: int, ranges: Sequence[Sequence[float]]) -> None:
    values = sheet.values[:, column]
    for low, high in ranges:
        if (is_code := (low <= values) & (values <= high)).any():
            values[is_code] = np.nan
            sheet.retyped[column] = ["declared codes read as missing"]
    sheet.settle(column, missing=[*sheet.convention(column).missing, *ranges])


def apply_labels(sheet: Sheet, column: int, labels: Mapping[float, str], na: Sequence[str]) -> None:
    """If most values have a label, the column is a category. It keeps its numbers in any case."""
    values, declared = sheet.values[:, column], set(map(folded, na))
    drop_codes(sheet, column, [(c, c) for c, label in labels.items() if folded(label) in declared])
    seen = np.unique(values[~np.isnan(values)])
    plain = seen[~np.isin(seen, list(labels))]
    answers = [
        c for c in seen.tolist() if c in labels and not NO_ANSWER.fullmatch(folded(labels[c]))
    ]
    if 2 * plain.size < len(answers) or not plain.size:
        if plain.size:
            strays = listed(f"{code:g}" for code in plain)
            sheet.cautions[column] = [f"has no label for {strays}, which is a level of its own"]
        texts = np.array(
            [*(labels.get(code, f"{code:.15g}") for code in seen.tolist()), None], object
        )
        sheet.texts[column] = texts[np.searchsorted(seen, values)]
        sheet.categories.add(column)
        sheet.settle(column, labels={f"{code:.15g}": label for code, label in labels.items()})
        return
    beyond = [code for code in labels if not plain[0] <= code <= plain[-1]]
    gaps = [c for c in labels if NO_ANSWER.fullmatch(folded(labels[c])) and c in beyond]
    gaps += [code for code in beyond if code < 0 <= plain[0] and code not in gaps]
    drop_codes(sheet, column, [(code, code) for code in gaps])
    for codes, fate in (
        (gaps, "missing"),
        (sorted({*beyond} - {*gaps}), "numbers, unless --na says"),
    ):
        if named := [f"{code:g} ({labels[code]})" for code in codes if code in seen]:
            name = sheet.names[column]
            sheet.notes.append(f"{sheet.file}: The labelled {listed(named)} of {name} are {fate}.")
