"""What the driver and its workers exchange."""

import pickle
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sims._common.credentials import redacted
from sims._common.errors import UserError
from sims._common.resources import USUAL, Resources
from sims._plugins.copying import PlugIn
from sims._plugins.modules import SourceFile
from sims._plugins.packages import Packages
from sims._plugins.pickling import pickled
from sims._plugins.randomness import seed_generators
from sims._store.schema import Row


class Task(NamedTuple):
    """One fit: a method on one replicate of a cell, on one share of its tuning grid.

    Without a method, it draws the replicate and gives its checksum. With a `stored` row, which is
    pickled, it gives these `metrics` of that fit. `other_seed` replaces the usual seed of the
    generators that a plug-in should not use.
    """

    work: str
    cell: int
    seed: int
    replicate: int
    method: str = ""
    share: int = 0
    shares: int = 1
    stored: bytes | None = None
    metrics: tuple[str, ...] = ()
    other_seed: int | None = None


@dataclass(frozen=True, eq=False)
class Catalog:
    """A study's plug-ins. A worker gets it once, and draws its own data.

    Attributes
    ----------
    settings, methods, metrics : dict
        By the number of a cell, by name, and by key.
    modules : list of str
        The installed ones that the plug-ins import.
    resources : dict
        Of those methods that need more than one CPU alone.
    environment : dict
        The variables that the job sets for its fits.
    is_checking : bool
        Whether rows should tell if a plug-in changed its draw or took global random numbers.
    returns_draws : bool
        Whether the row of a task without a method has its `draw`.
    """

    settings: dict[int, PlugIn]
    methods: dict[str, PlugIn]
    metrics: dict[str, PlugIn]
    sources: list[SourceFile]
    modules: list[str] = field(default_factory=list)
    cell_names: dict[int, str] = field(default_factory=dict)
    resources: dict[str, Resources] = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)
    is_checking: bool = False
    returns_draws: bool = False

    @property
    def plug_ins(self) -> list[PlugIn]:
        return [*self.settings.values(), *self.methods.values(), *self.metrics.values()]

    def needs_of(self, method: str) -> Resources:
        return self.resources.get(method, USUAL)

    def packed(self) -> "Parcel":
        """With the values that the plug-ins' variables have here, which a script may have set."""
        variables = {v.place: v for plug_in in self.plug_ins for v in plug_in.variables}
        try:
            # The metrics come first, as a stored setting may bring modules of the same names.
            content = pickled(
                (
                    self.metrics,
                    [(v, v.get()) for v in variables.values()],
                    replace(self, environment={}),
                )
            )
        except Exception as error:  # pickling can raise anything
            message = f"The study's code cannot be pickled, so workers cannot get it: {error}"
            raise UserError(message) from error
        return Parcel(self.sources, self.modules, Packages().imported(self.modules), content)


class Parcel(NamedTuple):
    """A catalog on its way to another process."""

    sources: list[SourceFile]
    modules: list[str]
    versions: dict[str, str]
    content: bytes

    def opened(self) -> Catalog:
        """The sources must be importable."""
        seed_generators(0)  # as on the driver, for what a module draws at import
        _, values, catalog = pickle.loads(self.content)
        for variable, value in values:
            variable.set(value)
        return catalog

    def other_versions(self) -> list[str]:
        """The requirements that this machine must meet, if its packages are not the driver's."""
        here = Packages().imported(self.modules)
        there = {name: version.partition(" ")[0] for name, version in self.versions.items()}
        return [
            f"{name}=={version}"
            for name, version in there.items()
            if here.get(name, version).partition(" ")[0] != version
        ]


def failure(cause: str) -> Row:
    return {"status": "failed", "error": redacted(cause)}


def interruption(cause: str) -> Row:
    """A failure that says nothing about the numbers that the fit would have given."""
    return failure(cause) | {"is_interrupted": True}


def overdue(time_limit: float) -> Row:
    return interruption(f"The fit passed the time limit of {time_limit:g} s.")
