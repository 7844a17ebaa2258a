"""A domain's own Lasso, as the point from which the cross-semantic methods set out."""

from typing import NamedTuple

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain
from cstl._solvers.lasso.selection import CrossValidation
from cstl._types import Floats


class Start(NamedTuple):
    """A domain on the common scale, with its Lasso fit and noise level on that scale."""

    data: Dataset
    domain: Domain
    coef: Floats
    noise: float
    # For least squares that only stand in for another loss:
    is_noise_known: bool = False
    prior_log_odds: Floats | None = None  # added to each coefficient's log odds of being non-zero
    signal: float = 0.0  # the linear predictor's spread, which their response understates
    ended_early: bool = False  # whether they were made near a fit that was still growing

    @property
    def reach(self) -> float:
        """Roughly the largest value that a coefficient could have."""
        return max(self.domain.y_spread, self.signal)

    @property
    def eta(self) -> Floats:
        """The fit's linear predictor, in the data's units."""
        coef = self.domain.to_data_units(self.coef)
        return self.data.X @ coef + self.domain.intercept(coef)


def start_from(data: Dataset, domain: Domain, fits: CrossValidation) -> Start:
    coef = domain.from_data_units(fits.least_error.coef)
    return Start(data, domain, coef, fits.noise / domain.y_unit)
