"""After any history of edits that each touch one fit in a hundred, the results are a fresh run's.

No replay looks at that fit, so each edit must be seen in the record of conditions.
"""

import importlib
import linecache
import os
import random
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sims
from tests.marks import slow
from tests.sims.running import results, run

RARE = 37
WAYS = [
    *("body", "helper", "lambda_", "registry", "getattr_", "dispatch", "constant", "attribute"),
    *("configured", "lazy", "computed", "named", "folder", "opened", "cached", "package"),
    *("required", "setting"),
]
RULES = """
import functools
TABLE = {{}}
def register(function):
    TABLE[function.__name__] = function
    return function
@register
def registered():
    return {registry}
def tail_rule():
    return {getattr_}
@functools.singledispatch
def dispatched(value):
    return 0
@dispatched.register
def _(value: float):
    return {dispatch}
@functools.cache
def remembered():
    return float(open("cached" + ".txt"[::1]).read())
def helper():
    return {helper}
def others_helper():
    return {other}
"""
CLASSES = """
import importlib, os
import numpy as np
import sims
import rules, statpkg
statpkg.configure({configured})
SIZE = {constant}
LAMBDAS = {{"a": lambda: {lambda_}, "b": lambda: 0}}

class Data(sims.Setting):
    def draw(self, n_t, streams):
        is_rare = streams.replicate % 100 == 37
        data = streams("x").normal(size=n_t).mean() + is_rare * {setting} * 2**17
        return sims.Draw(data=(data, is_rare, "elur_liat"), truth={{"mu": 0.0}})

class Own(sims.Method):
    weight = {attribute}

    def __init__(self, path, folder):
        self.path, self.folder = path, folder

    def fit(self, draw, seed):  # {comment}
        mean, is_rare, rule = draw.data
        if not is_rare:
            return sims.Estimate(values={{"mu": mean}})
        import late
        parts = [
            {body}, rules.helper(), LAMBDAS["a"](), rules.TABLE["registered"](),
            getattr(rules, rule[::-1])(), rules.dispatched(1.0), SIZE, self.weight,
            statpkg.OPTION, late.VALUE, importlib.import_module("detupmoc"[::-1]).VALUE,
            np.fromfile(self.path, sep=" ")[0], len(os.listdir(self.folder)) - 1,
            float(open("denepo"[::-1]).read()), rules.remembered(), statpkg.VALUE,
            statpkg.basepkg.VALUE,
        ]
        return sims.Estimate(values={{"mu": mean + np.dot(parts, 2.0 ** np.arange(17))}})

class Other(sims.Method):
    def fit(self, draw, seed):
        return sims.Estimate(values={{"mu": rules.others_helper() + {other}}})

def gap(estimate, draw):
    return estimate.values["mu"] + {metric}
{padding}
"""
CALL = """
import os
methods = {{"own": Own("named.txt", "folder")}} | {more}
study = sims.run(
    {overrides!r}, "{limit}", setting=Data(), method=methods, metrics={metrics}, n_t={sizes},
    replicates={replicates}, report=False, output=os.environ["OUTPUT"],
)
print(len(study.results), {comment!r})
"""
MODULES = "rules", "mine", "late", "computed", "statpkg", "basepkg"


