"""Finished rows as small Parquet files that are never changed. Each name ends in its checksum."""

import hashlib
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from sims._common.console import warn
from sims._store.files import Location, names_in, opened, write_bytes
from sims._store.schema import PART_SCHEMA, Row

FLUSH_SECONDS = 1.0


def intact_parts(folder: Location, *, set_aside: bool = False) -> list[Location]:
    """The parts that match their checksums. The others are named, and renamed if `set_aside`."""
    intact = []
    for name in _part_names(folder):
        path: Any = folder / "parts" / name
        if name.endswith(f"{_checksum(path.read_bytes())}.parquet"):
            intact.append(path)
            continue
        warn(f"{path} is damaged. Its rows count as missing, and a run recomputes them.")
        if set_aside:
            path.replace(folder / "parts" / name.replace(".parquet", ".damaged"))
    return intact


def read_parts(paths: Iterable[Location], columns: list[str]) -> Iterator[pa.Table]:
    for path in paths:
        with opened(path) as file:
            table = pq.ParquetFile(file).read(columns, use_threads=False)
        for name in set(columns) - set(table.column_names):  # an earlier release wrote it
            table = table.append_column(name, pa.nulls(len(table), PART_SCHEMA.field(name).type))
        yield table.select(columns)


def encoded(table: pa.Table) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, compression="zstd", write_statistics=False)
    return bytes(buffer.getvalue())


class PartWriter:
    """Saves rows from a thread of its own, so that a long fit cannot hold back earlier ones."""

    def __init__(self, folder: Location) -> None:
        self._parts = folder / "parts"
        self._parts.mkdir(exist_ok=True)
        self._number = max(map(_number, _part_names(folder)), default=0)
        self._rows: list[Row] = []
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._thread.join()
        self._save()

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if self._error:
            raise self._error

    def _keep_saving(self) -> None:
        try:
            while not self._closing.wait(FLUSH_SECONDS):
                self._save()
        except Exception as error:
            self._error = error

    def _save(self) -> None:
        rows = self._rows[:]
        if not rows:
            return
        content = encoded(pa.Table.from_pylist(rows, PART_SCHEMA))
        # The clock orders the parts of runs that know nothing of each other.
        self._number = max(self._number + 1, time.time_ns() // 1000)
        write_bytes(self._parts / f"{self._number}-{_checksum(content)}.parquet", content)
        del self._rows[: len(rows)]


def _part_names(folder: Location) -> list[str]:
    """From the oldest to the newest."""
    names = [n for n in names_in(folder / "parts") if n[0].isdigit() and n.endswith(".parquet")]
    return sorted(names, key=_number)


def _number(name: str) -> int:
    digits = name.partition("-")[0]
    return int(digits) if digits.isdigit() else 0


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
