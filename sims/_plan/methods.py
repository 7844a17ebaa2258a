"""The methods of a config, with one variant for each combination of their axes' levels."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from sims._common.errors import UserError, require
from sims._common.nodes import Level, Node
from sims._plan.config import MethodConfig
from sims._plan.levels import SIZE_AXIS, Choice, grid
from sims._plugins.functions import METHOD_ARGUMENTS, FunctionMethod
from sims._plugins.loading import Entry, Loader
from sims._store.manifest import MethodOutline
from sims._store.schema import RESERVED_FOR_AXES
from sims.methods._least_squares import Oracle
from sims.methods._r import RScript, loaded_script
from sims.methods._regressor import Regressor


@dataclass(frozen=True)
class Variant:
    base: str
    choices: dict[str, Choice]
    config: MethodConfig

    @property
    def levels(self) -> dict[str, Level]:
        return {axis: choice.shown for axis, choice in self.choices.items()}

    @property
    def name(self) -> str:
        return " ".join([self.base, *(f"{axis}={level}" for axis, level in self.levels.items())])

    def outline(self, entry: Entry | None) -> MethodOutline:
        """`entry` is None for a method that every setting skips."""
        return MethodOutline(
            label=self.config.label or self.base,
            colour=self.config.colour,
            remark=self.config.remark or None,
            knows_truth=self.config.knows_truth or isinstance(entry and entry.instance, Oracle),
            base=self.base if self.levels else None,
            levels=self.levels,
        )

    def load(self, setting: str, defaults: Node, loader: Loader) -> Entry:
        """`defaults` are the setting's values for keys that the method leaves null."""
        what = f"Method {self.name}"
        values = [(axis, choice.value) for axis, choice in self.choices.items()]
        parameters = reduce(_with_value, values, self.config.parameters)
        parameters = parameters | {k: v for k, v in defaults.items() if parameters.get(k) is None}

        def adapted(method: Any) -> Any:
            try:
                if hasattr(method, "get_params") and hasattr(method, "predict"):
                    return Regressor(method)
                if isinstance(method, RScript):
                    return loaded_script(method, loader.folders, loader.memo)
            except ValueError as error:
                raise UserError(f"{what}: {error}") from error
            message = f"{what}: {parameters['_target_']} has no fit(draw, seed)."
            require(hasattr(method, "fit"), message)
            return method

        name = f"{self.name} in {setting}" if defaults else self.name
        if (what, name) in loader.memo:
            return loader.memo[what, name]
        if loader.is_function(what, parameters, METHOD_ARGUMENTS):
            entry = loader.load_function(what, name, parameters, FunctionMethod, METHOD_ARGUMENTS)
        else:
            entry = loader.load(what, name, parameters, adapted)
        return loader.memo.setdefault((what, name), entry)


def method_variants(methods: dict[str, MethodConfig]) -> dict[str, Variant]:
    variants = (
        Variant(name, levels, config)
        for name, config in methods.items()
        for levels in grid(f"method.{name}", _axes(f"Method {name}", config))
    )
    return {variant.name: variant for variant in variants}


def _axes(what: str, config: MethodConfig) -> Node:
    values = {}
    for axis in config.axes:
        is_free = axis not in (*RESERVED_FOR_AXES, SIZE_AXIS)
        require(is_free, f"{what}: the name {axis} is taken by a column.")
        try:
            values[axis] = reduce(dict.__getitem__, axis.split("."), config.parameters)
        except (KeyError, TypeError):
            raise UserError(f"{what} lists the axis {axis}, but gives it no value.") from None
    return values


def _with_value(node: Node, item: tuple[str, Any]) -> Node:
    """The key may be dotted, as in estimator.alpha."""
    key, _, rest = item[0].partition(".")
    return node | {key: _with_value(node[key], (rest, item[1])) if rest else item[1]}
