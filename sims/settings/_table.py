"""Real data: a draw is a random split of the target's rows, and the truth is unknown."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cstl
from cstl._tables.reader import Sheet, read_sheet
from cstl._tables.regression import Regression, aligned, check_excluded, to_regression
from cstl._tables.scaling import Scaling
from sims._common.errors import check_flag, check_real, require, suggestion
from sims._contracts import Draw, Sample, Setting, Streams


class RepeatedSplits(Setting):
    """The source is used whole. The target is filled and scaled by its training rows alone."""

    def __init__(
        self,
        target: Regression,
        source: Regression,
        notes: list[str],
        test_fraction: float,
        standardize: bool,
    ) -> None:
        self._standardize = check_flag("standardize", standardize)
        n_test = round(check_real("test_fraction", test_fraction, 0, 1) * target.y.size)
        self.n_t = target.y.size - n_test
        split = f"test_fraction={test_fraction} leaves {self.n_t} rows to fit and {n_test} to test"
        require(n_test >= 1 and self.n_t >= 3, f"{split}, but 3 and 1 are needed.")

        matched = aligned(source, target.names)
        self._target, self._is_aligned = target, matched is not None
        self._source = self._whole(matched or source)
        self._names = list(target.names), list((matched or source).names)
        self.notes = [*dict.fromkeys(notes), *target.notes, *source.notes]
        arrays = target.X, target.y, *self._source
        digests = [(a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for a in arrays]
        self.fingerprint = [digests, standardize, self._is_aligned]

    def draw(self, n_t: int, streams: Streams) -> Draw:
        X, y = self._target.X, self._target.y
        train, test = np.split(streams("split").permutation(y.size), [n_t])
        scaling = Scaling.learn(X[train], y[train], self._standardize)
        return Draw(
            target=scaling.sample(X[train], y[train]),
            source=self._source,
            test=scaling.sample(X[test], y[test]),
            aligned=self._is_aligned,
            mse_scale=scaling.y_scale**2,
            names=None if self._is_aligned else self._names,
        )

    def describe(self) -> dict[str, Any]:
        """For the report: the non-zero coefficients of a Lasso on all rows of each domain."""
        samples = {"target": self._whole(self._target), "source": self._source}
        fits = {}
        for (domain, sample), names in zip(samples.items(), self._names, strict=True):
            coef = cstl.TargetLasso().fit(*sample).coef_
            fits[domain] = {names[j]: coef[j] for j in np.flatnonzero(coef)}
        return {"separate_lassos": fits}

    def _whole(self, domain: Regression) -> Sample:
        return Scaling.learn(domain.X, domain.y, self._standardize).sample(domain.X, domain.y)


class Table(RepeatedSplits):
    """A user's two tables, or one table split by a column. docs/tables.md gives the keys."""

    def __init__(
        self,
        *,
        response: str | None,
        target: str | None = None,
        source: str | None = None,
        path: str | None = None,
        split_by: str | None = None,
        target_value: Any = None,
        source_value: Any = None,
        source_response: str | None = None,
        exclude: Sequence[str] | str = (),
        decimal: str | None = None,
        encoding: str | None = None,
        standardize: bool = True,
        test_fraction: float = 0.2,
    ) -> None:
        given = [value is not None for value in (target, source, path, split_by, target_value)]
        require(
            response is not None and given in ([1, 1, 0, 0, 0], [0, 0, 1, 1, 1]),
            "Give setting.response, and either setting.target and setting.source, or "
            "setting.path, setting.split_by and setting.target_value.",
        )
        responses = [str(response), str(source_response or response)]
        left_out = list(map(str, exclude if isinstance(exclude, list | tuple) else [exclude]))
        files = [target, source] if path is None else [path]
        sheets = [read_sheet(str(f), responses, decimal=decimal, encoding=encoding) for f in files]
        check_excluded(left_out, sheets)
        if path is None:
            domains = [to_regression(sheets[i], responses[i], left_out) for i in (0, 1)]
        else:
            values = target_value, source_value
            domains = split_domains(sheets[0], str(split_by), values, responses, left_out)
        notes = [note for sheet in sheets for note in sheet.notes]
        super().__init__(domains[0], domains[1], notes, test_fraction, standardize)


def split_domains(
    sheet: Sheet, split_by: str, values: tuple[Any, Any], responses: list[str], exclude: list[str]
) -> list[Regression]:
    """The target and the source. With no value of its own, the source has all other rows."""
    in_target = _rows_with(sheet, split_by, values[0])
    in_source = ~in_target if values[1] is None else _rows_with(sheet, split_by, values[1])
    require(not (in_target & in_source).any(), "The target and the source are the same rows.")
    exclude = [*exclude, split_by, *responses]
    return [
        to_regression(sheet, responses[0], exclude, in_target, "The target"),
        to_regression(sheet, responses[1], exclude, in_source, "The source"),
    ]


def _rows_with(sheet: Sheet, column: str, value: Any) -> NDArray[np.bool_]:
    position = sheet.position(column)
    texts = sheet.texts(position)
    rows = np.array([text.casefold() == str(value).strip().casefold() for text in texts])
    if isinstance(value, int | float):
        rows |= sheet.numbers.values[:, position] == value
    hint = suggestion(str(value), sorted(set(texts)))
    require(rows.any(), f"{sheet.file}: the column {column!r} is never {value!r}. {hint}")
    return rows
