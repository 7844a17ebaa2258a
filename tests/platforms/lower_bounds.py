"""Print each of the package's requirements at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [r for name in ("formats", "launchers") for r in project["optional-dependencies"][name]]
for requirement in (*project["dependencies"], *extras):
    if bound := re.match(r"([\w\[\]-]+)>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
