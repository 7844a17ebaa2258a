"""The cells of one setting: each combination of the levels of its axes, or those that it lists."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from sims._common.checksums import differ
from sims._common.digests import digest
from sims._common.errors import UserError, misspelt, require, suggestion
from sims._common.nodes import Level, Node, as_level, as_list
from sims._contracts import Draw, Streams
from sims._estimates.truths import responses, true_value
from sims._plan.config import SettingConfig, StudyConfig
from sims._plan.levels import SIZE_AXIS, Choice, grid, sample_sizes
from sims._plugins.copying import on_trial
from sims._plugins.draws import draw_checksum, draw_replicate
from sims._plugins.functions import SETTING_ARGUMENTS, FunctionSetting, parameters_of
from sims._plugins.loading import Entry, Loader
from sims._plugins.modules import importing
from sims._store.manifest import cell_name
from sims._store.schema import RESERVED_FOR_AXES

_USUAL_REPLICATES, _MOST_REPLICATES = 100, 10**8


@dataclass(frozen=True)
class Trial:
    """What a cell's first replicate shows."""

    features: int
    source_features: int
    has_coefficients: bool
    has_test: bool
    truths: list[str]  # the estimands with a truth that is one number, or with a null


@dataclass(frozen=True, eq=False)
class Cell:
    setting: str
    levels: dict[str, Level]
    replicates: int
    trial: Trial
    seed: int
    entry: Entry
    methods: dict[str, Entry]

    @property
    def parameters(self) -> dict[str, str]:
        """The digests of all that decides its draws, apart from the code."""
        return self.entry.parameters | {"seed": str(self.seed)}

    @property
    def key(self) -> str:
        return digest(self.parameters)

    def with_methods(self, names: Collection[str]) -> "Cell":
        return replace(self, methods={m: entry for m, entry in self.methods.items() if m in names})

    def __str__(self) -> str:
        return self.entry.name


def build_cells(
    name: str, study: StudyConfig, methods: dict[str, Entry], loader: Loader
) -> list[Cell]:
    """Build every cell and draw from it, so that a bad config fails before any work."""
    what, setting = f"Setting {name}", study.settings[name]
    replicates = study.replicates or setting.replicates or _USUAL_REPLICATES
    require(
        replicates <= _MOST_REPLICATES or study.stopping.target_se,
        f"replicates={replicates} is more than the tables could hold. The most is "
        f"{_MOST_REPLICATES:,}, or any number if stopping.target_se ends each cell.",
    )
    cells: dict[str, Cell] = {}
    for levels, entry in _loaded(name, study, loader):
        entry = replace(entry, name=cell_name(name, levels))
        trial = _trial(what, entry, study.seed)
        cells.setdefault(
            entry.name, Cell(name, levels, replicates, trial, study.seed, entry, methods)
        )
    require(cells, f"{what} omits all of its cells.")
    return list(cells.values())


def moved_cell(cell: Cell, axis: str, level: Level, loader: Loader) -> Cell:
    """The cell that differs from this one in one level."""
    levels, entry = cell.levels | {axis: level}, cell.entry
    has_size = takes_size(entry)
    if axis != SIZE_AXIS or not has_size:
        parameters = {key: value for key, value in entry.config.items() if key != "_partial_"}
        entry = load_setting(cell.setting, parameters | {axis: level}, loader)
    if has_size:
        entry = entry.with_arguments({SIZE_AXIS: levels[SIZE_AXIS]})
    entry = replace(entry, name=cell_name(cell.setting, levels))
    trial = _trial(f"Setting {entry.name}", entry, cell.seed)
    return replace(cell, levels=levels, trial=trial, entry=entry)


def load_setting(name: str, parameters: Node, loader: Loader) -> Entry:
    what = f"Setting {name}"

    def checked(setting: Any) -> Any:
        require(hasattr(setting, "draw"), f"{what}: {parameters['_target_']} has no draw.")
        return setting

    if loader.is_function(what, parameters, SETTING_ARGUMENTS):
        return loader.load_function(what, name, parameters, FunctionSetting, SETTING_ARGUMENTS)
    return loader.load(what, name, parameters, checked)


def takes_size(entry: Entry) -> bool:
    """Whether its `draw` gets the sample size, as that of a `Setting` does."""
    return list(parameters_of(entry.instance.draw)) != ["streams"]


