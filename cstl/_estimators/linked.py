"""What the two cross-semantic estimators share: a common scale, and links between domains."""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from cstl._data.checks import check_flag
from cstl._data.domain import Domain, comparable_domains
from cstl._estimators.base import Data, TransferRegressor
from cstl._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Start(NamedTuple):
    """A domain on the common scale, with its own Lasso fit and noise level on that scale."""

    domain: Domain
    coef: Floats
    noise: float


class LinkedRegressor(TransferRegressor):
    """An estimator in which any target coefficient may equal any source coefficient."""

    standardize: bool
    source_coef_: Floats

    @abstractmethod
    def links(self) -> pd.DataFrame: ...

    def plot_links(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a line from each target feature to the source features that it is linked with."""
        from cstl._estimators.plots import plot_links

        return plot_links(self.links(), ax)

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_flag(self.standardize, "standardize")

    def _starts(self, target: Data, source: Data | None, seed: int) -> tuple[Start, Start]:
        """The separate Lasso fits from which both methods set out."""
        samples = [target] if source is None else [target, source]
        domains = comparable_domains(
            samples, fit_intercept=self.fit_intercept, standardize=self.standardize
        )
        starts = []
        for sample, domain in zip(samples, domains, strict=True):
            fits = self._lasso(sample, seed)
            coef = domain.from_data_units(fits.least_error.coef)
            starts.append(Start(domain, coef, fits.noise / domain.y_unit))
        starts.append(Start(Domain.absent(), np.empty(0), 0.0))
        return starts[0], starts[1]

    def _set_coefficients(
        self, target: Domain, source: Domain, beta: Floats, theta: Floats
    ) -> None:
        self.coef_, self.source_coef_ = target.to_data_units(beta), source.to_data_units(theta)
        self.intercept_ = target.intercept(self.coef_)
        self.source_intercept_ = source.intercept(self.source_coef_)

    def _link_table(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Name the `target` and `source` positions of some pairs, and add their coefficients."""
        check_is_fitted(self, "coef_")
        rows, columns = pairs["target"].to_numpy(int), pairs["source"].to_numpy(int)
        return pairs.assign(
            target=self._names("feature_names_in_", self.coef_.size)[rows],
            source=self._names("source_feature_names_in_", self.source_coef_.size)[columns],
            target_coef=self.coef_[rows],
            source_coef=self.source_coef_[columns],
        ).reset_index(drop=True)
