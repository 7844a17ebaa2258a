"""Finished rows as small Parquet files that are never changed. Each name ends in its checksum.

A long study has a part for each second. So that it resumes quickly, `packs/` holds copies of many
consecutive parts as one file, named NUMBER-COUNT-MEMBERS-CHECKSUM.parquet: the number of the first
part, how many there are, and the checksum of their names. A pack is used only while it matches.
"""

import hashlib
import json
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from sims._common.console import warn
from sims._common.credentials import redacted
from sims._plugins.inputs import OUR_THREAD
from sims._store.folder import Folder
from sims._store.migrate import upgraded_part
from sims._store.schema import PART_SCHEMA, Row, as_table, with_all_columns

FLUSH_SECONDS = 1.0
_RECORDS = b"conditions"
_TEXTS = [field.name for field in PART_SCHEMA if field.type == pa.string()]  # which repeat
_FEWEST_PACKED, _PACKED_WHILE_RUNNING = 50, 200  # parts
_SMALL_PART, _LARGEST_PACK = 2**17, 2**25  # bytes


class Parts:
    """The parts of a folder, each fetched and checked once.

    A damaged one is named, and left out. With `set_aside` it is also renamed.
    """

    def __init__(self, folder: Folder, *, set_aside: bool = False) -> None:
        self._folder, self._sets_aside = folder, set_aside
        self._copies = None if folder.path else tempfile.TemporaryDirectory()
        sizes = {
            f"{below}/{name}": size
            for below in ("parts", "packs")
            for name, size in (folder / below).sizes().items()
            if name[0].isdigit() and name.endswith(".parquet")
        }
        names = sorted((n for n in sizes if n.startswith("parts/")), key=lambda n: (_number(n), n))
        self._sizes = sizes
        self.unsaved_records: dict[str, str] = {}  # of conditions. The next part carries them.
        self._latest = _number(names[-1]) if names else 0
        self._files: dict[str, Path] = {}  # from the oldest to the newest
        while wanted := [n for n in _with_packs(names, sizes) if n not in self._files]:
            paths = folder.read_each({name: sizes[name] for name in wanted}, self._checked)
            for name, path in zip(wanted, paths, strict=True):
                if path:
                    self._files[name] = path
                else:
                    del sizes[name]
            names = [name for name in names if name in sizes]
        self._files = {name: self._files[name] for name in _with_packs(names, sizes)}

    @property
    def files(self) -> list[Path]:
        """On this machine, in the order in which their rows were written."""
        return list(self._files.values())

    def write(self, rows: list[Row]) -> None:
        if rows:
            self.write_table(as_table(rows))

    def write_table(self, table: pa.Table) -> None:
        content = encoded(_without_secrets(table), self.unsaved_records)
        # The clock orders the parts of runs that know nothing of each other.
        self._latest = max(self._latest + 1, time.time_ns() // 1000)
        name = f"parts/{self._latest}-{_checksum(content)}.parquet"
        self._files[name] = self._stored(name, content)
        self.unsaved_records = {}

    def pack(self, fewest: int = _FEWEST_PACKED) -> None:
        """Pack each long run of small parts."""
        runs: list[list[str]] = [[]]
        total = 0
        for name in self._files:
            size = self._sizes[name]
            is_small = name.startswith("parts/") and size < _SMALL_PART
            if not is_small or (total := total + size) > _LARGEST_PACK:
                runs, total = [*runs, []], 0
            if is_small:
                runs[-1].append(name)
        for run in (run for run in runs if len(run) >= fewest):
            tables = list(read_parts([self._files[name] for name in run], PART_SCHEMA.names))
            content = encoded(pa.concat_tables(tables), records_in(tables))
            name = f"packs/{_pack_stem(run)}-{_checksum(content)}.parquet"
            path, packed = self._stored(name, content), set(run[1:])
            self._files = dict(
                (name, path) if part == run[0] else (part, file)
                for part, file in self._files.items()
                if part not in packed
            )

    def _stored(self, name: str, content: bytes) -> Path:
        self._folder.write(name, content)
        self._sizes[name] = len(content)
        return self._local(name, content)

    def _checked(self, name: str, content: bytes) -> Path | None:
        if name.endswith(f"{_checksum(content)}.parquet"):
            return self._local(name, content)
        path = self._folder / name
        if name.startswith("parts/"):
            warn(f"{path} is damaged. Its rows count as missing, and a run recomputes them.")
        if self._sets_aside:
            self._folder.write(name.replace(".parquet", ".damaged"), content)
            (path / "..").remove([path.name])
        return None

    def _local(self, name: str, content: bytes) -> Path:
        if self._copies is None:
            return Path(str(self._folder), name)
        path = Path(self._copies.name, name.partition("/")[2])
        path.write_bytes(content)
        return path


def _without_secrets(table: pa.Table) -> pa.Table:
    for name in ("error", "warnings"):
        if table[name].null_count < len(table):
            texts = [text and redacted(text) for text in table[name].to_pylist()]
            table = table.set_column(PART_SCHEMA.get_field_index(name), name, pa.array(texts))
    return table


def _with_packs(names: list[str], files: Iterable[str]) -> list[str]:
    """The parts' names, with a pack in the place of the parts that it holds."""
    packs: dict[int, list[str]] = {}
    for pack in (name for name in files if name.startswith("packs/") and name.count("-") == 3):
        packs.setdefault(_number(pack), []).append(pack)
    chosen, start = [], 0
    while start < len(names):
        count, name = 1, names[start]
        for pack in packs.get(_number(name), ()):
            members = names[start : start + _number(pack.partition("-")[2])]
            if len(members) > count and pack.startswith(f"packs/{_pack_stem(members)}-"):
                count, name = len(members), pack
        chosen.append(name)
        start += count
    return chosen


def _pack_stem(members: list[str]) -> str:
    return f"{_number(members[0])}-{len(members)}-{_checksum(' '.join(members).encode())}"


def read_parts(paths: Iterable[Path], columns: list[str]) -> Iterator[pa.Table]:
    for path in paths:
        with pa.OSFile(str(path)) as file:
            table = upgraded_part(pq.ParquetFile(file), columns)
        yield table


def copy_parts(origin: Folder, destination: Folder) -> None:
    """Parts never change and bear their checksums, so those of two folders can simply be joined."""
    present = (destination / "parts").sizes()
    sizes = {name: size for name, size in (origin / "parts").sizes().items() if name not in present}
    (origin / "parts").read_each(sizes, (destination / "parts").write)


def records_in(tables: Iterable[pa.Table]) -> dict[str, str]:
    """The records of conditions in the metadata of parts, by key."""
    texts = ((table.schema.metadata or {}).get(_RECORDS, "{}") for table in tables)
    return {key: record for text in texts for key, record in json.loads(text).items()}


def encoded(table: pa.Table, records: dict[str, str] | None = None) -> bytes:
    table = table.replace_schema_metadata({_RECORDS: json.dumps(records)} if records else None)
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, compression="zstd", write_statistics=False, use_dictionary=_TEXTS)
    return bytes(buffer.getvalue())


class PartWriter:
    """Saves rows from a thread of its own, so that a long fit cannot hold back earlier ones."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._tables: list[pa.Table] = []
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, name=OUR_THREAD, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._closing.set()
        self._thread.join()
        if error is None or error is not self._error:
            self._save()

    def add(self, table: pa.Table) -> None:
        """Columns that it lacks are empty."""
        self._tables.append(table)
        if self._error:
            raise self._error

    def _keep_saving(self) -> None:
        try:
            while not self._closing.wait(FLUSH_SECONDS):
                self._save()
                self._parts.pack(_PACKED_WHILE_RUNNING)
        except Exception as error:
            self._error = error

    def _save(self) -> None:
        if tables := self._tables[:]:
            table = pa.concat_tables(tables, promote_options="default").combine_chunks()
            self._parts.write_table(with_all_columns(table))
            del self._tables[: len(tables)]


def _number(name: str) -> int:
    digits = name.rpartition("/")[2].partition("-")[0]
    return int(digits) if digits.isdigit() else 0


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
