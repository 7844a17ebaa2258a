"""Users' tables as arrays, for a model that is not one of ours."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain, own_units, standardised
from cstl._io.reader import Table
from cstl._prepare.repeated import is_shared
from cstl._prepare.tables.coding import Coding, learn_levels, with_columns
from cstl._prepare.tables.loading import Purpose, load_tables
from cstl._prepare.tables.request import Request
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Floats, Ints

Frame = tuple[pd.DataFrame, Floats]


class Split(NamedTuple):
    """Pairs (X, y) of numbers alone. One unit of the target's y is `y_unit` in the table."""

    train: Frame
    test: Frame
    sources: dict[str, Frame]
    y_unit: float


class Tables:
    """Users' tables as `fit_tables` prepares them, for a model of your own.

    Parameters
    ----------
    target : path or DataFrame
    sources : path or DataFrame, or a list or dict of them
    response : str
    source_response : str or sequence of str, optional
        Its name in the sources, or in each of them.
    split_by, target_value : optional
        Instead of `sources`: the target is the rows in which this column has this value, and
        each other value marks a source.
    source_value : optional
        Only this value does.
    pool : bool, default=False
        All other rows are one source.
    exclude, categorical : str or sequence of str
        Columns to leave out, and columns whose numbers are codes of categories.
    family, source_family : str, optional
        One of gaussian, binomial, poisson, gamma, tweedie, cox, multinomial and ordinal. The
        default is binomial for a response of two values, and otherwise gaussian. If it looks like
        a censored time, you are asked.
    event, source_event : optional
        For two classes, the one whose probability is modelled. For survival, the column that says
        whether the event was seen, or ``"column=value"`` to name the value that marks an event.
    order : sequence, optional
        The grades of an ordinal response, from the lowest up.
    match_classes : dict, optional
        For a class of the target, its name or names in the sources.
    exposure, source_exposure : str, optional
        The column by which counts are divided to give rates.
    group : str or False, optional
        The column that names each row's subject, for repeated measures. It is no predictor. The
        default is a column that looks like subjects, and False takes all rows as independent.
    schema : path or dict, optional
        How some columns are to be read, as in the ``schema.json`` that a fit saves.
    **reading
        ``na``, ``decimal``, ``encoding``, ``dates``, ``transpose``, ``names`` and
        ``keep_codes``, as for `read_table`. Only the tables that need it are transposed.

    Attributes
    ----------
    n_rows : int
        Of the target.
    family : str
    is_aligned : bool
        Whether all tables have the same columns of numbers.
    shares_rows : bool
        Whether a source has rows of the target.
    subjects : ndarray of int, or None
        For repeated measures, the number of each target row's subject, from 0.
    notes, warnings : list of str
        All that was done to the data, and what looks wrong in it.
    """

    def __init__(
        self, target: Table, sources: Any = None, *, response: str, **options: Any
    ) -> None:
        request = Request.of({"response": response, **options})
        self._tables = tables = load_tables(target, sources, request, Purpose())
        self.notes, self.warnings = tables.notes, tables.warnings
        self.n_rows = tables.target.n
        self.is_aligned = not tables.unshared()
        self.family = tables.response.family
        grouped = tables.target.subjects
        self.subjects = None if grouped is None else pd.factorize(grouped.labels)[0]
        self.shares_rows = any(overlap.copies().any() for overlap in tables.overlaps.values())

    def split(self, train: Ints, test: Ints, standardize: bool = True) -> Split:
        """Fill, code and scale the target by its rows `train`, and each source by its own.

        The sources lose their copies of the rows `test`, and their rows of those subjects.
        If `is_aligned`, all have the same
        columns, and a category that a table lacks is zero there.
        """
        fitted = self._tables.target.rows(train)
        held_out = self._tables.target.rows(test)
        coding = Coding.learn(fitted, learn_levels([fitted], self._tables.source_levels))
        datasets = [coding.dataset(rows) for rows in (fitted, held_out)]
        for name, data in self._tables.coded_sources.items():
            copies = self._tables.overlaps[name].copies(test)
            copies = copies | is_shared(data, datasets[1])
            datasets.append(data.rows(~copies) if copies.any() else data)
        if self.is_aligned:
            names = list(dict.fromkeys(name for data in datasets for name in data.names))
            datasets = [with_columns(data, names) for data in datasets]
        scales = [
            standardised(own_units(data, True)) if standardize else Domain.as_given(data.X, data.y)
            for data in (datasets[0], datasets[0], *datasets[2:])
        ]
        train_frame, test_frame, *others = map(_scaled, datasets, scales)
        return Split(
            train_frame,
            test_frame,
            dict(zip(self._tables.sources, others, strict=True)),
            scales[0].y_unit,
        )

    def unfilled(self) -> Frame:
        """The target's predictors with their gaps and categories, and its response."""
        target = self._tables.target
        X = pd.DataFrame(target.X, columns=target.names).assign(**target.categories)
        return X, _response(target, target.y)


def _scaled(data: Dataset, scale: Domain) -> Frame:
    scaled = replace(scale, X=data.X, y=data.y)
    X = pd.DataFrame(scaled.columns(np.arange(data.d)), columns=data.labels, copy=False)
    return X, _response(data, scaled.response)


def _response(data: Dataset | UncodedTable, y: Floats) -> Any:
    """Survival is a DataFrame of time and event."""
    time = getattr(data.likelihood, "time", None)
    return y if time is None else pd.DataFrame({"time": time, "event": y})
