"""Failed fits, by their kind."""

import pandas as pd

from sims._store.manifest import CellOutline

_NUMBER = r"0x[0-9a-f]+|[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"


def failure_kinds(results: pd.DataFrame) -> pd.DataFrame:
    """The first failure of each setting, method and kind, with its `cause` and their `count`.

    Messages that differ only in their numbers are of one kind.
    """
    failed = results[results["status"] == "failed"]
    causes = failed["error"].astype(str).str.partition("\n").get(0, failed["error"])
    kinds = causes.astype(str).str.replace(_NUMBER, "#", regex=True)
    groups = causes.groupby([failed["setting"], failed["method"], kinds], sort=False)
    found = failed.assign(cause=causes, count=groups.transform("size"))
    return found[groups.cumcount() == 0].sort_values("count", ascending=False, kind="stable")


def draw_call(cell: CellOutline, replicate: int, *, names_setting: bool) -> str:
    """The call that gives one replicate's data."""
    arguments = [f"replicate={replicate}"]
    if cell.levels:
        arguments.append(f"where={cell.levels}")
    if names_setting:
        arguments.append(f"setting={cell.setting!r}")
    return f"draw({', '.join(arguments)})"
