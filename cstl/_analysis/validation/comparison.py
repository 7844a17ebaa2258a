"""Whether the sources helped: paired tests of the held-out losses, and the verdict in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from cstl._core.data.subjects import Subjects
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._responses.forecasts import MeanForecasts
from cstl._types import Floats

_LEAST_GAIN = 0.02  # of the error. Near-equal predictions can differ steadily, and mean nothing.
_LEVEL = 0.1  # a useless source seldom gains the whole 1/n, so false claims are rarer than this


class Verdict(NamedTuple):
    outcome: str  # "helped", "unclear", "harmed" or "untested"
    text: str


def compare(
    predicted: dict[str, Floats], target: UncodedTable, forecasts: MeanForecasts
) -> pd.DataFrame:
    """The excess is in the forecasts' loss: for a continuous response, the squared error."""
    measures = pd.DataFrame([forecasts.measures(forecast) for forecast in predicted.values()])
    table = measures.filter(["mse", "deviance", "brier_score"]).copy()
    table.insert(0, "model", list(predicted))
    y = target.y
    errors = np.array([forecasts.losses(forecast) for forecast in predicted.values()])
    subjects = target.subjects or Subjects(np.arange(y.size))
    excess, freedom = errors - errors[0], subjects.sizes.size - 1
    table["excess_over_first"] = excess.mean(axis=1)
    table["standard_error"] = _standard_errors(excess, subjects)
    # The first's error over each other's. Its interval is by the delta method, in logs.
    losses = np.maximum(errors.mean(axis=1), np.finfo(float).tiny)
    relative = errors / losses[:, None]
    log_ratio = np.log(losses[0]) - np.log(losses)
    error = _standard_errors(relative - relative[0], subjects)
    margin = stdtrit(freedom, 0.975) * error
    for name, sign in (("ratio", 0), ("ratio_lower_95", -1), ("ratio_upper_95", 1)):
        table[name] = np.exp(np.minimum(log_ratio + sign * margin, 700))
    # Even a useless source can lend its intercept, and that takes 1/n off the error.
    table["p_value"] = stdtr(freedom, (log_ratio + 1 / (freedom + 1)) / np.maximum(error, 1e-100))
    return table.join(measures.drop(columns=table.columns, errors="ignore"))


def _standard_errors(values: Floats, subjects: Subjects) -> Floats:
    """The standard error of each row's mean, with subjects as the independent units."""
    sums = subjects.sums(values.T - values.mean(axis=1))
    count = subjects.sizes.size
    return np.sqrt(np.sum(sums**2, axis=0) * count / (count - 1)) / values.shape[1]


def judge(comparison: pd.DataFrame, subject: str) -> Verdict:
    """The verdict in words. Each clause is chosen by the figures that stand beside it.

    The claim that the sources helped has one direction, and so a one-sided test.
    """
    ratio, low, high = comparison[["ratio", "ratio_lower_95", "ratio_upper_95"]].to_numpy()[1:].T
    p_value = comparison["p_value"].to_numpy()[1:]
    gains = ratio < 1 - _LEAST_GAIN
    wins = gains & (p_value < _LEVEL)
    losses = (low > 1) & (ratio > 1 + _LEAST_GAIN)

    def change(factor: float) -> str:
        size = abs(factor - 1)
        return f"{size:.{int(size < 0.03)}%} {'higher' if factor > 1 else 'lower'}"

    chance = "< 0.001" if p_value[0] < 0.001 else f"= {p_value[0]:.3f}"
    them = "them" if subject.endswith("s") else "it"
    figures = (
        f"on held-out rows the error is {change(ratio[0])} than without {them} (95% interval: "
        f"{change(low[0])} to {change(high[0])}; one-sided p {chance}), and "
        f"{change(ratio[1])} than the Lasso's."
    )
    if ratio.size > 2:
        best = 2 + int(ratio[2:].argmax())
        name = comparison["model"].iloc[1 + best]
        fares = "better" if low[best] > 1 else "worse" if high[best] < 1 else "about as well"
        figures += (
            f" The best of the simpler uses, {name[0].lower()}{name[1:]}, does {fares}: its error "
            f"is {change(1 / ratio[best])}."
        )
    if losses[0]:
        claim = "did not help, as the target alone does clearly better"
        return Verdict("harmed", f"{subject} {claim}: {figures}")
    if losses[1]:
        claim = "did not help enough, as the Lasso on the target does clearly better"
        return Verdict("harmed", f"{subject} {claim}: {figures}")
    if wins[0] and gains[1]:
        claim = "probably helped" if high[0] >= 1 else "helped"
        return Verdict("helped", f"{subject} {claim}: {figures}")
    if wins[0]:
        doubt = "as the Lasso on the target does about as well"
    elif wins[1]:
        doubt = "though the method beats the Lasso"
    elif low[0] > 1 or high[0] < 1 or p_value[0] < _LEVEL:
        doubt = "as the difference is too small to matter"
    else:
        doubt = "as the difference may be chance"
    return Verdict("unclear", f"{subject} did not clearly help, {doubt}: {figures}")
