"""Excel workbooks, as the same rows of text that a CSV file gives."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import IO, Any, NamedTuple

from cstl._io.delimited import Rows
from cstl._io.limits import check_size
from cstl._io.names import cell_text, chosen_part
from cstl._io.numbers import UNSAVED
from cstl._io.unpacking import CHUNK
from cstl._messages import InputError, require

_XML_BYTES_PER_CELL = 40
_LOOKAHEAD = 200  # rows
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="(\w+:\w+)"')
_FORMULA = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?: [^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_SHEET_XML = "_get_source"  # a private method of openpyxl
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")

Range = tuple[int, int, int, int]  # its first row and column, and those beyond it, from 0


class Page(NamedTuple):
    rows: Callable[[], Iterator[list[str]]]
    is_visible: bool
    marks: Callable[[], tuple[list[Range], list[Range]]]  # merged cells, and unsaved formulas


def read_workbook(name: str, content: bytes, sheet: str | None) -> Rows:
    """The rows of a sheet. If none is named, only one visible sheet may hold a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            pages = _xlsx(name, content) if content.startswith(b"PK") else _xls(content)
            tables = [t for t, page in pages.items() if page.is_visible and _holds_table(page)]
            page = pages[chosen_part(name, "sheet", pages, sheet, tables or list(pages)[:1])]
            width = max(map(len, islice(page.rows(), _LOOKAHEAD)), default=0)
        padded = (row + [""] * (width - len(row)) for row in page.rows())
        yield from enumerate(_marked(padded, *page.marks()), 1)
    except InputError:
        raise
    except Exception as error:  # the libraries have no one type of error
        raise InputError(f"{name} is a damaged or encrypted workbook: {error}") from error


def _holds_table(page: Page) -> bool:
    return sum(sum(map(bool, row)) > 1 for row in islice(page.rows(), _LOOKAHEAD)) > 1


def _marked(
    rows: Iterable[list[str]], merged: list[Range], formulas: list[Range]
) -> Iterator[list[str]]:
    """A merged cell holds for all that it covers, unless it is a title or a remark."""
    starts = defaultdict(list)
    for ranges, text in (formulas, UNSAVED), (merged, None):
        for top, left, bottom, right in ranges:
            starts[top].append((left, right, bottom, text))
    running: list[tuple[int, int, int, str]] = []
    for index, row in enumerate(rows):
        is_alone = sum(map(bool, row)) < 2
        running = [merged_range for merged_range in running if index < merged_range[2]]
        for left, right, bottom, text in starts.pop(index, ()):
            if left < len(row) and (text or not is_alone or right == left + 1):
                running.append((left, right, bottom, text or row[left]))
        for left, right, _, text in running:
            row[left:right] = [text] * len(row[left:right])
        yield row


def _xlsx(name: str, content: bytes) -> dict[str, Page]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        check_size(name, max(member.file_size for member in members) / _XML_BYTES_PER_CELL)
        names = archive.namelist()
        require("xl/workbook.bin" not in names, f"{name} is an xlsb file. Save it as xlsx or CSV.")
        require(any(n.startswith("xl/") for n in names), f"{name} is a document, and no workbook.")
        if "xl/workbook.xml" in names and _STRICT.search(archive.read("xl/workbook.xml")):
            check_size(name, 0, sum(member.file_size for member in members))
            content = _transitional(archive)

    def rows(page: Any) -> Iterator[list[str]]:
        page.reset_dimensions()
        for row in page.iter_rows(values_only=True):
            yield list(map(cell_text, row))

    def marks(page: Any) -> tuple[list[Range], list[Range]]:
        can_stream = hasattr(page, _SHEET_XML)
        return _streamed_marks(page) if can_stream else _loaded_marks(content, page.title)

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {
        page.title: Page(partial(rows, page), page.sheet_state == "visible", partial(marks, page))
        for page in book.worksheets
    }


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Strict Open XML differs in its namespaces, which openpyxl does not know."""
    usual = rb"http://schemas.openxmlformats.org/\1/2006/"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in archive.namelist():
            with archive.open(name) as source, new.open(name, "w", force_zip64=True) as copy:
                for part in _parts(source):
                    copy.write(_STRICT.sub(usual, part))
    return buffer.getvalue()


def _loaded_marks(content: bytes, title: str) -> tuple[list[Range], list[Range]]:
    """By openpyxl's public interface, which needs the whole workbook in memory, twice."""
    from openpyxl import load_workbook

    values, written = (
        load_workbook(io.BytesIO(content), data_only=v)[title] for v in (True, False)
    )
    merged = [(r.min_row - 1, r.min_col - 1, r.max_row, r.max_col) for r in values.merged_cells]
    formulas = (values[c.coordinate] for row in written.rows for c in row if c.data_type == "f")
    unsaved = (cell for cell in formulas if cell.value is None and cell.data_type == "n")
    return merged, [(c.row - 1, c.column - 1, c.row, c.column) for c in unsaved]


def _streamed_marks(page: Any) -> tuple[list[Range], list[Range]]:
    """openpyxl shows neither while it streams, so they are looked up in the sheet's XML."""
    from openpyxl.utils import range_boundaries

    marks: tuple[list[Range], list[Range]] = [], []
    with getattr(page, _SHEET_XML)() as source:
        for part in _parts(source):
            for ranges, pattern, sign in zip(
                marks, (_MERGED, _FORMULA), (b"merge", b"<f"), strict=True
            ):
                for cells in pattern.findall(part) if sign in part else ():
                    left, top, right, bottom = range_boundaries(cells.decode())
                    ranges.append((top - 1, left - 1, bottom, right))
    return marks


def _parts(source: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces, each of which ends with a whole row."""
    rest = b""
    while chunk := source.read(CHUNK):
        whole, end, rest = (rest + chunk).rpartition(b"row>")
        yield whole + end
    yield rest


def _xls(content: bytes) -> dict[str, Page]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def moment(days: float) -> Any:
        stamp = xlrd.xldate_as_datetime(days, book.datemode)
        return stamp.time() if days < 1 else stamp

    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: moment,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_NUMBER: float,
    }

    def rows(page: Any) -> Iterator[list[str]]:
        for row in page.get_rows():
            yield [cell_text(meanings.get(cell.ctype, str)(cell.value)) for cell in row]

    def marks(page: Any) -> tuple[list[Range], list[Range]]:
        return [(top, left, bottom, right) for top, bottom, left, right in page.merged_cells], []

    return {
        page.name: Page(partial(rows, page), not page.visibility, partial(marks, page))
        for page in book.sheets()
    }
