"""The rules that docs/architecture.md gives for imports."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("cstl", "sims")
    for path in (ROOT / package).rglob("*.py")
}
IMPORTERS = "import_module", "__import__", "resolve_name"


def imports_in(text, package):
    """By statement, by a function that imports, or by a text that is one of our modules."""
    names = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            members = (f"{parent}.{alias.name}" for alias in node.names)
            names |= {member if member in PATHS else parent for member in members}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(IMPORTERS):
            literals = (part.value for part in node.args[:1] if isinstance(part, ast.Constant))
            names |= {resolve_name(name.partition(":")[0], package) for name in literals}
        elif isinstance(node, ast.Constant) and re.match(r"(cstl|sims)\._", str(node.value)):
            names |= {node.value.partition(":")[0]} & PATHS.keys()
    return names


IMPORTS = {
    module: imports_in(path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT).parts))
    for module, path in PATHS.items()
}


def layers(package):
    """Each folder's place in the manual's order, from the lowest up."""
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    order = re.search(rf"^{package}: +([\w, ]+ < .*?)\n(?! )", page, re.M | re.S)[1]
    return {
        f"{package}.{name}": place
        for place, layer in enumerate(order.split("<"))
        for name in re.findall(r"\w+", layer)
    }


def folder_of(module):
    return ".".join(module.split(".")[:2])


@pytest.mark.parametrize(
    "line",
    [
        "import sims._run.call as call",
        "from sims._run import call",
        "from .._run.call import run",
        "def late():\n    from .._run import call",
        "if TYPE_CHECKING:\n    from sims._run.call import run",
        "importlib.import_module('.._run.call', __package__)",
        "__import__('sims._run.call')",
        "LATER = {'run': 'sims._run.call:run'}",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert imports_in(line, "sims._plan") == {"sims._run.call"}


def test_each_package_keeps_to_its_side():
    for module, names in IMPORTS.items():
        packages = {name.partition(".")[0] for name in names}
        if module.startswith("cstl"):
            assert not packages & {"sims", "hydra", "omegaconf", "ray"}, module
        else:
            assert not re.search(r"cstl\._[a-z]", PATHS[module].read_text("utf-8")), module
            assert module.startswith("sims._execution") or "ray" not in packages, module


@pytest.mark.parametrize("package", ["cstl", "sims"])
def test_imports_run_down_the_layers(package):
    place = layers(package)
    folders = {folder_of(name) for name in PATHS if name.startswith(f"{package}.")}
    assert set(place) == folders - {"sims._regression"}
    for module, names in IMPORTS.items():
        highest = place.get(folder_of(module), place.get("sims._report"))
        for folder in place.keys() & map(folder_of, names) if folder_of(module) in folders else ():
            assert place[folder] <= highest, f"{module} imports {folder}"


def test_no_imports_run_in_a_circle():
    """The packages' own names are left out, as they import on first use."""
    graph = {module: names - {module} for module, names in IMPORTS.items() if "." in module}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())
