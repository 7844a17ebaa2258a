"""The data frames in R's files, with the classes that haven, bit64 and base R give to columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cstl._messages import InputError

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class RFile:
    """Only tables are converted, as a workspace may hold functions and much else."""

    def __init__(self, rdata: Any, content: bytes, encoding: str | None) -> None:
        is_workspace = content.startswith(b"RD")
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        encoding = encoding or parsed.extra.encoding or "utf-8"
        self._convert = rdata.conversion.SimpleConverter(default_encoding=encoding).convert
        objects = dict(self._pairs(parsed.object)) if is_workspace else {"": parsed.object}
        self.tables = {
            name: r_object for name, r_object in objects.items() if self._is_table(r_object)
        }

    def read(self, name: str, file: str) -> tuple[pd.DataFrame, Any, Any, Any]:
        """The cells, and by column its value labels, its missing codes and its description."""
        table = self.tables[name]
        if self._attribute(table, "dimnames") is not None:
            return self._convert(table).to_pandas(), {}, {}, {}
        columns: list[pd.Series] = []
        missing: dict[str, list[Any]] = {}
        names = []
        labels = {}
        descriptions = {}
        for title, vector in zip(self._attribute(table, "names"), table.value, strict=True):
            if vector.info.type.name == "VEC":
                raise InputError(f"{file}: the column {title!r} is a list. Unnest or drop it in R.")
            values = self._values(vector)
            shape = self._attribute(vector, "dim")
            parts = [values] if shape is None else np.reshape(values, (-1, shape[0]))
            names += [f"{title}.{k + 1}" if len(parts) > 1 else title for k in range(len(parts))]
            columns += map(pd.Series, parts)
            if codes := dict(self._pairs(vector.attributes)).get("labels"):
                labels[title] = dict(
                    zip(self._values(codes), self._attribute(codes, "names"), strict=True)
                )
            missing[title] = [(code, code) for code in self._listed(vector, "na_values")]
            missing[title] += filter(None, [self._listed(vector, "na_range")])
            descriptions[title] = next(iter(self._listed(vector, "label")), None)
        frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
        return frame, labels, missing, descriptions

    def _values(self, column: Any) -> Any:
        classes, values = self._listed(column, "class"), column.value
        if column.info.type.name == "STR":
            return np.array([self._convert(text) for text in values], object)
        if "integer64" in classes:
            whole = np.asarray(values, np.float64).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
        values = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
        if "factor" in classes:
            levels = np.array([None, *self._listed(column, "levels")], object)
            return pd.Categorical(levels[np.nan_to_num(values).astype(int)])
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(
                pd.array(values, "Float64"), unit="D" if "Date" in classes else "s"
            )
        if "difftime" in classes:
            return pd.to_timedelta(values * _SECONDS[self._listed(column, "units")[0]], unit="s")
        return values

    def _is_table(self, value: Any) -> bool:
        is_matrix = len(self._listed(value, "dim")) == 2 and self._listed(value, "dimnames")
        return "data.frame" in self._listed(value, "class") or bool(is_matrix)

    def _attribute(self, value: Any, name: str) -> Any:
        attribute = dict(self._pairs(value.attributes)).get(name)
        return None if attribute is None else self._convert(attribute)

    def _listed(self, value: Any, name: str) -> list[Any]:
        attribute = self._attribute(value, name)
        return (
            []
            if attribute is None
            else attribute.tolist()
            if hasattr(attribute, "tolist")
            else list(attribute)
        )

    def _pairs(self, pairs: Any) -> Iterator[tuple[str, Any]]:
        while pairs is not None and pairs.info.type.name == "LIST":
            yield str(self._convert(pairs.tag)), pairs.value[0]
            pairs = pairs.value[1]
