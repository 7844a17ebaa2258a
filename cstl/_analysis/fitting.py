"""From tables to findings in one call."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cstl._analysis import arguments
from cstl._analysis.matches import checked_match, unmatched_columns
from cstl._analysis.model import fit_rows, with_maps
from cstl._analysis.progress import shown_progress
from cstl._analysis.published import parted_sources, published_source
from cstl._analysis.recipe import Recipe
from cstl._analysis.reporting import cautions
from cstl._analysis.reporting.coefficients import coefficient_table
from cstl._analysis.reporting.identification import with_unidentified_marked
from cstl._analysis.reporting.methods_text import methods_paragraph
from cstl._analysis.reporting.source_table import link_table, source_table, without_copies
from cstl._analysis.result import TableFit
from cstl._analysis.saved_sources import saved_models, saved_source
from cstl._analysis.saving.files import check_output, input_files
from cstl._analysis.saving.predictor import Predictor
from cstl._analysis.saving.shareable import column_summary, digest_of, shareable_model
from cstl._analysis.validation.folds import HeldOutComparison
from cstl._core.data.dataset import Dataset
from cstl._core.notes import GrossErrorWarning
from cstl._io.names import Names, folded
from cstl._io.options import as_texts
from cstl._io.reader import Table
from cstl._io.schema_file import as_entries
from cstl._messages import require
from cstl._methods.auto.bending import bending_advice
from cstl._prepare.matching.variables import variables_of
from cstl._prepare.tables.coding import Coding, learn_levels, related_levels
from cstl._prepare.tables.loading import Purpose, load_tables
from cstl._prepare.tables.new_rows import NewRows
from cstl._prepare.tables.request import Request
from cstl._prepare.tables.table_set import TableSet
from cstl._solvers.warming import LATER_KERNELS, compile_ahead
from cstl._waiting import announced


def fit_tables(
    target: Table,
    sources: Table | Sequence[Table] | Mapping[Any, Table] | None = None,
    *,
    response: str,
    method: str = "auto",
    match: Any = "auto",
    nonlinear: bool = False,
    transform: bool = True,
    drop_gross_errors: bool = True,
    unpenalized: Sequence[str] | str = (),
    coefficients: Any = None,
    coefficient_scale: str | None = None,
    standardize: bool = True,
    predict: Table | None = None,
    times: Sequence[float] | float | None = None,
    folds: int = 10,
    seed: int = 0,
    n_jobs: int | None = -1,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> TableFit:
    """Model a small table with the help of others, and test whether they helped.

    Parameters
    ----------
    target : path or DataFrame
    sources : path or DataFrame, or a list or dict of them, optional
        Their columns may differ from the target's. Any may be a `SavedModel` or its path, or a
        fitted scikit-learn model. With none, the saved model holds no cell of the target.
    response : str
        The column to predict.
    method : {"auto", "bayesian_cstl", "cstl", "translasso", "transglm", "lasso"}
    match : {"auto", "names"}, dict, DataFrame or path, default="auto"
        As in `AutoTransfer`, with the columns' names in your tables. A path is an edited
        ``matches.csv``. The other methods go by exact names.
    nonlinear : bool, default=False
        Let the effects bend and interact.
    transform : bool, default=True
        With the method "auto", take the logarithm of a skewed column where that predicts better.
    drop_gross_errors : bool, default=True
        Leave out, with a warning, a row that has a value far beyond all others.
    unpenalized : str or sequence of str
        Columns, such as a treatment, whose effects are neither shrunk nor borrowed.
    coefficients : path, Series or DataFrame, or a list or dict of them
        Sources without rows, such as a paper's table of odds ratios and their limits.
    coefficient_scale : {"linear", "ratio"}, optional
        What such a table holds, if neither its headings nor its values show that.
    standardize : bool, default=True
        Compare coefficients on columns and responses of unit variance. "auto" decides by itself.
    predict : path or DataFrame, optional
        Rows to predict. They are checked before anything is fitted.
    times : float or sequence of floats, optional
        For survival, the times at which risks are predicted. The default is the median time.
    folds : int, default=10
        For the comparison with the target alone. 0 skips it.
    seed : int, default=0
    n_jobs : int, default=-1
        Threads, by default one for each core. The numbers do not depend on it.
    progress : bool, default=False
        Show how far long work has come.
    output : path, optional
    overwrite : bool, default=False
        Save the results and the model in this folder, as ``save`` does.
    **options
        Those of `Tables`, such as ``split_by`` and ``target_value``, ``source_response``,
        ``group``, ``exclude``, ``categorical``, ``family``, ``schema``, ``na`` and ``transpose``.

    Returns
    -------
    TableFit
        With ``verdict``, ``coefficients``, ``predict(new_rows)``, ``save(folder)`` and more.
    """
    given = dict(locals())
    arguments.check_settings(method, folds, seed, n_jobs)
    compile_ahead(LATER_KERNELS.get(method, ()), n_jobs)
    command = options.pop("_command", None) or arguments.call_text(given, _DEFAULTS)
    sources, rowless = parted_sources(sources, coefficients)
    has_rows = method == "auto" or not rowless
    require(has_rows, f"{method} needs the sources' rows. Use --method auto.")
    inputs = input_files([target, predict, *sources.values(), *rowless.values()])
    if output is not None:
        check_output(Path(output).expanduser(), inputs, overwrite)

    # Read and check everything, the rows to predict too, before anything is fitted.
    request = Request.of({"response": response, **options}, _DEFAULTS)
    named = [part for name in as_texts(unpenalized) for part in name.split(",")]
    purpose = Purpose(True, method == "auto", bool(rowless), named)
    with announced("Reading the tables.", progress):
        saved = saved_models(rowless)
        tables = load_tables(target, sources, request, purpose)
    published = {
        name: saved_source(name, saved[name], tables)
        if name in saved
        else published_source(name, table, tables, coefficient_scale, tables.notes)
        for name, table in rowless.items()
    }
    rows = tables.target
    outcome = tables.response.with_times(times, tables.target.observed)
    recipe = _recipe(given, tables, published, [each._predictor.coding for each in saved.values()])
    arguments.check_against_tables(recipe, tables, folds)
    new_rows = NewRows.like(tables)
    notes = tables.notes[:]
    doubts = tables.warnings[:]
    new = [] if predict is None else list(new_rows.read(predict, notes, in_parts=False))
    usable, for_folds = without_copies(tables, recipe.learns_map, published)
    n_sources = len(tables.sources) + len(published)
    validation = HeldOutComparison(recipe, rows, for_folds, folds, outcome)

    # BLAS gets one thread in any case, so that rounding does not depend on n_jobs.
    n_fits = 1 + len(validation.folds)
    title = "Fitting and cross-validating"
    with threadpool_limits(1), shown_progress(n_fits, "fits", title, progress) as advance:
        with cautions.from_the_fit(doubts):
            model, coded = fit_rows(replace(recipe, n_jobs=n_jobs), rows, usable)
            problem = with_maps(coded.problem)
            estimates, n_constants = coefficient_table(
                model.model, model.interval(), problem, model.spread, tables.response.classes
            )
        if method == "auto" and not nonlinear and (folds or progress):  # the trial takes a while
            doubts += bending_advice(problem)
        estimates, unidentified = with_unidentified_marked(estimates, problem)
        doubts += unidentified
        doubts += cautions.about_conflicts(estimates) + cautions.about_reversals(model.matches())
        advance(1)
        with cautions.from_the_folds(doubts):
            validation.run(model, problem, for_folds is usable, n_jobs, advance)

    verdict = validation.verdict(n_sources)
    predicting = model.for_prediction()
    if rows.hides_cells:
        predicting = shareable_model(predicting, coded.data)
    predictor = Predictor(new_rows, model.coding, predicting, outcome)
    notes += model.coding.notes()
    predictions = predictor.of_rows(new[0], notes) if new else None
    n_gross_errors = sum(isinstance(note, GrossErrorWarning) for note in problem.notes)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    result = TableFit(
        verdict=verdict.text,
        outcome=verdict.outcome,
        coefficients=estimates,
        sources=source_table(tables, usable, model),
        matches=model.matches(),
        unmatched=unmatched_columns(model.matches(), rows.predictors, usable.names),
        links=link_table(model, n_sources),
        comparison=validation.comparison,
        held_out=validation.held_out,
        predictions=predictions,
        notes=notes,
        warnings=doubts,
        methods=methods_paragraph(
            tables, model, validation, len(published), n_gross_errors, command
        ),
        schema=as_entries(tables.schemas),
        columns=tables.columns(),
        _n_constants=n_constants,
        _model=model,
        _predictor=predictor,
        _summary=column_summary(coded.as_read, digest_of(rows)),
        _n_rows=rows.n,
        _inputs=inputs,
    )
    if output is not None:
        result.save(output, overwrite)
    return result


_DEFAULTS = {name: known.default for name, known in signature(fit_tables).parameters.items()}


def _recipe(
    given: dict[str, Any], tables: TableSet, published: dict[str, Dataset], saved: list[Coding]
) -> Recipe:
    """How the model is to be fitted, from the arguments that `fit_tables` was `given`."""
    headings = tables.source_headings | {
        name: Names(variables_of(data).names) for name, data in published.items()
    }
    first_source: Any = [*tables.sources.values(), *published.values(), tables.target][0]
    recipe = Recipe(
        method=given["method"],
        standardize=bool(given["standardize"]),
        seed=int(given["seed"]),
        levels={},
        family=tables.target.likelihood.family,
        source_family=first_source.likelihood.family,
        match=checked_match(given["match"], given["method"], tables.target_headings, headings),
        nonlinear=bool(given["nonlinear"]),
        transform=bool(given["transform"]),
        drop_gross_errors=bool(given["drop_gross_errors"]),
        unpenalized=arguments.unpenalized_columns(given["unpenalized"], tables.target),
        gaps=tables.source_gaps | {folded(name) for coding in saved for name in coding.marked},
    )
    if not recipe.learns_map:
        return replace(recipe, levels=tables.source_levels)
    levels = [learn_levels([source]) for source in tables.sources.values()]
    levels += [coding.levels for coding in saved]
    return replace(recipe, levels=related_levels(tables.target, levels))
