"""cstl-report: rebuild a folder's report, or make one from a file of estimates."""

import argparse
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from sims._cli.guard import guarded
from sims._common.errors import require
from sims._common.nodes import Node

_COLUMNS = {
    "estimate": "the estimates",
    "standard_error": "their standard errors",
    "lower": "the lower ends of their intervals",
    "upper": "the upper ends",
    "p_value": "the p-values",
    "method": "the methods",
    "replicate": "the data sets, by which methods are paired",
    "estimand": "the estimands, if there are several",
    "converged": "false or 0 for a fit that did not converge",
}
_NUMBERS = {
    "truth": "the true value",
    "null": "the value under the null hypothesis",
    "df": "the degrees of freedom",
    "truth_se": "the standard error of a simulated truth",
}


def main() -> None:
    options = vars(_parser().parse_args())
    with guarded():
        _report(options.pop("source"), options)


def _parser() -> argparse.ArgumentParser:
    description = __doc__.partition(": ")[2]
    parser = argparse.ArgumentParser(
        "cstl-report", description=description, argument_default=argparse.SUPPRESS
    )
    parser.add_argument("source", help="the output folder of a study or a sweep, or a table")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('cstl')}")
    columns = parser.add_argument_group("the columns of a table with a row for each estimate")
    for name, meaning in _COLUMNS.items():
        columns.add_argument(f"--{name.replace('_', '-')}", metavar="COLUMN", help=meaning)
    columns.add_argument("--by", nargs="+", action="extend", metavar="COLUMN", help="the factors")
    for name, meaning in _NUMBERS.items():
        flag = f"--{name.replace('_', '-')}"
        columns.add_argument(flag, type=_number_or_column, metavar="NUMBER|COLUMN", help=meaning)
    reading = parser.add_argument_group("where the file leaves it open")
    reading.add_argument("--na", nargs="+", action="extend", metavar="CODE", help="missing values")
    reading.add_argument("--decimal", choices=".,")
    reading.add_argument("--encoding")
    report = parser.add_argument_group("the report of a table")
    report.add_argument("--level", type=float, help="of the intervals (default: 0.95)")
    report.add_argument("--alpha", type=float, help="of the tests (default: 0.05)")
    report.add_argument("--reference", help="the method that the others are compared with")
    report.add_argument("--headline", metavar="MEASURE", help="what the report opens with")
    report.add_argument("--title")
    report.add_argument("-o", "--output", help="the folder (default: a new one under outputs)")
    return parser


def _number_or_column(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _report(source: str, options: Node) -> None:
    # These are slow to import, and --help needs neither.
    from sims._run.frames import from_frame, read_file
    from sims._run.rebuilding import rebuild_report

    if options or Path(source).is_file():
        require(not Path(source).is_dir(), f"{source} is a folder, whose report takes no options.")
        is_named = options.keys() & {"estimate", "p_value"}
        require(is_named, f"Say which column of {source} has the estimates, as in --estimate b.")
        reading = {key: options.pop(key) for key in options.keys() & {"na", "decimal", "encoding"}}
        from_frame(read_file(source, **reading), **options)
    else:
        rebuild_report(source)
