"""A model that outlives its process. docs/models.md describes the file."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from cstl._analysis.saving.archive import read_archive, write_archive
from cstl._analysis.saving.files import MODEL
from cstl._analysis.saving.migrate import upgraded
from cstl._analysis.saving.predictor import Predictor
from cstl._core.families.registry import FAMILIES
from cstl._core.models.class_model import ClassModel
from cstl._core.models.fitted import CovarianceRoot, FittedModel, Limits, Uncertainty
from cstl._core.models.foreign import ForeignModel
from cstl._core.models.terms import Term
from cstl._io.names import Names
from cstl._io.options import Convention, Reading, as_texts
from cstl._io.reader import Table
from cstl._messages import InputError, require, suggesting_keywords
from cstl._methods.hierarchical.smooth import SmoothFeatures, Warp
from cstl._prepare.matching.variables import ColumnSummary, Moments
from cstl._prepare.tables.coding import Coding
from cstl._prepare.tables.new_rows import NewRows
from cstl._responses.choice import response_type


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel:
    """A model of a table. The attributes are those of the fit that saved it."""

    verdict: str
    outcome: str
    coefficients: pd.DataFrame
    matches: pd.DataFrame | None
    columns: pd.DataFrame
    _predictor: Predictor
    _summary: ColumnSummary | None

    @suggesting_keywords
    def predict(
        self,
        new_rows: Table,
        *,
        times: Any = None,
        na: Any = None,
        decimal: str | None = None,
        encoding: str | None = None,
        dates: str | None = None,
        transpose: bool = False,
        names: Sequence[str] | None = None,
        schema: Any = None,
        keep_codes: bool = False,
    ) -> pd.DataFrame:
        """Predict a file or DataFrame with the target's raw columns, in any order.

        The result has the column ``prediction``, and where the method gives them ``std``,
        ``lower_95`` and ``upper_95``. Those limits are for a new response, or for a risk. Classes
        and grades have a column ``probability_CLASS`` each. For survival, ``prediction`` is the log
        relative hazard, and ``risk_at_TIME`` the risk by each of the `times`, which together give a
        survival curve.

        ``outside_range`` is 1 for a row with a value outside the range of the training rows.
        ``filled_gaps`` and ``unseen_levels`` count such cells in each row. The index is that of a
        DataFrame, or else the line in the file.

        Each cell is read by the target's schema, and one that does not fit is an error. The other
        keywords are those of `read_table`, for a file that is written otherwise.
        """
        reading: dict[str, Any] = {
            "na": as_texts(na),
            "decimal": decimal,
            "encoding": encoding,
            "dates": dates,
        }
        reading |= {"transpose": transpose, "names": as_texts(names) or None, "schema": schema}
        reading["keep_codes"] = keep_codes
        return self._predictor.with_options(times, **reading).predict(new_rows)

    def __repr__(self) -> str:
        response = self._predictor.response
        return f"<A {response.family} model of {response.name!r}>"


def load(folder: str | os.PathLike[str]) -> SavedModel:
    """Open the model that ``cstl fit --output`` or ``result.save`` wrote. This runs no code of it.

    Returns
    -------
    SavedModel
        With ``predict(new_rows)``, ``coefficients``, ``matches``, ``columns`` and ``verdict``.

    Raises
    ------
    ValueError
        If the file is missing, cut short, edited, or from a newer release.
    """
    path = Path(folder).expanduser()
    path = path / MODEL if path.is_dir() else path
    require(path.is_file(), f"There is no saved model at {path}. `cstl fit --output` writes one.")
    content = read_archive(path)
    try:
        content = upgraded(content)
        tables = {name: cells and pd.DataFrame(cells) for name, cells in content["tables"].items()}
        return SavedModel(
            content["verdict"],
            content["outcome"],
            **tables,
            _predictor=_predictor(content),
            _summary=_summary(content.get("summary")),
        )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is no valid model: {error!r}") from error


def unstorable(model: SavedModel) -> list[str]:
    """The titles of the fitted sources that only a pickle could hold."""
    functions = [term.function for term in model._predictor.model.terms]
    return [function.title for function in functions if isinstance(function, ForeignModel)]


def write_model(model: SavedModel, path: Path) -> None:
    predictor = model._predictor
    tables = ("coefficients", "matches", "columns")
    fitted = predictor.model
    frames = {name: getattr(model, name) for name in tables}
    content: dict[str, Any] = {
        "written_by": f"cstl {metadata.version('cstl')}",
        "verdict": model.verdict,
        "outcome": model.outcome,
        "tables": {
            k: None if frame is None else frame.to_dict("list") for k, frame in frames.items()
        },
        "response": {
            key: getattr(predictor.response, key) for key in ("name", "family", "classes")
        },
        "new_rows": asdict(predictor.new_rows),
        "coding": vars(predictor.coding),
        "times": np.array(predictor.response.times),
    }
    if summary := model._summary:
        moments = {name: 1.0 * values for name, values in summary.moments._asdict().items()}
        content["summary"] = summary._asdict() | {"moments": moments}
    if isinstance(fitted, ClassModel):
        content |= {"contrasts": list(map(_stored, fitted.contrasts)), "loadings": fitted.loadings}
    else:
        content |= _stored(cast(FittedModel, fitted))
    write_archive(path, content)


def _stored(model: FittedModel) -> dict[str, Any]:
    return {
        "family": {"name": model.family.name, **vars(model.family)},
        "ends": model.ranges,
        "intercept": model.intercept,
        "coef": model.coef,
        "uncertainty": model.uncertainty and _flattened(model.uncertainty),
        "limits": model.limits and model.limits._asdict(),
        "terms": list(map(asdict, model.terms)),
    }


def _restored(content: dict[str, Any]) -> FittedModel:
    parameters = content["family"]
    family = type(FAMILIES[parameters.pop("name")])(**parameters)
    if stored := content["uncertainty"]:
        stored = Uncertainty(CovarianceRoot(stored.pop("columns"), stored.pop("root")), **stored)
    limits = content["limits"]
    terms = list(map(_term, content["terms"]))
    parts = family, content["intercept"], content["coef"], terms, stored
    return FittedModel(
        *parts, limits and Limits._make(limits[key] for key in Limits._fields), content["ends"]
    )


def _flattened(uncertainty: Uncertainty) -> dict[str, Any]:
    fields = uncertainty._asdict()
    return fields.pop("covariance").as_root()._asdict() | fields


def _predictor(content: dict[str, Any]) -> Predictor:
    rows = content["new_rows"]
    coding = content["coding"]
    response = content["response"]
    parts = list(map(_restored, content.get("contrasts", [content])))
    ends: Any = parts[0].ranges
    model = ClassModel(parts, content["loadings"]) if "loadings" in content else parts[0]
    predictor = Predictor(
        _new_rows(rows),
        Coding(**coding | {"names": Names(coding["names"])}),
        model,
        response_type(response["family"])(
            response["name"],
            response["family"],
            tuple(response["classes"]),
            tuple(content["times"]),
        ),
    )
    width = len(predictor.coding.features)
    if model.slopes.shape[-1:] != (width,) or ends.shape != (2, width):
        raise ValueError("its coefficients do not fit its columns")
    # Any other misfit of shapes shows here.
    predictor.response.predicted_columns(model, model.predict(ends, with_std=True))
    return predictor


def _summary(stored: dict[str, Any] | None) -> ColumnSummary | None:
    if stored is None:
        return None
    kinds = Moments.unknown(0)._asdict()
    moments = {name: stored["moments"][name].astype(kinds[name].dtype) for name in kinds}
    return ColumnSummary(**stored)._replace(moments=Moments(**moments))


def _new_rows(stored: dict[str, Any]) -> NewRows:
    schema = {name: Convention(**entry) for name, entry in stored["reading"]["schema"].items()}
    reading = Reading(**stored["reading"] | {"schema": schema, "known": {}})
    return NewRows(stored["numbers"], stored["categories"], reading, stored["exposure"])


def _term(stored: dict[str, Any]) -> Term:
    if isinstance(function := stored["function"], dict):
        function = SmoothFeatures(Warp(**function.pop("warp")), **function)
    return Term(stored["columns"], function, stored["slopes"], stored["level"])
