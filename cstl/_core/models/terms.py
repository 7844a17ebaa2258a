"""Nonlinear features of the target's columns, less the straight lines that best follow them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cstl._core.data.domain import reciprocal
from cstl._types import Floats, Ints


@dataclass(frozen=True)
class Term:
    """With x the chosen `columns`, its remainders are function(x) − x · slopes − level."""

    columns: Ints  # of the target's design
    function: Callable[[Floats], Floats]  # one row of features for each row of those columns
    slopes: Floats  # a column for each feature
    level: Floats

    @classmethod
    def fitted(cls, columns: Ints, function: Callable[[Floats], Floats], rows: Floats) -> Self:
        """The lines are fitted on `rows`, which have just those columns."""
        values = function(rows)
        centre = rows.mean(axis=0)
        factor = reciprocal(rows.std(axis=0))
        Z, mean = (rows - centre) * factor, values.mean(axis=0)
        gram = Z.T @ Z + 1e-9 * len(Z) * np.eye(columns.size)  # the columns may be collinear
        slopes = factor[:, None] * np.linalg.solve(gram, Z.T @ (values - mean))
        return cls(columns, function, slopes, mean - centre @ slopes)

    def features(self, X: Floats) -> Floats:
        return self.function(np.ascontiguousarray(X[:, self.columns]))

    def remainders(self, X: Floats) -> Floats:
        return self.features(X) - X[:, self.columns] @ self.slopes - self.level


def extended(X: Floats, terms: Sequence[Term]) -> Floats:
    """The columns, and then each term's remainders."""
    return np.hstack([X, *(term.remainders(X) for term in terms)]) if terms else X
