"""The order of tasks, the sharing of nodes, and the limits of memory. No Ray is started."""

import heapq
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import sims
from sims._common.errors import UserError
from sims._execution import memory, pace
from sims._execution.actor import cgroup_memory
from sims._execution.allotment import Wish, allot
from sims._execution.batches import Batch
from sims._execution.cluster import _refusal
from sims._execution.machine import JOB_MEMORY, granted_resources, usable_cpus
from sims._execution.queue import TaskQueue
from sims._execution.tasks import Catalog, Task
from tests.sims.running import TIMED, results


def busy_share(seconds, replicates, n_actors, is_sorted):
    """In simulated time. `seconds` has a row for each cell and a column for each method."""
    kinds = list(product(*map(range, seconds.shape)))
    bundles = [[Task("", cell, 0, r, str(m)) for cell, m in kinds] for r in range(replicates)]
    queue = TaskQueue(iter(bundles), len(kinds) * replicates, 0)
    known, running, idle, now = pace.Pace(Catalog({}, {}, {}, [])), [], set(range(n_actors)), 0.0
    done, sorted_at = Counter(), -1
    while queue.unfinished:
        if is_sorted and sorted_at != known.revision:
            queue.put_longest_first(known)
            sorted_at = known.revision
        for actor in sorted(idle):
            for task in queue.take(actor, 1):
                heapq.heappush(running, (now + seconds[task.cell, int(task.method)], actor, task))
                idle.remove(actor)
        now, actor, task = heapq.heappop(running)
        length = seconds[task.cell, int(task.method)]
        batch = queue.settle(actor, Batch.of_rows([(task, {"status": "ok", "elapsed": length})]))
        known.record(batch, length)
        done.update(batch.tasks)
        idle.add(actor)
    assert done == Counter(task for bundle in bundles for task in bundle)
    return seconds.sum() * replicates / n_actors / now


@pytest.mark.parametrize("shape", [(1, 10), (10, 1), (3, 4)])
def test_the_longest_first_keeps_32_actors_busy(shape):
    seconds = np.geomspace(0.1, 10, np.prod(shape)).reshape(shape)
    assert busy_share(seconds, 40, 32, True) > 0.95 > busy_share(seconds, 40, 32, False)


def test_demanding_actors_are_served_first_and_the_rest_is_filled():
    nodes = {"small": {"CPU": 4}, "large": {"CPU": 8, "GPU": 2}}
    wishes = [Wish({"CPU": 3, "GPU": 1}, 9, Counter()), Wish({"CPU": 1}, 99, Counter(large=8))]
    assert allot(wishes, nodes, np.inf) == [{"large": 2}, {"large": 2, "small": 4}]
    assert allot(wishes, nodes, 3) == [{"large": 2}, {"large": 1}]
    assert allot([Wish({"CPU": 1, "GPU": 0.5}, 9, Counter())], nodes, 9) == [{"large": 4}]


def test_the_limit_after_a_shortage_is_lifted_but_more_slowly_each_time(monkeypatch):
    clock, limit = [0.0], memory.MemoryLimit()
    monkeypatch.setattr(memory.time, "monotonic", lambda: clock[0])

    def most_after(seconds):
        clock[0] += seconds
        limit.relax(longest_fit=0.1)
        return limit.most

    limit.lower(4)
    assert [most_after(seconds) for seconds in (2, 2, 4)] == [4, 8, 16]
    limit.lower(4)
    assert [most_after(seconds) for seconds in (4, 4)] == [4, 8]


@pytest.mark.parametrize(
    ("listing", "top", "limit", "events"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "memory.events"),
        ("4:memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", "memory.oom_control"),
    ],
)
def test_a_jobs_own_control_group_gives_its_memory(tmp_path, listing, top, limit, events):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"7:cpu:/other\n{listing}\n")
    (step := Path(tmp_path, "sys/fs/cgroup", top, "slurm/job_7/step_0")).mkdir(parents=True)
    assert cgroup_memory(tmp_path) is None
    for folder, size in ((step, 2**63 - 4096 if top else "max"), (step.parent, 2**30)):
        (folder / limit).write_text(f"{size}\n")
        (folder / events).write_text("under_oom 0\noom_kill 3\n")
    assert cgroup_memory(tmp_path) == (2**30, 3)


def test_slurm_grants_memory_for_the_node_or_for_each_cpu(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert granted_resources() == {JOB_MEMORY: 100 * 2**20 * usable_cpus()}
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "64")
    assert granted_resources() == {JOB_MEMORY: 64 * 2**20}


def test_another_ray_is_answered_with_the_command_that_installs_it():
    error = (
        "Version mismatch: The cluster was started with:\n    Ray: 2.52.1\n    Python: 3.11.2\n"
        "This process on node 127.0.0.1 was started with:\n    Ray: 2.61.0\n    Python: 3.11.7\n"
    )
    assert _refusal("head:6379", error).endswith("Run: pip install 'ray[default]==2.52.1'")


def test_inline_threads_follow_the_cpus_and_change_no_stored_fit(inline):
    study = *TIMED, "+method.wide={_target_:timed.timed}", "replicates=3", "output=a"
    inline(*study, "+method.wide.resources={cpus:2,memory:1GB}")
    assert results("a")["threads"].tolist() == [1, 2] * 3
    assert "6 done, 0 to compute" in inline(*study, "verify=false")


@pytest.mark.parametrize(
    ("resources", "cause"),
    [
        ({"cpu": 2}, "Did you mean 'cpus'"),
        ({"cpus": 0}, "resources.cpus must be at least 1"),
        ({"gpus": 1.5}, "must be whole"),
        ({"memory": 8}, "Give its unit"),
        ({"memory": "lots"}, "resources.memory"),
    ],
)
def test_malformed_resources_are_refused(call, resources, cause):
    method = {"_target_": "sims.methods.LeastSquares", "resources": resources}
    with pytest.raises(UserError, match=cause):
        sims.run(setting="example1", method={"ols": method}, executor="inline")


def test_inline_a_fit_far_longer_than_its_kind_is_named(call, capsys, monkeypatch):
    def numbered(streams):
        return sims.Draw(data=streams.replicate, truth={"mu": 0.0})

    def sleepy(data):
        import time

        time.sleep(2.5 if data == 1500 else 0)
        return sims.Estimate(values={"mu": 0.0})

    monkeypatch.setattr(pace, "_LEAST_SLOW", 1.0)
    sims.run(setting=numbered, method=sleepy, replicates=2000, executor="inline", report=False)
    assert "sleepy is still running on replicate 1500 of numbered" in capsys.readouterr().err
