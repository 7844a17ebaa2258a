"""`solve` on two problems with closed forms, beside an even grid that is read by interpolation."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

import sims
from benchmarks.measuring import Row

SEEDS, REPLICATES, GRID = 200, 1000, 20
SHIFT, ROWS, SHRINKAGE = 0.5, 20, 0.7


def two_arms(rng: np.random.Generator, n: int) -> sims.Draw:
    arms = rng.normal(size=n), rng.normal(SHIFT, size=n)
    return sims.Draw(data=arms, truth={"shift": SHIFT}, null={"shift": 0.0})


def student(data: Any) -> sims.Estimate:
    control, treated = data
    n, difference = len(control), treated.mean() - control.mean()
    error = np.sqrt((control.var() + treated.var()) / (n - 1))
    return sims.Estimate(
        values={"shift": difference}, standard_error={"shift": error}, df={"shift": 2 * n - 2}
    )


def sample(rng: np.random.Generator, mu: float) -> sims.Draw:
    return sims.Draw(data=rng.normal(mu, size=ROWS), truth={"mu": mu})


def mean(data: Any) -> sims.Estimate:
    return sims.Estimate(values={"mu": data.mean()})


def shrunken(data: Any) -> sims.Estimate:
    return sims.Estimate(values={"mu": SHRINKAGE * data.mean()})


def power(n: float) -> float:
    df, centre = 2 * n - 2, SHIFT * np.sqrt(n / 2)
    critical = stats.t.ppf(0.975, df)
    return stats.nct.sf(critical, df, centre) + stats.nct.sf(critical, df, -centre)


def _power_gaps(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random((REPLICATES, 1)) < [power(n) for n in levels]).mean(axis=0) - 0.8


def _error_gaps(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    means = levels + rng.normal(size=(REPLICATES, 1)) / np.sqrt(ROWS)
    return ((SHRINKAGE * means - levels) ** 2 - (means - levels) ** 2).mean(axis=0)


class Problem(NamedTuple):
    """`gaps` simulates a grid's measure less its target, with shared random numbers."""

    name: str
    study: dict[str, Any]
    solution: float
    gaps: Callable[[np.ndarray, np.random.Generator], np.ndarray]


SAMPLE_SIZE = Problem(
    "The t test's sample size",
    {
        "setting": two_arms,
        "method": {"t": student},
        "solve": {"axis": "n", "between": [10, 500], "metric": "rejection", "target": 0.8},
    },
    optimize.brentq(lambda n: power(n) - 0.8, 10, 500),
    _power_gaps,
)
CROSSOVER = Problem(
    "Where a shrunken mean stops beating the mean",
    {
        "setting": sample,
        "method": {"mean": mean, "shrunken": shrunken},
        "solve": {"axis": "mu", "between": [0, 2], "metric": "mse", "target": "reference"},
    },
    np.sqrt((1 + SHRINKAGE) / (1 - SHRINKAGE) / ROWS),
    _error_gaps,
)


def measure() -> Iterator[Row]:
    """A grid's error falls with the root of its fits, which gives those for our precision."""
    for problem in (SAMPLE_SIZE, CROSSOVER):
        values, lower, upper, fits = np.array([_solved(problem, seed) for seed in range(SEEDS)]).T
        covers = (lower <= problem.solution) & (problem.solution <= upper)
        yield Row(f"{problem.name}: coverage", f"{covers.mean():.1%}")

        truth = np.ceil(problem.solution) if problem is SAMPLE_SIZE else problem.solution
        ours = np.mean((values - truth) ** 2)
        grids = np.array([_by_grid(problem, seed) for seed in range(10 * SEEDS)])
        theirs = np.mean(((np.ceil(grids) if problem is SAMPLE_SIZE else grids) - truth) ** 2)
        needed = GRID * REPLICATES * len(problem.study["method"]) * grids.var() / values.var()
        yield Row("Its RMSE", f"{ours**0.5:.3g}", "a grid's", f"{theirs**0.5:.3g}")
        share = f"{fits.mean() / needed:.2f}"
        yield Row("Its fits", f"{fits.mean():,.0f}", "a grid as precise", f"{needed:,.0f}", share)


def _solved(problem: Problem, seed: int) -> list[float]:
    keys = {"replicates": REPLICATES, "seed": seed, "executor": "inline", "report": False}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        study = sims.run(**problem.study, **keys, output=folder)
        return [*study.solutions.loc[0, ["value", "lower", "upper"]], len(study.results)]


def _by_grid(problem: Problem, seed: int) -> float:
    levels = np.linspace(*problem.study["solve"]["between"], GRID)
    gaps = problem.gaps(levels, np.random.default_rng(seed))
    above = np.argmax(gaps > 0)
    return np.interp(0, gaps[above - 1 : above + 1], levels[above - 1 : above + 1])
