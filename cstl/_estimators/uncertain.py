"""What the estimators with a posterior share: intervals, standard deviations, probable links."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from cstl._bayes.posterior import equal_pairs
from cstl._data.checks import check_level, check_number
from cstl._data.dataset import Dataset
from cstl._estimators.linked import LinkedRegressor
from cstl._types import Floats

_BLOCK = 2**20  # cells made dense at once


class Draws(NamedTuple):
    """One model's draws of the target's coefficients, in the data's units."""

    coefs: Floats | sparse.csc_array  # one row for each draw
    weight: float = 1.0


class PosteriorRegressor(LinkedRegressor):
    """The posterior is a mixture of one or more models' draws."""

    _later_kernels = ("sampler",)
    _mixture: Sequence[Draws]
    _x_mean: Floats
    _level_variance: float  # of the linear predictor at the mean of X
    noise_: float
    _linked_draws: sparse.csr_array  # of β and θ on the common scale
    _linked_weight: float = 1.0  # of the model that they come from

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the target's response for the rows of X, of shape (n, d_t).

        With ``return_std``, also return the standard deviation of each new response, noise
        included.
        """
        rows = self._check_rows(X)
        mean = rows @ self.coef_ + self.intercept_
        if not return_std:
            return mean
        return mean, np.sqrt(self._variance_along(rows) + self._level_variance + self.noise_**2)

    def credible_interval(self, level: float = 0.95) -> Floats:
        """Equal-tailed posterior intervals of the target's coefficients, of shape (d_t, 2)."""
        check_is_fitted(self, "coef_")
        tails = (1 + check_level(level) * np.array([-1, 1])) / 2
        weights, interval = self._draw_weights(), np.zeros((self.coef_.size, 2))
        weighted: dict[str, Any] = {"weights": weights, "method": "inverted_cdf"}
        method = weighted if len(self._mixture) > 1 else {}
        seen = np.flatnonzero(
            sum(abs(own.coefs).sum(axis=0)[: self.coef_.size] for own in self._mixture)
        )
        for block in np.array_split(seen, 1 + seen.size * weights.size // _BLOCK):
            values = np.vstack([_dense(draws.coefs[:, block]) for draws in self._mixture])
            if block.size:
                interval[block] = np.quantile(values, tails, axis=0, **method).T
        return interval

    def equality_probability(self) -> Any:
        """The probability that each target and source coefficient are equal and not zero.

        Returns a sparse array of shape (d_t, d_s), or a list or dict of them.
        """
        equal = self._equal_pairs()
        parts = [sparse.csr_array(equal[:, columns]) for columns in self._source_places]
        return self._form.shaped(parts, equal)

    def links(self, min_probability: float = 0.5) -> pd.DataFrame:
        """One row for each target and source feature that probably share a non-zero value.

        The columns are ``target``, ``source``, ``probability``, ``target_coef`` and
        ``source_coef``. With a list or dict of sources, ``source_name`` holds the position or key.
        """
        equal = self._equal_pairs().tocoo()
        pairs = pd.DataFrame({"target": equal.row, "source": equal.col, "probability": equal.data})
        likely = pairs[equal.data >= check_number(min_probability, "min_probability")]
        return self._link_table(likely.sort_values(["target", "source"]))

    def _note_unlocated(self, target: Dataset, eta: Floats) -> None:
        self.signals_located_ = True

    def _equal_pairs(self) -> sparse.csr_array:
        check_is_fitted(self, "coef_")
        return self._linked_weight * equal_pairs(self._linked_draws, self.coef_.size)

    def _draw_weights(self) -> Floats:
        counts = [draws.coefs.shape[0] for draws in self._mixture]
        return np.repeat(np.divide([draws.weight for draws in self._mixture], counts), counts)

    def _variance_along(self, rows: Floats) -> Floats:
        """The posterior variance of the linear predictor, the intercept aside."""
        weights, variances = self._draw_weights(), []
        for block in gen_batches(rows.shape[0], 1 + _BLOCK // max(weights.size, rows.shape[1])):
            centred = (_dense(rows[block]) - self._x_mean).T
            values = np.vstack([own.coefs @ centred[: own.coefs.shape[1]] for own in self._mixture])
            variances.append(weights @ (values - weights @ values) ** 2)
        return np.concatenate(variances)


def _dense(values: Floats | sparse.csc_array) -> Floats:
    return values if isinstance(values, np.ndarray) else values.toarray()
