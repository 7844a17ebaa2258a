"""The commands, from an installation outside the checkout."""

import os
import sys
import tomllib
from importlib import metadata

import pandas as pd
import pytest
from packaging.requirements import Requirement

from tests.sims.installing import OFFLINE_PIP, new_environment
from tests.sims.running import ROOT, SMALL, results, run


def install(origin, folder):
    if origin == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    requirement = next(folder.glob("*.whl"), f"git+{ROOT.as_uri()}")
    commands = new_environment(folder / "venv")
    options = "--no-deps", "--ignore-installed"
    run(commands / "pip", "install", *options, requirement, env=os.environ | OFFLINE_PIP)
    return commands


def test_the_version_is_the_same_wherever_it_is_cited():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.slow
def test_a_wheel_runs_from_an_empty_folder(tmp_path):
    commands, empty = install("wheel", tmp_path), tmp_path / "empty"
    empty.mkdir()
    study = *SMALL, "replicates=2", "method=oracle", "executor=inline"
    run(commands / "cstl-sim", *study, cwd=empty)
    assert len(results(empty / "outputs/setting2")) == 4
    assert "data:image/png" in (empty / "outputs/setting2/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_crime_file_as_two_tables_goes_through_both_commands(origin, tmp_path, crime_file):
    commands = install(origin, tmp_path)
    crime = pd.read_csv(crime_file, header=None, na_values="?").add_prefix("c")
    crime.query("c1 == 'WA'").iloc[:, [0, *range(5, 75), 145]].to_csv(tmp_path / "wa.csv")
    crime.query("c1 == 'NJ'").iloc[:, [0, *range(35, 129), 145]].to_excel(tmp_path / "nj.xlsx")
    output = run(commands / "cstl", "fit", "wa.csv", "nj.xlsx", "--response", "c145", cwd=tmp_path)
    assert "Target: 40 rows, 70 predictors" in output
    assert "The source" in output

    tables = "setting.target=wa.csv", "setting.source=nj.xlsx", "setting.response=c145"
    run(commands / "cstl-sim", "setting=table", *tables, "replicates=3", cwd=tmp_path)
    fitted = results(tmp_path / "outputs/table").query("status == 'ok'")
    assert set(fitted["method"]) == {"lasso", "cstl", "bayesian_cstl"}


@pytest.mark.parametrize("command", ["cstl", "cstl-sim", "cstl-report"])
def test_each_command_gives_its_version(call, command):
    assert call(command, "--version").split() == [command, metadata.version("cstl")]


@pytest.mark.parametrize(
    ("system", "machine", "has_ray"),
    [("linux", "x86_64", True), ("darwin", "arm64", True), ("darwin", "x86_64", False)],
)
def test_ray_is_required_only_where_it_has_wheels(system, machine, has_ray):
    (ray,) = (r for r in map(Requirement, metadata.requires("cstl")) if r.name == "ray")
    assert ray.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_ray
