"""The built-in methods. A scikit-learn regressor needs none of these: name it as `_target_`."""

from sims.methods._least_squares import LassoRefit, LeastSquares, Oracle
from sims.methods._r import RScript
from sims.methods._regressor import Aligned
from sims.methods._transfer import CSTL, AutoTransfer, BayesianCSTL

__all__ = [
    "CSTL",
    "Aligned",
    "AutoTransfer",
    "BayesianCSTL",
    "LassoRefit",
    "LeastSquares",
    "Oracle",
    "RScript",
]