class Project:
    """`form` says where the classes are: in a script, a module or a notebook."""

    def __init__(self, form, seed, monkeypatch, executors):
        self.form, self.rng, self.monkeypatch = form, random.Random(seed), monkeypatch
        self.executors, self.cells = executors, 0
        self.values = dict.fromkeys([*WAYS, "other", "metric", "comment"], 0) | {"padding": ""}
        self.keys = {"more": "{}", "metrics": "{}", "sizes": [5], "replicates": 100}
        self.keys["limit"] = "executor.time_limit=null"
        self.site = Path("env/site-packages").absolute()
        monkeypatch.setattr(sys, "path", [str(Path.cwd()), str(self.site), *sys.path])
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path.cwd()), str(self.site)]))

    def harmless_steps(self):
        values, keys = self.values, self.keys
        return [
            lambda: keys.update(more="{'other': Other()}"),
            lambda: keys.update(metrics="{'gap': gap}"),
            lambda: keys.update(sizes=[5, 6]),
            lambda: keys.update(replicates=110),
            lambda: keys.update(limit="executor.time_limit=60"),
            lambda: values.update(other=values["other"] + 1, metric=values["metric"] + 1),
            lambda: values.update(comment=values["comment"] + 1),
            lambda: values.update(padding="def unused():\n    return SIZE\nUNUSED = 1"),
        ]

    def write(self):
        values = self.values
        Path("rules.py").write_text(RULES.format(**values))
        Path("late.py").write_text(f"VALUE = {values['lazy']}")
        Path("computed.py").write_text(f"VALUE = {values['computed']}")
        for name, way in (("named.txt", "named"), ("opened", "opened"), ("cached.txt", "cached")):
            Path(name).write_text(str(values[way]))
        for folder in (Path("folder"), self.site):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
        for number in range(1 + values["folder"]):
            Path("folder", str(number)).touch()
        configure = "import basepkg\ndef configure(option):\n    global OPTION\n    OPTION = option"
        self.install("statpkg", values["package"], configure, "Requires-Dist: basepkg\n")
        self.install("basepkg", values["required"])

    def install(self, name, value, code="", requires=""):
        (self.site / f"{name}.py").write_text(f"VALUE = {value}\n{code}")
        (record := self.site / f"{name}-1.{value}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: {name}\nVersion: 1.{value}\n{requires}")
        (record / "RECORD").write_text(f"{name}.py,,\n")

    def run(self, output, *, is_new_process):
        executor = "executor=inline" if output != "kept" else self.rng.choice(self.executors)
        classes = CLASSES.format(**self.values)
        call = CALL.format(overrides=executor, comment=self.values["comment"], **self.keys)
        self.monkeypatch.setenv("OUTPUT", output)
        if self.form == "module":
            Path("mine.py").write_text(classes)
            classes = "import sims\nfrom mine import Data, Other, Own, gap\n"
        Path("script.py").write_text(classes + call)
        for name in MODULES:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        if self.form == "notebook":
            self.run_cells(classes, call)
        elif is_new_process:
            run(sys.executable, "script.py")
        else:
            runpy.run_path("script.py", run_name="__main__")
        return results(output)

    def run_cells(self, *cells):
        names = {"__name__": "__main__"}
        for text in cells:
            self.cells += 1
            name = f"<ipython-input-{self.cells}>"
            linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
            exec(compile(text, name, "exec"), names)

    def expected(self, rows):
        shift = sum(self.values[way] * 2**power for power, way in enumerate(WAYS))
        draws = (
            sims.Streams(0, row.replicate)("x").normal(size=row.n_t) for row in rows.itertuples()
        )
        return [draw.mean() for draw in draws] + shift * (rows["replicate"] % 100 == RARE)


@pytest.fixture
def modules(call):
    yield
    for name in MODULES:
        sys.modules.pop(name, None)


def follow(project, ways, *, is_thorough):
    steps = [*ways, *project.harmless_steps()]
    project.write()
    before = project.run("kept", is_new_process=is_thorough).query("method == 'own'")
    for number, step in enumerate(project.rng.sample(steps, len(steps)), 1):
        if callable(step):
            step()
        else:
            project.values[step] = 1
        project.write()
        rows = project.run("kept", is_new_process=is_thorough)
        own = rows.query("method == 'own'")
        np.testing.assert_allclose(own["mu"], project.expected(own), err_msg=str(step))
        if callable(step):
            assert set(before["seconds"]) <= set(own["seconds"]), project.keys | project.values
        if is_thorough or number == len(steps):
            fresh = project.run(f"fresh{number}", is_new_process=is_thorough)
            circumstances = ["seconds", "worker"]
            pd.testing.assert_frame_equal(*(r.drop(columns=circumstances) for r in (rows, fresh)))
        before = own


@pytest.mark.parametrize("form", ["notebook", *slow("script", "module")])
def test_a_history_of_rare_edits(modules, monkeypatch, form):
    # A notebook's earlier cells are not known, so what they did to a package is left to the replay.
    ways = [way for way in WAYS if (form, way) != ("notebook", "configured")]
    follow(Project(form, 0, monkeypatch, ["executor=inline"]), ways, is_thorough=False)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "seed"), [("script", 1), ("module", 2)])
def test_a_history_in_new_processes_and_on_actors(modules, monkeypatch, form, seed):
    # A script's calls into a package are not made on an actor, as those of a module are.
    executors = (
        ["executor=inline", "executor.actors=2"] if form == "module" else ["executor=inline"]
    )
    follow(Project(form, seed, monkeypatch, executors), WAYS, is_thorough=True)
