"""The cstl command: arguments in, one call, printing out."""

import argparse
import shlex
import signal
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

from cstl._messages import InputError, inert, require
from cstl._waiting import announced

# These are written out so that --help need not load the libraries.
_METHODS = ("auto", "bayesian_cstl", "cstl", "translasso", "transglm", "lasso")
_FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "tweedie", "cox", "multinomial", "ordinal")
_TIMES: dict[str, Any] = {
    "nargs": "+",
    "type": float,
    "metavar": "TIME",
    "help": "for survival: predict the risk by these times",
}
_PRINTED = 30  # predictions that are also written to a file


def main() -> None:
    options = vars(_parse(sys.argv[1:]))
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # an old terminal has no λ
    try:
        (_predict if "model" in options else _fit)(options)
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:  # as after `| head`
        sys.stdout = None
        sys.exit(128 + signal.SIGPIPE)
    except (InputError, OSError) as error:
        print(inert(f"Error: {error}"), file=sys.stderr)
        sys.exit(1)


def _fit(options: dict[str, Any]) -> None:
    with announced("Loading the libraries."):  # which only real work should wait for
        from cstl._solvers.warming import LATER_KERNELS, compile_ahead

        compile_ahead(LATER_KERNELS.get(options["method"], ()), options["n_jobs"])
        from cstl._analysis.fitting import fit_tables
        from cstl._analysis.matches import from_command_line
        from cstl._analysis.reporting.terminal import table_text
        from cstl._analysis.saving.files import check_output, input_files

    options["match"] = from_command_line(options["match"])
    options["match_classes"] = {}
    for pair in options.pop("match_class"):
        require("=" in pair, f"--match-class {pair} must be TARGET=SOURCE.")
        ours, _, theirs = pair.partition("=")
        options["match_classes"].setdefault(ours, []).append(theirs)
    options["_command"] = shlex.join(["cstl", *sys.argv[1:]])
    output = options.pop("output")
    overwrite = options.pop("overwrite")
    if output:
        inputs = input_files(
            [
                options["target"],
                *options["sources"],
                options["predict"],
                *(options["coefficients"] or ()),
            ]
        )
        check_output(output.expanduser(), inputs, overwrite)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the result lists them
        result = fit_tables(**options, progress=True)
    for note in result.notes:
        print(inert(note))
    print(result, flush=True)
    for warning in result.warnings:
        print(inert(f"\nWarning: {warning}"), file=sys.stderr, flush=True)
    if result.predictions is not None:
        shown = result.predictions[: _PRINTED if output else None]
        title = f"\nPredictions for {len(shown)} of {len(result.predictions)} rows"
        print(inert(table_text(title, shown)))
    if output:
        with announced("Writing the results."):
            written = ", ".join(path.name for path in result.save(output, overwrite))
        print(inert(f"\nWrote {written} to {output}"))


def _predict(options: dict[str, Any]) -> None:
    with announced("Loading the libraries."):  # which only real work should wait for
        from cstl._analysis.saving.predicting import predict_file

    for note in predict_file(**options):
        print(inert(note), file=sys.stderr)
    if options["output"]:
        print(inert(f"Wrote {options['output']}"))


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="cstl", description="Cross-Semantic Transfer Learning.")
    parser.add_argument("--version", action="version", version=f"cstl {metadata.version('cstl')}")
    summary = "fit a small table with the help of larger, related ones"
    commands = parser.add_subparsers(required=True)
    fit = commands.add_parser("fit", help=summary, description=summary)
    fit.add_argument("target", help="the table to model, or 'book.xlsx#Sheet'")
    fit.add_argument(
        "sources", nargs="*", help="related tables or saved models, whose columns may differ"
    )
    _add_options(fit)
    summary = "predict new rows by a model that `cstl fit --output` saved"
    predict = commands.add_parser("predict", help=summary, description=summary)
    _add_reading_options(predict)
    add = predict.add_argument
    add("model", type=Path, metavar="FOLDER")
    add("rows", metavar="NEW.csv", help="a table in any format, with columns matched by name")
    add("--output", type=Path, metavar="FILE", help="a CSV file (default: the standard output)")
    add("--overwrite", action="store_true", help="replace that file")
    add("--times", **_TIMES)
    if arguments[:1] != ["fit"]:
        return parser.parse_args(arguments)
    return fit.parse_intermixed_args(arguments[1:])


