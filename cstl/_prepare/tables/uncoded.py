"""Which of a sheet's rows and columns enter a regression. Whatever does not is noted."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cstl._core.columns import column_medians
from cstl._core.likelihood import PLAIN, Likelihood
from cstl._core.subjects import Subjects
from cstl._io.answers import yes_no, yes_no_among_others
from cstl._io.codes import NO_ANSWER
from cstl._io.layout import COUNTER
from cstl._io.losses import merges
from cstl._io.names import Names, folded, tidy
from cstl._io.options import Convention
from cstl._io.sheet import Sheet, Texts
from cstl._messages import InputError, counted, listed, require, suggestion
from cstl._prepare.tables.gaps import are_informative
from cstl._prepare.tables.groups import Part
from cstl._prepare.tables.spellings import with_one_spelling
from cstl._prepare.tables.subjects import MOSTLY_DISTINCT, is_identifier
from cstl._types import Flags, Floats, Ints

MIN_ROWS = 5
MOST_LEVELS = 100
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_LISTED = 40
_MOSTLY_MISSING = "more than half missing"


class Column(NamedTuple):
    """How one was read."""

    column: str
    type: str
    unit: str = ""
    levels: str = ""
    missing: int = 0
    dropped: str = ""  # and why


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
    subjects: Subjects | None = None
    columns: Sequence[Column] = ()
    schema: dict[str, Convention] = field(default_factory=dict)  # of the columns that are used
    is_in_targets_file: bool = False

    @property
    def n(self) -> int:
        return self.lines.size

    @cached_property
    def medians(self) -> Floats:
        return column_medians(self.X)

    @property
    def observed(self) -> Floats:
        """The response column, which for survival is the time."""
        return getattr(self.likelihood, "time", self.y)

    @cached_property
    def informative_gaps(self) -> list[str]:
        """The columns of numbers in which a gap itself predicts the response."""
        is_gap = np.isnan(self.X)
        if not is_gap.any():
            return []
        filled = np.where(is_gap, np.nan_to_num(self.medians), self.X)
        found = are_informative(is_gap, self.y, self.likelihood, filled)
        return [self.names[j] for j in np.flatnonzero(found)]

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
            subjects=self.subjects and self.subjects.rows(index),
        )


def usable_rows(
    sheet: Sheet, is_lacking: Flags, rows: Flags, what: str, title: str, notes: list[str]
) -> Flags:
    """Without those that lack `what` no fit can do without, such as the response."""
    if (lacking := rows & is_lacking).any():
        dropped, lines = counted(int(lacking.sum()), "row"), listed(sheet.lines[lacking])
        notes.append(f"{title}: Dropped {dropped} with no {what}: {sheet.place} {lines}.")
    return rows & ~lacking


class Kinds(NamedTuple):
    """Folded names of columns, by what all tables together show them to be."""

    categories: set[str]  # text whose values recur. Other text is identifiers or free text.
    answers: set[str]  # yes and no
    keeps_informative_gaps: bool = False  # and then a column of mostly gaps, if they tell something

    def learn(self, sheet: Sheet, rows: Flags) -> None:
        for j in sheet.categories:
            levels = pd.Series(sheet.texts[j][rows]).dropna().value_counts()
            if len(set(map(folded, levels.index))) <= min(levels.sum() / 2, MOST_LEVELS):
                self.categories.add(folded(sheet.names[j]))
            if yes_no(levels.index.to_numpy(object)) is not None:
                self.answers.add(folded(sheet.names[j]))


def _answers(texts: Texts, elsewhere: bool) -> tuple[Floats | None, list[str]]:
    """Where another table has just yes and no, a word such as Unknown is a gap."""
    if (plain := yes_no(texts)) is not None or not elsewhere:
        return plain, []
    answers, others = yes_no_among_others(texts)
    is_answer = np.isfinite(answers).any() and all(NO_ANSWER.fullmatch(folded(o)) for o in others)
    return (answers, others) if is_answer else (None, [])


def uncoded_table(
    part: Part,
    y: Floats,
    likelihood: Likelihood,
    left_out: set[int],
    kinds: Kinds,
    notes: list[str],
    cell_notes: list[str],
    varies_elsewhere: Callable[[str], bool],
) -> UncodedTable:
    """`cell_notes` gets the notes that quote cells.

    A constant column is kept if it `varies_elsewhere`, so that its effect can be borrowed.
    """
    title, sheet, rows = part
    values = sheet.values if rows.all() else sheet.values[rows]
    gaps, is_flat = np.isnan(values).sum(axis=0), ~(np.fmax.reduce(values) > np.fmin.reduce(values))
    kept, categories, converted, changes = [], {}, {}, defaultdict(list)
    recoded: dict[int, Floats] = {}
    columns, schema, respelt = [], {}, defaultdict(list)
    for j, name in enumerate(sheet.names):
        if j in left_out:
            continue
        key, reason = name.casefold(), None
        is_declared = j in sheet.by_schema and sheet.convention(j).kind == "text"
        is_text = j in sheet.categories
        given = texts = sheet.labels(j)[rows] if is_text else np.empty(0, object)
        may_answer = is_text and not is_declared
        answers, others = _answers(texts, key in kinds.answers) if may_answer else (None, [])
        if may_answer and answers is None and key in kinds.categories:
            texts = with_one_spelling(texts)
        if answers is not None:
            if others:
                respelt[f"{listed(others)} read as missing"].append(name)
            recoded[j], is_text, converted[name] = answers, False, "yes/no"
            gaps[j], is_flat[j] = np.isnan(answers).sum(), len(set(answers[answers >= 0])) < 2
        if _UNNAMED.fullmatch(key):
            reason = "row numbers or unnamed"
        elif is_text:
            reason = _reason_to_drop_text(texts, key in kinds.categories, is_declared)
        else:
            if j not in recoded:
                sheet.check_numeric(j, rows)
            reason = _reason_to_drop_numbers(name, values[:, j], gaps[j], is_flat[j])
            if reason == _MOSTLY_MISSING and kinds.keeps_informative_gaps:
                is_gap = np.isnan(recoded.get(j, values[:, j]))[:, None]
                reason = None if are_informative(is_gap, y, likelihood, None)[0] else reason
        if reason == "constant" and varies_elsewhere(name):
            reason = None
        kind = "category" if is_text else converted.get(name) or sheet.convention(j).kind
        columns.append(_described(sheet, j, kind, texts, int(gaps[j]), reason))
        if reason:
            changes[f"Dropped as {reason}"].append(name or f"column {j + 1}")
            converted.pop(name, None)
            continue
        sheet.position(name)  # which refuses a repeated name
        schema[name] = column_schema(sheet, j, kind, texts)
        for merge in merges(given, texts if answers is None else answers) if given.size else ():
            respelt[merge].append(name)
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
    notes += [f"{title}: {note}" for note in own]
    cell_notes += [f"{title}: {how}: {listed(names, _LISTED)}." for how, names in respelt.items()]
    cell_notes += [f"{title}: {note}" for note in sheet.retypings(map(sheet.position, schema))]
    X = values.take(kept, axis=1)
    for j in recoded.keys() & kept:
        X[:, kept.index(j)] = recoded[j]
    names = Names(sheet.names[j] for j in kept)
    table = UncodedTable(title, names, X, categories, y, sheet.lines[rows], likelihood, converted)
    return replace(table, descriptions=sheet.descriptions, columns=columns, schema=schema)


def column_schema(sheet: Sheet, j: int, kind: str = "", texts: Texts | None = None) -> Convention:
    """How the column was read, so that it can be read so again. `kind` is as a `Column` has it."""
    read = sheet.convention(j)
    if kind == "category" and texts is not None:
        return Convention(
            "text",
            levels=sorted(tidy(text) for text in pd.unique(texts) if text is not None),
            labels=read.labels,
            missing=read.missing,
            na=read.na,
            replace=read.replace if read.kind == "text" else {},
            subheadings=read.subheadings,
        )
    labels = {} if kind == "yes/no" else read.labels
    return replace(read, kind=kind or read.kind, unit=read.unit or "", levels=(), labels=labels)


def _described(
    sheet: Sheet, j: int, kind: str, texts: Texts, gaps: int, reason: str | None
) -> Column:
    unit = "days since 1970" if kind == "date" else sheet.convention(j).unit or ""
    levels = ""
    if kind == "category":
        gaps, kind = int(pd.isna(texts).sum()), "text" if reason else kind
        levels = "" if reason else listed(sorted(set(texts) - {None}), MOST_LEVELS)
    return Column(sheet.names[j] or f"column {j + 1}", kind, unit, levels, gaps, reason or "")


def log_exposures(sheet: Sheet, name: str, rows: Flags) -> Floats:
    column = sheet.position(name)
    sheet.check_numeric(column, rows)
    if (is_bad := rows & ~(sheet.values[:, column] > 0)).any():
        raise sheet.complaint(column, int(is_bad.argmax()), "is no exposure, which is above 0")
    return np.log(sheet.values[rows, column])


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
    levels = set(filled)
    if not is_declared and 2 * filled.size < texts.size:
        return _MOSTLY_MISSING
    if not is_declared and (not recurs or len(levels) > MOST_LEVELS):
        return "identifiers or free text"
    return "constant" if len(levels) + (filled.size < texts.size) < 2 else None


def _reason_to_drop_numbers(name: str, values: Floats, gaps: int, is_flat: bool) -> str | None:
    if 2 * gaps > values.size:
        return _MOSTLY_MISSING
    is_counter, names_rows = COUNTER.fullmatch(name.casefold()), is_identifier(name)
    if (is_counter or names_rows) and (values % 1 == 0).all():
        if is_counter and (np.diff(values) > 0).all():
            return "row numbers or unnamed"
        if names_rows and np.unique(values).size >= MOSTLY_DISTINCT * values.size:
            return "identifiers or free text"
    return "constant" if is_flat else None
