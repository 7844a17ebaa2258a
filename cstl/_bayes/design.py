"""One domain's data for the sampler, and the fixed schedule on which it visits coefficients."""

from typing import NamedTuple

import numpy as np

from cstl._bayes.forest import Forest, correlation_forest
from cstl._data.domain import Domain
from cstl._types import Floats, Ints

# Beyond the Lasso's support, coefficients are ranked by their evidence. The leading ones are
# visited in every sweep, the next ones in one of four, and the rest in one of sixteen.
_PROMISING, _PLAUSIBLE = 16, 100
_SWAP_CORRELATION = 0.6
_SWAP_PARTNERS = 10
_FOREST_COLUMNS = 1000  # of a wider design, only those most correlated with the response


class Design(NamedTuple):
    columns: Floats  # one row for each column of X
    norms: Floats  # their sums of squares
    spreads: Floats
    free_rows: int  # the rows less the one that the intercept takes
    forest: Forest
    periods: Ints  # powers of two
    prior_log_odds: Floats  # added to the prior log odds
    swaps: Ints  # rows of (column, correlated column, sign of the correlation)


def describe_design(
    domain: Domain,
    lasso: Floats,
    fit_intercept: bool,
    room: Floats | None = None,
    prior_log_odds: Floats | None = None,
) -> Design:
    """The schedule follows from the data alone, so it leaves the posterior as it is.

    `room` is a flat array in which to keep the columns.
    """
    out = None if room is None else room.reshape(domain.X.T.shape)
    columns = np.subtract(domain.X.T, domain.x_offset[:, None], out=out, order="C")
    columns *= domain.x_factor[:, None]
    if domain.root_weight is not None:
        columns *= domain.root_weight
    norms = np.einsum("ji,ji->j", columns, columns)
    lengths = np.sqrt(np.where(norms > 0, norms, np.inf))

    def ranked_by(residual: Floats) -> Ints:
        evidence = np.where(lasso != 0, np.inf, np.abs(columns @ residual) / lengths)
        return np.argsort(-evidence, kind="stable")

    forest = correlation_forest(
        columns, lengths, np.sort(ranked_by(domain.response)[:_FOREST_COLUMNS]), domain.n
    )
    ranking, support = ranked_by(domain.response - lasso @ columns), np.count_nonzero(lasso)
    promising = ranking[: support + _PROMISING]
    periods = np.full(domain.d, 16)
    periods[ranking[: support + _PLAUSIBLE]], periods[promising] = 4, 1
    swaps = _correlated_pairs(columns, lengths, promising)
    spreads = np.sqrt(norms / domain.n)
    free_rows, prior_log_odds = (
        domain.n - int(fit_intercept),
        np.zeros(domain.d) if prior_log_odds is None else prior_log_odds,
    )
    return Design(columns, norms, spreads, free_rows, forest, periods, prior_log_odds, swaps)


def _correlated_pairs(columns: Floats, lengths: Floats, chosen: Ints) -> Ints:
    pairs = []
    for block in np.array_split(chosen, 1 + chosen.size // 64):
        correlations = columns[block] @ columns.T / lengths[block, None] / lengths
        correlations[np.arange(block.size), block] = 0.0
        for j, correlation in zip(block, correlations, strict=True):
            close = np.flatnonzero(np.abs(correlation) > _SWAP_CORRELATION)
            for k in close[np.argsort(-np.abs(correlation[close]))[:_SWAP_PARTNERS]]:
                pairs.append((min(j, k), max(j, k), np.sign(correlation[k])))
    return np.unique(np.array(pairs, np.int64).reshape(-1, 3), axis=0)


def nearest_correlation(design: Design) -> float:
    """Over the columns that matter most, the median correlation with the closest other one."""
    chosen = np.flatnonzero((design.periods == 1) & (design.norms > 0))
    closest = np.zeros(design.norms.size)
    for j, k, _ in design.swaps:
        product = abs(design.columns[j] @ design.columns[k])
        correlation = product / np.sqrt(design.norms[j] * design.norms[k])
        closest[[j, k]] = np.maximum(closest[[j, k]], correlation)
    return float(np.median(closest[chosen])) if chosen.size else 0.0
