"""Which of a sheet's rows and columns enter a regression. Whatever does not is noted."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from cstl._data.likelihood import PLAIN, Likelihood
from cstl._families import family_named
from cstl._messages import InputError, counted, listed, require, suggestion
from cstl._reading.layout import COUNTER
from cstl._reading.names import Names, folded
from cstl._reading.sheet import Sheet, Texts
from cstl._types import Flags, Floats, Ints

MIN_ROWS = 5
_MOST_LEVELS = 100
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_IDENTIFIER = re.compile(r"(?i:id|.*[ _.-]id|id[ _.-].*)|.*[a-z]I[dD]")
_YES_NO = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0}
_YES_NO_PAIRS = ({"y", "n"}, {"t", "f"}, {"ja", "nein"}, {"oui", "non"})
_MORE_YES_NO = {"t": 1.0, "f": 0.0, "ja": 1.0, "nein": 0.0, "oui": 1.0, "non": 0.0}
_LISTED = 40


@dataclass(frozen=True)
class UncodedTable:
    """Gaps and categories stay as they are, so that training rows alone can fill and code them."""

    title: str
    names: Names  # of the columns of X
    X: Floats
    categories: dict[str, Texts]
    y: Floats
    lines: Ints
    likelihood: Likelihood = PLAIN
    converted: dict[str, str] = field(default_factory=dict)  # columns of X: "date" or "yes/no"
    descriptions: dict[str, str] = field(default_factory=dict)
    response: str = "the response"
    place: str = "line"  # what `lines` count

    @property
    def n(self) -> int:
        return self.lines.size

    @property
    def predictors(self) -> Names:
        return Names([*self.names, *self.categories])

    def rows(self, index: Flags | Ints) -> Self:
        return replace(
            self,
            X=self.X[index],
            categories={name: texts[index] for name, texts in self.categories.items()},
            y=self.y[index],
            lines=self.lines[index],
            likelihood=self.likelihood.rows(index),
        )


def answered_rows(sheet: Sheet, column: int, rows: Flags, title: str, notes: list[str]) -> Flags:
    is_text = column in sheet.categories
    unanswered = rows & pd.isna(sheet.texts[column] if is_text else sheet.values[:, column])
    name, left = sheet.names[column], np.count_nonzero(rows & ~unanswered)
    require(left or not rows.any(), f"{title}: the response column {name!r} is empty.")
    if unanswered.any():
        dropped, lines = counted(int(unanswered.sum()), "row"), listed(sheet.lines[unanswered])
        notes.append(f"{title}: Dropped {dropped} with no response: {sheet.place} {lines}.")
    return rows & ~unanswered


def category_names(sheet: Sheet, rows: Flags) -> set[str]:
    """The text columns whose values recur. The others are identifiers or free text."""
    found = set()
    for j in sheet.categories:
        levels = pd.Series(sheet.texts[j][rows]).dropna().value_counts()
        if len(set(map(folded, levels.index))) <= min(levels.sum() / 2, _MOST_LEVELS):
            found.add(folded(sheet.names[j]))
    return found


def yes_no(texts: Texts, insist: bool = False) -> Floats | None:
    """None unless the column is such words. A lone N or F is one only if `insist`."""
    codes, words = pd.factorize(texts)
    keys = list(map(folded, words))
    is_sure = set(keys) <= _YES_NO.keys() and set(keys) & {"yes", "no", "true", "false"}
    meanings = _YES_NO | _MORE_YES_NO
    if is_sure or set(keys) in _YES_NO_PAIRS or (insist and set(keys) <= meanings.keys()):
        return np.array([*(meanings[key] for key in keys), np.nan])[codes]
    return None


def uncoded_table(
    sheet: Sheet,
    rows: Flags,
    y: Floats,
    left_out: set[int],
    known: tuple[set[str], set[str]],
    title: str,
    notes: list[str],
) -> UncodedTable:
    """`known` has the folded names of the categories that were found, and of those declared."""
    values = sheet.values if rows.all() else sheet.values[rows]
    gaps, is_flat = np.isnan(values).sum(axis=0), ~(np.fmax.reduce(values) > np.fmin.reduce(values))
    kept, categories, converted, changes = [], {}, {}, defaultdict(list)
    recoded: dict[int, Floats] = {}
    for j, name in enumerate(sheet.names):
        if j in left_out:
            continue
        key, reason = name.casefold(), None
        is_text = j in sheet.categories or key in known[1]
        texts = sheet.labels(j)[rows] if is_text else np.empty(0, object)
        if is_text and key not in known[1] and (answers := yes_no(texts)) is not None:
            recoded[j], is_text, converted[name] = answers, False, "yes/no"
            gaps[j], is_flat[j] = np.isnan(answers).sum(), len(set(answers[answers >= 0])) < 2
        if _UNNAMED.fullmatch(key):
            reason = "row numbers or unnamed"
        elif is_text:
            reason = _reason_to_drop_text(texts, key in known[0], key in known[1])
        else:
            if j not in recoded:
                sheet.check_numeric(j, rows)
            reason = _reason_to_drop_numbers(name, values[:, j], gaps[j], is_flat[j])
        if reason:
            changes[f"Dropped as {reason}"].append(name or f"column {j + 1}")
            converted.pop(name, None)
            continue
        sheet.position(name)  # which refuses a repeated name
        if is_text:
            categories[name] = texts
            continue
        kept.append(j)
        if j in sheet.dates:
            converted[name] = "date"
            changes["Dates read as days since 1970"].append(name)
        elif j in recoded:
            changes["Yes and no read as 1 and 0"].append(name)
        if gaps[j]:
            changes["Missing values filled with the median"].append(f"{name} ({gaps[j]})")
    own = [f"{change}: {listed(names, _LISTED)}." for change, names in changes.items()]
    require(kept or categories, f"{title} has no usable predictor. {' '.join(own)}")
    notes += [f"{title}: {note}" for note in (*own, *sheet.retypings(kept))]
    X = values.take(kept, axis=1)
    for j in recoded.keys() & kept:
        X[:, kept.index(j)] = recoded[j]
    names = Names(sheet.names[j] for j in kept)
    return UncodedTable(
        title, names, X, categories, y, sheet.lines[rows], PLAIN, converted, sheet.descriptions
    )


def new_rows(sheet: Sheet, target: UncodedTable, notes: list[str]) -> UncodedTable:
    """The target's columns of a table that is to be predicted."""
    absent = [name for name in target.predictors if not sheet.names.matches(name)]
    require(not absent, f"{sheet.file} lacks the target's columns {listed(absent)}.")
    columns = list(map(sheet.position, target.names))
    X = sheet.values.take(columns, axis=1)
    for k, (name, j) in enumerate(zip(target.names, columns, strict=True)):
        is_date = target.converted.get(name) == "date"
        is_text = j in sheet.categories and not is_date
        if is_text and (answers := yes_no(sheet.texts[j], insist=True)) is not None:
            X[:, k] = answers
            continue
        sheet.check_numeric(j, np.ones(1, bool))
        if is_date != (j in sheet.dates) and not np.isnan(X[:, k]).all():
            cause = f"is {'no' if is_date else 'a'} date, unlike the target's values"
            raise sheet.complaint(j, int(np.argmax(~np.isnan(X[:, k]))), cause)
    own = sheet.retypings(columns)
    if gaps := [f"{n} ({k})" for n, k in zip(target.names, np.isnan(X).sum(0), strict=True) if k]:
        own.append(f"Missing values filled with the target's median: {listed(gaps)}.")
    notes += [*sheet.notes, *(f"{sheet.file}: {note}" for note in own)]
    categories = {name: sheet.labels(sheet.position(name)) for name in target.categories}
    return UncodedTable(sheet.file, target.names, X, categories, np.zeros(len(X)), sheet.lines)


