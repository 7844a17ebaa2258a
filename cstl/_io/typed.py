"""Files whose columns have types: Parquet, Arrow, Stata, SAS, SPSS and R."""

import importlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from cstl._core.data.checks import as_pandas
from cstl._io.limits import check_size
from cstl._io.names import chosen_part
from cstl._io.r_data import RFile
from cstl._messages import InputError, require

WITH_PARTS = ("SAS", "R")
_ROWS_AT_ONCE, _CELLS_AT_ONCE = 10_000, 2**19
_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_LABEL_SETS = "_lbllist"  # pandas has no public map from a Stata column to its set of labels
_DURATION = re.compile(r"([DM]?TIME|HHMM)[\d.]*")
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 ) HEADER RECORD!{7}")


class Typed(NamedTuple):
    """What a format delivers. None of it is interpreted yet."""

    frame: pd.DataFrame
    labels: Mapping[Any, Mapping[Any, str]] = {}  # by column and value
    missing: Mapping[Any, Sequence[Sequence[Any]]] = {}  # by column, the ends of ranges of codes
    hours: Sequence[Any] = ()  # the columns of times and durations, which are in hours
    descriptions: Mapping[Any, Any] = {}  # by column


class File(NamedTuple):
    name: str
    content: bytes
    encoding: str | None
    part: str | None  # which of its tables


def typed_kind(start: bytes) -> str | None:
    if len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1:
        return "Stata"  # before its version 13
    if b"SPSS PORT FILE" in start[:200]:
        return "SPSS"
    return next((kind for kind, (marks, _) in _KINDS.items() if start.startswith(marks)), None)


def read_typed(kind: str, file: File) -> Typed:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _KINDS[kind][1](file)
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{file.name} uses a part of {kind} that is not read: {error}") from error
    except Exception as error:  # the libraries have no one type of error
        raise InputError(f"{file.name} is a damaged {kind} file: {error}") from error


def parquet_parts(path: Path) -> Iterator[Typed]:
    import pyarrow.parquet as pq

    try:
        _check_text_size(str(path), path, _CELLS_AT_ONCE)
        with pq.ParquetFile(path) as table:
            rows = 1 + _CELLS_AT_ONCE // max(table.metadata.num_columns, 1)
            yield from (Typed(_checked(batch)) for batch in table.iter_batches(rows))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from error


def _parquet(file: File) -> Typed:
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(file.content))
    check_size(file.name, table.metadata.num_rows * table.metadata.num_columns)
    _check_text_size(file.name, pa.BufferReader(file.content))
    return Typed(_checked(table.read()))


def _checked(table: Any) -> pd.DataFrame:
    table.validate(full=True)  # or text that is not UTF-8 would fail only when it is used
    return as_pandas(table)


def _check_text_size(name: str, file: Any, cells_at_once: int | None = None) -> None:
    """Parquet stores a repeated text once, so a tiny file can hold more than fits in memory."""
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    details = pq.read_metadata(file)
    groups = [details.row_group(k) for k in range(details.num_row_groups)]
    sizes = [group.total_byte_size for group in groups]
    check_size(name, 0, max(sizes, default=0) if cells_at_once else sum(sizes))
    columns = map(details.schema.column, range(details.num_columns))
    texts = [
        column.path
        for column in columns
        if column.physical_type == "BYTE_ARRAY" and column.path == column.name
    ]
    rows = 1 + _CELLS_AT_ONCE // max(details.num_columns, 1)
    size = 0
    for batch in (
        pq.ParquetFile(file, read_dictionary=texts).iter_batches(rows, columns=texts)
        if texts
        else ()
    ):
        size *= not cells_at_once
        for column in filter(lambda array: pa.types.is_dictionary(array.type), batch.columns):
            size += pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
        check_size(name, 0, size)


def _arrow(file: File) -> Typed:
    if file.content.startswith(b"ARROW1"):
        table = pa.ipc.open_file(file.content)
        batches = map(table.get_batch, range(table.num_record_batches))
    else:
        batches = pa.ipc.open_stream(file.content)
    return Typed(_joined(file.name, map(_checked, batches)))


