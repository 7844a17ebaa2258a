"""Ray's own autoscaler, with its fake provider. It calls `ray stop`, so it needs the namespaces."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from sims._execution.machine import private_ray
from tests.sims.running import TIMED, in_background, saved_rows, wait_until

pytestmark = pytest.mark.hosts
ADDRESS, RAY = "127.0.0.1:6379", Path(sys.executable).with_name("ray")


def kind(most, **resources):
    resources["object_store_memory"] = 10**8
    return {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": most}


CONFIG = {
    "cluster_name": "fake",
    "max_workers": 3,
    "idle_timeout_minutes": 0.1,
    "upscaling_speed": 1.0,
    "provider": {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": kind(0, CPU=0),
        "plain": kind(2, CPU=1),
        "gpu": kind(1, CPU=1, GPU=1),
    },
    **{key: {} for key in ("auth", "docker", "file_mounts")},
    **{f"{key}_commands": [] for key in ("initialization", "setup", "head_setup", "worker_setup")},
    **{f"{node}_start_ray_commands": [] for node in ("head", "worker")},
    "cluster_synced_files": [],
    "file_mounts_sync_continuously": False,
    "rsync_exclude": [],
    "rsync_filter": [],
}


@pytest.fixture
def nodes(namespaces, call):
    """A function that gives the kinds of the living workers."""
    Path("fake.yaml").write_text(json.dumps(CONFIG))
    with ExitStack() as cleanup, private_ray(cleanup):
        import ray

        fake = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "0"}
        fake["AUTOSCALER_UPDATE_INTERVAL_S"] = "1"
        head = "--head", "--num-cpus=0", f"--autoscaling-config={Path('fake.yaml').resolve()}"
        cleanup.callback(subprocess.run, [RAY, "stop", "--force"])
        subprocess.run([RAY, "start", *head], env=os.environ | fake, check=True)
        ray.init(ADDRESS)
        cleanup.callback(ray.shutdown)
        yield lambda: sorted(
            "gpu" if "GPU" in node["Resources"] else "plain"
            for node in ray.nodes()
            if node["Alive"] and "CPU" in node["Resources"]
        )


def test_it_grows_by_the_demand_and_shrinks_while_one_fit_goes_on(call, nodes):
    net = "+method.net={_target_:timed.timed,resources:{gpus:1},seconds:600}"
    study = *TIMED, "+grid.length=[0.5,0.6]", "replicates=30", net, "output=a"
    with in_background(*study, f"executor.address={ADDRESS}") as driver:
        wait_until(lambda: nodes() == ["gpu", "plain", "plain"], pause=0.5)
        wait_until(lambda: saved_rows("a") == 60, pause=0.5)
        wait_until(lambda: nodes() == ["gpu"], pause=0.5)
        assert driver.poll() is None
    wait_until(lambda: nodes() == [], pause=0.5)
