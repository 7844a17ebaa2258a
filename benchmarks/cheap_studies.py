"""The studies that `benchmarks.cheap` times."""

import numpy as np

import sims
from benchmarks.cheap import DFS, REPLICATES, SIZES, TRIMS, trimmed


def heavy_tails(rng: np.random.Generator, n: int, df: int) -> sims.Draw:
    return sims.Draw(data=rng.standard_t(df, n), truth={"centre": 0.0})


def trimmed_mean(data: np.ndarray, trim: float) -> sims.Estimate:
    value, error = trimmed(data, trim)
    return sims.Estimate(values={"centre": value}, standard_error={"centre": error})


def trimmed_means(output: str) -> None:
    sims.run(
        setting=heavy_tails,
        method={f"trim {trim}": {"_target_": trimmed_mean, "trim": trim} for trim in TRIMS},
        grid={"n": SIZES, "df": DFS},
        replicates=REPLICATES,
        executor="inline",
        report=False,
        output=output,
    ).performance()


def normal(rng: np.random.Generator, scale: int, width: int) -> sims.Draw:
    return sims.Draw(
        data=rng.normal(0, scale, (9, width)), truth={f"b{j}": 0.0 for j in range(width)}
    )


def shrunken(data: np.ndarray, factor: float) -> sims.Estimate:
    means, errors = factor * data.mean(axis=0), data.std(axis=0, ddof=1) / 3
    values, standard_errors = ({f"b{j}": x for j, x in enumerate(each)} for each in (means, errors))
    return sims.Estimate(values=values, standard_error=standard_errors)


def many_values(output: str, cells: int, estimands: int) -> None:
    sims.run(
        setting=normal,
        method={"mean": {"_target_": shrunken, "axes": "factor", "factor": [1, 0.9]}},
        grid={"scale": range(1, cells + 1), "width": estimands},
        replicates=10,
        executor="inline",
        report=False,
        output=output,
    ).performance()
