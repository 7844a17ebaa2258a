"""Whether a measure differs between two methods, or from its nominal value, beyond chance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sims._contracts import Floats
from sims._report.measures import Measure
from sims._report.study import Section
from sims._summary.performance import ROOT_MEANS, median_error

ALPHA = 0.05
_NEWTON_STEPS = 60
_COLUMNS = ["method", "cell", "own", "other", "difference", "error", "count", "p"]


def paired(section: Section, measure: Measure, other: str) -> pd.DataFrame:
    """Each method against `other`, in each cell, on the replicates in which both have a value.

    By the row of the summary: the `own` value, the `other` one, their `difference` with its
    `error`, the `count` of replicates, the p-value, and the `sign` of a clear difference, or 0.
    """
    if (
        key := ("paired", measure.name, measure.estimand, id(measure.values), other)
    ) in section.computed:
        return section.computed[key]
    methods, cells, rows = section.summary["method"], section.cell, {}
    theirs = {cells[case]: case for case in methods.index[methods == other]}
    samples = {} if measure.values is None else _by_case(section, measure.values)
    for case, method in methods[methods != other].items():
        if (base := theirs.get(cells[case])) is None:
            continue
        if measure.values is None:
            found = _stored_difference(section, measure, case, base)
        elif case in samples and base in samples:
            found = _difference(measure, *samples[case].align(samples[base], join="inner"))
        else:
            continue
        rows[case] = [method, cells[case], *found]
    table = pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS)
    table = table.astype(dict.fromkeys(_COLUMNS[2:], float)).dropna(subset="difference")
    table["sign"] = np.sign(table["difference"]) * is_clear(table["p"])
    return section.computed.setdefault(key, table)


def misses(section: Section, measure: Measure, alpha: float = ALPHA) -> pd.Series:
    """By the row of the summary: 1 if clearly above the nominal value, −1 if below, and else 0."""
    table = measure.table.dropna(subset=["value", "nominal"])
    value, nominal, n = table["value"], table["nominal"], table["count"]
    outcomes = [] if measure.values is None else measure.values.dropna()
    is_mean = measure.statistic in ("mean", "coverage", "power")
    if is_mean and np.isin(outcomes, (0, 1)).all() and nominal.between(0, 1).all():
        # The binomial test is exact, also for a share of 0 or 1, whose standard error is 0.
        events = (value * n).round()
        below = pd.Series(special.bdtr(events, n.astype(int), nominal), table.index)
        above = pd.Series(special.bdtr(n - events, n.astype(int), 1 - nominal), table.index)
    else:
        excess = (value - nominal).mask(np.isclose(value, nominal, 1e-9, 0), 0.0)
        below = special.stdtr(n - 1, t := excess / table["error"])
        above = special.stdtr(n - 1, -t)
    p = {1: above, -1: below, 0: 2 * np.minimum(above, below)}[measure.side]
    return np.sign(value - nominal) * is_clear(p, alpha)


def is_clear(p: pd.Series, alpha: float = ALPHA) -> pd.Series:
    """Holm's (1979) procedure: the chance of any false finding among these is at most `alpha`."""
    ordered = p.fillna(1.0).sort_values(kind="stable")
    passes = ordered * np.arange(len(ordered), 0, -1) <= alpha
    return passes.cummin().astype(bool).reindex(p.index)


def _by_case(section: Section, values: pd.Series) -> dict[int, pd.Series]:
    known = values.dropna()
    by_replicate = known.set_axis(section.results["replicate"][known.index])
    return dict(iter(by_replicate.groupby(section.case[known.index].to_numpy())))


def _difference(measure: Measure, own: pd.Series, other: pd.Series) -> list[Any]:
    n = len(own)
    if not n or not np.isfinite(own.sum() + other.sum()):
        return [np.nan] * 6
    terms = [_terms(measure.statistic, sample.to_numpy()) for sample in (own, other)]
    values, slopes = [float(each.mean()) for each in terms], [1.0, 1.0]
    if measure.statistic in ROOT_MEANS:
        values = list(np.sqrt(values))
        slopes = [0.5 / value if value else 0.0 for value in values]  # the delta method
    error = pd.Series(slopes[0] * terms[0] - slopes[1] * terms[1]).sem()
    is_rounding = np.allclose(terms[0], terms[1], rtol=1e-7, atol=0)
    return [
        *values,
        values[0] - values[1],
        error,
        n,
        1.0 if is_rounding else p_value(terms[0] - terms[1]),
    ]


def _terms(statistic: str, x: Floats) -> Floats:
    """The terms of a comparison, one for each replicate.

    Their mean is the measure, or its square for `ROOT_MEANS`.
    """
    n = len(x)
    if statistic == "empirical_se":
        return (x - x.mean()) ** 2 * n / max(n - 1, 1)
    if statistic == "median_absolute_error":  # the median plus its influence function
        signs = np.sign(x - np.median(x))
        return np.median(x) + (signs - signs.mean()) * np.sqrt(n) * np.nan_to_num(median_error(x))
    return x


def p_value(differences: Floats) -> float:
    """For a mean of zero: the t-test's, or a bound on that of the sign-flip test if it is smaller.

    One huge difference keeps |t| near 1, however many others agree with it, and estimators that
    break down give just such differences. Under random signs, P(|Σ ±d_i| ≥ S) is at most
    2 exp(Σ log cosh(u d_i) − u S) for any u > 0, by Chernoff's inequality.
    """
    n, largest = len(differences), np.abs(differences).max()
    if n < 2 or not largest:
        return 1.0
    d = differences / largest
    spread, total = d.std(ddof=1), abs(d.sum())
    by_t = 2 * special.stdtr(n - 1, -total / spread / np.sqrt(n)) if spread else 0.0

    u = 0.0  # Newton's steps rise to the best u, as the exponent's slope is concave
    for _ in range(_NEWTON_STEPS):
        slopes = np.tanh(u * d)
        shortfall, curvature = total - slopes @ d, (1 - slopes**2) @ d**2
        if shortfall**2 <= 1e-9 * curvature or curvature < 1e-100:
            break
        u += shortfall / curvature
    exponent = np.logaddexp(u * d, -u * d).sum() - n * np.log(2) - u * total
    return float(min(by_t, 2 * np.exp(min(exponent, 0.0))))


def _stored_difference(section: Section, measure: Measure, case: int, base: int) -> list[Any]:
    """A user's summary was paired with the reference alone."""
    methods = section.summary["method"]
    if section.reference not in (methods[case], methods[base]):
        return [np.nan] * 6
    row, sign = (case, 1) if methods[base] == section.reference else (base, -1)
    difference, error, n = section.summary.loc[
        row, [f"{measure.name}_diff{s}" for s in ("", "_se", "_count")]
    ]
    t = abs(difference) / error if error else np.inf if difference else 0.0
    other = measure.table["value"][base]
    return [
        other + sign * difference,
        other,
        sign * difference,
        error,
        n,
        2 * special.stdtr(n - 1, -t),
    ]
