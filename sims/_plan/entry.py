"""One setting, method or metric, built from its config and identified by what determines it."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from sims._common.errors import DataUnavailable, UserError, require
from sims._common.replicates import globals_restored, seed_globals
from sims._plan.installed import installed_digest
from sims._plan.loading import importing, require_current
from sims._plan.named_files import NamedFiles
from sims._plan.objects import Given
from sims._plan.plugins import SourceFile, local_sources
from sims.methods._r import RScript


@dataclass(frozen=True)
class Entry:
    instance: Any
    pickle: bytes
    key: str
    format1_key: str  # which changed with a comment too
    sources: list[SourceFile]
    files: NamedFiles
    code: str  # the digest of the installed code that it runs


def make_entry(
    what: str,
    name: str,
    config: dict[str, Any],
    adapt: Callable[[Any], Any],
    *,
    identity: dict[str, Any] | None = None,
    folders: Sequence[str] = (),
) -> Entry:
    """Build a config, and let `adapt` check and wrap the object.

    `identity` is the config as the key has it. An object's `fingerprint` stands for both.
    `folders` are where the files that it names may be, besides the current one.
    """
    targets = [value for key, value in _leaves(config) if key == "_target_"]
    objects = [target for target in targets if isinstance(target, Given)]
    objects += [Given.of(get_object(t)) for t in targets if t.startswith("__main__.")]
    modules = [module for given in objects for module in given.modules]
    sources = local_sources([*targets, *modules], prefer_loaded=bool(objects))
    texts = [v for key, v in _leaves(config) if key != "_target_" and isinstance(v, str)]
    texts += [text for given in objects for text in given.texts]
    files = NamedFiles.among(texts, folders)  # before the object reads them
    with importing(sources), globals_restored():
        seed_globals(0)
        instance = adapt(build(what, config))
        try:
            pickle = cloudpickle.dumps(instance)
        except Exception as error:
            raise UserError(
                f"{what} cannot be pickled, so workers cannot get it: {error}"
            ) from error

    identity = config if identity is None else identity
    if hasattr(instance, "fingerprint"):
        if not isinstance(config["_target_"], Given):  # whose text covers the fingerprint
            identity = instance.fingerprint
        if type(instance).__module__.startswith("sims.settings."):  # ours cover what they read
            files = NamedFiles({}, ())
    code = [(file.name, file.digest) for file in sources]
    code += [("__main__", given) for given in objects if given not in targets]
    if isinstance(instance, RScript):
        code += [("R", text) for text in instance._code()]
    text = [(file.name, hashlib.sha256(file.text).hexdigest()) for file in sources]
    words = [word for given in objects for word in given.words]
    return Entry(
        instance,
        pickle,
        digest(name, identity, code),
        digest(name, _in_format1(identity), text),
        sources,
        files,
        installed_digest(instance, modules, words, sources),
    )


def given_object(what: str, instance: Any) -> Given:
    given = Given.of(instance)
    require_current(local_sources(given.modules, prefer_loaded=True), what)
    return given


def build(what: str, config: dict[str, Any]) -> Any:
    """Instantiate a config. Whatever goes wrong becomes one message that starts with `what`."""
    require("_target_" in config, f"{what} has no _target_ to name its class.")
    if isinstance(given := config["_target_"], Given):
        if not isinstance(given.instance, type):
            others = ", ".join(key for key in config if key != "_target_")
            require(not others, f"{what} is an object, so it takes no {others}. Give its class.")
            return given.instance
        config = config | {"_target_": given.instance}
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


def located(what: str, target: Any) -> Any:
    """The class or function that a `_target_` names."""
    if isinstance(target, Given):
        return target.instance
    require(isinstance(target, str), f"{what} has no _target_ to name its class or function.")
    with importing(local_sources([target], prefer_loaded=False)):
        try:
            return get_object(target)
        except Exception as error:
            cause = error.__cause__ or error
            raise UserError(f"{what}: {target} cannot be loaded: {cause}") from error


def framework_key(what: str, node: dict[str, Any], key: str) -> bool:
    """Whether a config has this key for the framework. A class that names it gets it instead."""
    if key not in node:
        return False
    target = located(what, node.get("_target_"))
    return not isinstance(target, type) or key not in inspect.signature(target).parameters


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:20]


def _leaves(config: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(config, dict):
        for name, value in config.items():
            yield from _leaves(value, name)
    elif isinstance(config, list | tuple):
        for value in config:
            yield from _leaves(value, key)
    else:
        yield key, config


def _in_format1(identity: Any) -> Any:
    is_given = isinstance(identity, dict) and isinstance(identity.get("_target_"), Given)
    return identity | {"_target_": identity["_target_"].format1} if is_given else identity
