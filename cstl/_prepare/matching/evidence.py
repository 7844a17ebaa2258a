"""The probability that two columns are the same variable.

Each pair's log odds are linear in its evidence, with `WEIGHTS`. Belief propagation then makes the
pairs compete, as a column has at most one partner.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from cstl._prepare.matching import conversions
from cstl._prepare.matching.levels import chance_of_same_direction, level_of_indicator
from cstl._prepare.matching.pairs import SPELLING, Pairs
from cstl._prepare.matching.spelling import dimension_of, stated_unit
from cstl._prepare.matching.variables import BINARY, CATEGORY, NUMBER, Variables
from cstl._types import Flags, Floats, Ints

# A logistic regression on independent public studies: see `python -m benchmarks matching`.
WEIGHTS = {
    "constant": 0.35,
    "same_name": 0.0,
    "lesser": 2.48,
    "greater": 2.5,
    "both_whole": 0.46,
    "letters": 1.02,
    "is_acronym": 1.98,
    "numbers_differ": -2.0,
    "level_overlap": 2.42,
    "level_in_name": 3.95,
    "two_binaries": -0.91,
    "two_categories": -1.27,
    "number_and_binary": -1.6,
    "number_and_category": -2.6,
    "binary_and_category": -2.08,
    "numbers_alike": 0.5,
    "shares_alike": 0.2,
    "shapes_differ": -0.26,
    "correlations_agree": 0.45,
}
_SAME_FORM = 3.0  # added for a namesake, if nearly all columns have one
_TWINS_LOG_ODDS, _TWINNED = -5.0, 0.85  # the second is the share of such tables' columns
_IMPOSSIBLE, _TOLD = -30.0, 30.0
_ROUNDS, _MESSAGES = 3, 15
_ANCHORS, _BACKGROUND = 30, 40  # columns
_MOST_EVIDENCE = 6.0  # from one pair's values


class Judged(NamedTuple):
    """A row for each pair."""

    probability: Floats
    evidence: Floats  # a column for each of WEIGHTS
    offset: Floats  # the rest of its log odds, with the competition
    scale: Floats  # a column for each conversion
    shift: Floats
    log_posterior: Floats
    # By pair of a category and an indicator: which level that is, and its sign.
    level: dict[int, tuple[int, float]]


class Judge:
    def __init__(self, ours: Variables, theirs: Variables, pairs: Pairs) -> None:
        self._ours, self._theirs, self._pairs = ours, theirs, pairs
        self._sizes = max(ours.n, 1), max(theirs.n, 1)  # a source may have no rows
        j, k = pairs.ours, pairs.theirs
        self._a, self._b = a, b = ours.moments.at(j), theirs.moments.at(k)
        low, high = np.sort([ours.kinds[j], theirs.kinds[k]], axis=0)
        is_text = np.isin(j, list(ours.levels)) | np.isin(k, list(theirs.levels))
        self._varies = (a.spread > 0) & (b.spread > 0)
        # A count that shows only 0 and 2 here, and 0 and 1 there, is no code.
        is_count = ~is_text & (a.low == b.low) & (a.high != b.high) & (pairs.spelling[:, 0] > 0)
        self._is_binary = (low == BINARY) & (high == BINARY) & ~is_count
        self._is_numeric = (high < CATEGORY) & ~self._is_binary & ~is_text & self._varies
        self._is_indicator = (low == BINARY) & (high == CATEGORY)
        is_mixed = (low == NUMBER) & (high == BINARY) & self._varies
        shapes = np.abs(np.arcsinh(a.skew) - np.arcsinh(b.skew)) + (a.is_whole != b.is_whole) / 2
        self._evidence = dict(zip(SPELLING, pairs.spelling.T, strict=True)) | {
            "constant": np.ones(j.size),
            "two_binaries": self._is_binary,
            "two_categories": low == CATEGORY,
            "number_and_binary": is_mixed,
            "number_and_category": (low == NUMBER) & (high == CATEGORY),
            "binary_and_category": self._is_indicator,
            "shapes_differ": shapes * (high == NUMBER) * self._varies,
        }
        self._levels = {e: self._level(e) for e in np.flatnonzero(self._is_indicator).tolist()}
        self._numbers, self._null = self._number_hypotheses()
        self._shares = self._share_hypotheses()

    def judge(self, told: Flags, barred: Flags, weights: dict[str, float] = WEIGHTS) -> Judged:
        """Each pair's probability, in a few rounds, as it depends on which other pairs are matched.

        The `told` pairs are certain, and the `barred` ones impossible.
        """
        pairs, evidence = self._pairs, self._evidence
        widths = len(self._ours.names), len(self._theirs.names)
        is_namesake = (evidence["same_name"] > 0) & pairs.is_same_form
        fixed = _SAME_FORM * is_namesake + _IMPOSSIBLE * barred
        likelihoods = np.hstack([self._numbers.by_regime(), self._shares.by_regime()])
        compared = np.concatenate(
            [np.flatnonzero(self._is_numeric), np.flatnonzero(self._is_binary)]
        )
        probability = np.maximum(0.9 * (evidence["lesser"] > 0.8), told) * ~barred
        are_twins, as_twins = self._twins()
        probability = np.maximum(probability, are_twins * as_twins)
        evidence["correlations_agree"], for_same_sign = np.zeros((2, probability.size))
        for round_ in range(_ROUNDS):
            regimes = conversions.regime_posterior(
                likelihoods, probability[compared], pairs.is_same_form
            )
            scale, shift, joint = self._conversions(regimes)
            if round_:
                positive = (joint * (scale > 0)).sum(axis=1) / joint.sum(axis=1)
                evidence["correlations_agree"], for_same_sign = self._correlations(
                    probability, positive
                )
            # The more of the columns have a partner, the likelier it is that this one has.
            matched = min(probability.sum(), min(widths))
            prior = logit((matched + 1) / (min(widths) + 3)) - np.log(max(widths))
            matrix = np.column_stack([evidence[name] for name in weights]).astype(float)
            linear = matrix @ list(weights.values())
            # Among 20,000 namesakes, each is no less sure than among ten.
            offset = np.where(is_namesake, 0.0, prior) + fixed
            offset += are_twins * (1 - weights["numbers_alike"]) * evidence["numbers_alike"].clip(0)
            log_odds = np.where(told, _TOLD, linear + offset)
            competition = _competition(*self._nodes(), log_odds)
            probability = np.where(told, 1.0, expit(log_odds + competition))
        log_posterior = np.log(joint) + np.sign(scale) * for_same_sign[:, None] / 2
        return Judged(
            probability, matrix, offset + competition, scale, shift, log_posterior, self._levels
        )

    def _twins(self) -> tuple[float, Floats]:
        """The probability that the tables sample one population, and each pair's if they do.

        Between studies, like means and spreads are weak evidence. Between twins they are plain.
        """
        rows = self._pairs.ours[self._is_numeric]
        probabilities = np.zeros(self._is_numeric.size)
        ratios = self._numbers.density[0, :, 0] / (self._null + 1e-300) / len(self._theirs.names)
        totals = 1 - _TWINNED + _TWINNED * np.bincount(rows, ratios)
        probabilities[self._is_numeric] = _TWINNED * ratios / totals[rows]
        return float(expit(np.log(totals[np.unique(rows)]).sum() + _TWINS_LOG_ODDS)), probabilities

    def _level(self, pair: int) -> tuple[int, float]:
        j = int(self._pairs.ours[pair])
        k = int(self._pairs.theirs[pair])
        if self._ours.kinds[j] == CATEGORY:
            return level_of_indicator(self._ours, j, self._theirs, k)
        return level_of_indicator(self._theirs, k, self._ours, j)

    def _nodes(self) -> tuple[Ints, Ints]:
        """What competes. Each level of a category may have an indicator of its own."""
        ours = 1000 * self._pairs.ours
        theirs = 1000 * self._pairs.theirs
        for pair, (level, sign) in self._levels.items():
            is_ours = self._ours.kinds[self._pairs.ours[pair]] == CATEGORY
            (ours if is_ours else theirs)[pair] += 1 + (
                level % 499 if abs(sign) > 0.3 else 500 + pair % 499
            )
        return np.unique(ours, return_inverse=True)[1], np.unique(theirs, return_inverse=True)[1]

    def _number_hypotheses(self) -> tuple[conversions.Hypotheses, Floats]:
        """The hypotheses for pairs of numeric columns, and each pair's density if unrelated."""
        chosen, sizes = np.flatnonzero(self._is_numeric), self._sizes
        j, k = self._pairs.ours[chosen], self._pairs.theirs[chosen]
        dimensions = np.full(j.size, "?", object)
        stated = np.full(j.size, np.nan)
        for place in range(j.size) if j.size <= 5000 else ():
            texts = [
                f"{s.descriptions.get(s.names[i], '')} {s.names[i]}"
                for s, i in ((self._ours, j[place]), (self._theirs, k[place]))
            ]
            dimensions[place] = dimension_of(texts[0]) or dimension_of(texts[1]) or "?"
            our_unit, other = (
                _unit(s, i) for s, i in ((self._ours, j[place]), (self._theirs, k[place]))
            )
            if our_unit and other and our_unit[0] == other[0] and our_unit != other:
                stated[place] = other[1] / our_unit[1]
        a, b = self._a.at(chosen), self._b.at(chosen)
        others = np.flatnonzero((self._theirs.kinds == NUMBER) & (self._theirs.moments.spread > 0))
        others = others[:: 1 + others.size // (_BACKGROUND if j.size <= 5000 else 8)]
        alike, broad = conversions.unrelated_density(a, self._theirs.moments.at(others), sizes)
        is_other = others != k[:, None]
        null = ((alike + broad) / 2 * is_other).sum(axis=1) + conversions.broad_density(a, b, sizes)
        return conversions.for_numbers(a, b, sizes, dimensions, stated), null / (
            is_other.sum(axis=1) + 1
        )

    def _share_hypotheses(self) -> conversions.Hypotheses:
        """For pairs of binary columns: that their codes agree, and that they are reversed."""
        chosen = np.flatnonzero(self._is_binary)
        a = self._a.at(chosen)
        b = self._b.at(chosen)
        pairs = self._pairs
        is_plain = (a.low == b.low) & (a.high == b.high) & (self._evidence["same_name"][chosen] > 0)
        is_plain &= ~np.isin(pairs.ours[chosen], list(self._ours.levels)) & ~np.isin(
            pairs.theirs[chosen], list(self._theirs.levels)
        )
        for_same = np.full(chosen.size, np.nan)
        for place in np.flatnonzero(~is_plain):
            j = int(pairs.ours[chosen[place]])
            k = int(pairs.theirs[chosen[place]])
            for_same[place] = chance_of_same_direction(self._ours, j, self._theirs, k)
        ours, theirs = (
            np.where(m.high > m.low, (m.mean - m.low) / (m.high - m.low + 1e-300), m.mean)
            for m in (a, b)
        )
        return conversions.for_shares(ours, theirs, self._sizes, for_same)

    def _conversions(self, regimes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's scales and shifts, with prior times likelihood. The default is 1 and 0."""
        numeric = self._is_numeric
        binary = self._is_binary
        evidence = self._evidence
        shape = numeric.size, self._numbers.kind.size
        scale = np.ones(shape)
        shift = np.zeros(shape)
        joint = np.zeros(shape)
        joint[:, 0] = 1.0
        scale[numeric], shift[numeric] = self._numbers.scale, self._numbers.shift
        joint[numeric] = self._numbers.joint(regimes)
        # From the source's two codes to the target's. A text column stands as 0 and 1.
        a = self._a.at(binary)
        b = self._b.at(binary)
        width = self._shares.kind.size
        steps = [np.where(m.high > m.low, m.high - m.low, 1.0)[:, None] for m in (a, b)]
        lows = [np.where(m.high > m.low, m.low, 0.0)[:, None] for m in (a, b)]
        scale[binary, :width] = code_scale = self._shares.scale * steps[0] / steps[1]
        shift[binary, :width] = lows[0] + self._shares.shift * steps[0] - code_scale * lows[1]
        joint[binary, :width] = self._shares.joint(regimes)

        joint += 1e-300
        evidence["numbers_alike"], evidence["shares_alike"] = np.zeros((2, numeric.size))
        ratios = joint[numeric].sum(axis=1) / (self._null + 1e-300)
        evidence["numbers_alike"][numeric] = np.clip(
            np.log(ratios), -_MOST_EVIDENCE / 2, _MOST_EVIDENCE
        )
        evidence["shares_alike"][binary] = np.log(np.pi * joint[binary].sum(axis=1))
        return scale, shift, joint

    def _correlations(self, probability: Floats, positive: Floats) -> tuple[Floats, Floats]:
        """How a pair's correlations with the surest other pairs agree, and which sign they favour.

        With Fisher's z, a match has z ≈ z' up to sampling error, and others have z near 0.
        """
        j, k = self._pairs.ours, self._pairs.theirs
        usable = self._is_numeric | (self._is_binary & self._varies)
        sureness = probability * np.abs(2 * positive - 1) * usable
        anchors = np.argsort(-sureness, kind="stable")[:_ANCHORS]
        anchors = anchors[sureness[anchors] > 0.3]
        if not anchors.size or not (len(self._theirs.X) or self._theirs.correlations is not None):
            return np.zeros(j.size), np.zeros(j.size)
        ours = _fisher_z(self._ours, j, j[anchors])
        theirs = _fisher_z(self._theirs, k, k[anchors])
        theirs *= np.sign(positive[anchors] - 0.5)
        weights = sureness[anchors] * (j[:, None] != j[anchors]) * (k[:, None] != k[anchors])
        near = 1 / self._ours.n + 1 / self._theirs.n + 0.15**2
        far = 1 / self._ours.n + 0.3**2

        apart = 1 + ours**2 * (1 / far / 4)
        total_weight = weights.sum(axis=1)

        def log_ratio(sign: int) -> Floats:
            """Anchors are correlated themselves, so m of them count as √m."""
            terms = np.log(apart / (1 + (ours - sign * theirs) ** 2 * (1 / near / 4)))
            total = 2.5 * np.vecdot(weights, terms) + total_weight * np.log(far / near) / 2
            return usable * total / np.sqrt(1 + total_weight)

        same, reverse = log_ratio(1), log_ratio(-1)
        total = np.logaddexp(same + np.log(positive + 1e-9), reverse + np.log(1 - positive + 1e-9))
        return np.clip(total, -_MOST_EVIDENCE, _MOST_EVIDENCE), np.clip(
            same - reverse, -_MOST_EVIDENCE, _MOST_EVIDENCE
        )


def _unit(side: Variables, index: int) -> tuple[str, float] | None:
    name = side.names[index]
    return stated_unit(name) or stated_unit(side.descriptions.get(name, ""))


def _fisher_z(side: Variables, index: Ints, anchors: Ints) -> Floats:
    if side.correlations is not None:
        correlations = side.correlations[np.ix_(index, anchors)]
    else:
        spread, mean = side.moments.spread, side.moments.mean
        scaled = (side.X[:, anchors] - mean[anchors]) / spread[anchors]
        products = (scaled.T @ side.X).T  # the anchors are centred, so the others need not be
        correlations = products[index] / side.n / np.where(spread > 0, spread, np.inf)[index, None]
    np.clip(correlations, -0.95, 0.95, out=correlations)
    return np.log((1 + correlations) / (1 - correlations)) / 2  # arctanh takes far longer


def _competition(ours: Ints, theirs: Ints, log_odds: Floats) -> Floats:
    """What its rivals take from each pair's log odds, by belief propagation."""
    if ours.size == ours.max(initial=-1) + 1 == theirs.max(initial=-1) + 1:
        return np.zeros(ours.size)
    odds = np.exp(np.minimum(log_odds, _TOLD))
    free = np.ones((2, ours.size))
    for _ in range(_MESSAGES):
        for side, nodes in enumerate((ours, theirs)):
            claims = odds * free[1 - side]
            free[side] = 1 / (1 + np.maximum(np.bincount(nodes, claims)[nodes] - claims, 0))
    return np.log(free).sum(axis=0)
