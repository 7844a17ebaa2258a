"""In what unit a source's column may be, judged by its mean and spread beside the target's.

For target ≈ a · source + b, with the target's spread s, both of

    δ = (mean − a · source's mean − b) / s        ℓ = log(s / (|a| · source's spread))

should be sampling error, plus the difference τ between the populations. τ, and how common other
units and other populations are, are learnt from all the columns of the two tables together. That is
what tells pounds and kilograms, in one column, from adults and children, in several.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cstl._prepare.matching.variables import Moments
from cstl._prepare.matching.vocabulary import FACTORS
from cstl._types import Flags, Floats

SAME, OTHER_POPULATION, CONVERTED = range(3)  # the three kinds of hypothesis
_TAUS = np.array([0.02, 0.15, 0.4, 1.0])
_SPREAD_TAU = 0.4  # spreads differ less between populations than means do
# Each row: τ's index, the share of the columns that are converted, and that from other populations.
_REGIMES = np.array(list(product(range(_TAUS.size), (0.01, 0.15, 0.6), (0.05, 0.5))))
_LOG_FACTORS, _FACTOR_DIMENSIONS = (np.array(values) for values in zip(*FACTORS, strict=True))
_SUITS = 8.0  # how much likelier a factor is if it is one of the dimension that the name suggests
_ANY_FACTOR, _ANY_GAP = 2.5, 2.0  # the scales of ℓ and of arcsinh(δ) between unrelated columns
_REVERSED = 0.03  # the chance that a code of a few values runs the other way, all else alike
_DEGREES = 6  # of Student's t


class Hypotheses(NamedTuple):
    """A row for each pair of columns, and a column for each conversion."""

    scale: Floats
    shift: Floats
    density: Floats  # for each τ: the prior within its kind, times the likelihood
    kind: np.ndarray  # of each column

    def joint(self, regimes: Floats) -> Floats:
        """Prior times likelihood, averaged over the regimes with these probabilities."""
        shares = np.zeros((_TAUS.size, 3))
        np.add.at(shares, _REGIMES[:, 0].astype(int), regimes[:, None] * _kind_shares())
        return np.einsum("tph,th->ph", self.density, shares[:, self.kind])

    def by_regime(self) -> Floats:
        """The likelihood of each pair, of shape (regimes, pairs)."""
        by_kind = self.density @ (self.kind[:, None] == np.arange(3))
        return np.einsum("rpk,rk->rp", by_kind[_REGIMES[:, 0].astype(int)], _kind_shares())


def regime_posterior(likelihoods: Floats, weights: Floats, shares_names: bool) -> Floats:
    """`weights` are the pairs' probabilities. Tables that share their names mostly share units."""
    converted = (
        {0.01: 0.85, 0.15: 0.12, 0.6: 0.03} if shares_names else {0.01: 0.3, 0.15: 0.5, 0.6: 0.2}
    )
    prior = [converted[rate] * (0.25 if others > 0.1 else 0.75) for _, rate, others in _REGIMES]
    return softmax(np.log(prior) + np.log(likelihoods + 1e-300) @ weights)


def _kind_shares() -> Floats:
    _, converted, others = _REGIMES.T
    return np.column_stack([(1 - converted) * (1 - others), (1 - converted) * others, converted])


def _t(value: Floats, variance: Floats | float) -> Floats:
    core = 1 / (1 + np.minimum(value**2 / variance, 1e30) / _DEGREES)
    return 0.3827 * core * core * core * np.sqrt(core / variance)


def _any_gap(delta: Floats) -> Floats:
    """Between unrelated columns, δ may have any order of magnitude."""
    return _t(np.arcsinh(delta), _ANY_GAP**2) / np.hypot(1, delta)


class _Comparison:
    """Pairs of columns that both vary. Densities have τ as their first axis."""

    def __init__(self, ours: Moments, theirs: Moments, sizes: tuple[int, int]) -> None:
        self.ours, self.theirs = ours, theirs
        tau = _TAUS.reshape(-1, *[1] * ours.mean.ndim)
        noise = 1 / sizes[0] + 1 / sizes[1]
        tails = np.maximum(np.maximum(ours.kurtosis, theirs.kurtosis) - 1, 1.0) / 4
        self.of_mean = noise + tau**2
        self.of_spread = tails * noise + (_SPREAD_TAU * tau) ** 2
        self.log_ratio = np.log(ours.spread / theirs.spread)
        self.levels = ours.mean / ours.spread, theirs.mean / theirs.spread

    def exactly(self, a: Floats | float, b: Floats | float) -> Floats:
        delta = (self.ours.mean - a * self.theirs.mean - b) / self.ours.spread
        return _t(delta, self.of_mean) * _t(self.log_ratio - np.log(np.abs(a)), self.of_spread)

    def in_proportion(self) -> Floats:
        """If a is unknown and b is 0, mean over spread is the same."""
        ours, theirs = self.levels
        return _t(ours - theirs, self.of_mean + (ours**2 + theirs**2) / 2 * self.of_spread)

    def unrelated(self) -> Floats:
        return _t(self.log_ratio, _ANY_FACTOR**2) * _any_gap(self.levels[0] - self.levels[1])


