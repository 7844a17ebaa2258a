"""Each source's column map, as the `match` parameter asks for it."""

from typing import Any

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._prepare.matching.by_name import map_by_name
from cstl._prepare.matching.by_summary import namesakes, saved_map
from cstl._prepare.matching.by_values import learn_map, learnt_pairings
from cstl._prepare.matching.by_words import map_by_words
from cstl._prepare.matching.given_matches import GivenMatches, told_matches
from cstl._prepare.matching.variables import Summarised, variables_of


def column_maps(
    target: Dataset, sources: Sources, match: Any, fit_intercept: bool
) -> list[ColumnMap]:
    named = dict(zip(sources.names, sources, strict=True))
    is_exact = isinstance(match, str) and match == "names"
    told = GivenMatches()
    if not isinstance(match, str):
        columns = {name: variables_of(data).names for name, data in named.items()}
        told = told_matches(match, variables_of(target).names, columns)

    def fitted(name: Any, data: Dataset) -> ColumnMap:
        pairs = told.pairs.get(name, [])
        if isinstance(data, Summarised):
            pairings = namesakes(target, data) if is_exact else learnt_pairings(target, data, pairs)
            return saved_map(target, data, pairings)
        if is_exact:
            return map_by_name(target, data, fit_intercept)
        return map_by_words(target, data, pairs) if data.effects else learn_map(target, data, pairs)

    return [fitted(name, data) for name, data in named.items()]
