"""JSON and arrays in one zip file, with a version and a digest. Reading it runs no code."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from cstl._io.limits import MAX_BYTES
from cstl._messages import InputError, require

FORMAT = 3
_HEAD, _DIGEST = "model.json", "sha256"


def write_archive(path: Path, content: dict[str, Any]) -> None:
    members: dict[str, bytes] = {}

    def plain(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value.item()
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        members[name := f"{len(members)}.npy"] = buffer.getvalue()
        return {"$array": name}

    members[_HEAD] = json.dumps({"format": FORMAT, **content}, default=plain, indent=1).encode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (*members.items(), (_DIGEST, _digest(members))):
            archive.writestr(name, data)


def read_archive(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require(size <= MAX_BYTES, f"{path} holds more than {MAX_BYTES:,} bytes.")
            members = {name: archive.read(name) for name in archive.namelist()}
        version = json.loads(members[_HEAD])["format"]
        require(
            version <= FORMAT,
            f"{path} has format {version}, from a newer cstl. This one reads up to "
            f"format {FORMAT}. Upgrade cstl.",
        )
        is_intact = members.pop(_DIGEST) == _digest(members)
        require(is_intact, f"{path} was edited after it was saved. Save the model again.")

        def with_arrays(value: dict[str, Any]) -> Any:
            is_array = value.keys() == {"$array"} and isinstance(value["$array"], str)
            return _array(members[value["$array"]]) if is_array else value

        return json.loads(members[_HEAD], object_hook=with_arrays)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path} is cut short, damaged or no saved model: {error}") from error


def _array(data: bytes) -> np.ndarray:
    """np.load would first set aside whatever memory the header claims."""
    np.lib.format.read_magic(stream := io.BytesIO(data))
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "if":
        raise ValueError(f"an array holds {dtype}, and no numbers")
    flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    widened = flat.astype(np.int64 if dtype.kind == "i" else np.float64)
    return widened.reshape(shape, order="F" if is_fortran else "C")


def _digest(members: dict[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()