def for_numbers(
    ours: Moments, theirs: Moments, sizes: tuple[int, int], dimensions: np.ndarray, stated: Floats
) -> Hypotheses:
    """`stated` is the factor between the units that the names give, or NaN."""
    both = _Comparison(ours, theirs, sizes)
    ratio = np.exp(both.log_ratio)
    one = np.ones_like(ours.mean)
    zero = np.zeros_like(ours.mean)
    # The best factor weighs the ratios of the means and of the spreads by their precisions.
    precision = np.maximum(both.levels[0] * both.levels[1], 0) / both.of_mean[1]
    by_mean = np.log(np.abs(ours.mean) + 1e-300) - np.log(np.abs(theirs.mean) + 1e-300)
    share = precision / (precision + 1 / both.of_spread[1])
    log_factor = share * by_mean + (1 - share) * both.log_ratio

    def centred(a: Floats) -> Floats:
        return ours.mean - a * theirs.mean

    gap = centred(one) / ours.spread
    any_shift = _any_gap(gap)
    like_spread = _t(both.log_ratio, both.of_spread)
    proportional = both.in_proportion()
    elsewhere = (
        0.4 * proportional * _t(log_factor, 0.7**2)
        + 0.3 * like_spread * any_shift
        + 0.3 * _t(both.log_ratio, 1.0) * any_shift
    )
    mirror = theirs.low + theirs.high
    tens = 10 ** np.round(both.log_ratio / np.log(10))
    by_tens = _t(both.log_ratio - np.log(tens), both.of_spread) * _any_gap(
        centred(tens) / ours.spread
    )
    is_rating = ours.is_whole & theirs.is_whole & (theirs.high - theirs.low <= 10)
    is_hot = np.where(dimensions == "temperature", 0.3, 0.02)
    hypotheses = [
        (SAME, one, zero, both.exactly(1.0, 0.0)),
        (OTHER_POPULATION, one, zero, elsewhere),
        (CONVERTED, np.exp(log_factor), zero, 0.2 * proportional * _t(log_factor, _ANY_FACTOR**2)),
        (CONVERTED, ratio, centred(ratio), 0.1 * both.unrelated() + 0 * elsewhere),  # as z-scores
        (
            CONVERTED,
            one,
            centred(one),
            0.05 * like_spread * any_shift,
        ),
        (CONVERTED, tens, centred(tens), 0.005 * by_tens),
        (CONVERTED, -one, mirror, 0.1 * both.exactly(-1.0, mirror)),
        (SAME, -one, mirror, _REVERSED * is_rating * both.exactly(-1.0, mirror)),
        (CONVERTED, -one, zero, 0.03 * both.exactly(-1.0, 0.0)),
        (CONVERTED, -ratio, centred(-ratio), 0.02 * both.unrelated() + 0 * elsewhere),
        (CONVERTED, 1.8 * one, 32 * one, is_hot * both.exactly(1.8, 32.0)),
        (CONVERTED, one / 1.8, -32 / 1.8 * one, is_hot * both.exactly(1 / 1.8, -32 / 1.8)),
    ]
    weights = np.where(dimensions[:, None] == _FACTOR_DIMENSIONS, _SUITS, 1.0)
    weights[:, _FACTOR_DIMENSIONS == ""] = _SUITS / 3
    weights *= 0.45 / weights.sum(axis=1, keepdims=True)
    nearness = np.log(weights) - (log_factor[:, None] - _LOG_FACTORS) ** 2 / (2 * 0.15**2)
    for choice in np.argsort(-nearness, axis=1)[:, :3].T:
        a = np.exp(_LOG_FACTORS[choice])
        hypotheses.append(
            (CONVERTED, a, zero, weights[np.arange(a.size), choice] * both.exactly(a, 0.0))
        )
    kind, scale, shift, density = (
        np.stack(part, axis=-1) for part in zip(*hypotheses, strict=True)
    )
    # A spread that rests on a few rows can be off by any factor, and so shows no other unit.
    density[:, ours.is_mostly_constant | theirs.is_mostly_constant, 2:] = 0.0
    # Names that state their units all but settle it, however the populations differ.
    is_stated, a = ~np.isnan(stated), np.nan_to_num(stated, nan=1.0)
    scale[:, :2] = a[:, None]
    density[:, is_stated, 0] = both.exactly(a, 0.0)[:, is_stated]
    density[:, is_stated, 1] = both.unrelated()[is_stated]
    density[:, is_stated, 2:] *= 0.01
    return Hypotheses(scale, shift, density, kind)


def unrelated_density(
    ours: Moments, others: Moments, sizes: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The density of each of our columns, if it were like each of the others.

    If all are alike, none stands out.
    """
    both = _Comparison(
        Moments._make(f[:, None] for f in ours), Moments._make(f[None] for f in others), sizes
    )
    return both.exactly(1.0, 0.0)[:3].mean(axis=0), both.unrelated()


def broad_density(ours: Moments, theirs: Moments, sizes: tuple[int, int]) -> Floats:
    return _Comparison(ours, theirs, sizes).unrelated()


def for_shares(
    ours: Floats, theirs: Floats, sizes: tuple[int, int], for_same: Floats
) -> Hypotheses:
    """The evidence from two indicators' shares, as they are and reversed.

    `for_same` is how sure the words are of that.

    It is NaN where the codes are the same, so that only a conversion would reverse them.
    """
    angle, other = (2 * np.arcsin(np.sqrt(np.clip(share, 0, 1))) for share in (ours, theirs))
    variance = 1 / sizes[0] + 1 / sizes[1] + _TAUS[:, None] ** 2
    same, reverse = (0.95 * _t(angle - v, variance) + 0.05 / np.pi for v in (other, np.pi - other))
    anywhere = np.full_like(same, 1 / np.pi)
    is_coded_alike: Flags = np.isnan(for_same)
    usual = np.where(is_coded_alike, 1 - _REVERSED, for_same)
    converted = np.where(is_coded_alike, 0.5, for_same)
    pairs = (usual, same, reverse), (usual, anywhere, anywhere), (converted, same, reverse)
    density = np.stack([d for p, a, b in pairs for d in (p * a, (1 - p) * b)], axis=-1)
    scale = np.tile([1.0, -1.0], (ours.size, 3))
    return Hypotheses(scale, (1 - scale) / 2, density, np.repeat(np.arange(3), 2))
