"""The Slurm recipes of docs/cluster.md, under a real Slurm. The install is read-only there."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.hosts.network import ADDRESSES
from tests.hosts.studies import MINE, hosts_at_work, inline, my_study
from tests.sims.running import ROOT, assert_same_numbers, results, saved_rows, wait_until

pytestmark = pytest.mark.hosts
CONFIG = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/tmp/slurm-state
SlurmdSpoolDir=/tmp/slurm-spool
SlurmctldLogFile=/tmp/slurmctld.log
SlurmdLogFile=/tmp/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=head,worker1,worker2 CPUs=2 RealMemory=8000 State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Account:
    def __init__(self, name, network, documented):
        self.home, self._name, self._network = network.shared / name, name, network
        self._sbatch = documented("sbatch")
        shutil.copytree(MINE, self.home / "mine")
        shutil.copytree(ROOT / "docs", self.home / "docs")

    def type(self, command):
        return self._network.ssh(self._name, f"PATH={Path(sys.executable).parent}:$PATH; {command}")

    def submit(self, nodes, output):
        study = f"--config-dir mine setting=my_setting report=false output={output}"
        command = self._sbatch.replace("experiment=paper", study).replace("task=16", "task=1")
        return self.type(command.replace("nodes=3", f"nodes={nodes}")).split()[-1]

    def outcome(self, job):
        wait_until(lambda: job not in self.type("squeue -ho %i").split(), 600, pause=3)
        print((self.home / f"slurm-{job}.out").read_text())
        return self.type(f"scontrol show job {job}").partition("JobState=")[2].split()[0]


@pytest.fixture(scope="module")
def accounts(network, documented):
    settings = network.shared / "slurm"
    settings.mkdir()
    (settings / "slurm.conf").write_text(CONFIG)
    (settings / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 would need systemd
    network.as_root("head", "mungekey --keyfile=/mnt/munge.key")
    for name in ADDRESSES:
        network.as_root(
            name,
            "mount --bind /mnt/slurm /etc/slurm; mkdir /run/munge; "
            "munged --force --key-file=/mnt/munge.key --log-file=/tmp/munge.log "
            f"--seed-file=/tmp/munge.seed; {'slurmctld;' * (name == 'head')} slurmd",
        )
    wait_until(lambda: network.as_root("head", "sinfo -ho '%D %T'").strip() == "3 idle", 60, 1)
    return [Account(name, network, documented) for name in ("first", "second")]


def test_two_users_share_three_nodes(accounts, network):
    jobs = [account.submit(3, "three") for account in accounts]
    wait_until(lambda: all(saved_rows(account.home / "three") for account in accounts), pause=1)
    assert accounts[0].type("squeue -ho %T").split() == ["RUNNING"] * 2
    for account, job in zip(accounts, jobs, strict=True):
        assert account.outcome(job) == "COMPLETED"
        rows = results(account.home / "three")
        assert set(rows["host"]) == set(ADDRESSES)
        assert rows["worker"].nunique() == 3  # one for each CPU that was granted
        assert_same_numbers(rows, my_study())
    for name in ADDRESSES:
        assert not network.as_root(name, "pgrep -x raylet || ls -d /tmp/ray?* 2>&- || true")


def test_a_cancelled_job_resumes_and_leaves_its_neighbour_alone(accounts):
    first, second = accounts
    cancelled, neighbour = first.submit(2, "cut"), second.submit("1 --nodelist=head", "one")
    wait_until(lambda: saved_rows(first.home / "cut") and saved_rows(second.home / "one"), pause=1)
    first.type(f"scancel {cancelled}")
    assert first.outcome(cancelled) == "CANCELLED"
    assert "head" in hosts_at_work(first.home / "cut")
    assert 0 < saved_rows(first.home / "cut") < len(my_study())

    resumed = first.submit(2, "cut")
    assert first.outcome(resumed) == second.outcome(neighbour) == "COMPLETED"
    assert ": 0 done" not in (first.home / f"slurm-{resumed}.out").read_text()
    assert_same_numbers(results(first.home / "cut"), my_study())
    assert_same_numbers(results(second.home / "one"), my_study())


def test_submitit_puts_each_job_on_a_node(accounts, documented):
    study = "n_t=60", "replicates=3", "method=oracle"
    command = documented("submitit_slurm").replace("cpus_per_task=8", "cpus_per_task=2")
    accounts[0].type(" ".join([command, *study]))
    rows = results(accounts[0].home / "outputs/sweep")
    assert rows["host"].nunique() == 2
    for setting, own in rows.groupby("setting"):
        assert_same_numbers(own, inline(f"setting={setting}", *study))
    assert (accounts[0].home / "outputs/sweep/report.html").exists()


def test_a_second_run_from_a_read_only_install_compiles_nothing(accounts):
    def compiled_by(output):
        accounts[0].type(f"cstl-sim method=lasso replicates=1 executor.actors=1 output={output}")
        return {path: path.stat().st_mtime for path in accounts[0].home.rglob("*.nbc")}

    assert compiled_by("a") == compiled_by("b") != {}
