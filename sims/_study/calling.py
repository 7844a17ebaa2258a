"""A study as one call from Python."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Number
from pathlib import Path
from typing import Any

import pandas as pd

from sims._common.errors import require
from sims._plan.composing import Composer, quoted
from sims._plan.objects import Given
from sims._store.results import RESULTS, SUMMARY
from sims._study.runner import Runner, check_job


@dataclass(frozen=True)
class Results:
    """The tables of an output folder. Both are empty after a dry run or a replay."""

    results: pd.DataFrame
    summary: pd.DataFrame
    folder: Path

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()


def run(*overrides: str, config_dir: str | Path | None = None, **keys: Any) -> Results:
    """Run a study as ``cstl-sim`` does, or resume it.

    Parameters
    ----------
    *overrides : str
        As on the command line, such as ``"setting.m=[0,2]"``.
    config_dir : path, optional
        A folder of your own configs.
    **keys
        The command line's keys with Python values, such as ``n_t=[200, 300]``. A dict sets the
        keys below one, as in ``stopping={"target_se": 0.01}``.

        ``setting`` is a name or a `Setting`, and ``method`` a name, a `Method` or a scikit-learn
        regressor. Either may be a list, or a dict that names each object. A stored fit is reused
        only while its object's state and code stay the same.

    Returns
    -------
    Results
        With the DataFrames ``results`` and ``summary``, and the output ``folder``.
    """
    settings, setting_objects = _split("setting", keys)
    methods, method_objects = _split("method", keys)
    arguments = [*overrides]
    if methods or method_objects:
        arguments.insert(0, f"method={_text(methods)}")
    is_experiment = len(settings) + len(setting_objects) > 1
    if is_experiment or setting_objects:
        arguments[:0] = ["~setting", *(f"+setting@settings.{name}={name}" for name in settings)]
    elif settings:
        arguments.insert(0, f"setting={quoted(settings[0])}")
    job = Composer([*arguments, *_overrides(keys)], config_dir).job()

    config = job.config | {"method": (job.config.get("method") or {}) | method_objects}
    if is_experiment:
        config["settings"] = config["settings"] | setting_objects
    elif setting_objects:
        ((name, config["setting"]),) = setting_objects.items()
        job = replace(job, setting_name=name)
    if config["output"] is None and (is_experiment or setting_objects):
        job = replace(job, folder=job.folder.with_name("-".join([*settings, *setting_objects])))
    job = replace(job, config=config)

    plan = check_job(job)
    with Runner() as runner:
        runner.run(job, plan)
    if not plan.options.writes:
        return Results(pd.DataFrame(), pd.DataFrame(), job.folder)
    results, summary = (pd.read_parquet(job.folder / name) for name in (RESULTS, SUMMARY))
    return Results(results, summary, job.folder)


def _split(group: str, keys: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """Take a group out of `keys`: the names of configs, and a config for each object."""
    given = keys.pop(group, [])
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        items = [(item if isinstance(item, str) else type(item).__name__, item) for item in listed]
    names = [name for name, _ in items]
    for name, item in items:
        require(names.count(name) == 1, f"Two {group}s are called {name}. Name them in a dict.")
        require(not isinstance(item, type), f"The {group} {item} is a class. Give an instance.")
        require(
            item == name
            if isinstance(item, str)
            else hasattr(item, "draw") or hasattr(item, "fit"),
            f"The {group} {name} is no {group} object. Set a key as in '{group}.KEY=VALUE'.",
        )
    objects = {n: {"_target_": Given.of(item)} for n, item in items if not isinstance(item, str)}
    return [name for name in names if name not in objects], objects


def _overrides(keys: Mapping[str, Any], prefix: str = "") -> list[str]:
    found = []
    for key, value in keys.items():
        if isinstance(value, Mapping):
            found += _overrides(value, f"{prefix}{key}.")
        else:
            found.append(f"{prefix}{key}={_text(value)}")
    return found


def _text(value: Any) -> str:
    if value is None:
        return "null"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return f"[{','.join(map(_text, value))}]"
    return str(value) if isinstance(value, Number) else quoted(value)
