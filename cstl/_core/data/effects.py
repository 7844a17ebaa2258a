"""A source without rows: published coefficients, or a fitted model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cstl._core.data.checks import as_pandas, check_finite, column_labels
from cstl._core.models.log_terms import Constants
from cstl._types import Floats, Labels

_INTERCEPTS = {"intercept", "const", "constant", "_cons", "baseline odds", "baseline rate"}


@dataclass(frozen=True)
class Effects:
    """Either `coef`, or a `model` that is not known to be linear.

    For several classes, `coef` and `errors` have a row for each, which is NaN if it is unknown.
    """

    labels: Labels | None
    width: int
    coef: Floats | None = None
    errors: Floats | None = None
    model: Any = None
    intercept: float = np.nan
    n_rows: int = 0  # to which it was fitted, if that is known
    logarithms: Constants = field(default_factory=dict)  # the columns whose term is log(x + c)


def is_intercept(label: str) -> bool:
    return label.casefold().strip("() ") in _INTERCEPTS


def has_no_rows(source: Any) -> bool:
    if type(source).__name__ != "LazyFrame" and "coefficient" in (column_labels(source) or ()):
        source = as_pandas(source)
    is_table = isinstance(source, pd.DataFrame) and "coefficient" in source and source.shape[1] < 9
    is_table = is_table and ("feature" in source or source.index.dtype.kind not in "iu")
    return (
        is_table
        or isinstance(source, pd.Series)
        or (hasattr(source, "fit") and hasattr(source, "predict"))
    )


def check_effects(source: Any, title: str) -> Effects:
    """The coefficients in a table, a Series or a linear model. Any other model is kept whole."""
    if isinstance(source := as_pandas(source), pd.Series):
        source = source.to_frame("coefficient")
    if isinstance(source, pd.DataFrame):
        table = source.set_index("feature") if "feature" in source else source
        is_level = np.array([is_intercept(str(label)) for label in table.index], bool)
        intercept = float(table["coefficient"][is_level].astype(float).mean())
        table = table[~is_level]
        if table.empty or table.index.has_duplicates:
            raise ValueError(f"The {title} must name each of its coefficients once.")
        coef = check_finite(table["coefficient"], f"The {title}'s coefficients", 1)
        errors = (
            table.get("standard_error", pd.Series(0.0, table.index))
            .astype(float)
            .fillna(0.0)
            .to_numpy()
        )
        if (errors < 0).any():
            raise ValueError(f"The {title} has a negative standard error.")
        return Effects(tuple(table.index), len(table), coef, errors, None, intercept)
    return _of_model(source, title)


def _of_model(source: Any, title: str) -> Effects:
    from sklearn.exceptions import NotFittedError  # slow to import
    from sklearn.utils.validation import check_is_fitted

    try:
        check_is_fitted(source)
    except (NotFittedError, TypeError):
        raise ValueError(
            f"The {title} is a {type(source).__name__} that has not been fitted."
        ) from None
    if len(getattr(source, "classes_", ())) > 2:
        raise ValueError(
            f"The {title} has {len(source.classes_)} classes, but at most two will do."
        )
    names = getattr(source, "feature_names_in_", None)
    slopes = getattr(source, "coef_", ())
    width = getattr(source, "n_features_in_", 0) or np.size(slopes)
    labels = None if names is None else tuple(names)
    if not width or np.size(slopes) != width or getattr(source, "nonlinear", False):
        return Effects(labels, width, model=source)
    coef = check_finite(np.ravel(slopes), f"The {title}'s coef_", 1)
    intercept = float(np.ravel(getattr(source, "intercept_", np.nan))[0])
    return Effects(labels, width, coef, np.zeros(width), None, intercept)
