"""The weights of the column map's evidence, and how well they do on topics that were left out.

CSTL_TOPICS names a folder of independent studies: TOPIC/TABLE.parquet, an index.csv with `topic`,
`table`, `family` and `response`, and a concepts.csv with `topic`, `table`, `column` and `concept`.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from cstl._io.options import Reading
from cstl._prepare.matching.evidence import WEIGHTS, Judge
from cstl._prepare.matching.pairs import candidate_pairs
from cstl._prepare.matching.variables import variables_of
from cstl._prepare.tables.coding import coded, learn_levels
from cstl._prepare.tables.loading import Purpose, load_tables
from cstl._prepare.tables.request import Request

SPLITS, TARGET_ROWS, SOURCE_ROWS, ROUNDS, PENALTY = 2, 40, 500, 3, 0.5
# Few of these studies number their columns, so they cannot teach that x1 is not x2.
BOUNDS = {"same_name": (0, None), "numbers_differ": (None, -2)}


class Case(NamedTuple):
    """One target and one source."""

    topic: str
    judge: Judge
    ours: np.ndarray
    is_true: np.ndarray
    possible: int  # the target's columns that have a partner

    def judged(self, weights: np.ndarray):
        nothing = np.zeros(self.ours.size, bool)
        return self.judge.judge(nothing, nothing, dict(zip(WEIGHTS, weights, strict=True)))


def measure() -> Iterator[Sequence[str]]:
    yield "Topic, left out of the weights", "Right", "Found"
    if "CSTL_TOPICS" not in os.environ:
        return
    cases = list(_cases(Path(os.environ["CSTL_TOPICS"])))
    weights = np.array(list(WEIGHTS.values()))
    for _ in range(ROUNDS):  # the competition among pairs depends on the weights too
        judged = [case.judged(weights) for case in cases]
        weights = _fitted(cases, judged, weights)
    counts = {}
    for topic in dict.fromkeys(case.topic for case in cases):
        rest = [(c, j) for c, j in zip(cases, judged, strict=True) if c.topic != topic]
        without_topic = _fitted(*zip(*rest, strict=True), weights)
        counts[topic] = sum(_counts(case, without_topic) for case in cases if case.topic == topic)
    for topic, (made, right, possible, recovered) in (
        counts | {"all": sum(counts.values())}
    ).items():
        yield topic, f"{right / max(made, 1):.2f}", f"{recovered / possible:.2f}"
    yield (
        f"Weights from all topics: {dict(zip(WEIGHTS, weights.round(2).tolist(), strict=True))}",
        "",
        "",
    )


def _cases(folder: Path) -> Iterator[Case]:
    concepts = pd.read_csv(folder / "concepts.csv")
    for topic, index in pd.read_csv(folder / "index.csv").groupby("topic", sort=False):
        tables = {name: pd.read_parquet(folder / topic / f"{name}.parquet") for name in index.table}
        responses, known = (
            dict(zip(index.table, index.response, strict=True)),
            concepts[concepts.topic == topic],
        )
        for number, name in ((number, name) for number in range(SPLITS) for name in tables):
            rng = np.random.default_rng([7, number])
            dealt = {key: table.sample(frac=1, random_state=rng) for key, table in tables.items()}
            target = (
                dealt.pop(name)
                .sort_values(responses[name])
                .iloc[:: len(tables[name]) // TARGET_ROWS]
            )
            with warnings.catch_warnings(action="ignore"):
                read = load_tables(
                    target.sample(frac=1, random_state=rng)[: 2 * TARGET_ROWS],
                    {key: table[:SOURCE_ROWS] for key, table in dealt.items()},
                    Request(
                        reading=Reading(),
                        response=responses[name],
                        source_response=[responses[key] for key in dealt],
                        family=index.family.iloc[0],
                    ),
                    Purpose(),
                )
            data = coded(read.target, learn_levels([read.target], read.related_levels))
            for key, source in read.separately_coded_sources.items():
                ours, theirs = variables_of(data), variables_of(source)
                pairs = candidate_pairs(data, source, ours, theirs, [])
                both = known[known.table == name].merge(known[known.table == key], on="concept")
                true = set(
                    zip(both.column_x.str.casefold(), both.column_y.str.casefold(), strict=True)
                )
                names = ((ours.names[j], theirs.names[k]) for j, k in zip(*pairs[:2], strict=True))
                is_true = np.array([(a.casefold(), b.casefold()) in true for a, b in names], bool)
                yield Case(
                    topic, Judge(ours, theirs, pairs), pairs.ours, is_true, both.column_x.nunique()
                )


def _fitted(cases: Sequence[Case], judged: Sequence, start: np.ndarray) -> np.ndarray:
    """A ridge logistic regression, with the competition among pairs as its offset."""
    X, offset = (np.concatenate([getattr(j, n) for j in judged]) for n in ("evidence", "offset"))
    y = np.concatenate([case.is_true for case in cases])
    offset = np.clip(offset, -8, 8)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        eta = X @ weights + offset
        value = np.sum(np.logaddexp(0, eta) - y * eta) + PENALTY * weights @ weights
        return value, (expit(eta) - y) @ X + 2 * PENALTY * weights

    return minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[BOUNDS.get(n, (None, None)) for n in WEIGHTS],
    ).x


def _counts(case: Case, weights: np.ndarray) -> np.ndarray:
    is_made = case.judged(weights).probability > 0.5
    is_right = is_made & case.is_true
    return np.array(
        [is_made.sum(), is_right.sum(), case.possible, np.unique(case.ours[is_right]).size]
    )
