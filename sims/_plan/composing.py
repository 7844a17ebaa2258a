"""Hydra composes a job or a sweep, gives its help, and has the launchers."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.experimental.callback import Callback
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import ConfigAttributeError, OmegaConfBaseException
from yaml import YAMLError

from sims._common.credentials import redacted, set_aside
from sims._common.environment import THREAD_VARIABLES, environment
from sims._common.errors import UserError, require, suggestion
from sims._common.nodes import Node
from sims._common.paths import CONFIGS
from sims._plan.hydra_job import Callbacks, HydraJob, has_duties
from sims._plan.job import Job, remember_secrets_in, without_secret, without_secrets
from sims._plugins.modules import make_importable
from sims._store.folder import Folder

_ENVIRONMENT = "${oc.env"
_READ_AT_START = ("PYTHONHASHSEED", "PYTHONPATH", "LD_LIBRARY_PATH", "LD_PRELOAD")
_SUPPORTED = ("hydra_plugins.hydra_joblib_launcher.", "hydra_plugins.hydra_submitit_launcher.")


class _UsersConfigs(SearchPathPlugin):
    folder: Path | None = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder is not None:
            schema = SearchPathQuery(provider="schema")
            search_path.prepend("command-line", f"file://{self.folder}", schema)


@dataclass(frozen=True)
class Choices:
    """The YAML files that a call from Python chooses. None leaves the config's own choice."""

    settings: list[str] | None = None
    methods: list[str] | None = None
    groups: dict[str, str | None] = field(default_factory=dict)
    is_experiment: bool = False


@dataclass(frozen=True)
class Launcher:
    """One of Hydra's. `launch` runs a function once for each job's number, and waits."""

    name: str
    cpus: int  # for each job
    most_at_once: int | None
    prepare: Callable[[Path, Callable[[int], None]], Callable[[Sequence[int]], None]]


