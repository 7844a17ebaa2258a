"""The columns that say whose row it is."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from cstl._core.data.subjects import Subjects
from cstl._io.column import Column, Texts
from cstl._io.names import Names, folded
from cstl._io.options import as_texts
from cstl._io.sheet import Part, Sheet
from cstl._messages import counted, listed, require
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Flags

LEAST_SUBJECTS = 5
MOSTLY_DISTINCT = 0.8  # with so many values for each row, a column names rows and not subjects
_MOST_KINDS = 10  # so many values may be kinds of thing, such as species or sizes of households
_LARGEST_SHARE = 0.2  # of the rows, that one among many subjects has

_PERSONS = "patient|pat|u?subj(ect)?|participant|respondent|individual|animal|mouse|rat"
_UNITS = "person|child|pupil|student|plot|household|hh|firm|customer|user|cluster"
_NUMBERED = r"[ _.-]?(id|no|nr|num(ber)?|code|name|#)"
_SUBJECT = re.compile(rf"({_PERSONS})({_NUMBERED})?|({_UNITS})[ _.-]?(id|name)|id|ptid|mrn", re.I)
_MAYBE_SUBJECT = re.compile(
    rf"({_UNITS})({_NUMBERED})?|[ps]id|(full|first|last|sur)?[ _.-]?name|e-?mail", re.I
)
_IDENTIFIER = re.compile(r"(?i:.*[ _.-]id|id[ _.-].*)|.*[a-z]I[dD]")
_LIKE_A_SUBJECT = re.compile(r".*[\d@].*|[^\W\da-z]\S*,? [^\W\da-z].*")  # P07, or Ann Quill


class Identifiers(NamedTuple):
    subjects: list[str]  # columns whose values recur, from the likeliest to group the rows
    codes: list[str]  # numbers such as site_id, which name a few things and are no quantity


def is_identifier(name: str) -> bool:
    return bool(_SUBJECT.fullmatch(name) or _IDENTIFIER.fullmatch(name))


def least_noticed(column: Column) -> int:
    """The fewest values that may be subjects. Two numbers are likelier to mean yes and no."""
    return 2 if np.isnan(column.values).all() else 3


def find_identifiers(parts: Sequence[Part], settled: Collection[str]) -> Identifiers:
    """`settled` has the folded names of the columns to which an option gives another role."""
    ranks: dict[str, tuple[bool, int]] = {}
    codes = []
    candidates = {id(part.sheet): part.sheet for part in parts}
    columns = {key: _candidates(sheet, settled) for key, sheet in candidates.items()}
    for _, sheet, rows in parts:
        for column in columns[id(sheet)]:
            name = column.name
            counts = pd.Series(column.labels[rows]).value_counts()
            recur = least_noticed(column) <= counts.size < MOSTLY_DISTINCT * counts.sum()
            if not recur or np.nansum(column.values[rows] % 1):
                continue
            if _are_subjects(name, counts) or _are_rare_names(parts, name, counts):
                ranks.setdefault(name, (not _SUBJECT.fullmatch(name), counts.size))
            elif is_identifier(name) and not column.is_category:
                codes.append(name)
    subjects = sorted(ranks, key=ranks.__getitem__)
    return Identifiers(subjects, [name for name in dict.fromkeys(codes) if name not in ranks])


def subjects_of(sheet: Sheet, column: Column, rows: Flags, *, may_lack: bool) -> Texts:
    """Each row's subject, in one spelling, so that 007 in one table is 7 in another.

    With `may_lack`, a row that has none is a subject of its own.
    """
    labels, numbers = column.labels, column.values
    if not may_lack and (is_gap := pd.isna(labels) & rows).any():
        raise sheet.complaint(column, int(is_gap.argmax()), "is no subject, which each row needs")

    def subject(row: int) -> str:
        if labels[row] is None:
            return f"{sheet.file}, row {row}"
        return f"{numbers[row]:.15g}" if abs(numbers[row]) < 1e15 else folded(labels[row])

    return np.array(list(map(subject, np.flatnonzero(rows).tolist())), object)


def _candidates(sheet: Sheet, settled: Collection[str]) -> list[Column]:
    return [
        column
        for column in sheet.columns
        if column.is_category or is_identifier(column.name) or _MAYBE_SUBJECT.fullmatch(column.name)
        if not column.is_date and folded(column.name) not in settled
    ]


def _are_subjects(name: str, counts: pd.Series) -> bool:
    """By the column's name, and the numbers of rows that have each of its values."""
    are_many = counts.size > _MOST_KINDS and counts.max() <= _LARGEST_SHARE * counts.sum()
    if _SUBJECT.fullmatch(name):  # a few plain words may be the subjects of a school
        return counts.size > _MOST_KINDS or _look_like_subjects(counts)
    return are_many and bool(_IDENTIFIER.fullmatch(name) or _MAYBE_SUBJECT.fullmatch(name))


