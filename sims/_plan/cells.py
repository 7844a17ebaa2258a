"""The cells of one setting: each combination of the levels of its axes, or those that it lists."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sims._common.checksums import differ
from sims._common.credentials import redacted
from sims._common.digests import digest
from sims._common.errors import UserError, require, suggestion
from sims._common.nodes import Level, Node, as_list
from sims._contracts import Draw, Streams
from sims._estimates.truths import responses, true_value
from sims._plan.config import SettingConfig, StudyConfig
from sims._plan.levels import SIZE_AXIS, grid, sample_sizes
from sims._plugins.copying import on_trial
from sims._plugins.draws import draw_checksum, draw_replicate
from sims._plugins.loading import Entry, Loader
from sims._plugins.modules import importing
from sims._store.manifest import cell_name
from sims._store.schema import RESERVED_COLUMNS

_USUAL_REPLICATES, _MOST_REPLICATES = 100, 10**8


@dataclass(frozen=True)
class Trial:
    """What a cell's first replicate shows."""

    features: int
    source_features: int
    has_coefficients: bool
    has_test: bool
    truths: list[str]  # the names of those that are one number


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
    for position, sizes in _positions(what, setting):
        loaded = load_setting(name, setting.parameters | position, loader)
        for size in sample_sizes(what, loaded.instance, sizes, study):
            levels = {SIZE_AXIS: size} | {axis: _shown(level) for axis, level in position.items()}
            if not _is_omitted(levels, setting.omit):
                entry = loaded.with_arguments(cell_name(name, levels), {SIZE_AXIS: size})
                trial = _trial(what, entry, study.seed)
                cell = Cell(name, levels, replicates, trial, study.seed, entry, methods)
                cells.setdefault(str(cell), cell)
    require(cells, f"{what} omits all of its cells.")
    return list(cells.values())


def load_setting(name: str, parameters: Node, loader: Loader) -> Entry:
    def checked(setting: Any) -> Any:
        require(hasattr(setting, "draw"), f"Setting {name}: {parameters['_target_']} has no draw.")
        return setting

    return loader.load(f"Setting {name}", name, parameters, checked)


def _positions(what: str, setting: SettingConfig) -> Iterator[tuple[dict[str, Level], Any]]:
    """Each combination of the class's own axes, with the sample sizes that the setting gives it."""
    in_rules = (key for rule in setting.cells for key in rule if key != SIZE_AXIS)
    axes = list(dict.fromkeys([*setting.axes, *in_rules]))
    for axis in axes:
        is_in_rules = setting.cells and all(axis in rule for rule in setting.cells)
        require(
            axis not in (*RESERVED_COLUMNS, SIZE_AXIS),
            f"{what}: the name {axis} is taken by a column.",
        )
        require(
            axis in setting.parameters or is_in_rules,
            f"{what} lists the axis {axis}, but gives it no value.",
        )
    every = [SIZE_AXIS, *axes]
    for key in (key for rule in setting.omit for key in rule):
        require(key in every, f"{what} omits by {key}, which is no axis. {suggestion(key, every)}")
    for rule in setting.cells or [{}]:
        values = setting.parameters | rule
        for position in grid("setting", {axis: values[axis] for axis in axes}):
            if not _is_omitted(position, setting.omit):  # then it need not be valid
                yield position, rule.get(SIZE_AXIS, setting.sizes)


def _shown(level: Level) -> Level:
    return redacted(level) if isinstance(level, str) else level


def _is_omitted(levels: dict[str, Level], rules: list[Node]) -> bool:
    return any(
        all(key in levels and levels[key] in as_list(values) for key, values in rule.items())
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
            'compared. Take all randomness from streams, as in streams("sample").normal(size=9).',
        )
    truths = [name for name in draw.truth if true_value(draw, name) is not None]
    return Trial(draw.d_t, draw.d_s, draw.beta is not None, responses(draw) is not None, truths)