class Composer:
    def __init__(
        self,
        overrides: Sequence[str],
        config_dir: str | Path | None = None,
        config_path: str | None = None,
        config_name: str | None = None,
    ) -> None:
        is_there = config_dir is None or Path(config_dir).is_dir()
        require(is_there, f"The config folder {config_dir} does not exist.")
        self.overrides = list(map(set_aside, overrides))
        self._name = config_name or "config"
        self._primary = str(Path(config_path or CONFIGS).absolute())
        self._folder = None if config_dir is None else Path(config_dir).absolute()
        self._callbacks: Callbacks | None = None  # the same objects hear of all jobs

    def job(self, choices: Choices | None = None, values: Mapping[str, Any] | None = None) -> Job:
        """`values` are plain data by dotted keys, and take the place of those of the files."""
        overrides = [*_selections(choices or Choices()), *self.overrides]
        with self._hydra():
            config = compose(self._name, overrides, return_hydra_config=True)
            with open_dict(config):
                for key, value in (values or {}).items():
                    OmegaConf.update(config, key, _literal(value), merge=False, force_add=True)
            return self._job(config, RunMode.RUN)

    def asks_for_sweep(self) -> bool:
        try:
            return self._master().hydra.mode == RunMode.MULTIRUN
        except UserError:
            return False  # composing the job will say why

    def sweep(self) -> list[Job]:
        """A job that does not compose has an `error`, so that the others can go on."""
        master = self._master()
        sweeper = master.hydra.sweeper
        require(
            sweeper._target_.endswith(".BasicSweeper"),
            f"The sweeper {master.hydra.runtime.choices['hydra/sweeper']} is not supported, as a "
            "study has no single objective to optimise. List the values, as in seed=1,2.",
        )
        require(
            sweeper.max_batch_size is None,
            "hydra.sweeper.max_batch_size is not supported. A launcher has its own limit, such as "
            "hydra.launcher.n_jobs or array_parallelism.",
        )
        listed = [f"{key}={values}" for key, values in (sweeper.params or {}).items()]
        with self._hydra():
            by_key = {}
            for override in OverridesParser.create().parse_overrides([*listed, *self.overrides]):
                key = override.get_key_element()
                if override.is_sweep_override():
                    require(override.is_discrete_sweep(), f"{override.input_line} lists no values.")
                    by_key[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
                elif override.is_delete() and override.value() is None:
                    by_key[key] = [key]
                else:
                    by_key[key] = [f"{key}={override.get_value_element_as_str()}"]
        combinations = enumerate(product(*by_key.values()))
        return [self._swept(master, list(chosen), number) for number, chosen in combinations]

    @contextmanager
    def multirun(self, folder: Folder) -> Iterator[None]:
        """Hydra's callbacks and its own log, round a sweep that writes to the `folder`."""
        master = self._master()
        if not has_duties(master.hydra):
            yield
            return
        if folder.path:
            master.hydra.sweep.dir = _literal(str(folder.path))
        with self._callbacks_of(master).round("multirun", master):
            yield

    def launcher(self) -> Launcher | None:
        """None for Hydra's default, which runs the jobs in turn in this process."""
        hydra = self._master().hydra
        config = hydra.launcher
        name = hydra.runtime.choices["hydra/launcher"]
        if config._target_.endswith(".BasicLauncher"):
            return None
        require(
            config._target_.startswith(_SUPPORTED),
            f"The launcher {name} is not supported. Choose joblib, submitit_local or "
            "submitit_slurm, or reach a Ray cluster with executor.address.",
        )
        require(
            config.get("nodes", 1) == config.get("tasks_per_node", 1) == 1,
            f"The launcher {name} would run each job several times. Leave nodes and "
            "tasks_per_node at 1, and raise hydra.launcher.cpus_per_task.",
        )
        cpus = config.get("cpus_per_task") or 1
        return Launcher(name, cpus, config.get("array_parallelism"), self._launching)

    def show(self, parser: ArgumentParser, arguments: Namespace) -> None:
        """Answer one of Hydra's own flags."""
        with self._hydra() as hydra:
            if arguments.help:
                hydra.app_help(self._name, parser, arguments)
            elif arguments.hydra_help:
                hydra.hydra_help(self._name, parser, arguments)
            elif arguments.shell_completion:
                hydra.shell_completion(self._name, self.overrides)
            elif arguments.info:
                hydra.show_info(arguments.info, self._name, self.overrides)
            else:
                shown = arguments.cfg, arguments.package, arguments.resolve
                hydra.show_cfg(self._name, self.overrides, *shown)

    @contextmanager
    def _hydra(self) -> Iterator[Any]:
        """The caller may be a Hydra application itself, whose state is put back afterwards."""
        outer = GlobalHydra.instance().hydra
        outer_config = HydraConfig.instance().cfg
        GlobalHydra.instance().clear()
        if _UsersConfigs not in Plugins.instance().discover(SearchPathPlugin):
            Plugins.instance().register(_UsersConfigs)
        _UsersConfigs.folder = self._folder
        try:
            with initialize_config_dir(self._primary, "cstl-sim", version_base="1.3"):
                yield GlobalHydra.instance().hydra
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise UserError(_explained(error)) from error
        finally:
            _UsersConfigs.folder = None
            GlobalHydra.instance().hydra = outer
            HydraConfig.instance().cfg = outer_config

    def _master(self) -> DictConfig:
        """The config of a sweep as a whole, which names its sweeper and its launcher."""
        with self._hydra():
            loader = GlobalHydra.instance().config_loader()
            return loader.load_configuration(self._name, self.overrides, RunMode.MULTIRUN)

    def _swept(self, master: DictConfig, overrides: list[str], number: int) -> Job:
        try:
            with self._hydra():
                config = compose(self._name, overrides, return_hydra_config=True)
                config.hydra.job.id, config.hydra.job.num = str(number), number
                OmegaConf.copy_cache(master, config)  # so that ${now:} is the same in every job
                job = self._job(config, RunMode.MULTIRUN)
                OmegaConf.copy_cache(config, master)
                return job
        except UserError as error:
            output = OmegaConf.select(master, "output", throw_on_resolution_failure=False)
            folder = Folder.at(output or master.hydra.sweep.dir, Path.cwd())
            typed = [override for override in overrides if not override.startswith("hydra")]
            return Job({}, {}, None, folder, typed, error=str(error))

    def _job(self, config: DictConfig, mode: RunMode) -> Job:
        hydra = config.hydra
        hydra.mode = mode
        usual = hydra.sweep.dir if mode == RunMode.MULTIRUN else hydra.run.dir
        HydraConfig.instance().set_config(config)
        subfolder = _subfolder(hydra) if mode == RunMode.MULTIRUN else None
        with read_write(hydra):
            hydra.runtime.output_dir = str(Path(usual, subfolder or "").absolute())
        HydraConfig.instance().set_config(config)
        with environment(variables := _variables(hydra)):
            resolved = _resolved(config)
            unresolved = _resolved(_with_environment_kept(config))
        remember_secrets_in(resolved)
        setting, experiment = (hydra.runtime.choices.get(g) for g in ("setting", "experiment"))
        if (output := resolved.get("output")) is None:
            output = Path("outputs", str(experiment or setting)) if usual == "." else usual
        overrides = list(hydra.overrides.task)
        if not any(override.lstrip("+").startswith("method") for override in overrides):
            for name in (resolved.get("setting") or {}).get("skip_by_default") or ():
                for node in (resolved, unresolved):
                    (node.get("method") or {}).pop(name, None)
        folders = [str(self._folder)] if self._folder else []
        words = [*(f"--config-dir={path}" for path in folders), *map(without_secret, overrides)]
        job = Job(
            config=resolved,
            unresolved=unresolved,
            setting_name=setting,
            folder=Folder.at(output, Path.cwd()),
            overrides=overrides,
            import_paths=self._import_paths(),
            command=shlex.join(["cstl-sim", *words]),
            environment=variables,
            subfolder=subfolder,
        )
        if not has_duties(hydra):
            return job
        files = {"config.yaml": job.recorded, "hydra.yaml": {"hydra": _recorded_hydra(hydra)}}
        files["overrides.yaml"] = files["hydra.yaml"]["hydra"]["overrides"]["task"]
        has_own_folder = mode == RunMode.RUN and usual != "."
        return replace(
            job, hydra=HydraJob(config, self._callbacks_of(config), files, has_own_folder)
        )

    def _import_paths(self) -> tuple[str, ...]:
        return (str(Path.cwd()), str(self._folder)) if self._folder else (str(Path.cwd()),)

    def _callbacks_of(self, config: DictConfig) -> Callbacks:
        if self._callbacks is None:
            make_importable(self._import_paths())
            self._callbacks = Callbacks(config)
        return self._callbacks

    def _launching(self, logs: Path, run: Callable[[int], None]) -> Callable[[Sequence[int]], None]:
        """The launcher sees none of the study's config, as it would write that into its logs."""
        master = self._master()
        with self._hydra():
            chosen = OmegaConf.to_container(master.hydra.launcher, resolve=False)
            name = master.hydra.runtime.choices["hydra/launcher"]
            config = compose(None, [f"hydra/launcher={name}"], return_hydra_config=True)
            config.hydra.sweep.dir = _literal(str(logs))
            config.hydra.launcher = OmegaConf.merge(config.hydra.launcher, chosen)
            config.hydra.overrides.hydra = [
                f"hydra.sweep.dir='{_literal(str(logs))}'",
                "hydra.sweep.subdir=.",
                "hydra.output_subdir=null",
                "hydra/job_logging=none",
            ]
            context = HydraContext(GlobalHydra.instance().config_loader(), cast(Any, Callback()))

        def launch(numbers: Sequence[int]) -> None:
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=context, task_function=_Numbered(run), config=config
            )
            launcher.launch([[f"+number={number}"] for number in numbers], numbers[0])

        return launch


