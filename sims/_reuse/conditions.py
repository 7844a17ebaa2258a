"""The conditions of a fit: all that it depends on besides its parameters."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from importlib import metadata

from sims._common.credentials import is_secret
from sims._common.digests import digest
from sims._common.errors import listed
from sims._common.models import StrictModel
from sims._plan.plan import Plan
from sims._plugins.inputs import Inputs, named_files
from sims._plugins.loading import Entry
from sims._plugins.packages import Packages
from sims._regression.revisions import LIBRARY_PACKAGES, REVISIONS
from sims._reuse.attribution import Attribution
from sims.methods._r import script_of


class Conditions(StrictModel):
    """Each is a digest or a version, by name.

    Attributes
    ----------
    named : dict
        The user's definitions that the plug-ins name, and their R scripts.
    unnamed : dict
        Those that no plug-in names, and that therefore count for all.
    active : list of str
        Those of the `unnamed` whose very presence counts, as they act when they are loaded.
    looks_up_names : bool
        Whether the code computes the names of definitions.
    files : Inputs
        Those that a parameter or the code names. The fits' own rows list those that they opened.
    revisions : dict
        Of our own settings, methods and estimators.
    environment : dict
        The digest of each variable that the job sets, other than passwords and keys.
    """

    named: dict[str, str] = {}
    unnamed: dict[str, str] = {}
    active: list[str] = []
    looks_up_names: bool = False
    files: Inputs = {}
    packages: dict[str, str] = {}
    revisions: dict[str, str] = {}
    environment: dict[str, str] = {}

    @cached_property
    def key(self) -> str:
        return digest(self.model_dump(), length=10)

    def joined(self, other: "Conditions") -> "Conditions":
        both = self.named.keys() & other.named.keys()
        named = self.named | other.named
        # Two local classes, or a class and its earlier definition, may share a name.
        named |= {n: self.named[n] + named[n] for n in both if self.named[n] != named[n]}
        return Conditions(
            named=named,
            unnamed={n: d for n, d in (self.unnamed | other.unnamed).items() if n not in named},
            active=sorted({*self.active, *other.active} - named.keys()),
            looks_up_names=self.looks_up_names or other.looks_up_names,
            files=self.files | other.files,
            packages=self.packages | other.packages,
            revisions=self.revisions | other.revisions,
            environment=self.environment,
        )


def software_changes(then: Conditions, now: Conditions, defined: Collection[str]) -> Iterator[str]:
    """How code and packages differ, in words. `defined` is what the study's other plug-ins name.

    A new definition changes nothing unless it is named or active. Nor does the loss of an unnamed
    one, unless it was active or could be looked up. An empty digest is that of a resource.
    """
    before = then.unnamed | then.named
    after = now.unnamed | now.named
    edited = [n for n in before if after.get(n) and before[n] and after[n] != before[n]]
    added = [n for n in (*now.named, *now.active) if n not in before and after[n]]
    missed = {*then.named, *then.active, *(then.unnamed if then.looks_up_names else ())}
    lost = [n for n in before if n in missed and n not in after and before[n]]
    lost = [name for name in lost if name in then.named or name not in defined]
    if names := edited or [*added, *lost]:
        yield f"the code of {listed(names, 4)} has changed"
    for package, version in now.packages.items():
        if then.packages.get(package, version) != version:
            yield f"{package} is now {version}, where it was {then.packages[package]}"
    for name in sorted(then.environment | now.environment):
        if then.environment.get(name) != now.environment.get(name):
            yield f"the variable {name} has changed"
    yield from revision_changes(then.revisions, now)


def revision_changes(before: Mapping[str, str], now: Conditions) -> Iterator[str]:
    for name, revision in now.revisions.items():
        if before.get(name, revision) != revision:
            yield f"this release of cstl has changed {name}"


class StudyConditions:
    """Today's conditions of a plan's fits and metrics."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._packages = plan, Packages()
        self._attribution = Attribution(plan.graph, plan.entries)
        self._known: dict[Entry, Conditions] = {}
        self._distinct: dict[object, Conditions] = {}  # most cells have the same
        self.modules: set[str] = set()  # the installed ones that the plug-ins name
        for entry in plan.entries:
            conditions = self._of_entry(entry)
            self._known[entry] = self._distinct.setdefault(conditions.key, conditions)
        self.defined = {name for conditions in self._known.values() for name in conditions.named}
        # Nothing is refitted when a metric changes, so any difference may change its key.
        self.metric_keys = {
            name: digest(name, metric.entry.parameters, self._known[metric.entry].key)
            for name, metric in plan.metrics.items()
        }

    def of_fits(self, cell: int, method: str) -> Conditions:
        entries = self._plan.cells[cell].entry, self._plan.cells[cell].methods[method]
        setting, fitting = (self._known[entry] for entry in entries)
        if (pair := (setting.key, fitting.key)) not in self._distinct:
            self._distinct[pair] = setting.joined(fitting)
        return self._distinct[pair]

    @property
    def versions(self) -> dict[str, str]:
        """Of every package that the study's code uses, and of R."""
        every = {k: v for c in self._distinct.values() for k, v in c.packages.items()}
        return dict(sorted(every.items()))

    def _of_entry(self, entry: Entry) -> Conditions:
        unnamed = self._attribution.unnamed(entry)
        named = entry.reach.digests
        revisions = dict(_revisions(entry))
        modules = {"numpy", *entry.reach.packages}  # the streams are NumPy's
        if any(name.startswith("cstl.") for name in revisions):
            modules.update(LIBRARY_PACKAGES)
        self.modules |= modules
        files = entry.files
        packages = self._packages.with_requirements(modules | unnamed.packages)
        if described := script_of(entry.instance):
            script, folders = described[0], self._plan.job.import_paths
            named = named | script.code
            files = files | named_files(script.texts, folders, are_parameters=False) | script.inputs
            packages |= {
                name if name == "R" else f"R package {name}": version
                for name, version in script.packages.items()
            }
        return Conditions(
            named=named,
            unnamed={
                name: content for name, content in unnamed.digests.items() if name not in named
            },
            active=sorted(unnamed.active & unnamed.digests.keys() - named.keys()),
            looks_up_names=bool(entry.reach.searched),
            files=files,
            packages=packages,
            revisions=revisions,
            environment={
                name: digest(value)
                for name, value in self._plan.job.environment.items()
                if not is_secret(name, value)
            },
        )


def _revisions(entry: Entry) -> Iterator[tuple[str, str]]:
    """A part of the library that has no revision stands by the version of cstl."""
    bases = (f"{kind.__module__}.{kind.__name__}" for kind in type(entry.instance).__mro__)
    for dotted in sorted({*entry.reach.installed, *bases}):
        package, *words = dotted.split(".")
        names = [name for word in words if (name := f"{package}.{word}") in REVISIONS]
        yield from ((name, str(REVISIONS[name])) for name in names)
        if package == "cstl" and not names and dotted in entry.reach.installed:
            yield "cstl.*", metadata.version("cstl")
