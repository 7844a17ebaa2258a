"""What a fit to tables found, and which part of that is worth showing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cstl._analysis.model import TableModel
from cstl._analysis.saving.saved import SavedModel
from cstl._messages import counted

_ALL_SHOWN, _AT_LEAST = 8, 3  # features


@dataclass(frozen=True, eq=False, repr=False)
class Findings(SavedModel):
    sources: pd.DataFrame
    unmatched: dict[str, list[str]]
    links: pd.DataFrame | None
    comparison: pd.DataFrame | None
    held_out: pd.DataFrame | None
    predictions: pd.DataFrame | None
    notes: list[str]
    warnings: list[str]
    methods: str
    schema: dict[str, dict[str, dict[str, Any]]]
    _model: TableModel
    _n_constants: int  # the rows of `coefficients` that come before the features'
    _n_rows: int

    def _leading(self, most: int) -> tuple[pd.DataFrame, str]:
        """The coefficients that matter, with a column `is_clear`, and a sentence on the rest."""
        table = self.coefficients[self._n_constants :]
        is_clear = table["coefficient"] != 0
        if has_intervals := "lower_95" in table:
            is_clear = (table["lower_95"] > 0) | (table["upper_95"] < 0)
        least = _AT_LEAST if has_intervals else 0
        if len(table) <= _ALL_SHOWN:
            least = len(table)
        shown = table.assign(is_clear=is_clear)[
            is_clear | table["conflict"] | (np.arange(len(table)) < least)
        ][:most]
        hidden = len(table) - len(shown)
        smaller = is_clear.sum() - shown["is_clear"].sum()
        unclear = "that cannot be told from zero" if has_intervals else "at zero"
        parts = {"smaller": smaller, unclear: hidden - smaller}
        rest = " and ".join(f"{count:,} {kind}" for kind, count in parts.items() if count)
        return shown, f"Not shown: {rest}." if rest else ""

    def _errors(self) -> pd.DataFrame:
        """The comparison without the columns that the verdict puts into words."""
        assert self.comparison is not None
        return self.comparison.filter(regex="^(?!excess|standard_error|ratio|p_value)")

    def _bending(self) -> str:
        """A sentence on the nonlinear part, or nothing if a linear model was asked for."""
        if not self._model.recipe.nonlinear:
            return ""
        if not self._predictor.model.terms:
            return "The smooth kernel did not predict the target better, so the model is linear."
        share = self._model.model.details["nonlinear_share"]
        return (
            f"{share:.0%} of the variance of the fit is not linear. The "
            "coefficients are the straight line that best follows the model, so each is an average "
            "slope, and they alone do not give its predictions."
        )

    def _description(self) -> str:
        rows = self._predictor.new_rows
        name = self._model.recipe.name
        predictors = counted(len(rows.numbers) + len(rows.categories), "predictor")
        size = f"{self._n_rows} rows, {predictors}"
        return f"Target: {size}. Fitted by {name}."


def number_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def source_texts(sources: pd.DataFrame) -> pd.DataFrame:
    if "share_of_fit" in sources:
        sources = sources.assign(share_of_fit=sources["share_of_fit"].map("{:.0%}".format))
    return sources.map(number_text)
