"""The sources' coefficients in a cross-semantic fit, and their links with the target's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cstl._core.data.domain import Domain, per_source
from cstl._core.data.sources import Sources
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._types import Floats, Ints


class SourceFits:
    """`theta` has the coefficients of the sources with rows, end to end and on the common scale.

    `domains` are the target's and theirs.
    """

    def __init__(self, problem: Problem, domains: list[Domain], theta: Floats) -> None:
        sources = problem.sources
        fitted = zip(domains[1:], per_source(theta, domains), strict=True)
        coefs, intercepts = [], []
        for data in sources:
            if data.effects:
                coefs.append(np.zeros(data.d) if data.effects.coef is None else data.effects.coef)
                intercepts.append(0.0)
            else:
                domain, source_theta = next(fitted)
                coefs.append(domain.to_data_units(source_theta))
                intercepts.append(domain.intercept(coefs[-1]))
        self.details = {
            "source_coef": sources.shaped(coefs, np.empty(0)),
            "source_intercept": sources.shaped(intercepts, 0.0),
        }
        self._form = Sources((), sources.names, sources.form)
        self._widths = [data.d for data in sources]
        has_rows = np.repeat([data.n > 0 for data in sources], np.array(self._widths, int))
        self._places: Ints = np.flatnonzero(has_rows)  # of θ among all the sources' columns
        self._target_names = problem.target.names
        self._columns = {
            "source": np.concatenate([np.empty(0, object), *(data.names for data in sources)]),
            "source_coef": np.concatenate([[], *coefs]),
        }
        if sources.form != "pair":
            names = pd.Series(list(sources.names))
            self._columns["source_name"] = names.repeat(self._widths).to_numpy()

    def named(self, pairs: pd.DataFrame, coef: Floats) -> pd.DataFrame:
        """Name the `target` and `source` positions of some pairs, and add their coefficients."""
        rows = pairs["target"].to_numpy(int)
        places = self._places[pairs["source"].to_numpy(int)]
        return pairs.assign(
            target=self._target_names[rows],
            target_coef=coef[rows],
            **{name: column[places] for name, column in self._columns.items()},
        ).reset_index(drop=True)

    def by_source(self, matrix: sparse.csr_array) -> Any:
        """Split a matrix that has a column for each entry of θ."""
        entries = matrix.tocoo()
        ends = np.cumsum(self._widths, dtype=int)
        whole = sparse.csr_array(
            (entries.data, (entries.row, self._places[entries.col])),
            shape=(matrix.shape[0], sum(self._widths)),
        )
        parts = [whole[:, end - width : end] for width, end in zip(self._widths, ends, strict=True)]
        return self._form.shaped(parts, whole)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedModel(FittedModel):
    source_fits: SourceFits
