"""cstl fit: learn a model of a small table with the help of a larger, related one."""

import argparse
from pathlib import Path

from sims._cli.guard import guarded

_ESTIMATORS = {
    "bayesian_cstl": "BayesianCSTL",
    "cstl": "CSTL",
    "translasso": "TransLasso",
    "transglm": "TransGLM",
    "lasso": "TargetLasso",
}


def main() -> None:
    arguments = _parser().parse_args()
    with guarded():
        from sims._fit.run import fit_tables  # slow to import, and --help does not need it

        fit_tables(arguments, _ESTIMATORS[arguments.method])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cstl", description="Cross-Semantic Transfer Learning.")
    summary = "fit a small table with the help of a larger, related one"
    add = parser.add_subparsers(required=True).add_parser("fit", help=summary).add_argument
    add("target", help="the table to model: CSV, TSV, Parquet, xlsx or 'book.xlsx#Sheet'")
    add("source", help="the related table, whose columns may differ")
    add("--response", required=True, metavar="NAME", help="the column to predict")
    add("--source-response", metavar="NAME", help="its name in the source, if that differs")
    add("--method", choices=_ESTIMATORS, default="bayesian_cstl", help="default: %(default)s")
    add("--exclude", nargs="+", action="extend", default=[], metavar="NAME", help="columns to omit")
    add(
        "--standardize",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="compare coefficients on columns and responses of unit variance (default: on)",
    )
    add("--predict", metavar="FILE", help="a table to predict, with columns matched by name")
    add("--output", type=Path, metavar="FOLDER", help="write the results there as CSV")
    add("--overwrite", action="store_true", help="replace earlier results in that folder")
    add("--folds", type=int, default=10, help="for the comparison; 0 skips it (default: 10)")
    add("--seed", type=int, default=0)
    add("--decimal", choices=[".", ","], metavar="SIGN", help="'.' or ',', where a file is unclear")
    add("--encoding", help="of text files that are not Unicode, such as cp1251")
    return parser
