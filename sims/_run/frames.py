"""A study from results that were computed elsewhere."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sims._common.choices import FigureChoice, Headline, check_alpha, check_level
from sims._common.errors import UserError, require, suggestion
from sims._common.models import Flag, StrictModel
from sims._common.nodes import as_list, level_text, levels_among
from sims._contracts import LEVEL
from sims._run.additions import Additions
from sims._run.publishing import publish
from sims._run.results import Results, load
from sims._store.folder import Folder
from sims._store.importing import SETTING, ColumnRoles, Imported, imported
from sims._store.manifest import MethodOutline, Outline, StudyManifest
from sims._store.output import claimed, write_manifest
from sims._store.parts import Parts
from sims._summary.definitions import DEFINITIONS

_ORIGIN = "from_frame"  # the key of the config that says how the table was read


class _Presentation(StrictModel):
    reference: str | None = None
    title: str | None = None
    headline: Headline = []
    figures: list[FigureChoice] = []
    report: Flag = True


def from_frame(
    rows: Any,
    *,
    estimate: str | None = None,
    standard_error: str | None = None,
    truth: float | str | None = None,
    method: str | None = None,
    replicate: str | None = None,
    by: str | Sequence[str] = (),
    lower: str | None = None,
    upper: str | None = None,
    df: float | str | None = None,
    p_value: str | None = None,
    null: float | str | None = None,
    truth_se: float | str | None = None,
    estimand: str | None = None,
    converged: str | None = None,
    level: float = LEVEL,
    alpha: float = 0.05,
    output: str | PathLike[str] | None = None,
    **presentation: Any,
) -> Results:
    """All measures, tables and figures, and the report, for estimates from R, Stata or elsewhere.

    Parameters
    ----------
    rows : DataFrame
        With a row for each estimate. It may also be anything that ``cstl.read_table`` reads.
    estimate, standard_error, lower, upper, p_value : str
        The columns that hold these. Only ``estimate`` or ``p_value`` is needed.
    truth, null, df, truth_se : number or str
        As in `Draw` and `Estimate`: one number for all rows, or a column.
    method, replicate : str
        The columns that name each row's method and its data set. Methods are paired by the latter.
    by : str or list of str
        The columns of the factors. Each combination of their levels is a cell.
    estimand : str, optional
        The column that names each row's estimand. Without it there is one, named like ``estimate``.
    converged : str, optional
        A column that is false or 0 for a fit that did not converge.
    level, alpha : float
        Of the intervals, and of the tests.
    output : path, optional
        The folder for the tables and the report. By default it is a new one under ``outputs``.
    **presentation
        ``reference``, ``title``, ``headline``, ``figures`` and ``report``, as in `run`.
    """
    shown = _Presentation.checked(presentation)
    alpha = check_alpha(alpha)
    check_level(level)
    if not isinstance(rows, pd.DataFrame):
        rows = read_file(rows)
    parts = {"estimate": estimate, "truth": truth, "standard_error": standard_error, "df": df}
    parts |= {
        "lower": lower,
        "upper": upper,
        "p_value": p_value,
        "null": null,
        "truth_se": truth_se,
    }
    parts = {part: given for part, given in parts.items() if given is not None}
    roles = ColumnRoles(parts, method, replicate, as_list(by), estimand, converged)
    study = imported(rows, roles, level)
    manifest = StudyManifest.of_fits(_outline(study, shown, alpha), {_ORIGIN: roles._asdict()})

    folder = Folder.at(output or Path("outputs", f"results-{study.digest[:8]}"), Path.cwd())
    with claimed(folder, StudyManifest) as earlier:
        is_ours = earlier is None or _ORIGIN in earlier.config
        require(is_ours, f"{folder} holds a study that was run. Choose another output.")
        stored = Parts(folder)
        stored.write_table(study.fits)
        if earlier is None:
            write_manifest(folder, manifest)
        publish(folder, manifest, stored, Additions(), report=shown.report)
    return load(folder.place)


def read_file(table: Any, **options: Any) -> pd.DataFrame:
    import cstl  # slow to import

    try:
        return cstl.read_table(table, **options)
    except ValueError as error:
        raise UserError(str(error)) from error


def _outline(study: Imported, shown: _Presentation, alpha: float) -> Outline:
    axes, methods = list(study.cells[0].levels), study.methods
    named: list[tuple[str, Any, list[str]]] = [("method", shown.reference, methods)]
    for figure in shown.figures:
        figure.check(axes, DEFINITIONS)
    for aim in shown.headline:
        named.append(("measure", aim.metric, [*DEFINITIONS, *study.estimands]))
        named += [("estimand", aim.estimand, study.estimands), ("method", aim.focus, methods)]
        named += [("axis", axis, axes) for axis in aim.where]
    for kind, name, known in named:
        require(
            name is None or name in known,
            f"There is no {kind} {name}. {suggestion(str(name), known)}",
        )
    for axis, given in (pair for aim in shown.headline for pair in aim.where.items()):
        levels_among(
            axis, given, dict.fromkeys(level_text(cell.levels[axis]) for cell in study.cells)
        )
    return Outline(
        seed=0,
        title=shown.title,
        titles={SETTING: shown.title or "Results"},
        cells=study.cells,
        methods={name: MethodOutline(label=name) for name in methods},
        reference=shown.reference or methods[0],
        compare="own",
        metrics={},
        figures=shown.figures,
        headlines={SETTING: shown.headline},
        asked_estimands=None,
        alpha=alpha,
    )