def _loaded(
    name: str, study: StudyConfig, loader: Loader
) -> Iterator[tuple[dict[str, Level], Entry]]:
    """The levels of each cell, and its setting."""
    what, setting = f"Setting {name}", study.settings[name]
    factors = setting.grid | _shared_factors(name, study, loader)
    asked = study.sizes
    own_sizes = factors.pop(SIZE_AXIS, setting.sizes)
    if SIZE_AXIS in study.grid:
        require(asked is None, f"Give {SIZE_AXIS} either by itself or in grid, and not in both.")
        asked = study.grid[SIZE_AXIS]
    is_function = loader.is_function(what, setting.parameters, SETTING_ARGUMENTS)
    names_size = SIZE_AXIS in parameters_of(loader.locate(what, setting.parameters["_target_"]))
    for position, rule in _positions(what, setting, factors):
        levels = {axis: choice.shown for axis, choice in position.items()}
        parameters = setting.parameters | {axis: choice.value for axis, choice in position.items()}
        sizes = rule.get(SIZE_AXIS, own_sizes)
        has_sizes = sizes is not None or asked is not None
        loaded = (
            None
            if is_function and names_size and has_sizes
            else load_setting(name, parameters, loader)
        )
        if loaded and not takes_size(loaded):
            message = (
                f'{what} takes no {SIZE_AXIS}. Give its own factors, as in grid={{"n": [20, 50]}}.'
            )
            require(sizes is None and (asked is None or len(study.settings) > 1), message)
            yield levels, loaded
            continue
        instance = loaded.instance if loaded else None
        for size in sample_sizes(what, instance, sizes, asked, is_experiment=study.is_experiment):
            if not _is_omitted(with_size := {SIZE_AXIS: size} | levels, setting.omit):
                if loaded:
                    yield with_size, loaded.with_arguments({SIZE_AXIS: size})
                else:
                    yield with_size, load_setting(name, parameters | {SIZE_AXIS: size}, loader)


def _shared_factors(name: str, study: StudyConfig, loader: Loader) -> Node:
    """Of the study's own grid. Where there are several settings, each gets those that it takes."""

    def takes(setting: str, factor: str) -> bool:
        target = study.settings[setting].parameters.get("_target_")
        return factor in parameters_of(loader.locate(f"Setting {setting}", target))

    return {
        factor: levels
        for factor, levels in study.grid.items()
        if takes(name, factor) or not any(takes(other, factor) for other in study.settings)
    }


def _positions(
    what: str, setting: SettingConfig, factors: Node
) -> Iterator[tuple[dict[str, Choice], Node]]:
    """Each combination of the axes other than the sample size, with the rule that lists it."""
    in_rules = (key for rule in setting.cells for key in rule if key != SIZE_AXIS)
    axes = list(dict.fromkeys([*setting.axes, *in_rules, *factors]))
    given = setting.parameters | factors
    for axis in axes:
        is_in_rules = setting.cells and all(axis in rule for rule in setting.cells)
        require(
            axis not in (*RESERVED_FOR_AXES, SIZE_AXIS),
            f"{what}: the name {axis} is taken by a column.",
        )
        require(
            axis in given or is_in_rules, f"{what} lists the axis {axis}, but gives it no value."
        )
    every = [SIZE_AXIS, *axes]
    for key in (key for rule in setting.omit for key in rule):
        require(key in every, f"{what} omits by {key}, which is no axis. {suggestion(key, every)}")
    for rule in setting.cells or [{}]:
        values = given | rule
        for position in grid("setting", {axis: values[axis] for axis in axes}):
            levels = {axis: choice.shown for axis, choice in position.items()}
            if not _is_omitted(levels, setting.omit):  # then it need not be valid
                yield position, rule


def _is_omitted(levels: dict[str, Level], rules: list[Node]) -> bool:
    def is_among(level: Level, given: Any) -> bool:
        meant = [as_level(value) for value in (given, *as_list(given))]
        return level in meant or level in [str(value) for value in meant]

    return any(
        all(key in levels and is_among(levels[key], given) for key, given in rule.items())
        for rule in rules
    )


def _trial(what: str, entry: Entry, seed: int) -> Trial:
    def drawn() -> Draw:
        try:
            return draw_replicate(setting, Streams(seed, 0))
        except Exception as error:
            raise UserError(f"{what} cannot draw: {type(error).__name__}: {error}") from error

    with importing(entry.sources), on_trial(entry.plug_in) as setting:
        draw = drawn()
        require(
            entry.plug_in.is_built_in or not differ(draw_checksum(draw), draw_checksum(drawn())),
            f"{what} draws other data each time for the same replicate, so methods could not be "
            'compared. Take all randomness from rng, or from streams("a name").',
        )
    truths = [name for name in draw.truth if true_value(draw, name) is not None]
    for name in draw.null:
        if name not in truths and (meant := misspelt(name, truths)):
            raise UserError(f"{what} has a null for {name}, but its truth is called {meant}.")
    truths = list(dict.fromkeys([*truths, *draw.null]))
    return Trial(draw.d_t, draw.d_s, draw.beta is not None, responses(draw) is not None, truths)
