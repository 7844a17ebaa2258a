"""Checks of what users pass in. Each message names the argument and the cause."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cstl._types import Floats, Labels, Matrix, Seed


def as_pandas(table: Any) -> Any:
    """A Polars or Arrow table as a DataFrame. Anything else stays as it is."""
    if type(table).__module__.startswith("polars") and hasattr(type(table), "schema"):
        table = (table.collect() if hasattr(table, "collect") else table).to_arrow()
    if not _is_arrow(table) or not hasattr(table, "to_pandas"):
        return table
    import pyarrow as pa

    def convertible(column: Any) -> Any:
        if not pa.types.is_dictionary(column.type):
            return column
        is_view = "view" in str(column.type.value_type)  # which pandas cannot take
        values = pa.large_string() if is_view else column.type.value_type
        return column.cast(pa.dictionary(pa.int32(), values))

    plain = pa.Table.from_arrays(list(map(convertible, table.columns)), table.column_names)
    return plain.to_pandas(ignore_metadata=True)


def column_labels(table: Any) -> Labels | None:
    """The labels of a pandas, Polars or Arrow table."""
    labels = table.column_names if _is_arrow(table) else getattr(table, "columns", None)
    if isinstance(labels, pd.Index):
        labels = labels.tolist()  # far quicker than iterating
    return None if labels is None else tuple(labels)


def row_labels(table: Any) -> Any:
    return table.index.to_numpy() if isinstance(table, pd.DataFrame) else None


def refuse_missing(values: Any, name: str) -> None:
    """A cast to float keeps NaN, but turns NaT and masked entries into numbers."""
    if sparse.issparse(values := as_pandas(values)):
        return
    if isinstance(values, pd.DataFrame):
        is_missing = not holds_plain_numbers(values) and values.isna().to_numpy().any()
    elif isinstance(values, pd.Series):
        is_missing = values.hasnans
    elif np.ma.isMaskedArray(values):
        is_missing = np.ma.is_masked(values)
    else:
        array = np.asarray(values) if hasattr(values, "dtype") else np.asarray(values, object)
        is_missing = array.ndim > 0 and array.dtype.kind in "OMm" and pd.isna(array).any()
    if is_missing:
        raise ValueError(f"{name} contains NaN, NaT or another missing value.")


def holds_plain_numbers(table: Any) -> bool:
    if not isinstance(table, pd.DataFrame):
        return False
    return all(isinstance(t, np.dtype) and t.kind in "biuf" for t in table.dtypes.unique())


def _is_arrow(table: Any) -> bool:
    return hasattr(type(table), "column_names")


def as_floats(values: Any, name: str) -> Floats:
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse, but dense data is required. Use .toarray().")
    refuse_missing(values := as_pandas(values), name)
    if np.iscomplexobj(np.asarray(values)):
        raise ValueError(f"{name} must hold real numbers, not complex ones.")
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}") from None


def check_finite(values: Any, name: str, ndim: int) -> Floats:
    array = as_floats(values, name)
    if array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}.")
    if is_square_summable(array):
        return array
    if np.isfinite(array).all():
        raise ValueError(f"{name} holds values too large to square. Use larger units.")
    raise ValueError(f"{name} contains NaN or infinity.")


def is_square_summable(array: Floats) -> bool:
    flat = array.ravel(order="K")
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(flat @ flat))


def check_matrix(values: Any, name: str, keep_sparse: bool) -> Matrix:
    if not sparse.issparse(values):
        return check_finite(values, name, ndim=2)
    if values.ndim != 2 or not keep_sparse:
        return check_finite(values.toarray(), name, ndim=2)
    matrix = sparse.csc_array(values)
    check_finite(matrix.data, name, ndim=1)
    matrix = matrix.astype(np.float64, copy=not matrix.has_canonical_format)
    matrix.sum_duplicates()
    return matrix


def check_sample(sample: Any, name: str, keep_sparse: bool = False) -> tuple[Matrix, Floats]:
    """Check one domain's (X, y)."""
    if not is_sample(sample):
        is_model = name != "target" and hasattr(sample, "predict")
        hint = " Only AutoTransfer takes a source without rows." if is_model else ""
        if is_model and not hasattr(sample, "fit"):
            hint = " A saved model of a table is a source for fit_tables."
        raise TypeError(
            f"The {name} must be one pair (X, y), but is a {type(sample).__name__}.{hint}"
        )
    X = check_matrix(sample[0], f"The {name}'s X", keep_sparse)
    y = as_floats(sample[1], f"The {name}'s y")
    y = check_finite(y[:, 0] if y.shape[1:] == (1,) else y, f"The {name}'s y", ndim=1)
    if X.shape[0] != len(y):
        raise ValueError(f"The {name}'s X has {X.shape[0]} rows, but its y has {len(y)}.")
    if 0 in X.shape:
        raise ValueError(f"The {name}'s X is empty: its shape is {X.shape}.")
    return X, y


def is_sample(item: Any) -> bool:
    """A pair may have a dict of its rows' weights and exposures as a third part."""
    if not isinstance(item, tuple | list):
        return False
    return len(item) == 2 or (len(item) == 3 and isinstance(item[2], Mapping))


def check_shape(array: Floats, name: str, shape: tuple[int, ...]) -> Floats:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}.")
    return array


def check_number(value: Any, name: str, *, above: float | None = None) -> float:
    """Check a finite number that exceeds `above`, or by default is not negative."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (number >= 0 if above is None else number > above):
            return number
    bound = ">= 0" if above is None else f"> {above:g}"
    raise ValueError(f"{name} must be a finite number {bound}, but is {value!r}.")


def check_count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number >= {least}, but is {value!r}.")
    return int(value)


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, but is {value!r}.")


def check_columns(values: Any, name: str) -> list[Any]:
    """Check an argument that is None, or one or several names or positions."""
    is_several = np.iterable(values) and not isinstance(values, str)
    columns = [] if values is None else list(values) if is_several else [values]
    if not all(isinstance(c, str | Integral) and not isinstance(c, bool) for c in columns):
        raise ValueError(f"{name} must hold names or positions of columns, but is {values!r}.")
    return columns


def check_grid(values: Any, name: str) -> Floats:
    """Check one penalty or several, and return the distinct ones from largest to smallest."""
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not listed:
        raise ValueError(f"{name} is empty: give at least one value.")
    return np.unique([check_number(value, name) for value in listed])[::-1].copy()


def check_seed(random_state: Seed) -> int:
    """One integer from which all of a fit's random choices follow."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_count(random_state, "random_state", 0)


def check_level(level: Any) -> float:
    if check_number(level, "level", above=0) >= 1:
        raise ValueError(f"level must be below 1, but is {level!r}.")
    return float(level)
