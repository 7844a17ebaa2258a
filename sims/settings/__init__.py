"""The built-in settings. Subclass `Linear` for a linear model with coefficients of your own."""

from sims.settings._crime import Crime
from sims.settings._linear import Linear
from sims.settings._paper import FixedCoefficients, MovedSignals, ShiftedSignals
from sims.settings._robustness import RandomSignals
from sims.settings._table import Table

__all__ = [
    "Crime",
    "FixedCoefficients",
    "Linear",
    "MovedSignals",
    "RandomSignals",
    "ShiftedSignals",
    "Table",
]