def _stata(file: File) -> Typed:
    options = {"convert_categoricals": False, "chunksize": _ROWS_AT_ONCE}
    with pd.read_stata(io.BytesIO(file.content), **options) as reader:
        frame, sets = _joined(file.name, reader), reader.value_labels()
        if sets and not hasattr(reader, _LABEL_SETS):
            return _readstat(file, "read_dta")
        names = zip(frame, getattr(reader, _LABEL_SETS, ()), strict=False)
        labels = {column: sets[name] for column, name in names if name in sets}
        return Typed(frame, labels, descriptions=reader.variable_labels())


def _sas(file: File) -> Typed:
    if file.content.startswith(b"HEADER RECORD"):  # pandas reads a zero there as 5e-79
        return _readstat(file._replace(content=_member(file)), "read_xport")
    require(file.part is None, f"{file.name} holds one table, which needs no name.")
    encoding = file.encoding or "infer"
    options = {"format": "sas7bdat", "encoding": encoding, "chunksize": _ROWS_AT_ONCE}
    with pd.read_sas(io.BytesIO(file.content), **options) as reader:
        check_size(file.name, reader.row_count * len(reader.column_names))
        frame = _joined(file.name, reader)
        return Typed(frame, descriptions={column.name: column.label for column in reader.columns})


def _member(file: File) -> bytes:
    """A transport file with just the chosen data set. Its records have 80 bytes."""
    content, members = file.content, {}
    starts = [header.start() for header in _MEMBER.finditer(content) if header.start() % 80 == 0]
    for start, stop in pairwise([*starts, len(content)]):
        width = 32 if b"V8" in content[start : start + 28] else 8
        members[content[start + 168 :][:width].decode("latin-1").strip()] = slice(start, stop)
    name = chosen_part(file.name, "data set", members, file.part, list(members))
    return content[: starts[0]] + content[members[name]]


def _spss(file: File) -> Typed:
    if file.content.startswith(b"$FL"):
        return _readstat(file, "read_sav", user_missing=True)
    return _readstat(file._replace(encoding=None), "read_por")


def _readstat(file: File, function: str, **options: Any) -> Typed:
    read = getattr(_extra(file.name, "pyreadstat"), function)
    options |= {"encoding": file.encoding} if file.encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(file.content)
        header = read(str(path), metadataonly=True, **options)[1]
        check_size(file.name, (header.number_rows or 0) * header.number_columns)
        frame, details = read(str(path), **options)
        formats = details.original_variable_types.items()
        # As a time of day, a duration would lose its whole days.
        if hours := [name for name, form in formats if _DURATION.fullmatch(form or "")]:
            raw = read(str(path), usecols=hours, disable_datetime_conversion=True, **options)[0]
            frame[hours] = raw[hours] / 3600
    ranges = details.missing_ranges.items()
    missing = {name: [(ends["lo"], ends["hi"]) for ends in spans] for name, spans in ranges}
    return Typed(
        frame, details.variable_value_labels, missing, hours, details.column_names_to_labels
    )


def _r(file: File) -> Typed:
    # A number takes 8 bytes, and a short text about twice that.
    check_size(file.name, len(file.content) / 16)
    workspace = RFile(_extra(file.name, "rdata"), file.content, file.encoding)
    name = chosen_part(file.name, "data frame", workspace.tables, file.part, list(workspace.tables))
    frame, labels, missing, descriptions = workspace.read(name, file.name)
    return Typed(frame, labels, missing, descriptions=descriptions)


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


_KINDS: dict[str, tuple[tuple[bytes, ...], Callable[[File], Typed]]] = {
    "Parquet": ((b"PAR1",), _parquet),
    "Arrow": ((b"ARROW1", b"\xff\xff\xff\xff"), _arrow),
    "Stata": ((b"<stata_dta>",), _stata),
    "SAS": ((_SAS, b"HEADER RECORD*******LIB"), _sas),
    "SPSS": ((b"$FL2", b"$FL3"), _spss),
    "R": ((b"X\n\0\0\0", b"A\n2\n1", b"A\n3\n2", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), _r),
}
