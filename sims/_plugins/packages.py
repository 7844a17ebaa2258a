"""Installed packages: which files are theirs, their versions, and what they require."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

OURS = ("cstl", "sims")


@cache
def is_installed(path: Path) -> bool:
    """Whether it lies among Python's packages, or pip has put it elsewhere with --target."""
    return (
        not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or any(place.name in _installed_names(place.parent) for place in (path, *path.parents))
    )


def is_installed_module(name: str) -> bool:
    """Whether a loaded module is Python's, ours or an installed package's, and not the user's."""
    top = str(name).partition(".")[0]
    if top == "__main__" or name not in sys.modules:
        return False
    if file := vars(sys.modules[name]).get("__file__"):
        return top in OURS or _is_installed_file(file)
    places = getattr(sys.modules.get(top), "__path__", ())
    return top in sys.stdlib_module_names or any(map(_is_installed_file, places))


@cache
def _is_installed_file(file: str) -> bool:
    return is_installed(Path(file))


@cache
def _installed_names(folder: Path) -> set[str]:
    distributions = metadata.distributions(path=[str(folder)])
    lines = (line for d in distributions for line in (d.read_text("RECORD") or "").splitlines())
    return {line.replace(",", "/").partition("/")[0] for line in lines}


class Packages:
    """The packages as they are installed now. Each study looks anew."""

    def __init__(self) -> None:
        self._providers = cache(_providers)
        self._described = cache(self._describe)

    def imported(self, modules: Iterable[str]) -> dict[str, str]:
        """By the name under which it is installed, the version of each top-level module."""
        return {name: self._described(name, module)[0] for name, module in self._names(modules)}

    def with_requirements(self, modules: Iterable[str]) -> dict[str, str]:
        """Those, and all that they require. Ours are left to their revision numbers."""
        versions, pending = dict[str, str](), self._names(modules)
        while pending:
            name, module = pending.pop(0)
            if name not in versions and name not in OURS:
                versions[name], required = self._described(name, module)
                pending += [(other, "") for other in required]
        return {name: version for name, version in sorted(versions.items()) if version}

    def _names(self, modules: Iterable[str]) -> list[tuple[str, str]]:
        outside = sorted(set(modules) - set(OURS) - sys.stdlib_module_names)
        return [(name, module) for module in outside for name in self._providers(module)]

    @staticmethod
    def _describe(name: str, module: str) -> tuple[str, list[str]]:
        """Its version, which is empty if it is absent, and the names of its requirements."""
        try:
            distribution = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            return _content_label(module), []
        version = distribution.version
        if module and distribution.read_text("direct_url.json"):
            version += f" ({_content_label(module)})"  # from git, where one version has many states
        elif running := _other_running_version(module, version):
            version += f" (running {running})"
        return version, _requirements(distribution)


def _providers(module: str) -> list[str]:
    """The distributions that install a top-level module, or else its own name."""
    places = _places(module)
    if not places or not all(map(is_installed, places)):
        return []
    with suppress(metadata.PackageNotFoundError):
        return [canonicalize_name(metadata.distribution(module).name)]
    names = [
        canonicalize_name(distribution.name)
        for place in places
        for distribution in metadata.distributions(path=[str(place.parent)])
        if _installs(distribution, place.name)
        or module in (distribution.read_text("top_level.txt") or "").split()
    ]
    return sorted(set(names)) or [module]


def _installs(distribution: metadata.Distribution, name: str) -> bool:
    """Whether its list of files has a top-level folder or file of this name."""
    record = f"\n{distribution.read_text('RECORD')}"
    return f"\n{name}/" in record or f"\n{name}," in record


def _places(module: str) -> list[Path]:
    """The folders or the file of a top-level module, which is not imported for this."""
    try:
        spec = find_spec(module) if module.isidentifier() else None
    except (ImportError, ValueError):
        return []
    if spec is None or not (spec.submodule_search_locations or spec.has_location):
        return []
    return [Path(place) for place in spec.submodule_search_locations or [str(spec.origin)]]


def _content_label(module: str) -> str:
    files = [file for place in _places(module) for file in (place, *sorted(place.rglob("*")))]
    contents = [file.read_bytes() for file in files if file.suffix in (".py", ".so", ".pyd")]
    return f"source {hashlib.sha256(b''.join(contents)).hexdigest()[:8]}" if contents else ""


def _other_running_version(module: str, installed: str) -> str | None:
    """A process that imported a package before its upgrade goes on running the old one."""
    running = getattr(sys.modules.get(module), "__dict__", {}).get("__version__")
    with suppress(InvalidVersion):
        if isinstance(running, str) and Version(running).release != Version(installed).release:
            return running
    return None


def _requirements(distribution: metadata.Distribution) -> list[str]:
    names: list[str] = []
    for line in distribution.requires or ():
        with suppress(InvalidRequirement):
            requirement = Requirement(line)
            if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
                names.append(canonicalize_name(requirement.name))
    return names
