"""What `manifest.json` says of a study or a sweep."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import PurePosixPath, PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator

from sims._common.choices import Aim, FigureChoice, Search
from sims._common.errors import require
from sims._common.models import StrictModel
from sims._common.nodes import Level, Node, level_text
from sims._search.crossings import Outcome
from sims._store.schema import FORMAT_VERSION, built_in_alias, output_method

STUDY, SWEEP = "cstl study", "cstl sweep"


def _inside_the_folder(name: str) -> str:
    readings = PurePosixPath(name), PureWindowsPath(name)
    leads_out = any(path.anchor or ".." in path.parts for path in readings)
    require(not leads_out, f"It names {name}, which lies outside its folder.")
    return name


FileName = Annotated[str, AfterValidator(_inside_the_folder)]


def cell_name(setting: str, levels: Mapping[str, Level]) -> str:
    return " ".join([setting, *(f"{axis}={level_text(level)}" for axis, level in levels.items())])


class CellOutline(StrictModel):
    """`works` names the series of stored fits that each method uses. The first has priority."""

    setting: str
    levels: dict[str, Level]
    features: int  # of a regression's target, and otherwise 0
    source_features: int
    replicates: int
    works: dict[str, list[str]]
    pickle: FileName | None = None  # in settings/, if the config cannot build the setting again
    pickle_span: tuple[int, int] | None = None  # its bytes in that file, which cells share

    def __str__(self) -> str:
        return cell_name(self.setting, self.levels)


class MethodOutline(StrictModel):
    label: str
    colour: str | None = None
    remark: str | None = None
    knows_truth: bool = False  # and so does not compete
    base: str | None = None  # the method of which it is a variant, at these levels
    levels: dict[str, Level] = {}
    fit: str | None = None  # the method whose fits give it, as the estimate of this name
    output: str | None = None


class MetricOutline(StrictModel):
    key: str
    label: str


class OwnFigure(StrictModel):
    name: FileName
    caption: str
    width: float  # inches


class RecordedNames(StrictModel):
    """What only the fits and the user's functions could tell.

    Attributes
    ----------
    outputs : dict
        By method, the names of its estimates, if a fit gives several.
    estimands : dict
        By name, the column of each.
    metrics : dict
        By column, the user's metric that fills it.
    details : list of str
        The columns that methods report of themselves.
    summaries : dict
        By name, the label of each of the user's.
    """

    outputs: dict[str, list[str]] = {}
    estimands: dict[str, str] = {}
    metrics: dict[str, MetricOutline] = {}
    details: list[str] = []
    summaries: dict[str, str] = {}
    own_figures: list[OwnFigure] = []


class SolvedLevel(StrictModel):
    """A `Crossing` of one method, at these `levels` of the other axes."""

    setting: str
    method: str
    levels: dict[str, Level]
    outcome: Outcome
    side: int
    value: int | float | None
    lower: int | float | None
    upper: int | float | None
    undecided: list[int | float]


class Outline(StrictModel):
    """Enough of a plan to read its fits and present them, without building any plug-in."""

    seed: int
    title: str | None
    titles: dict[str, str]  # by setting
    cells: list[CellOutline]
    methods: dict[str, MethodOutline]
    reference: str
    compare: Literal["own", "common"]
    metrics: dict[str, MetricOutline]
    figures: list[FigureChoice]
    headlines: dict[str, list[Aim]]  # by setting
    asked_estimands: list[int | str] | None
    alpha: float = 0.05
    searches: dict[str, Search] = {}  # by setting
    solutions: list[SolvedLevel] = []
    names: RecordedNames = RecordedNames()

    @cached_property
    def axes(self) -> list[str]:
        """Those of the settings."""
        return list(dict.fromkeys(axis for cell in self.cells for axis in cell.levels))

    @cached_property
    def method_axes(self) -> list[str]:
        return list(dict.fromkeys(a for method in self.methods.values() for a in method.levels))

    @property
    def cell_keys(self) -> list[str]:
        """The columns that tell cells apart."""
        return ["setting", *self.axes]

    @property
    def method_keys(self) -> list[str]:
        """The columns that follow `method`, where some method has axes."""
        return ["base_method", *self.method_axes] if self.method_axes else []

    @property
    def has_coefficients(self) -> bool:
        return any(cell.features for cell in self.cells)

    @cached_property
    def own_columns(self) -> set[str]:
        """Those of the results that the user has named."""
        names = self.names
        return {
            *self.axes,
            *self.method_axes,
            *names.estimands.values(),
            *names.metrics,
            *names.details,
        }

    def built_in_column(self, name: str) -> str:
        return built_in_alias(name) if name in self.own_columns else name

    def value_column(self, estimand: str, part: str) -> str | None:
        """Where the results have one of the `VALUE_PARTS` of an estimand, if they have it."""
        stem = self.names.estimands.get(estimand)
        if stem is None or part == "estimate":
            return stem
        return None if f"{stem}_{part}" in self.own_columns else f"{stem}_{part}"

    def changed(self, **fields: Any) -> Self:
        """A copy, without what this one has cached."""
        return self.model_construct(
            **{name: getattr(self, name) for name in type(self).model_fields} | fields
        )

    def as_shown(self, names: RecordedNames) -> Self:
        """With each estimate of a fit as a method of its own."""
        methods, is_alone = {}, len(self.methods) == 1
        for name, method in self.methods.items():
            for output in names.outputs.get(name, [""]):
                label = output if is_alone else output_method(method.label, output)
                changes = {"label": label, "output": output, "fit": name} if output else {}
                methods[output_method(name, output)] = method.model_copy(update=changes)
        reference = output_method(self.reference, names.outputs.get(self.reference, [""])[0])
        return self.changed(methods=methods, reference=reference, names=names)


class Publication(StrictModel):
    """The tables that the folder has. `state` is a digest of all that they follow from."""

    state: str
    problems: list[str]
    names: RecordedNames


class Command(StrictModel):
    command: str
    code: FileName | None  # its folder under code/


class Archive(StrictModel):
    version: FileName | None = None  # its folder under code/
    files: list[FileName] = []
    modules: dict[str, list[FileName]] = {}  # by setting


class History(StrictModel):
    """What a folder remembers of all its runs.

    Attributes
    ----------
    works : dict
        By cell and method, the lists of series that runs have used, the latest first.
    parameters : dict
        For the key of each cell and method, the digests of its parameters.
    conditions : dict
        A copy of the parts' records of conditions, in case the part that has one is damaged.
    verified : str
        A digest of the software under which the latest run replayed its fits.
    refitting : dict
        By method, the series that an unfinished `refit` began, and that resuming goes on with.
    """

    works: dict[str, dict[str, list[list[str]]]] = {}
    parameters: dict[str, dict[str, str]] = {}
    conditions: dict[str, str] = {}
    metrics: list[str] = []
    commands: list[Command] = []
    versions: list[dict[str, str]] = []
    verified: str = ""
    refitting: dict[str, str] = {}


class StudyManifest(StrictModel):
    """`config` is for people, and for building a setting again. `data` is a setting's own."""

    kind: Literal["cstl study"] = "cstl study"
    format_version: int = FORMAT_VERSION
    config: Node
    versions: dict[str, str]
    notes: list[str]
    import_paths: list[str]
    plan: Outline
    history: History
    code: Archive = Archive()
    data: dict[str, Any] = {}
    published: Publication | None = None

    @classmethod
    def of_fits(cls, outline: Outline, config: Node | None = None) -> Self:
        """For fits whose config plays no part."""
        config = {"settings": {}} | (config or {})
        return cls(
            config=config, versions={}, notes=[], import_paths=[], plan=outline, history=History()
        )

    def setting_config(self, setting: str) -> Node:
        node = self.config["settings"].get(setting) or self.config.get("setting") or {}
        return {"_target_": node} if isinstance(node, str) else node


class SweptJob(StrictModel):
    """Jobs with outputs of their own lie `is_beside` the sweep's folder, and others inside it."""

    folder: FileName
    overrides: list[str]
    is_beside: bool = False


class SweepManifest(StrictModel):
    kind: Literal["cstl sweep"] = "cstl sweep"
    format_version: int = FORMAT_VERSION
    jobs: list[SweptJob]
    notes: list[str]
