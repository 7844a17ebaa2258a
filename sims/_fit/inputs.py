"""Reading and checking everything that `cstl fit` needs, before it fits anything."""

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cstl._tables.reader import Sheet, read_sheet
from cstl._tables.regression import (
    Regression,
    aligned,
    check_excluded,
    check_numeric,
    to_regression,
)
from sims._common.errors import UserError, listed, require
from sims._contracts import Floats


class Inputs(NamedTuple):
    target: Regression
    source: Regression
    new_rows: Floats | None
    new_lines: Sequence[int]
    notes: list[str]


def read_inputs(arguments: Namespace, *, needs_same_features: bool) -> Inputs:
    def read(file: str, expected: list[str]) -> Sheet:
        return read_sheet(file, expected, decimal=arguments.decimal, encoding=arguments.encoding)

    responses = arguments.response, arguments.source_response or arguments.response
    sheets = [read(arguments.target, [responses[0]]), read(arguments.source, [responses[1]])]
    exclude = _excluded(arguments.exclude, sheets)
    target, source = (to_regression(sheets[i], responses[i], exclude) for i in (0, 1))
    notes = [*sheets[0].notes, *target.notes, *sheets[1].notes, *source.notes]
    if needs_same_features:
        source = aligned(source, target.names) or _refuse_unaligned(target, source)
    if arguments.predict is None:
        return Inputs(target, source, None, (), notes)
    new = read(arguments.predict, target.names)
    return Inputs(target, source, _matched_columns(new, target, notes), new.lines, notes)


def _excluded(typed: list[str], sheets: list[Sheet]) -> list[str]:
    """'a,b' means two columns, unless one is really named so."""
    exclude = []
    for text in typed:
        is_one = any(sheet.names.matches(text) for sheet in sheets)
        exclude += [text] if is_one else text.split(",")
    check_excluded(exclude, sheets)
    return exclude


def _refuse_unaligned(target: Regression, source: Regression) -> Regression:
    alone = [name for name in target.names if not source.names.matches(name)]
    alone += [name for name in source.names if not target.names.matches(name)]
    raise UserError(
        f"This method needs the same predictors in both tables, but only one has {listed(alone)}. "
        "Leave those out with --exclude, or use --method bayesian_cstl or cstl."
    )


def _matched_columns(sheet: Sheet, target: Regression, notes: list[str]) -> Floats:
    absent = [name for name in target.names if not sheet.names.matches(name)]
    require(not absent, f"{sheet.file} lacks the target's columns {listed(absent)}.")
    columns = [sheet.position(name) for name in target.names]
    for j in columns:
        check_numeric(sheet, j, np.ones(len(sheet.lines), bool))
    X = sheet.numbers.values[:, columns]
    notes += sheet.notes
    retyped = sheet.numbers.retyped
    notes += [f"{sheet.file}: In {sheet.names[j]}, {retyped[j]}." for j in columns if j in retyped]
    gaps = [f"{n} ({k})" for n, k in zip(target.names, np.isnan(X).sum(axis=0), strict=True) if k]
    if gaps:
        notes.append(
            f"{sheet.file}: Missing values filled with the target's median: {listed(gaps)}."
        )
    return X
