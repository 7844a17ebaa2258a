"""From a config to a setting, a method or a function, with all that it reaches."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from sims._common.digests import digest
from sims._common.errors import DataUnavailable, UserError, require
from sims._common.nodes import Node
from sims._plugins.copying import PlugIn, on_trial
from sims._plugins.forms import Describer
from sims._plugins.functions import check_arguments, is_plain_function
from sims._plugins.inputs import Inputs, named_files
from sims._plugins.modules import SourceFile, importing, is_outdated, local_sources, note_loaded
from sims._plugins.packages import OURS
from sims._plugins.randomness import is_self_contained, seed_generators, states_restored
from sims._plugins.reach import CodeGraph, Reach

_HYDRAS_KEYS = ("_target_", "_args_", "_partial_", "_recursive_", "_convert_")


@dataclass(frozen=True, eq=False)
class Given:
    """Stands as the `_target_` of an object, a class or a function that was given from Python."""

    instance: Any

    def __str__(self) -> str:
        return f"{getattr(self.instance, '__name__', type(self.instance).__name__)} object"


@dataclass(frozen=True, eq=False)
class Entry:
    """A plug-in of a plan.

    Attributes
    ----------
    name : str
        Tells it from the plan's others of its kind.
    parameters : dict
        The digest of each.
    sources : list of SourceFile
        The user's modules that it needs.
    files : Inputs
        Those that its parameters and its code name.
    """

    name: str
    config: Node
    plug_in: PlugIn
    parameters: dict[str, str]
    reach: Reach
    sources: list[SourceFile]
    files: Inputs

    @property
    def instance(self) -> Any:
        return self.plug_in.instance

    @property
    def key(self) -> str:
        return digest(self.parameters)

    def with_arguments(self, arguments: Node) -> "Entry":
        """A setting whose `draw` gets these values before the streams."""
        plug_in = replace(self.plug_in, arguments=tuple(arguments.values()))
        parameters = self.parameters | {key: repr(value) for key, value in arguments.items()}
        return replace(self, plug_in=plug_in, parameters=parameters)


class Loader:
    """Loads the plug-ins of one plan. `folders` may hold the files that they name."""

    def __init__(self, folders: Sequence[str] = ()) -> None:
        self.folders, self.graph = folders, CodeGraph()
        self.memo: dict[Hashable, Any] = {}  # for what its callers load only once
        self._targets: dict[str, Callable[..., Any]] = {}
        self._sources: dict[tuple[frozenset[str], bool], list[SourceFile]] = {}

    def locate(self, what: str, target: Any) -> Any:
        """The class or function that a `_target_` names, from the text that its module has now."""
        if isinstance(target, Given):
            return target.instance
        if callable(target):
            return target
        require(isinstance(target, str), f"{what} has no _target_ to name its class or function.")
        if target not in self._targets:
            with importing(self._sources_of([target], are_loaded=False)), states_restored():
                seed_generators(0)  # so that what a module draws at import is always the same
                try:
                    self._targets[target] = resolve_name(target)
                except Exception as error:
                    cause = _import_error(target) or error
                    raise UserError(f"{what}: {target} cannot be loaded: {cause}") from error
        return self._targets[target]

    def load(self, what: str, name: str, config: Node, adapt: Callable[[Any], Any]) -> Entry:
        """Build a config, and let `adapt` check and wrap the object. `what` starts any message."""
        require("_target_" in config, f"{what} has no _target_ to name its class.")
        named = self._sources_of(list(_dotted_targets(config)), are_loaded=False)
        with states_restored():
            seed_generators(0)
            instance, arguments = self._instance(what, config)
            instance, describer = adapt(instance), Describer()
            parameters = describer.parameters(instance, arguments)
            reach = self.graph.reach(describer.mentions)
        modules = [namespace.get("__name__", "") for namespace in reach.namespaces.values()]
        reached = self._sources_of(modules, are_loaded=True)
        _require_current([file for file in reached if file not in named], what)
        note_loaded(reached)
        sources = sorted({file.name: file for file in (*reached, *named)}.values())
        imported = {name.partition(".")[0] for file in sources for name in file.imports}
        plug_in = PlugIn(
            instance,
            variables=list(reach.variables.values()),
            caches=list(reach.caches.values()),
            uses_numba="numba" in reach.packages | imported,
            is_built_in=not reach.namespaces and reach.packages <= {*OURS, "builtins", "numpy"},
            is_self_contained=not reach.searched and is_self_contained(reach.installed),
        )
        _require_copyable(plug_in, what)
        in_parameters = describer.mentions.texts
        files = named_files(reach.texts - in_parameters, self.folders, are_parameters=False)
        files |= named_files(in_parameters, self.folders, are_parameters=True)
        return Entry(name, config, plug_in, parameters, reach, sources, files)

    def is_function(self, what: str, config: Node, offered: Collection[str]) -> bool:
        """Whether the config is that of a plain function, which takes some of these arguments."""
        target = config.get("_target_")
        return is_plain_function(
            self.locate(what, target), config, offered, is_given=isinstance(target, Given)
        )

    def load_function(
        self, what: str, name: str, config: Node, kind: Any, offered: Collection[str]
    ) -> Entry:
        """`kind` makes a setting or a method of it."""

        def adapted(call: partial[Any]) -> Any:
            function = partial(call.func, *call.args) if call.args else call.func
            check_arguments(what, function, call.keywords, offered)
            return kind(function, call.keywords, offered)

        return self.load(what, name, config | {"_partial_": True}, adapted)

    def _sources_of(self, names: Sequence[str], *, are_loaded: bool) -> list[SourceFile]:
        if (key := (frozenset(names), are_loaded)) not in self._sources:
            self._sources[key] = local_sources(names, prefer_loaded=are_loaded)
        return self._sources[key]

    def _instance(self, what: str, config: Node) -> tuple[Any, Node]:
        """The object, and the arguments with which it was made."""
        given = config["_target_"]
        is_object = isinstance(given, Given) and not isinstance(given.instance, type)
        if is_object and not config.get("_partial_"):
            others = ", ".join(key for key in config if key != "_target_")
            require(not others, f"{what} is an object, so it takes no {others}. Give its class.")
            return given.instance, {}
        try:
            call = self._call(what, config)
            return call if config.get("_partial_") else call(), call.keywords
        except Exception as error:
            kind = DataUnavailable if isinstance(error, DataUnavailable) else UserError
            is_worded = str(error).startswith(what)
            raise kind(str(error) if is_worded else f"{what}: {error}") from error

    def _call(self, what: str, config: Node) -> partial[Any]:
        """Hydra's own `instantiate` takes neither a notebook's class nor objects as parameters."""

        def built(value: Any) -> Any:
            if type(value) is list:
                return list(map(built, value))
            if type(value) is not dict or not config.get("_recursive_", True):
                return value
            if "_target_" not in value:
                return {key: built(item) for key, item in value.items()}
            call = self._call(what, value)
            return call if value.get("_partial_") else call()

        keywords = {key: built(value) for key, value in config.items() if key not in _HYDRAS_KEYS}
        target = self.locate(what, config["_target_"])
        return partial(target, *built(config.get("_args_", [])), **keywords)


def _import_error(target: str) -> Exception | None:
    """`resolve_name` reports a submodule that fails to load as a missing attribute."""
    try:
        __import__(target.rpartition(".")[0] or target)
    except Exception as error:
        return error
    return None


def _require_current(files: list[SourceFile], what: str) -> None:
    """An object cannot be loaded anew, as we do not know how it was made."""
    if outdated := list(filter(is_outdated, files)):
        modules = dict.fromkeys(file.module for file in (*outdated, *files))
        raise UserError(
            f"{what} would run old code, as {outdated[0].path} is no longer what this process "
            f"imported. Call {'; '.join(f'importlib.reload({name})' for name in modules)} and "
            "make the object again, or restart Python."
        )


def _require_copyable(plug_in: PlugIn, what: str) -> None:
    for function in plug_in.caches:
        function.cache_clear()  # or it would go on giving the content of a file that has changed
    try:
        with on_trial(plug_in) as copies:
            copies.fresh(0)
    except Exception as error:
        message = f"{what} cannot be pickled, so no fit can get a copy of it: {error}"
        raise UserError(message) from error


def _dotted_targets(config: Any) -> Iterator[str]:
    if isinstance(config, dict) and isinstance(config.get("_target_"), str):
        yield config["_target_"]
    if isinstance(config, dict | list | tuple):
        for value in config.values() if isinstance(config, dict) else config:
            yield from _dotted_targets(value)
