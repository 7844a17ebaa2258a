"""One domain's data for the sampler, and the fixed schedule on which it visits coefficients."""

from typing import NamedTuple

import numpy as np

from cstl._core.data.domain import Domain
from cstl._solvers.sampler.forest import Forest, correlation_forest
from cstl._types import Floats, Ints, Singles

# Beyond the Lasso's support, coefficients are ranked by their evidence. The leading ones are
# visited in every sweep, the next ones in one of four, and the rest in one of sixteen. In a source,
# whose coefficients matter only if they are plain, the remote ones wait four times longer still.
_PROMISING, _PLAUSIBLE, _REMOTE = 16, 100, 1000
_RARE_PERIOD = 16
_BLOCK = 2**17  # cells
_SWAP_CORRELATION = 0.6
_SWAP_PARTNERS = 10
_FOREST_COLUMNS = 1000  # of a wider design, only those most correlated with the response


class Design(NamedTuple):
    columns: Singles  # one row for each column of X. All sums are in double precision.
    norms: Floats  # their sums of squares
    spreads: Floats
    free_rows: int  # the rows less the one that the intercept takes
    n_varying: int  # columns
    forest: Forest
    periods: Ints  # powers of two
    longest_period: int
    next_frequent: Ints  # the first later column with a neighbour or a shorter period than that
    prior_log_odds: Floats  # added to the prior log odds
    swaps: Ints  # rows of (column, correlated column, sign of the correlation)


def describe_design(
    domain: Domain,
    lasso: Floats,
    fit_intercept: bool,
    room: Singles | None = None,
    prior_log_odds: Floats | None = None,
    is_source: bool = False,
) -> Design:
    """The schedule follows from the data alone, so it leaves the posterior as it is.

    `room` is flat memory in which to keep the columns.
    """
    d, shape = domain.d, domain.X.T.shape
    columns = np.empty(shape, np.float32) if room is None else room.reshape(shape)
    for block in np.array_split(np.arange(d), 1 + columns.size // _BLOCK):
        columns[block] = domain.columns(block).T
    norms = np.einsum("ji,ji->j", columns, columns, dtype=float)
    lengths = np.sqrt(np.where(norms > 0, norms, np.inf))
    support = np.flatnonzero(lasso)

    def ranked_by(residual: Floats) -> Ints:
        """Only the leading ones, which are all that the schedule tells apart."""
        direction = (residual / (np.abs(residual).max() or 1.0)).astype(np.float32)
        evidence = np.where(lasso != 0, np.inf, np.abs(columns @ direction) / lengths)
        count = min(support.size + _REMOTE, d)
        leading = np.sort(np.argpartition(-evidence, count - 1)[:count])
        return leading[np.argsort(-evidence[leading], kind="stable")]

    forest = correlation_forest(
        columns, lengths, np.sort(ranked_by(domain.response)[:_FOREST_COLUMNS]), domain.n
    )
    ranking = ranked_by(domain.response - lasso[support] @ columns[support])
    promising = ranking[: support.size + _PROMISING]
    longest = _RARE_PERIOD * (4 if is_source and ranking.size < d else 1)
    periods = np.full(d, longest)
    periods[ranking], periods[ranking[: support.size + _PLAUSIBLE]] = _RARE_PERIOD, 4
    periods[promising] = 1
    has_neighbour = (forest.parent >= 0) | (np.diff(forest.first_child) > 0)
    frequent = np.append(np.flatnonzero(has_neighbour | (periods < longest)), d)
    return Design(
        columns,
        norms,
        np.sqrt(norms / domain.n),
        domain.n - int(fit_intercept),
        int(np.count_nonzero(norms)),
        forest,
        periods,
        longest,
        frequent[np.searchsorted(frequent, np.arange(d), side="right")],
        np.zeros(d) if prior_log_odds is None else prior_log_odds,
        _correlated_pairs(columns, lengths, promising),
    )


def _correlated_pairs(columns: Singles, lengths: Floats, chosen: Ints) -> Ints:
    """Rows (j, k, sign) for each chosen column and those most correlated with it."""
    pairs, inverse = [], (1 / lengths).astype(np.float32)
    for block in np.array_split(chosen, 1 + chosen.size * len(columns) // (4 * _BLOCK)):
        correlations = (columns[block] * inverse[block, None]) @ columns.T
        correlations *= inverse
        correlations[np.arange(block.size), block] = 0.0
        largest = np.maximum(correlations.max(axis=1), -correlations.min(axis=1))
        for place in np.flatnonzero(largest > _SWAP_CORRELATION):
            j = block[place]
            correlation = correlations[place]
            close = np.flatnonzero(np.abs(correlation) > _SWAP_CORRELATION)
            for k in close[np.argsort(-np.abs(correlation[close]))[:_SWAP_PARTNERS]]:
                pairs.append((min(j, k), max(j, k), np.sign(correlation[k])))
    return np.unique(np.array(pairs, np.int64).reshape(-1, 3), axis=0)


def nearest_correlation(design: Design) -> float:
    """Over the columns that matter most, the median correlation with the closest other one."""
    chosen = np.flatnonzero((design.periods == 1) & (design.norms > 0))
    closest = np.zeros(design.norms.size)
    for j, k, _ in design.swaps:
        product = abs(design.columns[j].astype(float) @ design.columns[k])
        correlation = product / np.sqrt(design.norms[j] * design.norms[k])
        closest[[j, k]] = np.maximum(closest[[j, k]], correlation)
    return float(np.median(closest[chosen])) if chosen.size else 0.0
