"""One setting or method, built from its config and identified by what determines it."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import cloudpickle
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from sims._common.errors import DataUnavailable, UserError, require
from sims._plan.objects import Given
from sims._plan.plugins import SourceFile, local_sources


@dataclass(frozen=True)
class Entry:
    instance: Any
    key: str
    sources: list[SourceFile]


def build(what: str, config: dict[str, Any]) -> Any:
    """Instantiate a config. Whatever goes wrong becomes one message that starts with `what`."""
    require("_target_" in config, f"{what} has no _target_ to name its class.")
    if isinstance(config["_target_"], Given):
        return config["_target_"].instance
    try:
        return instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause: BaseException = error
        while isinstance(cause, InstantiationException) and cause.__cause__:
            cause = cause.__cause__
        if isinstance(cause, ImportError) and cause.__cause__:
            cause = ImportError(f"{config['_target_']} cannot be loaded: {cause.__cause__}")
        kind = DataUnavailable if isinstance(cause, DataUnavailable) else UserError
        raise kind(f"{what}: {cause}") from cause


def identify(instance: Any, name: str, config: dict[str, Any]) -> Entry:
    """An instance that reads data gives a `fingerprint`, which then stands for its config."""
    try:
        cloudpickle.dumps(instance)
    except Exception as error:
        raise UserError(f"{name} cannot be pickled, so workers cannot get it: {error}") from error
    sources = local_sources(config)
    code = [(file.name, hashlib.sha256(file.text).hexdigest()) for file in sources]
    is_given = isinstance(config["_target_"], Given)  # then its text covers the fingerprint
    identity = config if is_given else getattr(instance, "fingerprint", config)
    return Entry(instance, digest(name, identity, code), sources)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:20]
