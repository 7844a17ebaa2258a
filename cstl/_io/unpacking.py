"""A file's bytes, through whatever compression it has."""

import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from xopen import xopen

from cstl._io.limits import check_size
from cstl._messages import InputError, listed, require

CHUNK = 2**22  # bytes


def chunks(path: Path, is_limited: bool = True) -> Iterator[bytes]:
    with _opened(path) as stream:
        size = 0
        while chunk := stream.read(CHUNK):
            size += len(chunk)
            if is_limited:
                check_size(str(path), 0, size)
            yield chunk


def whole(path: Path) -> bytes:
    sum(map(len, chunks(path)))  # so that too large a file is refused before it fills the memory
    return b"".join(chunks(path))


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(1024) != start(path)


def start(path: Path) -> bytes:
    with _opened(path) as stream:
        return stream.read(1024)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        try:
            with _decompressed(path) as probe:
                magic = probe.read(512)
            stream: Any = stack.enter_context(_decompressed(path))
            if magic[257:262] == b"ustar":
                stream = _in_tar(path, stack.enter_context(tarfile.open(None, "r|", stream)))
            elif magic.startswith(b"PK\x03\x04"):
                member = _in_zip(path, stack.enter_context(zipfile.ZipFile(stream)))
                stream = member or stack.enter_context(_decompressed(path))
            yield stream
            # Only now, as the other members of a tar archive lie behind the first.
            if isinstance(stream, _TarMember) and stream.is_read:
                require(not stream.next_name(), f"{path} holds several files. Unpack one.")
        except InputError:
            raise
        except Exception as error:  # each decompressor has errors of its own
            raise InputError(f"{path} is damaged, and cannot be unpacked: {error}") from error


@contextmanager
def _decompressed(path: Path) -> Iterator[Any]:
    """By its content. Given its name, xopen would trust the suffix, which browsers leave wrong."""
    with path.open("rb") as file, open(file.fileno(), "rb", closefd=False) as nameless:
        yield xopen(nameless, "rb", threads=0)


def _in_zip(path: Path, archive: zipfile.ZipFile) -> IO[bytes] | None:
    """The one file in a zip archive, or None for a workbook, which is itself a zip archive."""
    names = archive.namelist()
    require("mimetype" not in names, f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
    if "[Content_Types].xml" in names:
        return None
    files = [name for name in names if _is_content(name) and not name.endswith("/")]
    require(len(files) == 1, f"{path} holds {len(files)} files ({listed(files)}). Unpack one.")
    check_size(str(path), 0, archive.getinfo(files[0]).file_size)
    try:
        return archive.open(files[0])
    except RuntimeError as error:  # a password, or an unknown compression
        raise InputError(f"{path} cannot be unpacked: {error}") from error


class _TarMember:
    def __init__(self, archive: tarfile.TarFile) -> None:
        self._archive, self.is_read = archive, False

    def next_name(self) -> str | None:
        while member := self._archive.next():
            check_size(member.name, 0, member.size)
            if member.isfile() and _is_content(member.name):
                self._file: Any = self._archive.extractfile(member)
                return member.name
        return None

    def read(self, size: int) -> bytes:
        content = self._file.read(size)
        self.is_read = not content
        return content


def _in_tar(path: Path, archive: tarfile.TarFile) -> _TarMember:
    member = _TarMember(archive)
    require(member.next_name(), f"{path} holds no file.")
    return member


def _is_content(name: str) -> bool:
    """macOS adds hidden files to its archives."""
    return not Path(name).name.startswith(".")
