"""A study as one call from Python."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sims._plan.arguments import job_of_call
from sims._run.preparing import prepare
from sims._run.results import Results, load
from sims._run.runner import Runner


def run(*overrides: str, config_dir: str | Path | None = None, **keys: Any) -> Results:
    """Run a study as ``cstl-sim`` does, or resume it.

    Parameters
    ----------
    *overrides : str
        As on the command line, such as ``"setting.m=[0,2]"``.
    config_dir : path, optional
        A folder of your own configs.
    **keys
        The command line's keys with Python values, such as ``replicates=1000``. A dict sets the
        keys below one, as in ``stopping={"target_se": 0.01}``.

        ``setting`` is a function that returns a `Draw`, and takes ``rng`` or ``streams`` and any
        factors. ``grid`` gives their levels, as in ``{"n": [20, 50], "shift": [0, 0.5]}``.
        ``method`` is a function that returns an `Estimate`, and takes those of ``data``, ``draw``,
        ``rng`` and ``seed`` that it names.

        Each may also be the name of a YAML file, a `Setting`, a `Method` or a scikit-learn
        regressor, and either may be a list, or a dict that names each. The study works on copies,
        so your objects stay as they are. In a dict, a config may take an object's place, as in
        ``{"_target_": Ridge, "axes": ["alpha"], "alpha": [1, 10]}``.

        ``solve`` searches one factor, as in ``{"axis": "n", "between": [10, 500], "metric":
        "rejection", "target": 0.8}``. The target may also be ``"reference"`` or another method.

        ``metrics`` is a dict of functions of an `Estimate` and a `Draw`, and ``summaries`` a dict
        of functions of the rows of the results that one method has in one cell. ``figures`` may
        hold functions that take the finished study and return a matplotlib Figure.

    Returns
    -------
    Results
        With the DataFrames ``results`` and ``summary``, and the output ``folder``.
    """
    study = prepare(job_of_call(overrides, config_dir, keys))
    with Runner() as runner:
        runner.run(study)
    place = study.plan.job.folder.place
    if not study.plan.config.publishes:
        return Results(pd.DataFrame(), pd.DataFrame(), place)
    if study.plan.lines:  # the catalog has only its first cells
        return load(place)
    return replace(load(place), _catalog=study.catalog)
