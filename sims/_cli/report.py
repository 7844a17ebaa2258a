"""cstl-report: rebuild a folder's report without fitting anything."""

import argparse
from importlib.metadata import version

from sims._cli.guard import guarded


def main() -> None:
    parser = argparse.ArgumentParser(prog="cstl-report", description=__doc__.partition(": ")[2])
    parser.add_argument("folder", help="the output folder of a study or a sweep")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('cstl')}")
    folder = parser.parse_args().folder
    with guarded():
        _rebuild(folder)


def _rebuild(output: str) -> None:
    from sims._run.rebuilding import rebuild_report  # slow to import, and --help needs none of it

    rebuild_report(output)
