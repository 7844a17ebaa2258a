"""The column map of a source without rows, which has only its names to go by."""

import numpy as np

from cstl._core.data.column_map import ColumnMap, Match
from cstl._core.data.dataset import Dataset
from cstl._prepare.matching.by_values import weigh_pairs
from cstl._prepare.matching.design_map import indicator
from cstl._prepare.matching.given_matches import GivenPair
from cstl._prepare.matching.spelling import polarity, stated_unit
from cstl._prepare.matching.variables import BINARY, variables_of


def map_by_words(target: Dataset, source: Dataset, told: list[GivenPair]) -> ColumnMap:
    """Its columns stand alone, so each level of the target's categories does too."""
    ours = variables_of(target)
    plain = ours.n_plain
    levels = [(j, level) for j in ours.levels for level in ours.levels[j]]
    labels = (*ours.names[:plain], *(f"{ours.names[j]}={level.text}" for j, level in levels))
    is_level = [target.categories[j - plain].codes[ours.rows] == level.code for j, level in levels]
    X = np.column_stack([ours.X[:, :plain], *is_level])
    flat = Dataset(X, np.zeros(len(X)), None if target.labels is None else labels)
    pairs, judged, given = weigh_pairs(flat, source, told)

    matches, theirs = [], variables_of(source).names
    entries: list[tuple[int, int, float]] = []
    for pair in np.flatnonzero(judged.probability > 0.5):
        j, k = int(pairs.ours[pair]), int(pairs.theirs[pair])
        units = (stated_unit(labels[j]), stated_unit(theirs[k]))
        scale = 1.0
        if (j, k) in given and not np.isnan(given[j, k].scale):
            scale = given[j, k].scale
        elif units[0] and units[1] and units[0][0] == units[1][0]:
            scale = units[1][1] / units[0][1]
        elif variables_of(flat).kinds[j] == BINARY and polarity(labels[j], theirs[k]) < 0:
            scale = -1.0
        match = Match(
            labels[j], theirs[k], float(judged.probability[pair]), scale, float(scale == -1)
        )
        if j < plain:
            entries.append((j, k, scale))
        else:
            variable, level = levels[j - plain]
            weights = indicator(target, variable, level).weights
            entries += [(column, k, scale * weight) for column, weight in weights]
            match = Match(
                ours.names[variable],
                theirs[k],
                match.probability,
                levels=f"{level.text}={int(scale > 0)}",
            )
        matches.append(match)
    partner = np.full(target.d, -1)
    scales = np.zeros(target.d)
    zeros = np.zeros(target.d)
    for j, k, scale in entries:
        partner[j], scales[j] = k, scale
    return ColumnMap(
        source,
        partner,
        scales,
        np.where(scales == -1, 1.0, 0.0),
        zeros + 1,
        zeros,
        matches,
        entries,
    )
