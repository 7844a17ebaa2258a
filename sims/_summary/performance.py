"""The performance measures of Morris, White and Crowther (2019, Statistics in Medicine, Table 6).

Over n replicates, with the error e = θ̂ − θ and the model's standard error s:

    measure                estimate       its Monte-Carlo error
    bias                   mean(e)        sd(e) / √n
    empirical_se           sd(e)          √((m₄ − sd(e)⁴ (n − 3) / (n − 1)) / n) / (2 sd(e))
    model_se               √mean(s²)      sd(s²) / (2 √n · model_se)
    rmse                   √mean(e²)      sd(e²) / (2 √n · rmse)
    median_absolute_error  median(|e|)    that of Maritz and Jarrett (1978)
    coverage               a share p      √(p(1 − p) / n)
    length                 mean(upper − lower), and its sd / √n
    power                  the share p of the intervals that leave out zero, and √(p(1 − p) / n)

With a fixed θ, sd(e) is their sd(θ̂). It also serves where θ is drawn anew in each replicate. m₄ is
the fourth central moment of e. For normal estimates that error is their sd(e) / √(2(n − 1)), which
is far too small if the tails are heavy.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from sims._common.choices import PERFORMANCE

ROOT_MEANS = ("empirical_se", "model_se", "rmse")


def quantities(fits: pd.DataFrame) -> pd.DataFrame:
    """For each of the `estimates`, the quantity from which each measure is computed."""
    error, has_interval = fits["estimate"] - fits["truth"], fits["lower"].notna()
    covers = (fits["lower"] <= fits["truth"]) & (fits["truth"] <= fits["upper"])
    found = {
        "bias": error,
        "empirical_se": error.where(fits["truth"].notna(), fits["estimate"]),
        "model_se": fits["standard_error"] ** 2,
        "rmse": error**2,
        "median_absolute_error": error.abs(),
        "coverage": covers.astype(float).where(has_interval & fits["truth"].notna()),
        "length": fits["upper"] - fits["lower"],
        "power": ((fits["lower"] > 0) | (fits["upper"] < 0)).astype(float).where(has_interval),
    }
    return pd.DataFrame(found)


def performance(fits: pd.DataFrame, by: list[Any]) -> pd.DataFrame:
    """Each measure with its NAME_mcse and NAME_count, for each group of the `estimates`."""
    fits = fits.reset_index(drop=True)
    values = quantities(fits)
    groups = values.groupby(by := [np.asarray(labels) for labels in by])
    n, value, sd = groups.count(), groups.mean(), groups.std()
    error = sd / np.sqrt(n)
    for name in ("coverage", "power"):
        error[name] = np.sqrt(value[name] * (1 - value[name]) / n[name])

    size, value["empirical_se"] = n["empirical_se"], sd["empirical_se"] ** 2
    deviations = values["empirical_se"] - groups["empirical_se"].transform("mean")
    fourth = (deviations**4).groupby(by).mean()
    excess = fourth - value["empirical_se"] ** 2 * (size - 3) / (size - 1)
    error["empirical_se"] = np.sqrt(excess.clip(lower=0) / size)
    for name in ROOT_MEANS:
        value[name] = np.sqrt(value[name])
        error[name] = (error[name] / (2 * value[name])).mask(value[name] == 0, 0.0)

    absolute = groups["median_absolute_error"]
    value["median_absolute_error"] = absolute.median()
    error["median_absolute_error"] = absolute.agg(median_error)
    labels = fits[["truth", "level"]].groupby(by)
    table = {"intervals": n["length"], "truth": labels["truth"].mean()}
    for name in PERFORMANCE:
        table |= {name: value[name], f"{name}_mcse": error[name], f"{name}_count": n[name]}
    return pd.DataFrame(table | {"level": labels["level"].min()})


def median_error(sample: Any) -> float:
    """The standard deviation of the median under the bootstrap, which needs no resampling.

    The median of a resample is the i-th smallest value with the probability that a variable with
    the distribution Beta((n + 1) / 2, (n + 1) / 2) lies between (i − 1) / n and i / n.
    """
    ordered = np.sort(np.asarray(sample, float))
    n = np.count_nonzero(~np.isnan(ordered))
    if n < 2:
        return np.nan
    chances = np.diff(betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
    return float(np.sqrt(chances @ (ordered[:n] - chances @ ordered[:n]) ** 2))
