"""Brown and Forsythe (1974): which tests of equal variances survive data that is not normal?

The variance of the first of two groups is `ratio` times that of the second.
"""

import numpy as np
from scipy import special

import sims

Groups = list[np.ndarray]


def two_groups(
    rng: np.random.Generator, sizes: tuple[int, int], distribution: str, ratio: float
) -> sims.Draw:
    sample = {
        "normal": rng.standard_normal,
        "t4": lambda n: rng.standard_t(4, n),
        "chi2": lambda n: rng.chisquare(4, n),
        "Cauchy": rng.standard_cauchy,
    }[distribution]
    groups = [np.sqrt(ratio) * sample(sizes[0]), sample(sizes[1])]
    return sims.Draw(data=groups, truth={"ratio": ratio}, null={"ratio": 1.0})


def f_test(data: Groups) -> sims.Estimate:
    first, second = data
    below = special.fdtr(len(first) - 1, len(second) - 1, first.var(ddof=1) / second.var(ddof=1))
    return sims.Estimate(p_value={"ratio": 2 * min(below, 1 - below)})


def jackknife(data: Groups) -> sims.Estimate:
    """Miller's test: an analysis of variance of the pseudo-values of log s²."""
    pseudo_values = []
    for x in data:
        n, squares = len(x), (x - x.mean()) ** 2
        without_each = (squares.sum() - squares * n / (n - 1)) / (n - 2)
        pseudo_values.append(n * np.log(x.var(ddof=1)) - (n - 1) * np.log(without_each))
    return analysis_of_variance(pseudo_values)


def layard(data: Groups) -> sims.Estimate:
    """A χ² test of the log variances, which allows for the pooled kurtosis."""
    df, logs = np.array([len(x) - 1 for x in data]), np.log([x.var(ddof=1) for x in data])
    deviations = np.concatenate([x - x.mean() for x in data])
    kurtosis = np.mean(deviations**4) / np.mean(deviations**2) ** 2 - 3
    variance = 2 + (1 - len(data) / len(deviations)) * kurtosis
    statistic = df @ (logs - np.average(logs, weights=df)) ** 2 / variance
    return sims.Estimate(p_value={"ratio": special.chdtrc(len(data) - 1, statistic)})


def levene(data: Groups, trim: float) -> sims.Estimate:
    """On the distances from a trimmed mean, which at `trim` = 0.5 is the median."""
    distances = []
    for x in data:
        cut = min(int(trim * len(x)), (len(x) - 1) // 2)
        distances.append(np.abs(x - np.sort(x)[cut : len(x) - cut].mean()))
    return analysis_of_variance(distances)


def analysis_of_variance(groups: Groups) -> sims.Estimate:
    pooled = np.concatenate(groups)
    within = sum(len(x) * x.var() for x in groups)
    between, df = len(pooled) * pooled.var() - within, (len(groups) - 1, len(pooled) - len(groups))
    return sims.Estimate(
        p_value={"ratio": special.fdtrc(*df, max(between, 0) / df[0] / (within / df[1]))}
    )
