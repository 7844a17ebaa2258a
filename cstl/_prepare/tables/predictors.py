"""Which of a sheet's columns enter a regression, and as what. Whatever does not is noted."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cstl._core.likelihoods.likelihood import Likelihood
from cstl._io.answers import yes_no, yes_no_among_others
from cstl._io.codes import NO_ANSWER
from cstl._io.column import Column, Texts
from cstl._io.layout import COUNTER
from cstl._io.losses import merges
from cstl._io.names import Names, folded, tidy
from cstl._io.options import Convention
from cstl._io.sheet import Part, change_notes
from cstl._messages import listed, require
from cstl._prepare.tables.gaps import are_informative
from cstl._prepare.tables.spellings import with_one_spelling
from cstl._prepare.tables.subjects import MOSTLY_DISTINCT, is_identifier
from cstl._prepare.tables.uncoded import MOST_LEVELS, ColumnReport, UncodedTable
from cstl._types import Floats

_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_LISTED = 40
_MOSTLY_MISSING, _CONSTANT = "more than half missing", "constant"
_ROW_NUMBERS, _IDENTIFIERS = "row numbers or unnamed", "identifiers or free text"


class TextKinds:
    """The folded names of columns of text, by what all tables together show them to be.

    Attributes
    ----------
    categories : set
        Those whose values recur. Other text is identifiers or free text.
    answers : set
        Those of yes and no.
    """

    def __init__(self, parts: Iterable[Part]) -> None:
        self.categories: set[str] = set()
        self.answers: set[str] = set()
        for _, sheet, rows in parts:
            for column in (column for column in sheet.columns if column.is_category):
                counts = pd.Series(column.labels[rows]).dropna().value_counts()
                if len(set(map(folded, counts.index))) <= min(counts.sum() / 2, MOST_LEVELS):
                    self.categories.add(folded(column.name))
                if yes_no(counts.index.to_numpy(object)) is not None:
                    self.answers.add(folded(column.name))


class Predictors:
    """Those of one domain.

    Parameters
    ----------
    keeps_informative_gaps : bool
        Whether a column of mostly gaps is kept if those predict the response.
    varies_elsewhere : callable
        A constant column is kept if this holds of its name, so that its effect can be borrowed.
    """

    def __init__(
        self,
        part: Part,
        y: Floats,
        likelihood: Likelihood,
        kinds: TextKinds,
        *,
        keeps_informative_gaps: bool,
        varies_elsewhere: Callable[[str], bool],
    ) -> None:
        self._part = part
        self._y = y
        self._likelihood = likelihood
        self._kinds = kinds
        self._keeps_gaps = keeps_informative_gaps
        self._varies_elsewhere = varies_elsewhere
        self._values = values = (
            part.sheet.values if part.rows.all() else part.sheet.values[part.rows]
        )
        self._n_gaps = np.isnan(values).sum(axis=0).tolist()
        self._varies = (np.fmax.reduce(values) > np.fmin.reduce(values)).tolist()
        self._numeric: list[int] = []  # positions in the sheet
        self._answers: dict[int, Floats] = {}  # by place among those
        self._categories: dict[str, Texts] = {}
        self._converted: dict[str, str] = {}
        self._reports: list[ColumnReport] = []
        self._schema: dict[str, Convention] = {}
        self._used: list[Column] = []
        self._names_by_change: dict[str, list[str]] = defaultdict(list)
        self._names_by_merge: dict[str, list[str]] = defaultdict(list)

    def table(self, left_out: Collection[Column]) -> UncodedTable:
        """From all its other columns. The notes are complete afterwards."""
        title, sheet, rows = self._part
        for j, column in enumerate(sheet.columns):
            if column in left_out:
                continue
            if not column.is_category:
                self._add_numbers(j, column)
            elif (answers := self._as_answers(column)) is not None:
                self._add_answers(j, column, answers)
            else:
                self._add_category(j, column)
        require(self._used, f"{title} has no usable predictor. {' '.join(self._changes())}")
        X = self._values.take(self._numeric, axis=1)
        for place, answers in self._answers.items():
            X[:, place] = answers
        return UncodedTable(
            title,
            Names(sheet.names[j] for j in self._numeric),
            X,
            self._categories,
            self._y,
            sheet.lines[rows],
            self._likelihood,
            self._converted,
            sheet.descriptions,
            place=sheet.place,
            columns=self._reports,
            schema=self._schema,
        )

    def notes(self) -> list[str]:
        return [f"{self._part.title}: {sentence}" for sentence in self._changes()]

    def notes_on_cells(self) -> list[str]:
        """Those that may quote a cell."""
        title = self._part.title
        merged = self._names_by_merge.items()
        notes = [f"{title}: {merge}: {listed(names, _LISTED)}." for merge, names in merged]
        return notes + change_notes(title, self._used)

    def _changes(self) -> list[str]:
        changes = self._names_by_change.items()
        return [f"{change}: {listed(names, _LISTED)}." for change, names in changes]

    def _add_numbers(self, j: int, column: Column) -> None:
        if not _UNNAMED.fullmatch(column.name.casefold()):
            self._part.sheet.check_numeric(column, self._part.rows)
        n_gaps, kind = self._n_gaps[j], column.convention.kind
        reason = self._reason_to_drop_numbers(column, self._values[:, j], n_gaps, self._varies[j])
        unit = "days since 1970" if column.is_date else column.convention.unit or ""
        if self._admits(j, column, ColumnReport("", kind, unit, "", n_gaps), reason):
            self._schema[column.name] = schema_entry(column)
            self._keep_numeric(j, column, n_gaps, kind)

    def _add_answers(self, j: int, column: Column, answers: Floats) -> None:
        self._part.sheet.check_numeric(column, False)
        n_gaps = int(np.isnan(answers).sum())
        varies = {0.0, 1.0} <= set(answers)
        reason = self._reason_to_drop_numbers(column, answers, n_gaps, varies)
        report = ColumnReport("", "yes/no", column.convention.unit or "", "", n_gaps)
        if self._admits(j, column, report, reason):
            self._schema[column.name] = replace(schema_entry(column), kind="yes/no", labels={})
            self._note_merges(column, answers)
            self._answers[len(self._numeric)] = answers
            self._keep_numeric(j, column, n_gaps, "yes/no")

    def _keep_numeric(self, j: int, column: Column, n_gaps: int, kind: str) -> None:
        self._numeric.append(j)
        changes = {"date": "Dates read as days since 1970", "yes/no": "Yes and no read as 1 and 0"}
        if kind in changes:
            self._converted[column.name] = kind
            self._names_by_change[changes[kind]].append(column.name)
        if n_gaps:
            change = "Missing values filled with the median"
            self._names_by_change[change].append(f"{column.name} ({n_gaps})")

    def _add_category(self, j: int, column: Column) -> None:
        texts = column.labels[self._part.rows]
        is_declared = _is_declared(column)
        recurs = column.name.casefold() in self._kinds.categories
        if recurs and not is_declared:
            texts = with_one_spelling(texts)
        reason = self._final_reason(column, _reason_to_drop_text(texts, recurs, is_declared))
        report = ColumnReport(
            "", "text", column.convention.unit or "", "", int(pd.isna(texts).sum())
        )
        if not reason:
            levels = listed(sorted(set(texts) - {None}), MOST_LEVELS)
            report = report._replace(type="category", levels=levels)
        if self._admits(j, column, report, reason):
            self._schema[column.name] = _category_entry(column, texts)
            self._note_merges(column, texts)
            self._categories[column.name] = texts

    def _admits(self, j: int, column: Column, report: ColumnReport, reason: str | None) -> bool:
        """Report the column, and say whether it is a predictor."""
        name = column.name or f"column {j + 1}"
        self._reports.append(report._replace(column=name, dropped=reason or ""))
        if reason:
            self._names_by_change[f"Dropped as {reason}"].append(name)
            return False
        self._part.sheet.position(column.name)  # which refuses a repeated name
        self._used.append(column)
        return True

    def _note_merges(self, column: Column, values: np.ndarray) -> None:
        for merge in merges(column.labels[self._part.rows], values):
            self._names_by_merge[merge].append(column.name)

    def _as_answers(self, column: Column) -> Floats | None:
        """Where another table has just yes and no, a word such as Unknown is a gap."""
        if _is_declared(column):
            return None
        texts = column.labels[self._part.rows]
        if (
            answers := yes_no(texts)
        ) is not None or column.name.casefold() not in self._kinds.answers:
            return answers
        answers, others = yes_no_among_others(texts)
        if np.isnan(answers).all() or not all(NO_ANSWER.fullmatch(folded(o)) for o in others):
            return None
        if others:
            self._names_by_merge[f"{listed(others)} read as missing"].append(column.name)
        return answers

    def _reason_to_drop_numbers(
        self, column: Column, values: Floats, n_gaps: int, varies: bool
    ) -> str | None:
        if 2 * n_gaps > values.size:
            is_gap = np.isnan(values)[:, None]
            tells = self._keeps_gaps and are_informative(is_gap, self._y, self._likelihood, None)[0]
            return self._final_reason(column, None if tells else _MOSTLY_MISSING)
        reason = None if varies else _CONSTANT
        is_counter = COUNTER.fullmatch(column.name.casefold())
        names_rows = is_identifier(column.name)
        if (is_counter or names_rows) and (values % 1 == 0).all():
            if is_counter and (np.diff(values) > 0).all():
                reason = _ROW_NUMBERS
            elif names_rows and np.unique(values).size >= MOSTLY_DISTINCT * values.size:
                reason = _IDENTIFIERS
        return self._final_reason(column, reason)

    def _final_reason(self, column: Column, by_values: str | None) -> str | None:
        if _UNNAMED.fullmatch(column.name.casefold()):
            return _ROW_NUMBERS
        return None if by_values == _CONSTANT and self._varies_elsewhere(column.name) else by_values


def schema_entry(column: Column) -> Convention:
    """How a column that is no category was read, so that it can be read so again."""
    return replace(column.convention, unit=column.convention.unit or "", levels=())


def _category_entry(column: Column, texts: Texts) -> Convention:
    read = column.convention
    return Convention(
        "text",
        levels=sorted(tidy(text) for text in pd.unique(texts) if text is not None),
        labels=read.labels,
        missing=read.missing,
        na=read.na,
        replace=read.replace if _is_declared(column) else {},
        subheadings=read.subheadings,
    )


def _is_declared(column: Column) -> bool:
    return column.is_in_schema and column.convention.kind == "text"


def _reason_to_drop_text(texts: Texts, recurs: bool, is_declared: bool) -> str | None:
    filled = texts[pd.notna(texts)]
    levels = set(filled)
    if not is_declared and 2 * filled.size < texts.size:
        return _MOSTLY_MISSING
    if not is_declared and (not recurs or len(levels) > MOST_LEVELS):
        return _IDENTIFIERS
    return _CONSTANT if len(levels) + (filled.size < texts.size) < 2 else None
