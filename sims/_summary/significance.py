"""Whether a mean differs from zero, by a test that bears skewed values and rare events.

Student's test fails there: a sample that lacks its rare large values has a low mean and a small
standard error at once. So each sample y₁ … yₙ gains one phantom value y₀, on the side that speaks
against the claim. The one-sided p-value for "the mean is below zero" is then that of Gaffke (2005):

    P(E₀y₀ + E₁y₁ + … + Eₙyₙ ≥ 0),  with independent standard exponential Eᵢ.

Where the values have a known bound, the phantom stands there. For hits and misses that is the exact
binomial test. Otherwise it stands beyond the sample's own extreme and that of a typical sample like
it, and the further the more the sample is skewed that way. It also stands at least three times as
far from the median as most values do.

A few huge values may also fall on one side by chance. So without a bound, Student's test or the
sign-flip test must agree. The latter is not blinded by one huge value that all others agree with,
as an estimator that breaks down gives it.

`python -m benchmarks claims` measures the level and the power that follow. No test can allow for a
tail of which a sample shows no sign.
"""

import numpy as np
from scipy import special

from sims._contracts import Floats
from sims._summary.groups import Groups

ALPHA = 0.05  # the chance that the findings of a study hold any false claim
_STRETCH, _MOST_SKEW, _LEAST_DISTANCE, _MOST_VALUES = 1.5, 4.0, 3.0, 0.85
_NEWTON_STEPS = 60


def p_values(
    y: Floats, groups: Groups, least: Floats, greatest: Floats, kin: Groups | None = None
) -> Floats:
    """Two-sided, for each group. `least` and `greatest` bound y in each, and are NaN if unknown.

    `kin` joins the groups that may have like tails, such as the cells of one method.
    """
    with np.errstate(all="ignore"):
        flip = np.where(groups.mean(y) > 0, -1.0, 1.0)  # so that each claim is "below zero"
        unit = groups.unit(y)
        y = y * (flip / unit)[groups.index]
        bound = np.where(flip > 0, greatest, -least) / unit
        is_bounded = ~np.isnan(bound)
        phantom = _phantom(y, groups, flip, kin)
        one_sided = _gaffke(y, np.where(is_bounded, bound, phantom), groups)

        by_t = special.stdtr(groups.count - 1, groups.mean(y) / groups.standard_error(y))
        if_symmetric = np.fmin(by_t, _sign_flip(y, groups))
        one_sided = np.where(is_bounded, one_sided, np.maximum(one_sided, if_symmetric))
    return np.where(np.isfinite(one_sided), np.minimum(2 * one_sided, 1.0), 1.0)


def _phantom(y: Floats, groups: Groups, flip: Floats, kin: Groups | None) -> Floats:
    middle = groups.median(y)
    above, below = groups.max(y) - middle, middle - groups.min(y)
    distances = np.abs(y - middle[groups.index])
    is_apart = distances > 0
    usual = np.nan_to_num(groups.only(is_apart).quantile(distances[is_apart], _MOST_VALUES))
    if kin is not None:
        # Of many samples, the one that looks most extreme is often the one that lacks its tail.
        upper, lower = (np.where(flip == side, above, below) / usual for side in (1, -1))
        typical = np.where(flip > 0, kin.median(upper)[kin.index], kin.median(lower)[kin.index])
        above = np.fmax(above, usual * typical)
    skew = np.clip(np.nan_to_num(above / below, nan=1.0), 1, _MOST_SKEW)
    return middle + np.maximum(_STRETCH * skew * above, _LEAST_DISTANCE * usual)


def _gaffke(y: Floats, phantom: Floats, groups: Groups) -> Floats:
    """By the saddlepoint formula of Lugannani and Rice, with K(s) = −Σ log(1 − s yᵢ)."""
    y = np.concatenate([y, phantom])
    groups = Groups(np.concatenate([groups.index, np.arange(groups.size)]), groups.size)
    top, is_below = groups.max(y), groups.sum(y) < 0
    is_open = is_below & (top > 0)
    low = np.zeros(groups.size)
    high = np.where(is_open, 1 / top, 0.0)
    s = np.zeros(groups.size)
    for _ in range(_NEWTON_STEPS):  # for K'(s) = 0, with bisection wherever a step would overshoot
        tilted = y / (1 - s[groups.index] * y)
        slope, curvature = groups.sum(tilted), groups.sum(tilted**2)
        if not (is_open & (slope**2 > 1e-10 * curvature)).any():
            break
        low = np.where(slope < 0, s, low)
        high = np.where(slope < 0, high, s)
        step = s - slope / curvature
        s = np.where(is_open, np.where((low <= step) & (step < high), step, (low + high) / 2), 0.0)
    w = np.sqrt(2 * groups.sum(np.log1p(-s[groups.index] * y)))
    tail = special.ndtr(-(w + np.log(s * np.sqrt(curvature) / w) / w))
    return np.where(
        is_open, np.where(w > 0.1, tail, 0.5), np.where(is_below & np.isfinite(top), 0.0, 0.5)
    )


def _sign_flip(y: Floats, groups: Groups) -> Floats:
    """P(Σ ±yᵢ ≥ |Σ yᵢ|) under random signs, likewise with K(s) = Σ log cosh(s yᵢ).

    That formula fails if nearly all signs agree. There Chernoff's bound exp(−w² / 2) takes over.
    """
    total, s = np.abs(groups.sum(y)), np.zeros(groups.size)
    for _ in range(_NEWTON_STEPS):  # they rise to the root, as K' is concave
        slopes = np.tanh(s[groups.index] * y)
        shortfall = total - groups.sum(slopes * y)
        curvature = groups.sum((1 - slopes**2) * y**2)
        is_open = (shortfall**2 > 1e-9 * curvature) & (curvature > 1e-100)
        if not is_open.any():
            break
        s += np.where(is_open, shortfall / curvature, 0.0)
    tilted = s[groups.index] * y
    w = np.sqrt(2 * (s * total - groups.sum(np.logaddexp(tilted, -tilted) - np.log(2))))
    tail = special.ndtr(-(w + np.log(s * np.sqrt(curvature) / w) / w))
    least = 0.5 ** groups.sum(y != 0)
    return np.where(w > 0.1, np.maximum(np.fmin(tail, np.exp(-(w**2) / 2)), least), 0.5)


def p_values_of_estimates(estimate: Floats, error: Floats, count: Floats) -> Floats:
    """For a measure that is no mean. Its error is uncertain, so t has few degrees of freedom."""
    with np.errstate(all="ignore"):
        p = 2 * special.stdtr(count / 10, -np.abs(estimate / error))
    return np.where(np.isfinite(p) & (error > 0), p, 1.0)


def is_clear(p: Floats, alpha: float) -> np.ndarray:
    """Holm's (1979) procedure: the chance of any false finding among these is at most `alpha`."""
    order = np.argsort(p, kind="stable")
    passes = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) <= alpha)
    return passes[np.argsort(order)]