@dataclass(frozen=True)
class _Numbered:
    """Hydra's task function."""

    run: Callable[[int], None]

    def __call__(self, config: DictConfig) -> None:
        self.run(config.number)


def with_environment(node: Any) -> Any:
    """A stored config's node, with each ${oc.env:...} resolved as it is now."""
    if isinstance(node, dict):
        return {key: with_environment(value) for key, value in node.items()}
    if isinstance(node, list):
        return list(map(with_environment, node))
    if isinstance(node, str) and _ENVIRONMENT in node:
        return _resolved(OmegaConf.create({"value": node}))["value"]
    return node


def _variables(hydra: DictConfig) -> dict[str, str]:
    """Those of hydra.job.env_set and env_copy. A key that could have no effect is refused."""
    require(
        not hydra.job.chdir,
        "hydra.job.chdir is not supported, as fits may run on nodes that lack that folder. Leave "
        "it out, and pass ${hydra:runtime.output_dir} to whatever writes files.",
    )
    variables = {str(name): str(value) for name, value in hydra.job.env_set.items()}
    for name, value in variables.items():
        require(
            name not in _READ_AT_START,
            f"hydra.job.env_set cannot set {name}, which is read when a process starts. Set it "
            "before the command, and before Ray starts on each node.",
        )
        require(
            name not in THREAD_VARIABLES or value == "1",
            f"hydra.job.env_set cannot set {name}. A method's resources.cpus gives it threads.",
        )
    remember_secrets_in(variables)
    return variables


