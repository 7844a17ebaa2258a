"""A real cluster of several nodes, all on loopback."""

import shutil
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from sims._execution.machine import private_ray
from tests.sims.running import (
    PLUGINS,
    PROBED,
    ROOT,
    SIM,
    TIMED,
    assert_same_numbers,
    in_background,
    results,
    run,
    saved_rows,
    wait_until,
)


@pytest.fixture(scope="module")
def head():
    with ExitStack() as cleanup, private_ray(cleanup):
        from ray.cluster_utils import Cluster

        cluster = Cluster(True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        cleanup.callback(cluster.shutdown)
        yield cluster


@pytest.fixture
def cluster(head, call):
    yield head
    for node in list(head.worker_nodes):
        head.remove_node(node)


def nodes_at_work(folder):
    parts = Path(folder).glob("parts/[0-9]*.parquet")
    return {worker.split(":")[0] for part in parts for worker in pd.read_parquet(part)["worker"]}


@pytest.mark.slow
def test_nodes_join_and_leave_without_a_shared_folder(cluster, inline):
    from ray.autoscaler.v2.sdk import get_cluster_status

    shutil.copytree(PLUGINS, "own")
    study = "--config-dir", "own", *PROBED[2:], "replicates=150", "output=a"
    address = f"executor.address={cluster.address}"
    with in_background(*study, "method.probe.pause=0.15", address, "executor.actors=3") as driver:
        wait_until(
            lambda: get_cluster_status(cluster.address).resource_demands.ray_task_actor_demand
        )
        shutil.rmtree("own")
        assert any("Waiting for a free CPU" in line for line in driver.stderr)
        nodes = [cluster.add_node(num_cpus=1) for _ in range(2)]
        wait_until(lambda: len(nodes_at_work("a")) == 2)
        cluster.remove_node(nodes[0], allow_graceful=False)
        assert saved_rows("a") < 150
        nodes.append(cluster.add_node(num_cpus=1))
        assert driver.wait(200) == 0, driver.stderr.read()
    assert nodes_at_work("a") >= {node.node_id[:8] for node in nodes[:2]}
    assert saved_rows("a") == 150
    inline(*PROBED, "replicates=150", "output=undisturbed")
    assert_same_numbers(results("a"), results("undisturbed"))


def test_actors_that_die_or_hang_cost_only_their_own_fits(cluster, inline):
    cluster.add_node(num_cpus=2)
    study = *PROBED, "replicates=3", "method=[probe,rival]"
    inline(*study, "output=undisturbed")
    limits = "executor.retries=1", "executor.time_limit=2", "executor.actors=2"
    faults = "method.rival.fault='crash once',crash,hang"
    address = f"executor.address={cluster.address}"
    logs = "method.rival.log=${output}.${method.rival.fault}.log"
    run(SIM, "-m", *study, *limits, faults, logs, address, "output=s", status=1)

    once, always, hung = (rows for _, rows in results("s").groupby("job", sort=False))
    assert_same_numbers(once, results("undisturbed"))
    assert once["attempts"].max() == 2
    for rows, cause in ((always, "worker process died"), (hung, "time limit of 2 s")):
        failed = (rows["status"] == "failed").to_numpy()
        assert set(rows[failed]["method"]) == {"rival"}
        assert rows[failed]["error"].str.contains(cause).all()
        assert_same_numbers(rows[~failed], results("undisturbed")[~failed])


def test_a_node_with_other_code_is_named_and_computes_nothing(cluster, inline):
    cluster.add_node(num_cpus=1)
    for package in ("cstl", "sims", "conf"):  # the driver runs a copy that was then edited
        shutil.copytree(ROOT / package, f"newer/{package}")
    with Path("newer/cstl/_types.py").open("a") as file:
        file.write("# edited\n")
    code = "import sys; sys.path.insert(0, 'newer'); from sims._cli.sim import main; main()"
    study = *PROBED, f"executor.address={cluster.address}", "output=a"
    output = run(sys.executable, "-c", code, *study, status=1)
    assert f"The node {socket.gethostname()} has another cstl" in output
    assert saved_rows("a") == 0


@pytest.mark.parametrize("provider", ["cluster.yaml", "docs/examples/aws.yaml"])
def test_the_cluster_file_is_valid(head, provider):
    from ray.autoscaler._private.util import prepare_config, validate_config

    base, changes = (
        OmegaConf.to_container(OmegaConf.load(ROOT / name)) for name in ("cluster.yaml", provider)
    )
    config = prepare_config(base | changes)
    validate_config(config)
    assert config["auth"]["ssh_user"]
    assert config["head_setup_commands"][:3] == base["setup_commands"]
    assert ("[aws]" in config["head_setup_commands"][-1]) == ("aws" in provider)
    assert "RAY_enable_autoscaler_v2=0 ray start" in config["head_start_ray_commands"][-1]
    for node in ("head", "worker"):
        assert "ulimit -n 65536" in config[f"{node}_start_ray_commands"][-1]
        assert "PYTHON_VERSION_MATCH_LEVEL=minor" in config[f"{node}_start_ray_commands"][-1]
    if "aws" in provider:
        (disk,) = config["available_node_types"]["head"]["node_config"]["BlockDeviceMappings"]
        assert disk["Ebs"]["VolumeSize"] == 256


def further(name, **keys):
    listed = ",".join(f"{key}:{value}" for key, value in keys.items())
    return f"+method.{name}={{_target_:timed.timed,{listed}}}"


@pytest.mark.slow
def test_each_method_runs_with_its_own_resources_on_the_same_draws(cluster):
    cluster.add_node(num_cpus=2)
    with_gpus = cluster.add_node(num_cpus=3, num_gpus=2, memory=10**10)
    methods = [
        further("net", seconds=0.5, resources="{gpus:1}"),
        further("wide", seconds=0.05, resources="{cpus:2}"),
        further("large", resources="{memory:9GB}"),
    ]
    run(SIM, *TIMED, *methods, "replicates=12", f"executor.address={cluster.address}", "output=a")
    fits = dict(list(results("a").groupby("method")))
    assert {name: set(rows["threads"]) for name, rows in fits.items()} == {
        "plain": {1},
        "net": {1},
        "wide": {2},
        "large": {1},
    }
    assert all(rows["mu"].tolist() == fits["plain"]["mu"].tolist() for rows in fits.values())
    assert set(fits["plain"]["gpu"]) == set(fits["wide"]["gpu"]) == {-1}
    assert set(fits["net"]["gpu"]) <= {0, 1}
    assert (fits["net"].groupby("gpu")["worker"].nunique() == 1).all()
    assert set(fits["net"]["worker"].str[:8]) == {with_gpus.node_id[:8]}


@pytest.mark.slow
def test_a_demand_that_no_node_meets_is_named_and_is_met_by_one_that_joins(cluster):
    from ray.autoscaler.v2.sdk import get_cluster_status

    cluster.add_node(num_cpus=1)
    study = *TIMED, further("net", resources="{gpus:1,cpus:2}"), "replicates=4", "output=a"
    with in_background(*study, f"executor.address={cluster.address}") as driver:
        assert any("Method net needs 2 CPUs, 1 GPU, but the" in line for line in driver.stderr)
        wait_until(lambda: saved_rows("a") == 4)  # the other method has not waited
        demands = get_cluster_status(cluster.address).resource_demands.ray_task_actor_demand
        assert {"CPU": 2, "GPU": 1} in [b.bundle for d in demands for b in d.bundles_by_count]
        cluster.add_node(num_cpus=2, num_gpus=1)
        assert driver.wait(120) == 0, driver.stderr.read()


@pytest.mark.slow
def test_a_fit_that_hangs_is_named_holds_up_no_other_and_keeps_only_its_own_actor(cluster):
    from ray.autoscaler.v2.sdk import get_cluster_status

    def demand():
        status = get_cluster_status(cluster.address)
        usage = {each.resource_name: each.used for each in status.cluster_resource_usage}
        pending = status.resource_demands.ray_task_actor_demand
        return usage["CPU"], [bundle for kind in pending for bundle in kind.bundles_by_count]

    cluster.add_node(num_cpus=2)
    study = *TIMED, "+method.plain.hangs_at=300", "replicates=900", "output=a"
    with in_background(*study, f"executor.address={cluster.address}") as driver:
        assert any("plain is still running on replicate 300 of" in line for line in driver.stderr)
        wait_until(lambda: saved_rows("a") == 899)
        wait_until(lambda: demand() == (1, []))
