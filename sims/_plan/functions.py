"""The user's metrics, summaries and figure functions."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sims._common.errors import UserError, require
from sims._common.nodes import Node
from sims._plugins.loading import Entry, Given, Loader
from sims._regression.columns import REGRESSION_METRICS
from sims._regression.measures import DERIVED
from sims._store.schema import RESERVED_COLUMNS

ARGUMENTS = {"metric": ("estimate", "draw"), "summary": ("rows",), "figure": ("study",)}
_TAKEN = {*RESERVED_COLUMNS, "host"}


@dataclass(frozen=True)
class OwnFunction:
    label: str
    entry: Entry


def function_configs(functions: Any, kind: str = "metric") -> dict[str, Node]:
    """From Python: functions by name, or a list of functions that bear their names."""
    if not isinstance(functions, Mapping):
        listed = functions if isinstance(functions, list | tuple) else [functions]
        functions = {getattr(function, "__name__", "<lambda>"): function for function in listed}
        message = f'Give each {kind} a name, as in {{"mine": function}}.'
        require("<lambda>" not in functions, message)
    return {name: function_config(function) for name, function in functions.items()}


def function_config(function: Any) -> Node:
    config = dict(function) if isinstance(function, Mapping) else {"_target_": function}
    if callable(config.get("_target_")):
        config["_target_"] = Given(config["_target_"])
    return config


def taken_names(axes: Collection[str], *, has_coefficients: bool) -> set[str]:
    """The columns whose names a metric or a summary cannot have."""
    of_regression = (*REGRESSION_METRICS, *DERIVED) if has_coefficients else ()
    return {*axes, *_TAKEN, *of_regression}


def load_functions(
    kind: str, nodes: Any, taken: Collection[str], loader: Loader
) -> dict[str, OwnFunction]:
    """`kind` is metric, summary or figure."""
    require(isinstance(nodes, dict), f"Give each {kind} a name, as in {{mine: my_study.mine}}.")
    functions = {}
    for name, node in nodes.items():
        require(isinstance(name, str) and name, f"A {kind}'s name must be text, not {name!r}.")
        is_free = name not in taken and name.removesuffix("_diff") == name
        require(is_free, f"{kind.title()} {name}: that name is taken by a column. Choose another.")
        config = function_config(node)
        label = str(config.pop("label", None) or name)
        functions[name] = OwnFunction(label, _entry(kind, name, config, loader))
    return functions


def load_figures(nodes: Sequence[Any], loader: Loader) -> dict[str, OwnFunction]:
    """A figure bears its function's name. Its caption is its `label`, or the docstring's start."""
    configs: dict[str, Node] = {}
    for number, config in enumerate(map(function_config, nodes), 1):
        function = loader.locate(f"Figure {number}", config["_target_"])
        name = getattr(function, "__name__", "")
        name = name if name.isidentifier() and name not in configs else f"figure{number}"
        described = inspect.getdoc(function) if inspect.isfunction(function) else None
        configs[name] = {"label": (described or "").partition("\n\n")[0]} | config
    return load_functions("figure", configs, (), loader)


def _entry(kind: str, name: str, config: Node, loader: Loader) -> Entry:
    """A class is built from the other keys, and a function gets them as keywords."""
    what, target = f"{kind.title()} {name}", config.get("_target_")
    require(isinstance(target, str | Given), f"{what} must be a function, or its dotted name.")
    if not isinstance(located := loader.locate(what, target), type):
        require(callable(located), f"{what}: {target} is no function.")
        if not isinstance(target, Given) or len(config) > 1:
            config = config | {"_partial_": True}

    def checked(function: Any) -> Any:
        try:
            inspect.signature(function).bind(*ARGUMENTS[kind])
        except TypeError as error:
            raise UserError(f"{what} must take ({', '.join(ARGUMENTS[kind])}): {error}.") from error
        return function

    return loader.load(what, name, config, checked)
