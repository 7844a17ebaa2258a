"""What each of the models that AutoTransfer averages must report."""

from collections.abc import Callable
from typing import NamedTuple

from scipy import sparse

from cstl._types import Floats


class Validation(NamedTuple):
    eta: Floats  # each target row's linear predictor, from a fit without that row
    degrees: float  # of freedom
    coef: Floats  # of the columns, roughly


class Candidate(NamedTuple):
    """A fit to all rows, in the data's units. Coefficients of terms follow the columns'."""

    coef: Floats
    intercept: float
    draw: Callable[[], Floats | sparse.csc_array]  # a sample of the coefficients
    dispersion: float
    inclusion: Floats
    contributions: Floats  # the share of the fit that each source supplied


class SimpleFit(NamedTuple):
    """A fit that has no posterior of its own."""

    coef: Floats
    intercept: float
    held_out: Floats  # as `Validation.eta`
