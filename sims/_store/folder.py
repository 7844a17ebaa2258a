"""A folder on this machine or in a bucket, in which each file is either whole or absent."""

import os
import posixpath
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa
from pyarrow import fs

from sims._common.credentials import set_aside
from sims._common.errors import require
from sims._store.remote import CONNECTIONS, Service, service_of

Result = TypeVar("Result")

UNFINISHED = ".unfinished"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
# These have no folders, and an object appears only once its upload is complete.
_OBJECT_STORES = ("s3", "gs", "gcs")


@dataclass(frozen=True)
class Folder:
    """A name may hold folders, separated by slashes, but never leads out of this one.

    Only names below it are asked about, so that rights to that prefix of a bucket are enough.
    """

    place: Path | str  # a path, or a URL without its credentials

    @classmethod
    def at(cls, output: object, start: str | Path = ".") -> Self:
        """A relative path begins at `start`."""
        text = str(output)
        if text.startswith("file://"):
            return cls(Path(url2pathname(urlsplit(text).path)))
        return cls(set_aside(text) if _URL.match(text) else Path(start, Path(text).expanduser()))

    def __str__(self) -> str:
        return str(self.place)

    def __truediv__(self, name: str) -> "Folder":
        if isinstance(self.place, Path):
            return Folder(Path(os.path.normpath(self.place / name)))
        address, mark, query = self.place.partition("?")
        scheme, _, path = address.partition("://")
        return Folder(f"{scheme}://{posixpath.normpath(f'{path}/{name}')}{mark}{query}")

    @property
    def path(self) -> Path | None:
        """None unless it is on this machine."""
        return self.place if isinstance(self.place, Path) else None

    @property
    def name(self) -> str:
        return self.path.name if self.path else PurePosixPath(urlsplit(str(self)).path).name

    def sizes(self) -> dict[str, int]:
        """The size in bytes of each entry, by name. A folder that does not exist has none."""
        listing = self._call(lambda files: files.get_file_info(fs.FileSelector("", True)))
        return {i.base_name: i.size or 0 for i in listing if not i.base_name.endswith(UNFINISHED)}

    def names(self) -> list[str]:
        return sorted(self.sizes())

    def has(self, name: str) -> bool:
        return name in self.sizes()

    def open(self, name: str) -> Any:
        """As pyarrow's own kind of file. With Python's, its threads can abort the process."""
        if self.path is None:
            return pa.BufferReader(self.read(name))
        return pa.OSFile(str(self._inside(name)))

    def read(self, name: str) -> bytes:
        if self.path:
            self._inside(name)
        return self._call(lambda files: files.open_input_file(name).read())

    def read_each(self, sizes: dict[str, int], use: Callable[[str, bytes], Result]) -> list[Result]:
        """Pass each file to `use`. With its size known, it takes a bucket one request."""
        if self.path:
            return [use(name, (self.path / name).read_bytes()) for name in sizes]
        from pyarrow.dataset import ParquetFileFormat  # slow to import

        fragment = ParquetFileFormat().make_fragment
        service, files = self._files()

        def fetch(name: str) -> Result:
            file = fragment(name, files, file_size=sizes[name])
            return use(name, service.patiently(lambda: file.open().read()))

        with service.watched():
            return self._for_each(fetch, sizes)

    @contextmanager
    def drafting(self, name: str) -> Iterator[Path]:
        """Yield a local path to write to. It takes the name once it is safely stored."""
        if self.path is None:
            with tempfile.TemporaryDirectory() as folder:
                yield Path(folder, "draft")
                self._upload(Path(folder, "draft"), name)
            return
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}{UNFINISHED}")
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def write(self, name: str, content: bytes) -> None:
        with self.drafting(name) as draft:
            draft.write_bytes(content)

    def write_all(self, contents: Mapping[str, bytes]) -> None:
        self._for_each(lambda name: self.write(name, contents[name]), contents)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of its own files that exist."""
        present = set(names) & set(self.sizes())
        self._for_each(lambda name: self._call(lambda files: files.delete_file(name)), present)

    def _inside(self, name: str) -> Path:
        path = Path(self.place, name)
        is_inside = path.resolve().is_relative_to(Path(self.place).resolve())
        require(is_inside, f"{path} is a link that leads out of the study's folder.")
        return path

    def _upload(self, draft: Path, name: str) -> None:
        is_object = urlsplit(str(self)).scheme in _OBJECT_STORES

        def write(files: Any) -> None:
            first = name if is_object else f"{name}.{os.urandom(4).hex()}{UNFINISHED}"
            if not is_object:
                files.base_fs.create_dir(posixpath.dirname(files.base_path + name))
            with pa.memory_map(str(draft)) as local:
                content = local.read_buffer()
                with files.open_output_stream(first, compression=None) as file:
                    file.write(content)
            if first != name:
                files.move(first, name)

        def uninterrupted(files: Any) -> None:
            # Closing the stream commits what it has. Ctrl-C reaches only the main thread.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(write, files).result()

        self._call(uninterrupted)

    def _call(self, request: Callable[[Any], Result]) -> Result:
        if self.path:
            root = self.path.absolute().as_posix()
            return request(fs.SubTreeFileSystem(root, fs.LocalFileSystem()))
        service, files = self._files()
        with service.watched():
            return service.patiently(lambda: request(files))

    def _files(self) -> tuple[Service, Any]:
        service = service_of(str(self))
        root = service.root.rstrip("/") + urlsplit(str(self)).path.rstrip("/")
        return service, fs.SubTreeFileSystem(root, service.system)

    def _for_each(self, function: Callable[[str], Result], names: Iterable[str]) -> list[Result]:
        """A bucket's requests wait for the network, so many run at once."""
        if self.path:
            return list(map(function, names))
        pool = ThreadPoolExecutor(CONNECTIONS)
        try:
            return list(pool.map(function, names))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
