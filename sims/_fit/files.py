"""The CSV files that `cstl fit` writes."""

from pathlib import Path

import pandas as pd

from sims._common.errors import listed, require
from sims._store.files import atomically

_NAMES = ("coefficients", "links", "comparison", "predictions")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_output(folder: Path, inputs: list[str], overwrite: bool) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    require(nearest.is_dir(), f"{nearest} is a file, but --output names a folder.")
    existing = [path for name in _NAMES if (path := folder / f"{name}.csv").exists()]
    read = [path for path in existing for i in inputs if Path(i).exists() and path.samefile(i)]
    require(not read, f"{listed(read)} is an input. Choose another --output.")
    require(overwrite or not existing, f"{listed(existing)} would be replaced. Add --overwrite.")


def write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in _NAMES:
        if name not in tables:  # an earlier fit's must not pass for this one's
            (folder / f"{name}.csv").unlink(missing_ok=True)
            continue
        with atomically(folder / f"{name}.csv") as draft:
            tables[name].map(_inert).to_csv(draft, index=False, encoding="utf-8-sig")


def _inert(value: object) -> object:
    """A spreadsheet would run a name that starts like a formula. An apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
