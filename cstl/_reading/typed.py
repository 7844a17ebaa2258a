"""Files whose columns have types: Parquet, Arrow, Stata, SAS, SPSS and R."""

import importlib
import io
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from cstl._data.schema import LABELS
from cstl._messages import InputError, listed, require
from cstl._reading.limits import check_size

Reader = Callable[[str, bytes, str | None], pd.DataFrame]  # of a name, a content and an encoding
_ROWS_AT_ONCE = 10_000
_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def typed_kind(start: bytes) -> str | None:
    if len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1:
        return "Stata"  # before its version 13
    if b"SPSS PORT FILE" in start[:200]:
        return "SPSS"
    return next((kind for kind, (marks, _) in _KINDS.items() if start.startswith(marks)), None)


def read_typed(name: str, kind: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _KINDS[kind][1](name, content, encoding)
    except InputError:
        raise
    except Exception as error:  # the libraries have no one type of error
        raise InputError(f"{name} is a damaged {kind} file: {error}") from error


def _parquet(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(name, file.metadata.num_rows * file.metadata.num_columns)
    return file.read().to_pandas(ignore_metadata=True)


def _arrow(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    file = pa.ipc.open_file(content)
    parts = (file.get_batch(i).to_pandas() for i in range(file.num_record_batches))
    return _joined(name, parts)


def _stata(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    options = {"convert_categoricals": False, "chunksize": _ROWS_AT_ONCE}
    with pd.read_stata(io.BytesIO(content), **options) as reader:
        frame, sets = _joined(name, reader), reader.value_labels()
        # pandas has no public map from a column to its set of labels.
        labels = {c: sets[s] for c, s in zip(frame, reader._lbllist, strict=True) if s in sets}
        frame.attrs[LABELS] = reader.variable_labels()
    return _labelled(frame, labels)


def _sas(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    if content.startswith(b"HEADER RECORD"):  # pandas reads a zero there as 5e-79
        return _readstat(name, content, "read_xport", encoding)
    options = {"format": "sas7bdat", "encoding": encoding or "infer", "chunksize": _ROWS_AT_ONCE}
    with pd.read_sas(io.BytesIO(content), **options) as reader:
        check_size(name, reader.row_count * len(reader.column_names))
        frame = _joined(name, reader)
        frame.attrs[LABELS] = {column.name: column.label for column in reader.columns}
    return frame


def _spss(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    if content.startswith(b"$FL"):
        return _readstat(name, content, "read_sav", encoding)
    return _readstat(name, content, "read_por", None)


def _readstat(name: str, content: bytes, function: str, encoding: str | None) -> pd.DataFrame:
    read = getattr(_extra(name, "pyreadstat"), function)
    options = {"encoding": encoding} if encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        header = read(str(path), metadataonly=True, **options)[1]
        check_size(name, (header.number_rows or 0) * header.number_columns)
        frame, details = read(str(path), **options)
    frame.attrs[LABELS] = details.column_names_to_labels
    return _labelled(frame, details.variable_value_labels)


def _r(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    rdata = _extra(name, "rdata")
    check_size(name, len(content) / 16)  # a number takes 8 bytes, and a short text about twice that

    def times(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(pd.array(values, "Float64"), unit=unit)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": times("D"), "POSIXct": times("s")}
    is_workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    frames = {
        key: value.to_pandas() if hasattr(value, "to_pandas") else value  # a named matrix
        for key, value in (found if is_workspace else {"": found}).items()
    }
    frames = {key: value for key, value in frames.items() if isinstance(value, pd.DataFrame)}
    several = f"{name} holds several tables: {listed(frames)}. Save one with saveRDS."
    require(len(frames) == 1, several if frames else f"{name} holds no data frame.")
    return next(iter(frames.values()))


def _extra(name: str, library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError:
        raise InputError(
            f"Reading {name} needs {library}. Install cstl's extra `formats`: in its folder, "
            "pip install '.[formats]'."
        ) from None


def _joined(name: str, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    kept, cells = [], 0
    for part in parts:
        check_size(name, cells := cells + part.size)
        kept.append(part)
    require(kept, f"{name} has no rows.")
    return pd.concat(kept, ignore_index=True)


def _labelled(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """A column in which every value has a label is a category. Others keep their numbers."""
    for column, meanings in labels.items():
        if frame[column].dropna().isin(list(meanings)).all():
            frame[column] = frame[column].map(meanings)
    return frame


_KINDS: dict[str, tuple[tuple[bytes, ...], Reader]] = {
    "Parquet": ((b"PAR1",), _parquet),
    "Arrow": ((b"ARROW1",), _arrow),
    "Stata": ((b"<stata_dta>",), _stata),
    "SAS": ((_SAS, b"HEADER RECORD*******LIB"), _sas),
    "SPSS": ((b"$FL2", b"$FL3"), _spss),
    "R": ((b"X\n\0\0\0", b"A\n2\n1", b"A\n3\n2", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), _r),
}
