"""Files on this machine or on any file system of pyarrow, each either whole or absent."""

import os
import posixpath
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sims._common.errors import UserError

UNFINISHED = ".unfinished"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


@dataclass(frozen=True)
class RemotePath:
    """A URL, with those methods of `Path` that the store uses."""

    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "RemotePath":
        address, mark, query = self.url.partition("?")
        scheme, _, path = address.partition("://")
        return RemotePath(f"{scheme}://{posixpath.normpath(f'{path}/{name}')}{mark}{query}")

    @property
    def name(self) -> str:
        return PurePosixPath(urlsplit(self.url).path).name

    def exists(self) -> bool:
        return self._call("get_file_info").type.name != "NotFound"

    def is_file(self) -> bool:
        return bool(self._call("get_file_info").is_file)

    def modified(self) -> float:
        return float(self._call("get_file_info").mtime.timestamp())

    def names(self) -> list[str]:
        from pyarrow.fs import FileSelector

        system, path = self._opened()
        listing = system.get_file_info(FileSelector(path, allow_not_found=True))
        return [info.base_name for info in listing]

    def mkdir(self, **_: bool) -> None:
        self._call("create_dir")

    def read_bytes(self) -> bytes:
        with opened(self) as file:
            return bytes(file.read())

    def upload(self, draft: Path) -> None:
        with draft.open("rb") as local, self._call("open_output_stream", compression=None) as file:
            shutil.copyfileobj(local, file)

    def replace(self, target: "RemotePath") -> None:
        self._call("move", target._opened()[1])

    def unlink(self, missing_ok: bool = False) -> None:
        if not missing_ok or self.exists():
            self._call("delete_file")

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        system, path = self._opened()
        return getattr(system, method)(path, *arguments, **options)

    def _opened(self) -> tuple[Any, str]:
        parts = urlsplit(self.url)
        keys = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
        system, root = _file_system(parts.scheme, parts.netloc, parts.query, keys)
        return system, root.rstrip("/") + parts.path.rstrip("/")


Location: TypeAlias = Path | RemotePath


@cache
def _file_system(scheme: str, host: str, query: str, keys: frozenset[Any]) -> tuple[Any, str]:
    from pyarrow import ArrowException, fs

    variables = dict(keys)
    endpoint = variables.get("AWS_ENDPOINT_URL_S3") or variables.get("AWS_ENDPOINT_URL")
    try:
        if scheme == "s3" and endpoint and not query:  # from_uri would ask AWS for the region
            region = variables.get("AWS_REGION") or variables.get("AWS_DEFAULT_REGION")
            return fs.S3FileSystem(endpoint_override=endpoint, region=region or "us-east-1"), host
        return fs.FileSystem.from_uri(f"{scheme}://{host}{'?' * bool(query)}{query}")
    except (ArrowException, OSError, ImportError) as error:
        raise UserError(f"Cannot open {scheme}://{host}: {error}") from error


def locate(output: object, start: str | Path = ".") -> Location:
    """A relative path begins at `start`."""
    text = str(output)
    if text.startswith("file://"):
        return Path(url2pathname(urlsplit(text).path))
    return RemotePath(text) if _URL.match(text) else Path(start, Path(text).expanduser())


def names_in(folder: Location) -> list[str]:
    """Sorted. A folder that does not exist has none."""
    return sorted(
        folder.names() if isinstance(folder, RemotePath) else (p.name for p in folder.glob("*"))
    )


def opened(path: Location) -> Any:
    """As pyarrow's own file. With one of Python's, its threads can abort the process at exit."""
    import pyarrow as pa

    return path._call("open_input_file") if isinstance(path, RemotePath) else pa.OSFile(str(path))


def modified(path: Location) -> float:
    return path.modified() if isinstance(path, RemotePath) else path.stat().st_mtime


@contextmanager
def atomically(path: Location) -> Iterator[Path]:
    """Yield a local path to write to. It takes the name `path` once it is safely stored."""
    if isinstance(path, RemotePath):
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "draft")
            path.upload(Path(folder, "draft"))
        return
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}{UNFINISHED}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Location, content: bytes) -> None:
    with atomically(path) as draft:
        draft.write_bytes(content)
