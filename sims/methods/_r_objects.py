"""The R object that stands for a Python value. docs/extending.md has the table."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_scalar

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_EXACT = 2**53  # the largest whole number that R's doubles surely hold


class Attributed(NamedTuple):
    """A value with R's attributes, such as its class and its names."""

    content: Any
    attributes: dict[str, Any]


def r_object(value: Any) -> Any:
    """None, an `Attributed`, a dict or list of any values, or an array.

    An array has numbers, in which a masked one is NA, or else objects, which are texts and None.
    """
    if value is None or isinstance(value, Attributed):
        return value
    value = _plain(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, pd.DataFrame):
        return _data_frame(value)
    if isinstance(value, pd.Series):
        names = _labels(value.index)
        return _vector(value) if names is None else Attributed(_vector(value), {"names": names})
    if isinstance(value, np.ndarray):
        return _array(np.atleast_1d(value))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Attributed(list(value), {"names": value._fields})
    if isinstance(value, list | tuple):
        is_vector = value and all(item is not None and is_scalar(item) for item in value)
        return _array(np.array(value, object)) if is_vector else list(value)
    if not is_scalar(value):
        raise TypeError(f"A {type(value).__name__} cannot be passed to R.")
    return _array(np.array([value]))


def _plain(value: Any) -> Any:
    """Other containers, and other libraries' tables and graphs, in the nearest form that R has."""
    if isinstance(value, set | frozenset | range):
        return list(value) if isinstance(value, range) else sorted(value)
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(value)
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return pd.DataFrame(value)
    if hasattr(type(value), "toarray"):
        return value.toarray()
    if hasattr(type(value), "nodes") and hasattr(type(value), "edges"):
        # As igraph::graph_from_data_frame takes them.
        edges = [{"from": u, "to": v} | data for u, v, data in value.edges(data=True)]
        vertices = [{"name": node} | data for node, data in value.nodes(data=True)]
        return {"edges": pd.DataFrame(edges), "vertices": pd.DataFrame(vertices)}
    if hasattr(type(value), "to_arrow"):  # by way of which Polars' dates stay dates
        value = value.to_arrow()
    if hasattr(type(value), "to_pandas"):
        return value.to_pandas()
    is_array_like = hasattr(type(value), "__array__") and not isinstance(
        value, pd.DataFrame | pd.Series | np.generic
    )
    return np.asanyarray(value) if is_array_like else value


def _data_frame(frame: pd.DataFrame) -> Attributed:
    names = _labels(frame.index)
    attributes = {
        "names": np.array(list(map(str, frame.columns)), object),
        "row.names": names if names is not None and len(set(names)) == len(names) else len(frame),
        "class": "data.frame",
    }
    return Attributed([_vector(column) for _, column in frame.items()], attributes)


def _labels(index: pd.Index) -> np.ndarray | None:
    """None if it only counts the rows."""
    if index.equals(pd.RangeIndex(len(index))):
        return None
    return np.array(list(map(str, index.to_flat_index().astype(str))), object)


def _array(array: np.ndarray) -> Any:
    kind, flat = array.dtype.kind, np.ma.getdata(array).ravel("F")
    if kind in "iu":
        _require_exact(np.ma.compressed(array))
    if kind in "biufc":
        return array
    is_masked = np.ma.getmaskarray(array).ravel("F")
    if kind == "O" and not is_masked.any() and {*map(type, flat)} <= {str, type(None)}:
        return array
    column = pd.Series(flat.astype(str) if kind == "S" else flat).mask(is_masked)
    is_date = kind == "M" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "D")
    vector = _dates(column) if is_date else _vector(column)
    return Attributed(vector, {"dim": array.shape}) if array.ndim > 1 else vector


def _require_exact(whole: np.ndarray) -> None:
    if whole.size and max(int(whole.max()), -int(whole.min())) > _EXACT:
        raise ValueError("R cannot hold a whole number beyond 2**53 exactly. Pass it as text.")


def _vector(column: pd.Series) -> Any:
    """A column as the R vector of the same meaning, with its gaps as NA."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column)
    if isinstance(column.dtype, pd.ArrowDtype | pd.SparseDtype):
        column = column.astype(object)
    is_gap = column.isna().to_numpy()
    kind = infer_dtype(column[~is_gap])
    if kind == "boolean":
        return np.ma.masked_array(column.astype("boolean").to_numpy(bool, na_value=False), is_gap)
    if kind == "integer":
        _require_exact(column[~is_gap].to_numpy())
    if kind in _NUMBERS or kind == "complex":
        return column.to_numpy(complex if kind == "complex" else float, na_value=np.nan)
    if kind == "date":
        return _dates(column)
    if kind in ("datetime", "datetime64", "period"):
        return _times(pd.PeriodIndex(column).start_time.to_series() if kind == "period" else column)
    if kind in ("timedelta", "timedelta64"):
        return _durations(pd.to_timedelta(column), ["difftime"])
    if kind == "time":
        since_midnight = pd.to_timedelta(column.map(str, na_action="ignore"))
        return _durations(since_midnight, ["hms", "difftime"])
    items = column.astype(object).where(~is_gap, None).tolist()
    if not all(map(is_scalar, items)):
        return items
    return np.array([None if item is None else str(item) for item in items], object)


def _factor(column: pd.Series) -> Attributed:
    classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    codes = np.ma.masked_array(column.cat.codes + 1.0, column.isna())
    levels = np.array(list(map(str, column.cat.categories)), object)
    return Attributed(codes, {"levels": levels, "class": classes})


def _seconds(times: pd.Series) -> np.ndarray:
    """Since the start of 1970. A time without a zone is taken to be in UTC."""
    instants = pd.to_datetime(times, utc=True).dt.tz_localize(None).to_numpy()
    return (instants - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _dates(column: pd.Series) -> Attributed:
    return Attributed(_seconds(column) / 86_400, {"class": "Date"})


def _times(column: pd.Series) -> Attributed:
    first = next(iter(column.dropna()), None)
    zone = getattr(first, "tzinfo", None) or getattr(column.dtype, "tz", None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
    return Attributed(_seconds(column), {"class": ["POSIXct", "POSIXt"], "tzone": name})


def _durations(column: pd.Series, classes: list[str]) -> Attributed:
    seconds = column.to_numpy() / np.timedelta64(1, "s")
    return Attributed(seconds, {"units": "secs", "class": classes})
