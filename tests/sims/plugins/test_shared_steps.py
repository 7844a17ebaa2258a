"""Steps that the methods of one replicate share."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import sims
from sims._execution.batches import Batch
from sims._execution.queue import TaskQueue
from sims._execution.tasks import Task
from sims._plugins.sharing import SharedSteps
from tests.sims.planted import Mean, means, survey

pytestmark = pytest.mark.usefixtures("call")


def centre(draw, factor):
    with Path("steps").open("a") as file:
        file.write(f"{factor} ")
    time.sleep(0.02)
    warnings.warn("from the step", stacklevel=1)
    return [factor * draw.data["table"]["y"].mean(), np.random.rand()]  # noqa: NPY002


@dataclass
class Sharing(sims.Method):
    factor: int
    spoils: bool = False

    def fit(self, draw, seed):
        if self.spoils:
            draw.data["table"]["y"] = np.random.rand()  # noqa: NPY002
        found = draw.shared(centre, self.factor)
        values = {"ate": found[0], "inside": found[1], "after": np.random.rand()}  # noqa: NPY002
        found.clear()
        return sims.Estimate(values=values)


def test_a_step_runs_once_and_no_method_can_tell_who_ran_it():
    methods = {"a": Sharing(1, spoils=True), "b": Sharing(1), "c": Sharing(2), "alone": Mean()}
    rows = survey(methods).results.set_index("method")
    assert Path("steps").read_text() == "1 2 " * 3
    np.testing.assert_allclose(
        rows["ate"][["a", "b", "c"]], np.outer([1, 1, 2], means(16, 3)).ravel()
    )
    assert (rows["seconds"][["a", "b", "c"]] >= 0.02).all()  # at least the sleep, on any machine
    assert set(rows["warnings"][["a", "b", "c"]]) == {"from the step"}
    by_itself = survey({"b": Sharing(1)}, output="b").results.set_index("method")
    assert by_itself[["inside", "after"]].equals(rows.loc["b", ["inside", "after"]])
    assert len({*by_itself["inside"], *by_itself["after"]}) == 6


def test_time_is_charged_to_each_caller_and_nested_steps_count_once():
    now = [0.0]

    def spend(draw, seconds):
        now[0] += seconds

    def outer(draw):
        draw.shared(spend, 3)
        now[0] += 2

    now.append(None)
    draw = sims.Draw(data=1)
    steps = SharedSteps(draw, 0, lambda: now[0])
    steps.attached(draw)
    charged = []
    for _ in range(2):
        start = steps.now()
        draw.shared(outer)
        charged.append(steps.now() - start)
    assert charged == [5, 5]


def test_steps_are_told_apart_by_their_code_and_all_that_they_are_given():
    draw, calls = sims.Draw(data=1), []
    Path("calls").write_text("")

    def times(k):
        return lambda draw: k * draw.data

    def echo(draw, *args, **keywords):
        with Path("calls").open("a") as file:
            file.write(".")
        return repr((args, keywords))

    assert [draw.shared(f) for f in (times(2), times(3), lambda d: 4, lambda d: 5)] == [2, 3, 4, 5]
    for _ in range(2):
        for args in [
            (None, 1),
            (1, None),
            (1.0, None),
            ([1], None),
            (np.eye(2),),
            (np.eye(2)[::-1],),
        ]:
            calls.append(draw.shared(echo, *args))
        calls.append(draw.shared(echo, k=1))
    assert len(set(calls)) == len(Path("calls").read_text()) == 7


def test_an_idle_actor_takes_only_whole_draws_once_steps_are_shared():
    tasks = [Task("", cell, 0, 0, method) for cell in (5, 6) for method in "abcd"]
    queue = TaskQueue(iter([tasks]), len(tasks), 0)
    (first,) = queue.take("busy", 1)
    queue.settle("busy", Batch.of_rows([(first, {"status": "ok", "shares_steps": True})]))
    assert queue.take("idle", 9) == tasks[4:]
    assert queue.take("third", 9) == []
    assert queue.take("busy", 9) == tasks[1:4]
