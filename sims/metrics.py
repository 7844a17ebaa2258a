"""The built-in metrics. Like your own, each is a function of an estimate and a draw, and gives
None where it is not defined.
"""

import numpy as np

from sims._contracts import Draw, Estimate
from sims._estimates.truths import responses, selection_counts, true_value
from sims._regression.metrics import attains_oracle, pair_precision, pair_recall, sse

__all__ = [
    "attains_oracle",
    "auc",
    "coverage",
    "deviance",
    "fdp",
    "mse",
    "pair_precision",
    "pair_recall",
    "power",
    "prediction_coverage",
    "prediction_width",
    "selected",
    "sse",
    "support_precision",
    "support_recall",
]

_LEAST_MEAN = 1e-8  # so that one surely wrong prediction has a finite deviance


def mse(estimate: Estimate, draw: Draw) -> float | None:
    """The mean of (y − ŷ)² over the test rows, in the data's units."""
    if estimate.prediction is None or draw.family == "cox" or (y := responses(draw)) is None:
        return None
    return float(np.add.reduce((y - estimate.prediction) ** 2) / len(y) * draw.mse_scale)


def deviance(estimate: Estimate, draw: Draw) -> float | None:
    """The mean deviance of the test rows. For a continuous response it is the MSE.

    For survival it is −2/n times the log partial likelihood, with Breslow's rule for ties.
    """
    if estimate.prediction is None or draw.family == "gaussian" or (y := responses(draw)) is None:
        return mse(estimate, draw)
    from scipy.special import kl_div, rel_entr  # slow to import

    if draw.family == "cox":
        order = np.argsort(-y[:, 0])
        (time, event), eta = y[order].T, estimate.prediction[order]
        at_risk = np.logaddexp.accumulate(eta)[np.searchsorted(-time, -time, "right") - 1]
        return float(2 * np.mean(event * (at_risk - eta)))
    if draw.family == "poisson":
        return float(2 * np.mean(kl_div(y, np.maximum(estimate.prediction, _LEAST_MEAN))))
    mean = np.clip(estimate.prediction, _LEAST_MEAN, 1 - _LEAST_MEAN)
    return float(2 * np.mean(rel_entr(y, mean) + rel_entr(1 - y, 1 - mean)))


def auc(estimate: Estimate, draw: Draw) -> float | None:
    """P(ŷ of a case > ŷ of a control) among the test rows, with ties counted as a half.

    For survival it is Harrell's concordance, in which the case is the row that fails first.
    """
    if estimate.prediction is None or (y := responses(draw)) is None:
        return None
    if draw.family == "cox":
        is_first = (y[:, :1] < y[:, 0]) & (y[:, 1:] > 0)
        signs = np.sign(estimate.prediction[:, None] - estimate.prediction)[is_first]
        return float(1 + signs.mean()) / 2 if signs.size else None
    if draw.family != "binomial":
        return None
    from sklearn.metrics import roc_auc_score  # slow to import

    is_defined = set(y) == {0, 1} and not np.isnan(estimate.prediction).any()
    return float(roc_auc_score(y, estimate.prediction)) if is_defined else None


def prediction_coverage(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the test rows whose response lies in its prediction interval."""
    if (
        estimate.prediction_interval is None
        or draw.family == "cox"
        or (y := responses(draw)) is None
    ):
        return None
    lower, upper = estimate.prediction_interval.T
    return _share(((lower <= y) & (y <= upper))[~np.isnan(lower)])


def prediction_width(estimate: Estimate, draw: Draw) -> float | None:
    """The mean of upper − lower over the prediction intervals."""
    if estimate.prediction_interval is None:
        return None
    lower, upper = estimate.prediction_interval.T
    widths = (upper - lower)[~np.isnan(lower)]
    return float(widths.mean()) if widths.size else None


def selected(estimate: Estimate, draw: Draw) -> float | None:
    """The number of selected features."""
    if (support := estimate.support) is None:
        return None
    return int(np.count_nonzero(support)) if isinstance(support, np.ndarray) else len(support)


def fdp(estimate: Estimate, draw: Draw) -> float | None:
    """The false discovery proportion, false selections / max(selections, 1), whose mean is FDR."""
    counts = selection_counts(estimate, draw)
    return (counts.selected - counts.both) / max(counts.selected, 1) if counts else None


def power(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the true signals that were selected."""
    counts = selection_counts(estimate, draw)
    return counts.both / counts.true if counts and counts.true else None


def support_recall(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the true signals that were selected. It is the same as `power`."""
    return power(estimate, draw)


def support_precision(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the selected features that are true signals. None if nothing was selected."""
    counts = selection_counts(estimate, draw)
    return counts.both / counts.selected if counts and counts.selected else None


def coverage(estimate: Estimate, draw: Draw) -> float | None:
    """The share of the named truths, or of the non-zero coefficients, inside their intervals."""
    if estimate.interval is None:
        return None
    if isinstance(estimate.interval, dict):
        pairs = [(true_value(draw, name), ends) for name, ends in estimate.interval.items()]
        known = [(t, low, high) for t, (low, high) in pairs if t is not None and not np.isnan(low)]
        return _share(np.array([low <= t <= high for t, low, high in known]))
    if draw.beta is None:
        return None
    lower, upper = estimate.interval.T
    return _share(
        ((lower <= draw.beta) & (draw.beta <= upper))[(draw.beta != 0) & ~np.isnan(lower)]
    )


def _share(flags: np.ndarray) -> float | None:
    return np.count_nonzero(flags) / flags.size if flags.size else None
