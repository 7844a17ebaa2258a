"""cstl-sim. Hydra composes each job's config, and all are checked before any runs."""

import sys
import tempfile
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, OmegaConfBaseException
from yaml import YAMLError

from sims._cli.guard import guarded
from sims._common.environment import environment
from sims._common.errors import UserError, suggestion
from sims._common.paths import CONFIGS
from sims._plan.job import Job


def main() -> None:
    with guarded("Stopped. Finished fits are saved, and the same command resumes."):
        jobs = compose_jobs()
        if jobs:  # there are none after --help
            from sims._study.runner import run_jobs

            sys.exit(0 if run_jobs(jobs) else 1)


def compose_jobs() -> list[Job]:
    jobs: list[Job] = []
    with tempfile.TemporaryDirectory(prefix="cstl-hydra-") as scratch:
        OmegaConf.register_new_resolver("scratch_folder", lambda: scratch, replace=True)

        @hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
        def collect(config: DictConfig) -> None:
            jobs.append(_job(config, HydraConfig.get(), scratch))

        try:
            with environment({"HYDRA_FULL_ERROR": "1"}):  # so that its errors come here
                collect()
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise UserError(_explain(error)) from error
    return jobs


def _explain(error: Exception) -> str:
    cause = error.__cause__
    if isinstance(cause, ConfigAttributeError) and isinstance(cause.parent_node, DictConfig):
        key, hint = str(cause.full_key), suggestion(str(cause.key), map(str, cause.parent_node))
        if "." in key:
            hint += f" A parameter that its YAML file omits is given as +{key}=VALUE."
        return f"Unknown key {key}. {hint}"
    return str(error).partition("\nConfig search path:")[0]


def _job(config: DictConfig, hydra_config: Any, scratch: str) -> Job:
    runtime, in_sweep = hydra_config.runtime, hydra_config.mode == RunMode.MULTIRUN
    own_folders = [s.path for s in runtime.config_sources if s.provider == "command-line"]
    sys.path += [path for path in (runtime.cwd, *own_folders) if path not in sys.path]
    setting, experiment = runtime.choices.get("setting"), runtime.choices.get("experiment")

    error, resolved = None, {}
    try:
        resolved = cast(dict, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as cause:
        error = f"{cause.full_key}: {str(cause).splitlines()[0]}"
    hydra_folder = hydra_config.sweep.dir if in_sweep else hydra_config.run.dir
    output = resolved.get("output")
    if output is None and hydra_folder not in (".", scratch):
        output = hydra_folder
    if output is None:
        output = Path("outputs", "sweep" if in_sweep else str(experiment or setting))
    folder = Path(runtime.cwd, Path(str(output)).expanduser())
    return Job(resolved, setting, folder, list(hydra_config.overrides.task), in_sweep, error)
