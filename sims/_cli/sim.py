"""cstl-sim: one study, or a sweep of them."""

import sys
from argparse import ArgumentParser, Namespace
from importlib import metadata
from pathlib import Path

from sims._cli.guard import guarded
from sims._cli.new import write_study
from sims._common.console import announced, warn
from sims._common.errors import require


def main() -> None:
    parser = _parser()
    arguments = parser.parse_intermixed_args()
    with guarded("Stopped. Finished fits are saved, and the same command resumes."):
        if arguments.new is not None:
            require(not arguments.overrides, "--new takes a folder, and nothing else.")
            write_study(Path(arguments.new).expanduser())
            return
        sys.exit(0 if _run(parser, arguments) else 1)


def _parser() -> ArgumentParser:
    """The flags are those of any Hydra application, and --new."""
    parser = ArgumentParser("cstl-sim", add_help=False)
    add = parser.add_argument
    add("overrides", nargs="*", help="key=value, or group=option")
    add("--new", metavar="FOLDER", help="write a small study of your own to start from")
    add("--run", "-r", action="store_true", help="run one study, which is the default")
    add("--multirun", "-m", action="store_true", help="run a sweep")
    add("--config-dir", "-cd", help="a folder of your own configs and modules")
    add("--config-path", "-cp", help="a folder of configs in the place of the built-in ones")
    add("--config-name", "-cn", help="the primary config in that folder")
    add("--cfg", "-c", choices=["job", "hydra", "all"], help="print the config, and run nothing")
    add("--resolve", action="store_true", help="with --cfg, resolve its interpolations")
    add("--package", "-p", help="with --cfg, print only this part")
    topics = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
    add("--info", "-i", nargs="?", const="all", choices=topics, help="print what Hydra has found")
    add("--shell-completion", "-sc", action="store_true", help="with install=bash, its script")
    add("--help", "-h", action="store_true", help="list the choices and the keys")
    add("--hydra-help", action="store_true", help="list these flags, and Hydra's own choices")
    add("--version", action="version", version=f"%(prog)s {metadata.version('cstl')}")
    return parser


def _run(parser: ArgumentParser, arguments: Namespace) -> bool:
    with announced("Loading the libraries."):
        from sims._plan.composing import Composer

    places = arguments.config_dir, arguments.config_path, arguments.config_name
    composer = Composer(arguments.overrides, *places)
    questions = "help", "hydra_help", "cfg", "info", "shell_completion"
    if any(getattr(arguments, flag) for flag in questions):
        composer.show(parser, arguments)
        return True
    require(not arguments.resolve, "--resolve goes with --cfg.")
    with announced("Loading the libraries."):
        from sims._run.runner import run_job
        from sims._run.sweep import run_sweep

    if arguments.multirun or composer.asks_for_sweep():
        return run_sweep(composer)
    if any(override.startswith("hydra/launcher=") for override in arguments.overrides):
        warn("A launcher places only the jobs of a sweep. Without -m, this study runs here.")
    return run_job(composer.job())
