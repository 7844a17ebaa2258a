"""Real data: a draw is a random split of the target's rows, and the truth is unknown."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import cstl
from sims._common.errors import check_flag, check_real, require
from sims._contracts import Draw, Floats, Sample, Setting, Streams

_NO_ROWS = np.arange(0)


class RepeatedSplits(Setting):
    """The sources are used whole. The target is filled, coded and scaled by its training rows."""

    def __init__(self, tables: "cstl.Tables", test_fraction: float, standardize: bool) -> None:
        self._tables = tables
        self._standardize = check_flag("standardize", standardize)
        n_test = round(check_real("test_fraction", test_fraction, 0, 1) * tables.n_rows)
        self.n_t = tables.n_rows - n_test
        split = f"test_fraction={test_fraction} leaves {self.n_t} rows to fit and {n_test} to test"
        require(n_test >= 1 and self.n_t >= 3, f"{split}, but 3 and 1 are needed.")
        if tables.subjects is not None:
            most = np.bincount(tables.subjects).max()
            require(most <= n_test, f"{split}, but one subject has {most}. Raise test_fraction.")
        self.notes = [*tables.warnings, *tables.notes]
        self.fingerprint = [self._digests(), standardize, tables.is_aligned]
        if tables.shares_rows:
            self.fingerprint.append("no shared test rows")
        if tables.family != "gaussian":
            self.fingerprint.append(tables.family)
        if tables.subjects is not None:
            self.fingerprint.append(hashlib.sha256(tables.subjects.astype("<i8").data).hexdigest())

    def _rows(self, n_t: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Those to fit and those to test. No subject is among both."""
        if (subjects := self._tables.subjects) is None:
            return np.split(rng.permutation(self._tables.n_rows), [n_t])
        order = np.argsort(rng.permutation(subjects.max() + 1)[subjects], kind="stable")
        train, rest = np.split(order, [n_t])
        return [train, rest[subjects[rest] != subjects[train[-1]]]]

    def draw(self, n_t: int, streams: Streams) -> Draw:
        train, test = self._rows(n_t, streams("split"))
        split = self._tables.split(train, test, self._standardize)
        source, *further = map(_arrays, split.sources.values())
        names = [list(X) for X, _ in (split.train, *split.sources.values())]
        return Draw(
            target=_arrays(split.train),
            source=source,
            further_sources=further,
            test=_arrays(split.test),
            aligned=self._tables.is_aligned,
            family=self._tables.family,
            mse_scale=split.y_unit**2,
            names=None if self._tables.is_aligned else names,
        )

    def describe(self) -> dict[str, Any]:
        """For the report: the non-zero coefficients of a Lasso on all rows of two domains."""
        whole = self._tables.split(np.arange(self._tables.n_rows), _NO_ROWS, self._standardize)
        fits = {}
        for domain, (X, y) in zip(
            ("target", "source"), (whole.train, *whole.sources.values()), strict=False
        ):
            coef = cstl.TargetLasso(family=self._tables.family).fit(X, y).coef_
            fits[domain] = {X.columns[j]: coef[j] for j in np.flatnonzero(coef)}
        return {"separate_lassos": fits}

    def _digests(self) -> list[Any]:
        """Output folders are keyed by these bytes, so this arithmetic must never change."""
        predictors, y = self._tables.unfilled()
        arrays = [predictors.select_dtypes("number").to_numpy(), y]
        arrays += [predictors[c].to_numpy(str) for c in predictors.select_dtypes(exclude="number")]
        whole = self._tables.split(np.arange(y.size), _NO_ROWS, standardize=False)
        for X, y in map(_arrays, whole.sources.values()):
            X = np.asfortranarray(X) if self._tables.is_aligned else X
            if self._standardize:
                X = (X - X.mean(axis=0)) / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
                y = (y - y.mean()) / (y.std() if np.ptp(y) else 1.0)
            arrays += [X, y]
        return [(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in arrays]


def _arrays(sample: tuple[pd.DataFrame, Floats]) -> Sample:
    return np.ascontiguousarray(sample[0]), sample[1]


class Table(RepeatedSplits):
    """A user's tables, or one split by a column. Further keys are those of `cstl.Tables`."""

    def __init__(
        self,
        *,
        response: str | None,
        target: str | None = None,
        source: str | Sequence[str] | None = None,
        path: str | None = None,
        split_by: str | None = None,
        target_value: Any = None,
        source_value: Any = None,
        standardize: bool = True,
        test_fraction: float = 0.2,
        **options: Any,
    ) -> None:
        given = [value is not None for value in (target, source, path, split_by, target_value)]
        require(
            response is not None and given in ([1, 1, 0, 0, 0], [0, 0, 1, 1, 1]),
            "Give setting.response, and either setting.target and setting.source, or "
            "setting.path, setting.split_by and setting.target_value.",
        )
        for key in ("exposure", "source_family"):
            require(key not in options, f"A study of tables takes no {key}, but cstl fit does.")
        options = {"pool": True} | options
        tables = cstl.Tables(
            str(target if path is None else path),
            list(map(str, source)) if isinstance(source, list | tuple) else source and str(source),
            response=str(response),
            split_by=None if split_by is None else str(split_by),
            target_value=target_value,
            source_value=source_value,
            **options,
        )
        super().__init__(tables, test_fraction, standardize)