def _add_options(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
    add = parser.add_argument_group("what to model").add_argument
    add("--response", required=True, metavar="NAME", help="the column to predict")
    add(
        "--source-response",
        action="append",
        metavar="NAME",
        help="its name in the sources; repeat for each",
    )
    add("--split-by", metavar="COLUMN", help="with one table: the column that names its groups")
    add("--target", dest="target_value", metavar="VALUE", help="the group to model")
    add("--exclude", **names, help="columns to omit")
    add("--categorical", **names, help="columns whose numbers are codes")
    add("--group", metavar="COLUMN", help="for repeated measures: whose row it is")
    add(
        "--no-group",
        dest="group",
        action="store_const",
        const=False,
        help="take all rows as independent, even if a column looks like subjects",
    )
    add("--family", choices=_FAMILIES, help="default: binomial for two values, or else gaussian")
    add("--source-family", choices=_FAMILIES, help="if the sources' response is of another kind")
    add(
        "--event",
        metavar="NAME",
        help="for two classes, the one whose probability is modelled. For cox, the column of the "
        "status, or COLUMN=VALUE to name the value that marks an event.",
    )
    add("--source-event", metavar="NAME", help="the same, in the sources")
    add("--order", **names, help="for ordinal: the grades, from the lowest up")
    add(
        "--match-class",
        action="append",
        default=[],
        metavar="TARGET=SOURCE",
        help="a class of the target and its name in a source; may be repeated",
    )
    add("--exposure", metavar="NAME", help="for counts: the time or population at risk")
    add("--source-exposure", metavar="NAME", help="its name in the sources")

    add = parser.add_argument_group("how to fit").add_argument
    add("--method", choices=_METHODS, default="auto", help="default: %(default)s")
    add(
        "--match",
        action="append",
        default=[],
        metavar="NAME=NAME",
        help="a column of the target and its partner, or NAME= for none; may be repeated, and "
        "start with SOURCE:. Or an edited matches.csv. Or `names`, to go by exact names alone.",
    )
    add("--unpenalized", **names, help="columns whose effects are neither shrunk nor borrowed")
    add("--nonlinear", action="store_true", help="let the effects bend and interact")
    add(
        "--no-transform",
        dest="transform",
        action="store_false",
        help="never take the logarithm of a skewed column",
    )
    add(
        "--keep-gross-errors",
        dest="drop_gross_errors",
        action="store_false",
        help="keep a row even if one of its values lies far beyond all others",
    )
    add(
        "--coefficients",
        action="append",
        metavar="FILE",
        help="a source that is only a table of coefficients; may be repeated",
    )
    add(
        "--coefficient-scale",
        choices=["linear", "ratio"],
        help="whether that table holds coefficients or ratios, where it does not show that",
    )
    add(
        "--standardize",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="compare coefficients on columns and responses of unit variance (default: on)",
    )
    add("--folds", type=int, default=10, help="for the comparison; 0 skips it (default: 10)")
    add("--seed", type=int, default=0)
    add("--n-jobs", type=int, default=-1, metavar="N", help="threads (default: one for each core)")

    _add_reading_options(parser)

    add = parser.add_argument_group("what to write").add_argument
    add("--predict", metavar="FILE", help="a table to predict, with columns matched by name")
    add("--times", **_TIMES)
    add("--output", type=Path, metavar="FOLDER", help="write the results and the model there")
    add("--overwrite", action="store_true", help="replace earlier results in that folder")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how to read").add_argument
    add(
        "--na", action="append", default=[], metavar="CODE", help="a missing value; may be repeated"
    )
    add("--keep-codes", action="store_true", help="take a far value such as -999 as a number")
    add("--transpose", action="store_true", help="read tables that have a feature in each row")
    add("--decimal", choices=[".", ","], metavar="SIGN", help="'.' or ',', where a file is unclear")
    add("--dates", choices=["dmy", "mdy"], help="the order in dates, where a file is unclear")
    add("--names", nargs="+", metavar="NAME", help="the columns of files that have no header")
    add("--encoding", help="of text files that are not Unicode, such as cp1251")
    add("--schema", metavar="FILE", help="an edited schema.json, which says how columns are read")
