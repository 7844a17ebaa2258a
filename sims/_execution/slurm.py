"""A Ray cluster on the nodes of the Slurm allocation in which the command runs.

Its ports are free ones, its folder and token are its own, and it ends only its own processes.
So any number of such jobs can share a node. Run as a script, this module is one further node.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from sims._common.environment import environment
from sims._common.errors import require
from sims._execution.cluster import RayExecutor
from sims._execution.machine import granted_resources, private_ray, process_token, usable_cpus
from sims._execution.tasks import Catalog

_JOINING_SECONDS = 300
_PER_TASK = ("_CPUS_PER_TASK", "_TRES_PER_TASK")


class SlurmExecutor(RayExecutor):
    def __init__(self, actors: int | None, retries: int, time_limit: float | None) -> None:
        super().__init__(None, actors, retries, time_limit)
        self._nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", "0"))

    def check(self, catalog: Catalog) -> None:
        super().check(catalog)
        require(
            self._nodes and "SLURMD_NODENAME" in os.environ,
            "executor=slurm runs on a node of an allocation. Submit it with sbatch.",
        )

    def _start(self) -> str:
        if self._nodes == 1:
            return super()._start()
        home = str(Path.home())
        secret = {"RAY_AUTH_TOKEN": process_token()}
        with private_ray(self._cleanup, on_loopback=False), environment(secret):
            import ray

            folder = self._start_head(usable_cpus())
            others = self._start_others(ray.get_runtime_context().gcs_address, folder, home)
        deadline = time.monotonic() + _JOINING_SECONDS
        while (joined := sum(node["Alive"] for node in ray.nodes())) < self._nodes:
            require(
                others.poll() is None and time.monotonic() < deadline,
                f"Only {joined} of the {self._nodes} nodes joined. See srun's messages.",
            )
            time.sleep(0.2)
        return folder

    def _start_others(self, address: str, folder: str, home: str) -> subprocess.Popen[bytes]:
        count = self._nodes - 1
        command = ["srun", f"--nodes={count}", f"--ntasks={count}", "--ntasks-per-node=1"]
        command += [f"--exclude={os.environ['SLURMD_NODENAME']}", "--export=ALL"]
        command += ["--kill-on-bad-exit=0", "--wait=0", "--no-kill"]  # the rest outlive a lost node
        # Each node gives all its CPUs of the allocation, however they were split into tasks.
        variables = {k: v for k, v in os.environ.items() if not k.endswith(_PER_TASK)}
        command += ["--whole", sys.executable, "-m", __name__, address, folder]
        others = subprocess.Popen(
            command,
            env=variables | {"HOME": home},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )

        def release() -> None:
            with suppress(subprocess.TimeoutExpired):
                others.communicate(timeout=30)  # the end of their input tells them to leave
            others.terminate()

        self._cleanup.callback(release)
        return others


def _serve(address: str, folder: str) -> None:
    """Be a node of the cluster until the driver closes this process's input."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGCHLD, lambda *_: sys.exit("Ray has ended on this node."))
    is_shared = Path(folder).exists()  # with the head, whose sockets it holds
    Path(folder).mkdir(mode=0o700, exist_ok=True)
    options = [f"--address={address}", f"--num-cpus={usable_cpus()}", "--block"]
    options += [f"--{name}-port=0" for name in ("min-worker", "max-worker")]
    options.append(f"--resources={json.dumps(granted_resources())}")
    options += ["--dashboard-agent-listen-port=0", "--disable-usage-stats"]
    node = subprocess.Popen([sys.executable, "-m", "ray.scripts.scripts", "start", *options])
    try:
        sys.stdin.read()
    finally:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        node.terminate()
        node.wait()
        if not is_shared:
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
