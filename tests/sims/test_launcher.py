"""`ray up` and `ray submit` with cluster.yaml, against an sshd of our own on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from tests.sims.installing import OFFLINE_PIP, new_environment
from tests.sims.running import ROOT, assert_same_numbers, results, run, wait_until

RAY = Path(sys.executable).with_name("ray")
QUIET = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
pytestmark = pytest.mark.launcher


def is_listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", 22)) == 0


@pytest.fixture
def cluster_file(tmp_path, monkeypatch):
    # `ray up` calls `ray stop`, which ends every Ray process that it can see.
    has_network = [name for _, name in socket.if_nameindex()] != ["lo"]
    if has_network or any(p.read_text() == "raylet\n" for p in Path("/proc").glob("[0-9]*/comm")):
        pytest.skip("This needs network and process namespaces of its own. See docs/cluster.md.")
    home, key = tmp_path / "node", tmp_path / "key"
    commands = new_environment(home / "cstl-venv")
    (commands / "ray").write_text(
        f"#!{commands}/python\nfrom ray.scripts.scripts import main\nmain()"
    )
    (commands / "ray").chmod(0o755)
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    variables = {"HOME": home, "RAY_TMPDIR": f"/tmp/ray-{os.getpid()}"} | OFFLINE_PIP | QUIET
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1\nHostKey {key}\nAuthorizedKeysFile {key}.pub\nStrictModes no\n"
        "PidFile none\nPasswordAuthentication no\n"
        f"SetEnv {' '.join(f'{name}={value}' for name, value in variables.items())}\n"
        'ForceCommand cd && eval "$SSH_ORIGINAL_COMMAND"\n'
    )
    config = OmegaConf.load(ROOT / "cluster.yaml")
    config.provider.head_ip = "127.0.0.1"
    config.auth = {"ssh_user": getpass.getuser(), "ssh_private_key": str(key)}
    OmegaConf.save(config, tmp_path / "cluster.yaml")
    for name, value in (QUIET | {"HOME": tmp_path, "RAY_TMPDIR": tmp_path}).items():
        monkeypatch.setenv(name, str(value))

    Path("/run/sshd").mkdir(exist_ok=True)
    with subprocess.Popen([shutil.which("sshd"), "-De", "-f", tmp_path / "sshd_config"]) as sshd:
        try:
            wait_until(is_listening, 10)
            yield tmp_path / "cluster.yaml"
            run(RAY, "exec", tmp_path / "cluster.yaml", "ray stop", cwd=ROOT)
        finally:
            sshd.terminate()


def test_up_submit_and_fetch(cluster_file, inline, tmp_path):
    def ray(command, *arguments):
        return run(RAY, command, cluster_file, *arguments, cwd=ROOT)

    study = "setting=example1", "replicates=4"
    ray("up", "--yes", "--no-config-cache")
    ray("submit", "sims/submit.py", "--", *study, "'method=[ols,oracle]'")
    job = f"ray job submit -- cstl-sim {' '.join(study)} method=ols output=$HOME/outputs/job"
    ray("exec", job)
    ray("rsync-down", "~/outputs/", f"{tmp_path}/fetched/")
    inline(*study, "method=[ols,oracle]", "output=a")
    assert_same_numbers(results("fetched/example1"), results("a"))
    assert_same_numbers(results("fetched/job"), results("a").query("method == 'ols'"))
