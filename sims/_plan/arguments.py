"""The arguments of `sims.run` as a job. Its values stay Python's, and are never parsed."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from sims._common.credentials import MASK, is_secret, redacted
from sims._common.errors import require
from sims._common.nodes import Node, as_list
from sims._plan.composing import Choices, Composer
from sims._plan.functions import function_config, function_configs
from sims._plan.job import Job, remember_secrets_in, without_secret
from sims._plugins.loading import Given


def job_of_call(overrides: Sequence[str], config_dir: str | Path | None, keys: Node) -> Job:
    remember_secrets_in(keys)
    command = _command(overrides, keys | ({"config_dir": config_dir} if config_dir else {}))
    keys = dict(keys)
    has_factors = "grid" in keys or "solve" in keys
    settings, setting_objects = _split("setting", keys.pop("setting", []), has_factors)
    methods, method_objects = _split("method", keys.pop("method", []))
    added = {
        "method": method_objects,
        "metrics": function_configs(keys.pop("metrics", None) or {}, "metric"),
        "summaries": function_configs(keys.pop("summaries", None) or {}, "summary"),
    }
    replaced: Node = {}
    for key in ("headline", "solve"):
        if (given := keys.pop(key, None)) is not None:
            replaced[key] = _plain(given)
    if (grid := keys.pop("grid", None)) is not None:
        require(isinstance(grid, Mapping), 'grid must be a dict, as in grid={"n": [20, 50]}.')
        added["grid"] = {factor: _levels(levels) for factor, levels in grid.items()}
    if (figures := keys.pop("figures", None)) is not None:
        replaced["figures"] = [_figure(figure) for figure in as_list(figures)]
    is_experiment = len(settings) + len(setting_objects) > 1
    if is_experiment:
        added["settings"] = setting_objects
    elif setting_objects:
        (replaced["setting"],) = setting_objects.values()

    groups = [g for g in ("executor", "experiment") if isinstance(keys.get(g, {}), str | None)]
    choices = Choices(
        settings=settings if settings or setting_objects else None,
        methods=methods if methods or method_objects else None,
        groups={group: keys.pop(group) for group in groups},
        is_experiment=is_experiment,
    )
    job = Composer(overrides, config_dir).job(choices, dict(_by_dotted_key(keys)))

    def with_objects(config: Node) -> Node:
        return config | replaced | {key: (config.get(key) or {}) | v for key, v in added.items()}

    folder = job.folder
    if job.config.get("output") is None and (is_experiment or setting_objects):
        folder = folder / ".." / "-".join([*settings, *setting_objects])
    return replace(
        job,
        config=with_objects(job.config),
        unresolved=with_objects(job.unresolved),
        setting_name=next(iter(setting_objects), job.setting_name),
        folder=folder,
        command=command,
    )


def _split(group: str, given: Any, has_grid: bool = False) -> tuple[list[str], dict[str, Node]]:
    """The names of a group's YAML files, and a config for each of its objects."""
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        items = [(_name(item, group), item) for item in as_list(given)]
    names, objects = [name for name, _ in items], {}
    for name, item in items:
        require(names.count(name) == 1, f"Two {group}s are called {name}. Name them in a dict.")
        is_unbuilt = isinstance(item, type) and not has_grid
        require(not is_unbuilt, f"The {group} {item} is a class. Give an instance.")
        is_config = isinstance(item, Mapping) and "_target_" in item
        is_file = isinstance(item, str) and item == name
        require(
            is_file or is_config or callable(item) or hasattr(item, "draw") or hasattr(item, "fit"),
            f"The {group} {name} is no function or {group} object. "
            f"Set a key as in '{group}.KEY=VALUE'.",
        )
        if not is_file:
            config = objects[name] = dict(item) if is_config else {"_target_": item}
            if not isinstance(config["_target_"], str):
                config["_target_"] = Given(config["_target_"])
    return [name for name in names if name not in objects], objects


def _name(item: Any, group: str) -> str:
    if isinstance(item, str):
        return item
    name = getattr(
        item.func if isinstance(item, partial) else item, "__name__", type(item).__name__
    )
    return name if name.isidentifier() else group


def _levels(given: Any) -> Any:
    """An iterator can be read only once, and an array has no text that a manifest could keep."""
    if isinstance(given, np.ndarray):
        return given.tolist()
    return list(given) if isinstance(given, Iterator | range) else given


def _figure(figure: Any) -> Any:
    if isinstance(figure, str) or (isinstance(figure, Mapping) and "_target_" not in figure):
        return _plain(figure)
    return function_config(figure)


def _by_dotted_key(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _by_dotted_key(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".lstrip("+"), _plain(value)


def _plain(value: Any) -> Any:
    """As YAML could hold it."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, os.PathLike):
        return list(map(_plain, value))
    return str(value)


def _command(overrides: Iterable[str], keys: Node) -> str:
    """The call as text. An object stands by its class, and its code is kept beside it."""

    def shown(value: Any, key: object = "") -> str:
        if isinstance(value, Mapping):
            return f"{{{', '.join(f'{k!r}: {shown(item, k)}' for k, item in value.items())}}}"
        if isinstance(value, np.ndarray | np.generic):
            return shown(value.tolist(), key)
        if isinstance(value, list | tuple):
            return f"[{', '.join(shown(item, key) for item in value)}]"
        if isinstance(value, str | Path):
            return repr(MASK if is_secret(str(key), value) else redacted(str(value)))
        if value is None or isinstance(value, Number | range):
            return repr(value)
        return getattr(value, "__name__", f"{type(value).__name__}(...)")

    words = [repr(without_secret(override)) for override in overrides]
    words += [f"{key}={shown(value, key)}" for key, value in keys.items()]
    return f"sims.run({', '.join(words)})"
