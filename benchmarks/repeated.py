"""Repeated measures with no true effect: 12 subjects, whose other visits are the source."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cstl

DRAWS, SUBJECTS, VISITS, COLUMNS = 200, 12, 4, 4


def visits(rng: np.random.Generator, subjects: int, count: int) -> pd.DataFrame:
    """Both the columns and the response are mostly the subject's own."""
    of_subject = rng.standard_normal((subjects, COLUMNS + 1)).repeat(count, axis=0)
    cells = of_subject + 0.4 * rng.standard_normal(of_subject.shape)
    table = pd.DataFrame(cells[:, 1:]).add_prefix("m").assign(y=cells[:, 0])
    return table.assign(patient=np.arange(subjects).repeat(count))


def measure(draws: int = DRAWS) -> Iterator[list[str]]:
    yield ["Draws", "Helped", "Intervals that cover zero", "Held-out error over new subjects'"]
    outcomes = []
    for rng in np.random.default_rng(0).spawn(draws):
        table, new = visits(rng, SUBJECTS, 2 * VISITS), visits(rng, 300, 1)
        with warnings.catch_warnings(action="ignore"):
            fit = cstl.fit_tables(table[::2], table[1::2], response="y", group="patient", n_jobs=1)
            error = np.mean((fit.predict(new)["prediction"] - new["y"]) ** 2)
        slopes, held_out = fit.coefficients[1:], fit.held_out
        assert held_out is not None
        covered = np.mean((slopes["lower_95"] <= 0) & (slopes["upper_95"] >= 0))
        estimated = np.mean((held_out.iloc[:, 2] - held_out["observed"]) ** 2)
        outcomes.append((fit.outcome == "helped", covered, estimated, error))
    helped, covered, estimated, error = np.mean(outcomes, axis=0)
    yield [str(draws), f"{helped:.1%}", f"{covered:.1%}", f"{estimated / error:.2f}"]
