"""A study's config, with its types. conf/config.yaml says what each key means."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sims._common.choices import FigureChoice, Headline, Search, check_alpha
from sims._common.errors import check_whole, require
from sims._common.models import Flag, Number, OneOrMore, StrictModel, Whole
from sims._common.nodes import Node, as_list
from sims._common.resources import USUAL, Resources
from sims._plugins.functions import parameters_of
from sims._plugins.loading import Loader

Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
Grid = Annotated[Node, BeforeValidator(lambda given: {} if given is None else given)]
# A class that names one of these keys gets it, and the framework does not.
_YIELDING_KEYS: dict[str, tuple[str, ...]] = {
    "setting": ("cells", "omit", "headline", "skip_by_default", "grid", "solve")
}
_YIELDING_KEYS["method"] = ("axes", "knows_truth", "resources")


class Stopping(StrictModel):
    target_se: Positive | None = None
    metric: str | None = None
    estimand: Whole | str | None = None
    min_replicates: Annotated[Whole, Field(ge=2)] = 20


class ExecutorConfig(StrictModel):
    target: str = Field(alias="_target_")
    address: str | None = None
    actors: Count | None = None
    retries: Whole = 2
    time_limit: Positive | None = None
    raise_errors: Flag = False

    def takes(self, key: str) -> bool:
        return key in self.model_fields_set


def _rules(rules: list[Any]) -> list[Node]:
    message = "cells and omit each take a list such as [{size: 50, m: 2}, {size: 100, m: 4}]."
    require(all(isinstance(rule, dict) and rule for rule in rules), message)
    return rules


class SettingConfig(StrictModel):
    """`parameters` are for its class, with the `_target_` and the levels of each axis."""

    parameters: Node
    name: str | None = None
    title: str | None = None
    axes: OneOrMore[str] = []
    grid: Grid = {}
    sizes: Any = Field(None, alias="n_t")
    replicates: Count | None = None
    cells: Annotated[OneOrMore[Any], AfterValidator(_rules)] = []
    omit: Annotated[OneOrMore[Any], AfterValidator(_rules)] = []
    skip: OneOrMore[str] = []
    skip_by_default: OneOrMore[str] = []
    method_defaults: Annotated[dict[str, Node], BeforeValidator(lambda given: given or {})] = {}
    headline: Headline = []
    solve: Search | None = None


class MethodConfig(StrictModel):
    parameters: Node
    label: str | None = None
    colour: Annotated[str, Field(pattern="^#[0-9a-fA-F]{6}$")] | None = None
    remark: str | None = None
    knows_truth: Flag = False
    resources: Annotated[Resources, BeforeValidator(lambda given: given or {})] = USUAL
    axes: OneOrMore[str] = []


def _grid_parts(given: Any) -> int | None:
    return None if given == "auto" else check_whole("grid_parts, unless it is auto,", given, 1)


class StudyConfig(StrictModel):
    """One setting and an experiment's several are both in `settings`."""

    settings: dict[str, SettingConfig]
    method: dict[str, MethodConfig]
    executor: ExecutorConfig
    is_experiment: bool
    grid: Grid = {}
    sizes: Any = Field(None, alias="n_t")
    replicates: Count | None = None
    seed: Whole = 0
    output: Any = None
    reference: str | None = None
    grid_parts: Annotated[int | None, BeforeValidator(_grid_parts)] = None
    stopping: Stopping = Stopping()
    solve: Search | None = None
    refit: OneOrMore[str] = []
    keep: OneOrMore[str] = []
    verify: Flag = True
    compare: Literal["own", "common"] = "own"
    metrics: Any = None
    summaries: Any = None
    alpha: Annotated[float, BeforeValidator(check_alpha)] = 0.05
    headline: Headline = []
    figures: list[FigureChoice] = []
    figure_functions: list[Any] = []
    estimands: OneOrMore[Annotated[int, Field(strict=True)] | str] | None = None
    report: Flag = True
    title: str | None = None
    dry_run: Flag = False
    pilot: Count | None = None
    check: Flag = False
    replay: Whole | None = None

    @property
    def publishes(self) -> bool:
        """Whether the study is run to its end, and not only looked at."""
        return not (self.dry_run or self.pilot or self.check) and self.replay is None


def study_config(node: Node, setting_name: str | None, loader: Loader) -> StudyConfig:
    """`setting_name` is that of the setting's YAML file, unless the config is an experiment."""
    methods: Any = node.get("method")
    require(methods, "No method is chosen. Try 'method=[lasso,cstl]'.")
    if isinstance(methods, dict):
        methods = {name: _with_target(keys) for name, keys in methods.items()}
    require(
        isinstance(methods, dict) and all(isinstance(keys, dict) for keys in methods.values()),
        "A method's keys belong under its name, in its YAML file and as in method.cstl.a=3.",
    )
    figures = as_list(node.get("figures"))
    sorted_out = {
        "settings": {
            name: setting_config(name, keys, loader)
            for name, keys in _setting_nodes(node, setting_name).items()
        },
        "method": {
            str(name): _split("method", name, keys, MethodConfig, loader)
            for name, keys in methods.items()
        },
        "is_experiment": bool(node.get("settings")),
        "figures": [figure for figure in figures if not _is_function(figure)],
        "figure_functions": list(filter(_is_function, figures)),
        "estimands": node.get("estimands"),
    }
    others = {key: value for key, value in node.items() if key not in ("setting", "estimands")}
    if sorted_out["estimands"] is None:
        del sorted_out["estimands"]
    return StudyConfig.checked(others | sorted_out)


def setting_config(name: str, node: Node, loader: Loader) -> SettingConfig:
    return SettingConfig.checked(_split("setting", name, node, SettingConfig, loader), "setting.")


def _split(group: str, name: str, node: Node, kind: type[StrictModel], loader: Loader) -> Node:
    """The framework's keys, with those of the class under `parameters`."""
    ours = {field.alias or key for key, field in kind.model_fields.items()} - {"parameters"}
    if yielding := node.keys() & _YIELDING_KEYS[group]:
        target = loader.locate(f"{group.title()} {name}", node.get("_target_"))
        ours -= yielding & parameters_of(target).keys()
    parameters = {key: value for key, value in node.items() if key not in ours}
    return {key: value for key, value in node.items() if key in ours} | {"parameters": parameters}


def _with_target(node: Any) -> Any:
    """A dotted name alone stands for a function or class that needs no further keys."""
    return {"_target_": node} if isinstance(node, str) and "." in node else node


def _setting_nodes(node: Node, name: str | None) -> dict[str, Node]:
    setting = node.get("setting") or {}
    if node.get("settings"):
        extra = "An experiment brings its own settings. Change one as in settings.setting1.m=2."
        require(setting.keys() <= {"path"}, extra)
        return {name: _with_target(keys) for name, keys in node["settings"].items()}
    require(setting, "No setting is chosen. Try setting=setting1.")
    return {str(setting.get("name") or name): setting}


def _is_function(figure: Any) -> bool:
    return "_target_" in figure if isinstance(figure, dict) else "." in str(figure)
