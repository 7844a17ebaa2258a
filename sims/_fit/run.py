"""Fit, compare, print and write."""

import warnings
from argparse import Namespace
from collections import Counter
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

import cstl
from sims._common.console import say, show, warn
from sims._common.errors import check_whole, require
from sims._common.paths import CONFIGS
from sims._fit.comparison import compare, verdict
from sims._fit.files import check_output, write_tables
from sims._fit.inputs import read_inputs
from sims._fit.model import TableModel

_PRINTED = 30  # rows of a table that is also written to a file


def fit_tables(arguments: Namespace, estimator_name: str) -> None:
    folds, output = arguments.folds, arguments.output
    require(folds == 0 or folds >= 2, f"--folds must be 0 or at least 2, not {folds}.")
    require(check_whole("--seed", arguments.seed, 0) < 2**32, "--seed must be below 2**32.")
    if output:
        files = [arguments.target, arguments.source, arguments.predict or arguments.target]
        check_output(output, files, arguments.overwrite)
    estimator = getattr(cstl, estimator_name)(random_state=arguments.seed, **_defaults(arguments))
    is_aligned = isinstance(estimator, cstl.TransLasso | cstl.TransGLM)
    target, source, new_rows, new_lines, notes = read_inputs(
        arguments, needs_same_features=is_aligned
    )
    require(folds != 2 or target.y.size > 5, "Two folds of five rows are too few. Raise --folds.")
    for note in notes:
        say(note)
    for name, domain in (("Target", target), ("Source", source)):
        say(f"{name}: {domain.y.size} rows, {len(domain.names)} predictors.")

    with cstl.LassoCache(), warnings.catch_warnings(record=True, action="always") as caught:
        model = TableModel(estimator, target, source, arguments.standardize)
        tables = {"coefficients": model.coefficients()}
        _show_coefficients(estimator_name, tables["coefficients"])
        if (links := model.links()) is not None:
            tables["links"] = links
            _show_links(links, arguments.standardize)
        _report(caught, "in the fit")
        if folds and not isinstance(estimator, cstl.TargetLasso):
            tables["comparison"] = compare(estimator, target, source, arguments.standardize, folds)
            show("Cross-validated error on the target", _rounded(tables["comparison"]))
            say(f"\n{verdict(tables['comparison'])}")
            _report(caught, "in cross-validation")
    if new_rows is not None:
        predictions = tables["predictions"] = model.predict(new_rows)
        predictions.insert(0, "line", new_lines)
        shown = predictions[: _PRINTED if output else None]
        show(f"Predictions for {len(shown)} of {len(predictions)} rows", _rounded(shown))
    if output:
        write_tables(output, tables)
        say(f"\nWrote {', '.join(f'{name}.csv' for name in tables)} to {output}")


def _defaults(arguments: Namespace) -> dict[str, Any]:
    """The same choices as in `cstl-sim setting=table`."""
    setting: Any = OmegaConf.to_container(OmegaConf.load(CONFIGS / "setting" / "table.yaml"))
    return setting["method_defaults"].get(arguments.method, {})


def _show_coefficients(method: str, table: pd.DataFrame) -> None:
    shown, rest = table[(table["coefficient"] != 0) | (table.index == 0)], "are zero"
    if "inclusion_probability" in table and len(table) > _PRINTED:
        shown = table[(table["inclusion_probability"] >= 0.5) | (table.index <= _PRINTED)]
        rest = "have smaller effects and are more likely zero than not; --output writes all"
    show(f"Coefficients by {method}, in the data's own units", _rounded(shown))
    if len(shown) < len(table):
        say(f"The other {len(table) - len(shown)} {rest}.")


def _show_links(links: pd.DataFrame, standardize: bool) -> None:
    if links.empty:
        say("\nLinks: no target coefficient was found to equal one of the source.")
        return
    grouped = links.groupby("target", sort=False).agg(
        {"source": ", ".join} | ({"probability": "max"} if "probability" in links else {})
    )
    kind = "standardised coefficients" if standardize else "coefficients"
    show(f"Links: features with equal {kind}", _rounded(grouped.reset_index()))


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return (
            "" if pd.isna(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
        )

    return table.map(text)


def _report(caught: list[warnings.WarningMessage], where: str) -> None:
    for message, count in Counter(str(warning.message) for warning in caught).items():
        warn(f"Warning {where}{f', {count} times' * (count > 1)}: {message}")
    caught.clear()
