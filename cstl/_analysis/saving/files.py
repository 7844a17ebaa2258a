"""The files of a fit. Either all are replaced, or none."""

import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from cstl._messages import listed, require

MODEL = "model.cstl"
FILES = (
    "coefficients.csv",
    "matches.csv",
    "links.csv",
    "comparison.csv",
    "predictions.csv",
    "report.html",
    "methods.txt",
    "schema.json",
    MODEL,
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def input_files(tables: Iterable[Any]) -> list[Path]:
    """A folder stands for its saved model."""
    paths = [Path(t).expanduser().absolute() for t in tables if isinstance(t, str | os.PathLike)]
    return [path / MODEL if path.is_dir() else path for path in paths]


def check_output(folder: Path, inputs: list[Path], overwrite: bool) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    require(nearest.is_dir(), f"{nearest} is a file, but the output must be a folder.")
    require(os.access(nearest, os.W_OK), f"{nearest} cannot be written to. Choose another output.")
    existing = [path for name in FILES if (path := folder / name).exists()]
    read = [path for path in existing for i in inputs if i.exists() and path.samefile(i)]
    require(not read, f"{listed(read)} is an input. Choose another output.")
    folders = list(filter(Path.is_dir, existing))
    require(not folders, f"{listed(folders)} is a folder. Choose another output.")
    replaced = f"{listed(existing)} would be replaced. Add --overwrite, or overwrite=True."
    require(overwrite or not existing, replaced)


def write_files(
    folder: Path,
    tables: dict[str, pd.DataFrame],
    texts: dict[str, str],
    write_model: Callable[[Path], None] | None,
) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    # Not by mkdtemp, whose private access list the files would keep on Windows.
    (drafts := folder / f".unfinished-{os.urandom(4).hex()}").mkdir()
    try:
        for name, text in texts.items():
            (drafts / name).write_text(text, encoding="utf-8")
        if write_model:
            write_model(drafts / MODEL)
        for name, table in tables.items():
            table.map(as_text).to_csv(drafts / f"{name}.csv", index=False, encoding="utf-8-sig")
        _exchange(folder, drafts)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
    return [folder / name for name in FILES if (folder / name).exists()]


def _exchange(folder: Path, drafts: Path) -> None:
    """Move out all of an earlier fit's files, and then move in the new. If one fails, undo all."""
    moves = [(folder / name, drafts / f"earlier {name}") for name in FILES]
    moves += [(drafts / name, folder / name) for name in FILES]
    done: list[tuple[Path, Path]] = []
    try:
        for old, new in moves:
            if old.exists():
                old.replace(new)
                done.append((old, new))
    except BaseException as error:
        for old, new in reversed(done):
            new.replace(old)
        if isinstance(error, PermissionError):
            message = f"{error.filename} is open in another program. Close it, and fit again."
            raise PermissionError(f"{message} No file was replaced.") from error
        raise


def as_text(value: object) -> object:
    """A spreadsheet would run a name that starts like a formula. An apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
