"""The rules that docs/architecture.md gives for imports."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for package in ("cstl", "sims")
    for path in (ROOT / package).rglob("*.py")
}
IMPORTS = {
    module: {node.module for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom)}
    for module, text in SOURCES.items()
}


def test_each_package_keeps_to_its_side():
    for module, text in SOURCES.items():
        is_library = module.startswith("cstl.")
        forbidden = r"(from|import) (sims|hydra|ray)\b" if is_library else r"cstl\._[a-z]"
        assert not re.search(forbidden, text), module
        assert module.startswith("sims._execution") or not re.search(r"(from|import) ray\b", text)


def test_no_imports_run_in_a_circle():
    assert set(SOURCES) <= set(TopologicalSorter(IMPORTS).static_order())