def _are_rare_names(parts: Sequence[Part], name: str, counts: pd.Series) -> bool:
    """Whatever its heading, a column of many names or numbered codes that each have few rows."""
    if not _MOST_KINDS < counts.size <= counts.sum() / 2 or not _look_like_subjects(counts):
        return False
    cells = [column.labels[rows] for _, sheet, rows in parts for column in sheet.named(name)[:1]]
    return bool(pd.Series(np.concatenate(cells)).value_counts().max() < LEAST_SUBJECTS)


def _look_like_subjects(counts: pd.Series) -> bool:
    return bool(np.mean([bool(_LIKE_A_SUBJECT.fullmatch(text)) for text in counts.index]) >= 0.9)


class Grouping:
    """The first of the `parts` is the target. Codes such as site_id become categories in them.

    Attributes
    ----------
    identifiers : list of str
        All columns that name subjects. None of them is a predictor.
    """

    def __init__(
        self, parts: Sequence[Part], group: str | Literal[False] | None, settled: Collection[str]
    ) -> None:
        self._is_given = group is not None
        self.identifiers = []
        self._candidates = Names()
        if group is False:
            return
        target = parts[0].sheet
        named = [target.column(name).name for name in as_texts(group)]
        subjects, codes = find_identifiers(parts, {*settled, *map(folded, named)})
        self.identifiers = named + subjects
        self._candidates = Names(named or subjects)
        for name, (_, sheet, _) in product(codes, parts):
            for column in sheet.named(name):
                if not column.is_in_schema:
                    column.make_category()

    def column_in(self, part: Part) -> Column | None:
        for name in self._candidates:
            for column in part.sheet.named(name):
                n_values = pd.Series(column.labels[part.rows]).nunique()
                if self._is_given or n_values >= least_noticed(column):
                    return part.sheet.column(column.name)  # which refuses a repeated name
        return None

    def subjects_in(self, part: Part) -> Subjects | None:
        if (column := self.column_in(part)) is None:
            return None
        return Subjects(subjects_of(part.sheet, column, part.rows, may_lack=not self._is_given))

    def was_found(self, name: str) -> bool:
        return not self._is_given and bool(self._candidates.matches(name))

    def check(self, group: str | None, target: UncodedTable) -> None:
        """Refuse too few subjects. `group` is the target's column of them."""
        if target.subjects:
            count = counted(target.subjects.sizes.size, "value")
            require(
                target.subjects.sizes.size >= LEAST_SUBJECTS,
                f"The group {group} has {count} in the target, but needs {LEAST_SUBJECTS}. For an "
                "effect of each, name it in --categorical instead, or add --no-group.",
            )

    def notes(
        self, group: str | None, target: UncodedTable, sources: Iterable[UncodedTable]
    ) -> list[str]:
        notes = []
        if target.subjects:
            count = counted(target.subjects.sizes.size, "value")
            notes.append(f"The group {group} has {count}. The rows of each stay together.")
            notes += [
                f"{source.title} has no column {group}, so each row counts as another subject."
                for source in sources
                if source.subjects is None
            ]
        if self._candidates and not self._is_given:
            notes.append(
                f"The values of {listed(self._candidates)} recur and look like subjects, so they "
                "group the rows and are no predictor. --group names another column, and "
                "--no-group takes all rows as independent."
            )
        return notes
