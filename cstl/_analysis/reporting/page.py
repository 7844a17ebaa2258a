"""A fit as one self-contained page, or as a notebook's cell."""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cstl._analysis.matches import shown_matches
from cstl._analysis.reporting.findings import Findings, number_text, source_texts
from cstl._analysis.reporting.plots import calibration, curve, scatter, survival_calibration
from cstl._core.data.sharing import shareable
from cstl._messages import listed

_LEADING, _FURTHER, _ROWS, _MATCHES = 20, 100, 50, 300  # rows of a table
_HEADINGS = {
    "mse": "Mean squared error",
    "source_name": "In",
    "target_coef": "Target's coefficient",
    "source_coef": "Source's coefficient",
    "std": "Standard deviation",
    "auc": "AUC",
    "observed_to_expected": "Observed / expected",
}
_PLOTS: dict[str, Callable[..., Any]] = {
    "scatter": scatter,
    "calibration": calibration,
    "survival": survival_calibration,
}
_SCALES = {"ordinal": "odds of a higher grade"}


def render(fit: Findings, *, whole: bool) -> str:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["number"] = number_text
    response = fit._predictor.response
    shown, rest = fit._leading(_LEADING)
    further = (
        fit.coefficients[fit._n_constants :].drop(shown.index).query("coefficient != 0")[:_FURTHER]
    )
    matches, plain = (None, 0) if fit.matches is None else shown_matches(fit.matches)
    reach = max((np.abs(bend[2:]).max() for bend in fit._model.bends), default=0.0)
    plots = []
    if fit.held_out is not None and response.plot:
        plots = [_PLOTS[response.plot](fit.held_out, j, *response.times[:1]) for j in (2, 3)]
    ratio = fit._model.model.family.ratio or ""
    return environment.get_template("page.html").render(
        whole=whole,
        fit=fit,
        notes=shareable(fit.notes),
        warnings=shareable(fit.warnings),
        response=response,
        description=fit._description(),
        ratio=ratio.replace("_", " ").capitalize(),
        scale=_SCALES.get(response.family, ratio.partition("_")[0]),
        times=response.times,
        constants=_cells(
            fit.coefficients[: fit._n_constants].filter(["feature", "class", "coefficient"])
        ),
        leading=_bars(fit, shown),
        further=_bars(fit, further.assign(is_clear=False), shown),
        rest=rest,
        bending=fit._bending(),
        curves=[curve(bend, reach) for bend in fit._model.bends],
        weights=fit._model.weights(),
        sources=_cells(source_texts(fit.sources)),
        matches=_cells(matches, _MATCHES),
        plain_matches=plain,
        unmatched={name: listed(columns, 40) for name, columns in fit.unmatched.items() if columns},
        columns=_cells(fit.columns, _MATCHES),
        links=_cells(fit.links),
        comparison=_cells(None if fit.comparison is None else fit._errors()),
        predictions=_cells(fit.predictions),
        plots=plots,
        version=metadata.version("cstl"),
    )


def _cells(table: pd.DataFrame | None, most: int = _ROWS) -> dict[str, Any] | None:
    if table is None:
        return None
    table = table.drop(columns="group", errors="ignore")
    return {
        "headings": [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table],
        "rows": list(table[:most].map(number_text).itertuples(index=False)),
        "more": max(len(table) - most, 0),
    }


def _bars(fit: Findings, table: pd.DataFrame, beside: pd.DataFrame | None = None) -> list[Any]:
    """Each row with its place in per cent, on an axis of effects for one standard deviation."""
    spread = dict(zip(fit._model.coding.features, fit._model.spread, strict=True))

    def effects(rows: pd.DataFrame) -> np.ndarray:
        ends = [
            rows.get(name, rows["coefficient"]).fillna(rows["coefficient"])
            for name in ("coefficient", "lower_95", "upper_95")
        ]
        return np.array(ends, float) * rows["feature"].map(spread).to_numpy(float)

    reach = np.abs(effects(pd.concat([table, beside]))).max(initial=0) or 1.0
    at, low, high = np.round(50 + 46 * effects(table) / reach, 1)
    alone = (
        np.exp(table["target_alone"].clip(upper=700))
        if fit._model.model.family.ratio
        else table["target_alone"]
    )
    return table.assign(alone=alone, at=at, low=low, high=high).to_dict("records")