def likelihood_of(sheet: Sheet, rows: Flags, family: str, exposure: str | None) -> Likelihood:
    has_offset = exposure is not None and family_named(family).takes_exposure
    offset = np.log(_exposures(sheet, str(exposure), rows)) if has_offset else None
    return Likelihood(family_named(family), None, offset)


def _exposures(sheet: Sheet, name: str, rows: Flags) -> Floats:
    column = sheet.position(name)
    sheet.check_numeric(column, rows)
    if (is_bad := rows & ~(sheet.values[:, column] > 0)).any():
        raise sheet.complaint(column, int(is_bad.argmax()), "is no exposure, which is above 0")
    return sheet.values[rows, column]


def check_named(names: Sequence[str], sheets: Sequence[Sheet], purpose: str) -> list[str]:
    """'a,b' means two columns, unless one is really named so."""
    known = Names(name for sheet in sheets for name in sheet.names)
    split = [p for name in names for p in ([name] if known.matches(name) else name.split(","))]
    for name in split:
        if not known.matches(name):
            raise InputError(f"No table has a column {name!r} {purpose}. {suggestion(name, known)}")
    return split


def _reason_to_drop_text(texts: Texts, recurs: bool, is_declared: bool) -> str | None:
    filled = texts[pd.notna(texts)]
    levels = set(map(folded, set(filled)))
    if not is_declared and 2 * filled.size < texts.size:
        return "more than half missing"
    if not is_declared and (not recurs or len(levels) > _MOST_LEVELS):
        return "identifiers or free text"
    return "constant" if len(levels) + (filled.size < texts.size) < 2 else None


def _reason_to_drop_numbers(name: str, values: Floats, gaps: int, is_flat: bool) -> str | None:
    if 2 * gaps > values.size:
        return "more than half missing"
    is_counter, is_identifier = COUNTER.fullmatch(name.casefold()), _IDENTIFIER.fullmatch(name)
    if (is_counter or is_identifier) and (values % 1 == 0).all():
        if is_counter and (np.diff(values) > 0).all():
            return "row numbers or unnamed"
        if is_identifier and np.unique(values).size == values.size:
            return "identifiers or free text"
    return "constant" if is_flat else None
