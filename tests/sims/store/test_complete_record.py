"""The folder is a complete record, holds no secret, and names no file outside itself."""

import json
import os
import shutil
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

import sims
from tests.marks import slow
from tests.sims.running import SIM, run, study

OWN = """
import sims
from scipy import stats

class Connected(sims.Setting):
    def __init__(self, url="", password="", note=""):
        self.url, self.password, self.note = url, password, note

    def draw(self, n_t, streams):
        return sims.Draw(data=streams("x").normal(size=n_t) + len(self.password), truth={"mu": 0})

class Trimmed(sims.Method):
    def __init__(self, api_key=""):
        self.api_key = api_key

    def fit(self, draw, seed):
        if seed % 2 and self.api_key:
            raise ConnectionError(f"refused {self.api_key}")
        return sims.Estimate(values={"mu": stats.trim_mean(draw.data, 0.1)})
"""
SECRETS = {
    "DB_PASSWORD": "madeUpPassword1",
    "AWS_SECRET_ACCESS_KEY": "madeUpKey2",
    "DSN": "madeUp3",
}


@pytest.fixture
def own(call, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | SECRETS)
    exec(OWN, names := {"__name__": "__main__"})
    return names


def holders(secret, folder="a"):
    def content(path):
        return (
            pd.read_parquet(path).to_csv().encode()
            if path.suffix == ".parquet"
            else path.read_bytes()
        )

    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    assert files
    return [str(path) for path in files if secret.encode() in content(path)]


def test_an_objects_secrets_reach_no_file_and_are_found_again_by_their_variable(own, capsys):
    setting = own["Connected"](
        "postgresql://me:madeUp4@db.invalid/x", "madeUpPassword1", "madeUpKey2"
    )
    study(setting=setting, n_t=5, method=own["Trimmed"]("madeUp5"), replicates=6, report=True)
    assert holders("madeUp") == []
    assert "refused ***" in capsys.readouterr().err


def test_a_pickled_setting_takes_its_secret_from_the_environment(call, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", "madeUpPassword1")
    exec(OWN, own := {"__name__": "__main__"})
    done = study(
        setting=own["Connected"](password="madeUpPassword1"), n_t=5, method=own["Trimmed"]()
    )
    rows = done.evaluate({"first": lambda estimate, draw: draw.data[0]}).results
    assert rows["first"][0] == sims.Streams(0, 0)("x").normal() + len("madeUpPassword1")
    monkeypatch.setenv("DB_PASSWORD", "madeUpPassword2")
    again = study(
        setting=own["Connected"](password="madeUpPassword2"), n_t=5, method=own["Trimmed"]()
    )
    assert again.results["seconds"].equals(rows["seconds"])


@pytest.mark.parametrize("launcher", [[], *slow(["-m", "hydra/launcher=submitit_local"])])
def test_a_configs_secrets_reach_no_file(call, launcher):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/connected.py").write_text(OWN)
    Path("mine/experiment/e.yaml").write_text("""# @package _global_
defaults: [{override /setting: null}, {override /method: null}, _self_]
settings:
  s: {_target_: connected.Connected, n_t: 5, password: '${oc.env:DB_PASSWORD}', url: madeUp}
method:
  m: {_target_: connected.Trimmed, api_key: madeUpInYaml}
""")
    keys = (
        "experiment=e",
        "settings.s.url='x://me:madeUp6@h'",
        "+settings.s.note=${settings.s.password}",
    )
    command = SIM, "--config-dir", "mine", *launcher, *keys, "executor=inline", "replicates=4"
    said = run(*command, "output=a", env=os.environ | SECRETS, status=1)
    for secret in ("madeUpPassword1", "madeUp6", "madeUpInYaml"):
        assert (holders(secret), secret in said) == ([], False)
    manifest = json.loads(
        next(Path("a").glob("job/manifest.json"), Path("a/manifest.json")).read_text()
    )
    stored = manifest["config"]["settings"]["s"]
    assert stored["password"] == stored["note"] == "${oc.env:DB_PASSWORD}"


def test_the_folder_lists_what_the_code_imports_and_what_that_requires(own):
    study(setting=own["Connected"](), n_t=5, method={"m": own["Trimmed"](), "lasso": "lasso"})
    lines = Path("a/requirements.txt").read_text().splitlines()
    versions = json.loads(Path("a/manifest.json").read_text())["versions"]
    for package in ("scipy", "numpy", "llvmlite", "joblib"):
        assert f"{package}=={metadata.version(package)}" in lines
        assert versions[package] == metadata.version(package)


def edited(folder, change):
    manifest = json.loads(Path(folder, "manifest.json").read_text())
    change(manifest)
    Path(folder, "manifest.json").write_text(json.dumps(manifest))


FIGURE = {"name": "../../private", "caption": "", "width": 1}


@pytest.mark.parametrize(
    ("stored", "change"),
    [
        ("format3", lambda manifest: manifest["published"]["names"].update(own_figures=[FIGURE])),
        ("format3", lambda manifest: manifest["code"].update(version="/etc")),
        ("format3", lambda manifest: manifest["code"].update(modules={"heights": ["..\\x.py"]})),
        ("format3_sweep", lambda manifest: manifest["jobs"][0].update(folder="../other")),
        ("format3_sweep", lambda manifest: manifest["jobs"][0].update(folder="a/../../other")),
    ],
)
def test_a_manifest_cannot_name_a_file_outside_its_folder(call, stored, change):
    shutil.copytree(Path(__file__).with_name(stored), "a")
    edited("a", change)
    assert "lies outside its folder" in call("cstl-report", "a", status=1)


def test_nor_can_a_link_lead_out_of_it(call):
    shutil.copytree(Path(__file__).with_name("format3"), "a")
    edited("a", lambda m: m["published"]["names"].update(own_figures=[FIGURE | {"name": "mine"}]))
    Path("private").write_text("private")
    Path("a/own_figures").mkdir()
    for suffix in ("pdf", "png"):
        Path(f"a/own_figures/mine.{suffix}").symlink_to(Path("private").absolute())
    assert "leads out of the study's folder" in call("cstl-report", "a", status=1)