def _subfolder(hydra: DictConfig) -> str | None:
    """hydra.sweep.subdir, unless it leaves the name to us."""
    for override in hydra.overrides.task:
        remember_secrets_in(override.partition("=")[2], override.partition("=")[0])
    if (name := str(hydra.sweep.subdir)) == ".":
        return None
    is_inside = not Path(name).is_absolute() and ".." not in Path(name).parts
    require(is_inside, f"hydra.sweep.subdir must lie inside the sweep's folder, but is {name}.")
    require(redacted(name) == name, "hydra.sweep.subdir would put a secret into a folder's name.")
    return name


def _recorded_hydra(hydra: DictConfig) -> Node:
    node = cast(Node, OmegaConf.to_container(hydra, resolve=False, enum_to_str=True))
    node["overrides"] = {k: list(map(without_secret, v)) for k, v in node["overrides"].items()}
    node["job"]["override_dirname"] = ",".join(sorted(node["overrides"]["task"]))
    return without_secrets(node)


def _selections(choices: Choices) -> list[str]:
    """A choice of files is all that Hydra takes only as text."""
    words = [f"{group}={name or 'null'}" for group, name in choices.groups.items()]
    if choices.methods is not None:
        words.append(f"method=[{','.join(choices.methods)}]")
    if choices.is_experiment or choices.settings == []:
        return ["~setting", *(f"+setting@settings.{n}={n}" for n in choices.settings or ()), *words]
    return [*(f"setting={name}" for name in choices.settings or ()), *words]


def _literal(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_literal, value))
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    return value.replace("${", "\\${") if isinstance(value, str) else value


def _resolved(config: DictConfig) -> Node:
    keys = [str(key) for key in config if key != "hydra"]
    try:
        return {key: _plain(config, key) for key in keys}
    except OmegaConfBaseException as cause:
        raise UserError(f"{cause.full_key}: {str(cause).splitlines()[0]}") from cause


def _plain(config: DictConfig, key: str) -> Any:
    if OmegaConf.is_config(value := config[key]):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value


def _with_environment_kept(config: DictConfig) -> DictConfig:
    """A copy in which each value that reads the environment, or refers to one, is plain text."""

    def kept(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: kept(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(kept, value))
        return _literal(value) if _ENVIRONMENT in str(value) else value

    raw = cast(dict, OmegaConf.to_container(config, resolve=False))
    copy = OmegaConf.create(kept(raw))
    OmegaConf.set_cache(copy, deepcopy(OmegaConf.get_cache(config)))
    try:
        _resolved(copy)
    except UserError:  # a value computes with one from the environment
        return OmegaConf.create(_literal(raw))
    return copy


def _explained(error: Exception) -> str:
    cause = error.__cause__
    if isinstance(cause, ConfigAttributeError) and isinstance(cause.parent_node, DictConfig):
        key = str(cause.full_key)
        hint = suggestion(str(cause.key), map(str, cause.parent_node))
        if "." in key:
            hint += f" A parameter that its YAML file omits is given as +{key}=VALUE."
        return f"Unknown key {key}. {hint}"
    message = str(error).partition("\nConfig search path:")[0]
    if isinstance(error, MissingConfigException) and "hydra/launcher/" in message:
        message += "\nThe extra `launchers` of cstl installs joblib's and submitit's."
    return message
