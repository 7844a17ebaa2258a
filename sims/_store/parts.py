"""Finished rows as small Parquet files that are never changed. Each name ends in its checksum."""

import hashlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from sims._common.console import warn
from sims._store.files import atomically
from sims._store.schema import PART_SCHEMA

_FLUSH_SECONDS = 1.0


def intact_parts(folder: Path, *, set_aside: bool = False) -> list[Path]:
    """The parts that match their checksums. The others are named, and renamed if `set_aside`."""
    intact = []
    for path in _part_paths(folder):
        if path.stem.endswith(_checksum(path.read_bytes())):
            intact.append(path)
            continue
        warn(f"{path} is damaged. Its rows count as missing, and a run recomputes them.")
        if set_aside:
            path.replace(path.with_suffix(".damaged"))
    return intact


def read_parts(paths: list[Path], columns: list[str]) -> Iterator[pa.Table]:
    for path in paths:
        with pq.ParquetFile(path) as part:
            table = part.read(columns, use_threads=False)
        for name in set(columns) - set(table.column_names):  # an earlier release wrote it
            table = table.append_column(name, pa.nulls(len(table), PART_SCHEMA.field(name).type))
        yield table.select(columns)


class PartWriter:
    """Saves rows from a thread of its own, so that a long fit cannot hold back earlier ones."""

    def __init__(self, folder: Path) -> None:
        self._parts = folder / "parts"
        self._parts.mkdir(exist_ok=True)
        numbers = [path.name.partition("-")[0] for path in _part_paths(folder)]
        self._count = max((int(number) for number in numbers if number.isdigit()), default=0)
        self._rows: list[dict[str, Any]] = []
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

    def add(self, row: dict[str, Any]) -> None:
        self._rows.append(row)
        if self._error:
            raise self._error

    def _keep_saving(self) -> None:
        try:
            while not self._closing.wait(_FLUSH_SECONDS):
                self._save()
        except Exception as error:
            self._error = error

    def _save(self) -> None:
        rows = self._rows[:]
        if not rows:
            return
        buffer = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_pylist(rows, PART_SCHEMA), buffer, compression="zstd")
        content = buffer.getvalue().to_pybytes()
        name = f"{self._count + 1:08d}-{_checksum(content)}.parquet"
        with atomically(self._parts / name) as draft:
            draft.write_bytes(content)
        self._count += 1
        del self._rows[: len(rows)]


def _part_paths(folder: Path) -> list[Path]:
    """From the oldest to the newest."""
    return sorted((folder / "parts").glob("[0-9]*.parquet"))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
