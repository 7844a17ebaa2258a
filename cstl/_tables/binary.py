"""Parquet files and Excel workbooks, as the same text cells that a CSV file gives."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cstl._messages import InputError, listed, require, suggestion
from cstl._tables.limits import check_size

_XML_BYTES_PER_CELL = 40


def read_parquet(path: Path) -> tuple[list[str], pa.Array]:
    """The names, and the cells row after row."""
    try:
        with pq.ParquetFile(path) as file:
            check_size(str(path), file.metadata.num_rows * file.metadata.num_columns)
            table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    require(table.num_columns, f"{path} is empty.")
    by_column = pa.chunked_array(map(_as_text, table.columns), pa.large_string()).combine_chunks()
    order = np.arange(len(by_column)).reshape(table.num_columns, -1).T.ravel()
    return table.column_names, by_column.take(order).fill_null("")


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    try:
        return column.cast(pa.large_string()).combine_chunks()
    except pa.ArrowException:  # lists, records and raw bytes
        return pa.array(map(repr, column.to_pylist()), pa.large_string())


def read_workbook(path: Path, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number. Without `sheet`, just one sheet may hold a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            largest = max(member.file_size for member in archive.infolist())
        check_size(str(path), largest / _XML_BYTES_PER_CELL)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()
                if sheet is None or sheet.casefold() == page.title.casefold():
                    rows = page.iter_rows(values_only=True)
                    sheets[page.title] = [["" if v is None else str(v) for v in r] for r in rows]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error

    require(sheets, f"{path} has no sheet {sheet!r}. {suggestion(str(sheet), book.sheetnames)}")
    tables = [name for name, rows in sheets.items() if sum(_is_wide(row) for row in rows) > 1]
    tables = tables or list(sheets)[:1]
    several = f"{path} has several sheets: {listed(tables)}. Name one, as in '{path}#{tables[0]}'."
    require(len(tables) == 1, several)
    width = max(map(len, sheets[tables[0]]), default=0)
    return enumerate((row + [""] * (width - len(row)) for row in sheets[tables[0]]), 1)


def _is_wide(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1
