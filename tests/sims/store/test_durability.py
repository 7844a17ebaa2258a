"""Faults of the driver and of the folder. Each ends as an undisturbed run does."""

import errno
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from sims._store.folder import Folder
from sims._store.parts import Parts
from tests.sims.running import (
    PLUGINS,
    PROBED,
    assert_same_numbers,
    calls,
    in_background,
    results,
    saved_rows,
    wait_until,
)

STUDY = [*PROBED, "replicates=12", "output=a"]
SLOW = [*STUDY, "method.probe.pause=0.25"]


@pytest.fixture
def undisturbed(inline):
    inline(*STUDY, "output=undisturbed")
    return results("undisturbed")


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_driver_resumes(inline, undisturbed, stop, status):
    def hear_ctrl_c():  # which a shell turns off for a job in the background
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with in_background(*SLOW, "executor=inline", preexec_fn=hear_ctrl_c) as driver:
        wait_until(lambda: saved_rows("a"))
        driver.send_signal(stop)
        assert driver.wait() == status
    saved = saved_rows("a")
    assert f"{saved} done, {12 - saved} to compute" in inline(*SLOW)
    assert saved < 12
    assert_same_numbers(results("a"), undisturbed)


def test_a_full_disk_keeps_what_was_saved(inline, undisturbed, monkeypatch):
    def fill_up(descriptor):
        if saved_rows("a"):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        assert "Make room" in inline(*SLOW, status=1)
    saved = saved_rows("a")
    assert f"{saved} done, {12 - saved} to compute" in inline(*SLOW)
    assert_same_numbers(results("a"), undisturbed)


def test_a_damaged_part_is_named_and_recomputed(inline, undisturbed):
    inline(*STUDY)
    part = next(Path("a/parts").iterdir())
    part.write_bytes(part.read_bytes()[:-9])
    assert f"{part.name} is damaged" in inline(*STUDY)
    assert_same_numbers(results("a"), undisturbed)


def test_only_missing_work_is_computed(inline, undisturbed):
    inline(*STUDY, "replicates=5")
    inline(*STUDY, "method=[probe,rival]", "n_t=[100,50]", "verify=false")
    assert len(calls("a")) == len(calls("a", "rival")) == 24
    inline(*STUDY, "verify=false")
    assert len(calls("a")) == 24
    assert_same_numbers(results("a"), undisturbed)


@pytest.mark.parametrize("change", ["seed=1", "setting.n_s=50", "method.probe.stamp=new"])
def test_results_of_another_config_are_not_reused(inline, change):
    inline(*STUDY)
    assert "0 done, 12 to compute" in inline(*STUDY, change)
    inline(*STUDY, change, "output=fresh")
    assert_same_numbers(results("a"), results("fresh"))


def test_results_of_edited_code_are_not_reused(inline):
    source = Path("edited_probe.py")
    source.write_text((PLUGINS / "probe.py").read_text())
    study = *STUDY, "method.probe._target_=edited_probe.Probe"
    inline(*study)
    assert "12 done" in inline(*study)
    source.write_text(source.read_text() + "# A comment changes nothing.\n")
    assert "12 done" in inline(*study)
    source.write_text(source.read_text().replace("seed % 3", "seed % 4"))
    assert "0 done" in inline(*study)


def edit_manifest(change):
    manifest = json.loads(Path("a/manifest.json").read_text())
    change(manifest)
    Path("a/manifest.json").write_text(json.dumps(manifest))


def test_another_version_is_pointed_out(inline):
    inline(*STUDY)
    edit_manifest(lambda manifest: manifest["history"]["versions"][0].update(cstl="0.0.1"))
    assert "other versions: cstl 0.0.1" in inline(*STUDY)


def test_a_folder_in_a_newer_format_is_refused(inline):
    inline(*STUDY)
    edit_manifest(lambda manifest: manifest.update(format_version=99))
    assert "newer than this release" in inline(*STUDY, status=1)
    assert len(results("a")) == 12


def test_a_folder_that_holds_something_else_is_left_alone(inline):
    Path("a").mkdir()
    Path("a/thesis.tex").touch()
    assert "holds something else (thesis.tex)" in inline(*STUDY, status=1)
    assert [path.name for path in Path("a").iterdir()] == ["thesis.tex"]


def test_a_second_driver_is_refused(inline):
    with in_background(*STUDY, "method.probe.pause=60", "executor=inline"):
        wait_until(Path("a/manifest.json").exists)
        assert "in use by another run" in inline(*STUDY, status=1)


@pytest.mark.parametrize(
    ("fault", "cause"), [("raise", "RuntimeError: <b>no luck</b>"), ("hang", "time limit of 0.5 s")]
)
def test_a_failing_method_costs_only_its_own_rows(inline, undisturbed, fault, cause):
    study = *STUDY, "method=[probe,rival]", f"method.rival.fault={fault}", "executor.retries=1"
    assert cause in inline(*study, "executor.time_limit=0.5", status=1)
    failed = results("a").query("status == 'failed'")
    assert set(failed["attempts"]) == {2}
    assert len(calls("a", "rival")) == 12 + len(failed) < 24
    assert pd.read_parquet("a/summary.parquet")["failed"].tolist() == [0, len(failed)]
    assert_same_numbers(results("a").query("method == 'probe'"), undisturbed)


def test_inline_can_raise_the_first_error(inline):
    with pytest.raises(RuntimeError, match="no luck"):
        inline(*STUDY, "method.probe.fault=raise", "executor.raise_errors=true")


def test_what_a_signals_handler_raises_is_no_failed_fit(inline):
    previous = signal.signal(signal.SIGUSR2, lambda *_: sys.exit(144))
    try:
        inline(*STUDY, "method.probe.fault=signal", status=144)
    finally:
        signal.signal(signal.SIGUSR2, previous)
    assert not Path("a/results.parquet").exists()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_runs_and_resumes(inline, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    inline(*STUDY, "replicates=5")
    Path("a/.lock").write_text("4242\nanother-host\n")
    monkeypatch.setattr("fcntl.flock", refuse)
    assert "5 done, 7 to compute" in inline(*STUDY)


def test_many_small_parts_are_read_from_a_pack_while_it_matches(inline, undisturbed):
    inline(*STUDY)
    rows = [row for part in Path("a/parts").iterdir() for row in pq.read_table(part).to_pylist()]
    shutil.rmtree("a/parts")
    parts = Parts(Folder.at("a"))
    for row in rows * 5:
        parts.write([row])
    assert "12 done" in inline(*STUDY)
    (pack,) = Parts(Folder.at("a")).files
    assert_same_numbers(results("a"), undisturbed)
    pack.write_bytes(pack.read_bytes()[:-1])
    assert len(Parts(Folder.at("a")).files) == 60


def test_too_many_replicates_are_refused_unless_a_rule_stops_them(inline):
    many = *STUDY, "replicates=100000000000"
    assert "more than the tables could hold" in inline(*many, status=1)
    inline(*many, "stopping.target_se=1")
    assert len(results("a")) == 20
