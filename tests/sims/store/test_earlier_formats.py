"""A folder written in any released format still opens, whole."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import sims
from sims._regression.revisions import REVISIONS
from tests.sims.running import PLUGINS, assert_same_numbers, results

STUDY = "setting=example1", "method=[ols,oracle]", "replicates=2"


def test_format_1(call, inline):
    shutil.copytree(Path(__file__).with_name("format1"), "old")
    call("cstl-report", "old")
    assert len(pd.read_parquet("old/coefficients.parquet")) == 4
    assert "4 done, 0 to compute" in inline(*STUDY, "output=old", "report=false")
    inline(*STUDY, "output=new", "report=false")
    assert_same_numbers(results("old"), results("new"))


def test_fits_without_a_record_are_redone_if_their_method_has_been_revised(inline, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format1"), "old")
    monkeypatch.setitem(REVISIONS, "sims.Oracle", 2)
    output = inline(*STUDY, "output=old", "report=false")
    assert "has changed sims.Oracle" in output
    assert "2 done, 2 to compute" in output


def test_format_1_with_a_plug_in_resumes_and_says_what_it_did_not_keep(inline):
    shutil.copytree(Path(__file__).with_name("format1_plug_in"), "old")
    shutil.copytree(PLUGINS, "own")
    study = "--config-dir", "own", "setting=example1", "method=shrunk", "replicates=2", "output=old"
    output = inline(*study, "report=false")
    assert "2 done, 0 to compute" in output
    Path("own/shrunk.py").write_text("# A comment\n" + Path("own/shrunk.py").read_text())
    assert "2 done, 0 to compute" in inline(*study, "report=false")

    metrics = {"first": lambda e, d: e.coef[0], "level": lambda e, d: e.intercept}
    done = sims.load("old").evaluate(metrics)
    assert done.results["first"].tolist() == done.estimates(0)["estimate"].tolist()
    assert done.results["level"].isna().all()
    assert "without its intercept" in Path("old/manifest.json").read_text()


def test_format_2_resumes_with_objects_and_with_what_its_last_run_left_out(call, capsys):
    shutil.copytree(Path(__file__).with_name("format2"), "old")
    shutil.copytree(PLUGINS, "own")
    stored = pd.concat(map(pd.read_parquet, Path("old/parts").iterdir()))
    published = results("old")
    call("cstl-report", "old")
    assert sims.load("old").performance()["compared"].tolist() == [3, 3]
    pd.testing.assert_frame_equal(results("old"), published)

    exec((PLUGINS / "notebook.txt").read_text(), notebook := {"__name__": "__main__"})
    with Path("own/shrunk.py").open("a") as file:
        file.write("def appended(estimate, draw):\n    return 1\n")
    for _ in range(2):
        done = notebook["study"]("halved", "ols", "ridge", "shrunk")
        assert sorted(done.results["seconds"]) == sorted(stored["seconds"])
    assert "redone" not in capsys.readouterr().err


def test_a_fit_in_format_2_that_no_longer_reproduces_is_redone(call):
    shutil.copytree(Path(__file__).with_name("format2"), "old")
    shutil.copytree(PLUGINS, "own")
    text = (PLUGINS / "notebook.txt").read_text().replace("Ridge(3)", "Ridge(4)")
    exec(text, notebook := {"__name__": "__main__"})
    before = results("old").query("method == 'ridge'")["sse"].to_numpy()
    assert (notebook["study"]("ridge").results["sse"] != before).all()


def survey():
    exec((PLUGINS / "survey.txt").read_text(), notebook := {"__name__": "__main__"})
    return notebook["study"]


def test_format_3_opens_resumes_and_equals_a_fresh_run(call, capsys):
    shutil.copytree(Path(__file__).with_name("format3"), "old")
    published = sims.load("old")
    call("cstl-report", "old")
    resumed, fresh = survey()("centres"), survey()("centres", output="new")
    assert resumed.results["seconds"].equals(published.results["seconds"])
    circumstances = ["seconds", "attempts", "worker", "host", "version"]
    for study in (resumed, fresh):
        pd.testing.assert_frame_equal(
            *(s.results.drop(columns=circumstances) for s in (study, published))
        )
        pd.testing.assert_frame_equal(
            *(s.summary.drop(columns="seconds_median") for s in (study, published))
        )
    capsys.readouterr()
    survey()("first", "centres")
    assert "48 done, 0 to compute" in capsys.readouterr().out


def test_code_that_another_python_pickled_is_not_run(call):
    shutil.copytree(Path(__file__).with_name("format3"), "old")
    manifest = json.loads(Path("old/manifest.json").read_text())
    manifest["versions"]["python"] = "3.10.4"
    Path("old/manifest.json").write_text(json.dumps(manifest))
    study = sims.load("old")
    with pytest.raises(ValueError, match=r"pickled by Python 3\.10\.4.*Give it to sims\.run"):
        study.evaluate({"average": lambda e, d: d.data.mean()})
    assert len(sims.load("old").results) == len(study.results) > 0


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The folder holds bytecode of 3.11.")
def test_format_3_takes_a_metric_by_its_pickled_setting(call):
    shutil.copytree(Path(__file__).with_name("format3"), "old")
    rows = sims.load("old").evaluate({"average": lambda e, d: d.data.mean()}).results
    rows = rows.query("method == 'centres mean'")
    assert rows["average"].tolist() == rows["centre"].tolist()


def test_a_sweep_in_format_3_resumes(call, inline):
    shutil.copytree(Path(__file__).with_name("format3_sweep"), "old")
    shutil.copytree(PLUGINS, "own")
    published = sims.load("old").results
    keys = "setting=example1", "method=[ols,shrunk]", "replicates=2", "n_t=20,30"
    inline("-m", "--config-dir", "own", *keys, "report=false", "output=old")
    assert results("old")["seconds"].equals(published["seconds"])
