"""Running jobs in this process, with one executor for as long as its config stays the same."""

import errno
from typing import Self

from sims._common.environment import environment
from sims._common.errors import UserError
from sims._execution.executor import Executor
from sims._plan.config import ExecutorConfig
from sims._plan.job import Job
from sims._run.contract import check_plug_ins
from sims._run.preparing import Prepared, make_executor, prepare
from sims._run.preview import dry_run, pilot, replay
from sims._run.stages import run_study


def run_job(job: Job) -> bool:
    """Say whether every fit and metric succeeded."""
    with Runner() as runner:
        return runner.run(prepare(job))


class Runner:
    def __init__(self) -> None:
        self._current: tuple[ExecutorConfig, Executor] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._close()
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message = f"Cannot write the results: {error.strerror}. Make room, and the same command"
            raise UserError(f"{message} resumes from what was saved.") from error

    def run(self, study: Prepared) -> bool:
        job = study.plan.job
        with environment(job.environment):
            if job.hydra is None:
                return self._run(study)
            return job.hydra.run(lambda: self._run(study), job.folder)

    def _run(self, study: Prepared) -> bool:
        config = study.plan.config
        if config.replay is not None:
            replay(study, config.replay)
        elif config.check:
            check_plug_ins(study)
        elif config.pilot:
            pilot(study, self._executor(config.executor), config.pilot)
        elif config.dry_run:
            dry_run(study)
        else:
            return run_study(study, self._executor(config.executor))
        return True

    def _executor(self, config: ExecutorConfig) -> Executor:
        if self._current is None or self._current[0] != config:
            self._close()
            self._current = config, make_executor(config)
        return self._current[1]

    def _close(self) -> None:
        if self._current:
            self._current[1].close()
