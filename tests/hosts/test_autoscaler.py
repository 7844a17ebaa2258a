"""Ray's own autoscaler, with its fake provider. It calls `ray stop`, so it needs the namespaces."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from sims._execution.machine import private_ray
from tests.sims.running import TIMED, in_background, saved_rows, wait_until

pytestmark = pytest.mark.hosts
ADDRESS = "127.0.0.1:6379"


@pytest.fixture
def nodes(namespaces, monkeypatch):
    """A function that gives the kinds of the living workers."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    with ExitStack() as cleanup, private_ray(cleanup):
        import ray
        from ray.cluster_utils import AutoscalingCluster

        def kind(most, **resources):
            resources["object_store_memory"] = 10**8
            return {
                "resources": resources,
                "node_config": {},
                "min_workers": 0,
                "max_workers": most,
            }

        kinds = {"plain": kind(2, CPU=1), "gpu": kind(1, CPU=1, GPU=1)}
        cluster = AutoscalingCluster({"CPU": 0}, kinds, idle_timeout_minutes=0.1)
        cluster.start()
        cleanup.callback(cluster.shutdown)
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
