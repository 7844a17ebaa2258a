"""How the metrics of a regression are to be read, and those that follow from other columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sims._contracts import Floats
from sims._regression.columns import GRID_EDGES, RECOVERY
from sims._summary.cases import Cases
from sims._summary.traits import Traits

REGRESSION_TRAITS = {
    "sse": Traits("SSE", better=-1),
    "mse": Traits("MSE", better=-1),
    "log_mse": Traits("log MSE", better=-1, log_of="MSE"),
    "deviance": Traits("deviance", better=-1),
    "auc": Traits("AUC", better=1, is_share=True),
    "selected": Traits("selected"),
    "support_recall": Traits("support recall", better=1, is_share=True, can_be_bought=True),
    "support_precision": Traits("support precision", better=1, is_share=True),
    "pair_recall": Traits("pair recall", better=1, is_share=True),
    "pair_precision": Traits("pair precision", better=1, is_share=True),
    "attains_oracle": Traits("attains oracle", better=1, is_share=True),
}
COEFFICIENT_ERROR = "sse"
LEADING = ("sse", "mse", "log_mse")  # in the summary, these stand before the user's own
# Prediction errors share the noise of the test rows, which only pairing takes out.
PREDICTION_ERRORS = ("mse", "log_mse", "deviance")


def _log_mse(cases: Cases) -> Floats:
    mse = cases.built_in("mse")
    return np.log(np.where(mse > 0, mse, np.nan))


def _on_grid_edge(cases: Cases) -> Floats:
    return np.fmax.reduce([cases.numbers(name) for name in GRID_EDGES])


class Derived(NamedTuple):
    source: str  # a column without which it has no value
    terms: Callable[[Cases], Floats]


DERIVED = {
    "log_mse": Derived("mse", _log_mse),
    "on_grid_edge": Derived(GRID_EDGES[0], _on_grid_edge),
}


def plain_means(cases: Cases) -> dict[str, Floats]:
    """The columns whose means the summary also has under their bare names."""
    columns = {}
    if cases.outline.has_coefficients:
        columns = {name: cases.built_in(name) for name in RECOVERY}
        columns["on_grid_edge"] = _on_grid_edge(cases)
    edges = (name for name in GRID_EDGES if name in cases.outline.names.details)
    return columns | {name: cases.numbers(name) for name in edges}


def prediction_error(cases: Cases) -> str:
    """The deviance of a continuous response is its MSE, and is called so."""
    deviance = cases.built_in("deviance")
    mse = cases.built_in("mse")
    is_known = ~np.isnan(deviance)
    return "mse" if np.array_equal(deviance[is_known], mse[is_known]) else "deviance"


def usual_errors(cases: Cases) -> list[str]:
    """By which fits are judged, with the most telling first."""
    error = prediction_error(cases)
    return [COEFFICIENT_ERROR, "log_mse" if error == "mse" and cases.width else error]
