"""Excel workbooks, as the same rows of text that a CSV file gives."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from cstl._messages import InputError, listed, require, suggestion
from cstl._reading.delimited import Rows
from cstl._reading.limits import check_size

_XML_BYTES_PER_CELL = 40
_LOOKAHEAD = 200  # rows

Pages = dict[str, Callable[[], Iterator[list[str]]]]


def read_workbook(name: str, content: bytes, sheet: str | None) -> Rows:
    """Without `sheet`, just one sheet may hold a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            pages = _xlsx(name, content) if content.startswith(b"PK") else _xls(content)
            rows = pages[_chosen(name, pages, sheet)]
            width = max(map(len, islice(rows(), _LOOKAHEAD)), default=0)
        for number, row in enumerate(rows(), 1):
            yield number, row + [""] * (width - len(row))
    except InputError:
        raise
    except Exception as error:  # the libraries have no one type of error
        raise InputError(f"{name} is a damaged or encrypted workbook: {error}") from error


def _chosen(name: str, pages: Pages, sheet: str | None) -> str:
    if sheet is not None:
        found = [title for title in pages if title.casefold() == sheet.casefold()]
        require(found, f"{name} has no sheet {sheet!r}. {suggestion(sheet, pages)}")
        return found[0]

    def holds_table(title: str) -> bool:
        return sum(sum(map(bool, row)) > 1 for row in islice(pages[title](), _LOOKAHEAD)) > 1

    tables = list(filter(holds_table, pages)) or list(pages)[:1]
    several = f"{name} has several sheets: {listed(tables)}. Name one, as in '{name}#{tables[0]}'."
    require(len(tables) == 1, several)
    return tables[0]


def _xlsx(name: str, content: bytes) -> Pages:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        largest = max(member.file_size for member in archive.infolist())
    check_size(name, largest / _XML_BYTES_PER_CELL)

    def rows(page: Any) -> Iterator[list[str]]:
        page.reset_dimensions()
        for row in page.iter_rows(values_only=True):
            yield list(map(_text, row))

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {page.title: partial(rows, page) for page in book.worksheets}


def _xls(content: bytes) -> Pages:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
    }

    def rows(page: Any) -> Iterator[list[str]]:
        for row in page.get_rows():
            yield [_text(meanings.get(cell.ctype, str)(cell.value)) for cell in row]

    return {page.name: partial(rows, page) for page in book.sheets()}


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    # A further digit keeps the number 1.234 from looking like a thousand.
    return (
        f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )
