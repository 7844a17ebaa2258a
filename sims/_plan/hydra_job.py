"""What Hydra does round an application's work: its callbacks, its logs and its own files."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus, configure_log
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf, flag_override

from sims._common.console import logged, warn
from sims._common.errors import UserError
from sims._store.folder import Folder
from sims._store.output import reserve


class Callbacks:
    """As in Hydra, the last to hear of a start is the first to hear of the end."""

    def __init__(self, config: DictConfig) -> None:
        self._callbacks = []
        for name, node in config.hydra.callbacks.items():
            try:
                self._callbacks.append(instantiate(node))
            except Exception as error:
                raise UserError(f"The callback {name} cannot be built: {error}") from error

    def fire(self, event: str, config: DictConfig, **keywords: Any) -> None:
        for callback in self._callbacks[:: -1 if event.endswith("_end") else 1]:
            try:
                getattr(callback, event)(config=config, **keywords)
            except Exception as error:  # which must not cost the study
                name = type(callback).__name__
                warn(f"The callback {name}.{event} raised {type(error).__name__}: {error}")

    @contextmanager
    def round(self, stage: str, config: DictConfig) -> Iterator[None]:
        """`stage` is "run" or "multirun"."""
        with _restored_logging():
            configure_log(config.hydra.hydra_logging, config.hydra.verbose)
            self.fire(f"on_{stage}_start", config)
            try:
                yield
            finally:
                self.fire(f"on_{stage}_end", config)


def has_duties(hydra: DictConfig) -> bool:
    """Whether a config asks anything of Hydra but composing it."""
    logs = (node and node.get("root") for node in (hydra.job_logging, hydra.hydra_logging))
    return bool(hydra.callbacks or hydra.output_subdir or hydra.verbose or any(logs))


@dataclass(frozen=True)
class HydraJob:
    """`files` are those of its output_subdir, by name and without secrets.

    `has_own_folder` is false if the config leaves it to us where Hydra's files go.
    """

    config: DictConfig
    callbacks: Callbacks
    files: dict[str, Any]
    has_own_folder: bool

    def run(self, work: Callable[[], bool], folder: Folder) -> bool:
        """`work` says whether all went well, and writes to the `folder`."""
        config = deepcopy(self.config)
        with flag_override(config.hydra, "readonly", False):
            if not self.has_own_folder:
                place = folder.path or Path("outputs", folder.name).absolute()
                config.hydra.runtime.output_dir = str(place)
        output = Path(config.hydra.runtime.output_dir)
        if folder.path and output.is_relative_to(folder.path):
            reserve(folder)
        output.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.callback(setattr, HydraConfig.instance(), "cfg", HydraConfig.instance().cfg)
            HydraConfig.instance().set_config(config)
            if config.hydra.mode == RunMode.RUN:
                stack.enter_context(self.callbacks.round("run", config))
            stack.enter_context(_restored_logging())
            configure_log(config.hydra.job_logging, config.hydra.verbose)
            stack.enter_context(logged())
            for name, content in self.files.items() if config.hydra.output_subdir else ():
                text = OmegaConf.to_yaml(content).encode()
                Folder(output / config.hydra.output_subdir).write(name, text)
            return self._between_callbacks(work, config, folder)

    def _between_callbacks(
        self, work: Callable[[], bool], config: DictConfig, folder: Folder
    ) -> bool:
        outcome = JobReturn(
            overrides=list(config.hydra.overrides.task),
            cfg=OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]),
            hydra_cfg=OmegaConf.masked_copy(config, "hydra"),
            working_dir=str(Path.cwd()),
            task_name=config.hydra.job.name,
            status=JobStatus.FAILED,
        )
        self.callbacks.fire("on_job_start", config, task_function=work)
        try:
            outcome.return_value = UserError("Some fits or metrics have failed.")
            if has_succeeded := work():
                outcome.status = JobStatus.COMPLETED
                outcome.return_value = str(folder)
            return has_succeeded
        except BaseException as error:
            outcome.return_value = error
            raise
        finally:
            self.callbacks.fire("on_job_end", config, job_return=outcome)


@contextmanager
def _restored_logging() -> Iterator[None]:
    """The caller may be a program with logs of its own."""
    handlers, level = logging.root.handlers[:], logging.root.level
    try:
        yield
    finally:
        for handler in set(logging.root.handlers) - set(handlers):
            handler.close()
        logging.root.handlers[:] = handlers
        logging.root.setLevel(level)
