"""The columns that say whose row it is."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cstl._io.column import Column, Texts
from cstl._io.names import folded
from cstl._io.part import Part
from cstl._io.sheet import Sheet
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
    codes, candidates = [], {id(part.sheet): part.sheet for part in parts}
    columns = {key: _candidates(sheet, settled) for key, sheet in candidates.items()}
    for _, sheet, rows in parts:
        for column in columns[id(sheet)]:
            name, counts = column.name, pd.Series(column.labels[rows]).value_counts()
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
