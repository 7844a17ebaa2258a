"""The cells of one setting: each combination of n_t and its axes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from sims._common.errors import UserError, check_whole, require
from sims._contracts import Draw, Streams
from sims._plan.entry import Entry, build, digest, identify
from sims._store.schema import RESERVED_COLUMNS

# Keys of a setting's YAML file that the framework reads, and its class never sees.
_FRAMEWORK_KEYS = ("name", "title", "axes", "n_t", "replicates", "skip", "method_defaults")


@dataclass(frozen=True)
class Cell:
    setting: str
    n_t: int
    axes: dict[str, Any]
    replicates: int
    dimensions: tuple[int, int]
    has_truth: bool
    seed: int
    entry: Entry
    methods: dict[str, Entry]

    @property
    def key(self) -> str:
        return digest(self.entry.key, self.n_t, self.seed)

    def work(self) -> dict[str, str]:
        """For each method, the key under which its results in this cell are stored."""
        return {name: f"{self.key}-{method.key}" for name, method in self.methods.items()}

    def __str__(self) -> str:
        levels = {"n_t": self.n_t, **self.axes}
        return " ".join([self.setting, *(f"{axis}={level}" for axis, level in levels.items())])


def build_cells(
    name: str, node: dict[str, Any], config: dict[str, Any], methods: dict[str, Entry]
) -> list[Cell]:
    """Build every cell and draw from it once, so that a bad config fails before any work."""
    what, seed = f"Setting {name}", config["seed"]
    replicates = _first_given(config["replicates"], node.get("replicates"), 100)
    check_whole("replicates", replicates, 1)
    axes = _as_list(node.get("axes") or [])
    for axis in axes:
        require(axis in node, f"{what} lists the axis {axis}, but gives it no value.")
        require(axis not in RESERVED_COLUMNS, f"{what}: the name {axis} is taken by a column.")

    parameters = {key: value for key, value in node.items() if key not in _FRAMEWORK_KEYS}
    cells = []
    for levels in product(*(_levels(f"setting.{axis}", node[axis]) for axis in axes)):
        position = dict(zip(axes, levels, strict=True))
        setting = build(what, parameters | position)
        require(hasattr(setting, "draw"), f"{what}: {node['_target_']} has no draw(n_t, streams).")
        # h=0 and h=0.0 are the same cell.
        same = {axis: float(v) if type(v) is int else v for axis, v in position.items()}
        entry = identify(setting, name, parameters | same)
        for n_t in _target_sizes(what, setting, node, config):
            draw = _trial_draw(what, setting, n_t, seed)
            facts = (draw.d_t, draw.d_s), draw.beta is not None
            cells.append(Cell(name, n_t, position, replicates, *facts, seed, entry, methods))
    return cells


def _target_sizes(
    what: str, setting: Any, node: dict[str, Any], config: dict[str, Any]
) -> list[int]:
    if node.get("n_t") is None and hasattr(setting, "n_t"):
        message = f"{what} takes n_t from its data. Change setting.test_fraction instead."
        require(config["n_t"] in (None, setting.n_t) or config["settings"], message)
        return [setting.n_t]
    sizes = _first_given(config["n_t"], node.get("n_t"))
    require(sizes is not None, f"{what} has no n_t. Give one, as in n_t=200.")
    return [check_whole("n_t", n_t, 3) for n_t in _levels("n_t", sizes)]


def _trial_draw(what: str, setting: Any, n_t: int, seed: int) -> Draw:
    try:
        draw = setting.draw(n_t, Streams(seed, 0))
    except Exception as error:
        raise UserError(f"{what} cannot draw: {type(error).__name__}: {error}") from error
    require(isinstance(draw, Draw), f"{what}: draw must return a sims.Draw.")
    return draw


def _levels(name: str, values: Any) -> list[Any]:
    levels = _as_list(values)
    require(levels, f"{name} is an empty list.")
    scalar = all(isinstance(level, int | float | str) for level in levels)
    require(scalar, f"{name} takes numbers or words, not {values!r}.")
    return list(dict.fromkeys(levels))


def _as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)
