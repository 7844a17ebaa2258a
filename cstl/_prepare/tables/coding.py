"""From an uncoded table to numbers alone: gaps filled, and a column for each level."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from cstl._core.data.dataset import Dataset
from cstl._core.data.schema import GAP, RARE, Category, Schema
from cstl._core.models.log_terms import Constants, logged, term_name
from cstl._core.numerics.columns import column_medians
from cstl._io.column import Texts
from cstl._io.names import Names, folded, tidy
from cstl._messages import listed
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._types import Floats, Ints

# By category, each level's key and its spelling. The key is the folded spelling, unless another
# level has the same. The first is the baseline.
Levels = dict[str, dict[str, str]]


def learn_levels(tables: Iterable[UncodedTable], known: Levels | None = None) -> Levels:
    """Levels that are `known` keep their place, so the sources' columns suit every fold."""
    levels = {name: dict(spellings) for name, spellings in (known or {}).items()}
    n_known = {name: len(spellings) for name, spellings in levels.items()}
    for table in tables:
        for name, texts in table.categories.items():
            spellings = levels.setdefault(name, {})
            seen = list(dict.fromkeys(tidy(level or GAP) for level in pd.unique(texts)))
            counts = Counter(map(folded, seen))
            for level in sorted(set(seen) - set(spellings.values()), key=seen.index):
                if folded(level) not in spellings:
                    spellings[folded(level)] = level
                elif counts[folded(level)] > 1:
                    spellings[f"{folded(level)}\n{level}"] = level
    for name, spellings in levels.items():
        items, count = list(spellings.items()), n_known.get(name, 0)
        levels[name] = dict(items[:count] + sorted(items[count:], key=_order))
    return levels


def _order(level: tuple[str, str]) -> tuple[bool, str, str]:
    return level[0] in (GAP, RARE), folded(level[1]), level[1]


def related_levels(table: UncodedTable, others: Iterable[Levels]) -> Levels:
    """The others' levels of each category that they mostly spell as this table does.

    A level that only they have then still gets a column, and their estimate of its effect.
    """
    ours = learn_levels([table])
    theirs = dict[str, dict[str, str]]()
    for levels in others:
        for name in ours.keys() & levels.keys():
            keys = ours[name].keys() - {GAP}
            if 2 * len(keys & levels[name].keys()) > len(keys):
                is_case_free = len(set(map(folded, levels[name].values()))) == len(levels[name])
                theirs[name] = levels[name] | theirs.get(name, {}) if is_case_free else levels[name]
    related = {
        name: dict(sorted((item for item in levels.items() if item[0] != RARE), key=_order))
        for name, levels in theirs.items()
    }
    return with_baselines_of(table, related)


def with_baselines_of(target: UncodedTable, levels: Levels) -> Levels:
    """Each baseline is a level that the target has, or no effect could be estimated against it."""
    rebased = dict(levels)
    for name, of_target in learn_levels([target]).items():
        if name in levels:
            shared = (key for key in levels[name] if key in of_target and key != GAP)
            baseline = next(shared, next(iter(of_target)))
            rebased[name] = {baseline: of_target[baseline]} | levels[name]
    return rebased


@dataclass(frozen=True)
class Coding:
    """How one domain's columns become a design matrix, as learnt from its training rows."""

    names: Names
    medians: Floats
    levels: Levels
    shares: dict[str, Floats]  # of each level but the first
    marked: Sequence[str] = ()  # the columns of numbers whose gaps have an indicator
    logarithms: dict[str, float] = field(default_factory=dict)  # by column, the c of log(x + c)

    @classmethod
    def learn(
        cls, table: UncodedTable, levels: Levels, gaps: Collection[str] | None = None
    ) -> Self:
        """With `gaps`, the folded names that the sources mark, its own informative ones join."""
        used = {name: levels[name] for name in table.categories}
        shares = {
            name: _indicators(texts, used[name])[:, 1:].mean(axis=0)
            for name, texts in table.categories.items()
        }
        marked = (
            [] if gaps is None else _marked(table, {*gaps, *map(folded, table.informative_gaps)})
        )
        return cls(table.names, table.medians, used, shares, marked)

    @property
    def features(self) -> list[str]:
        logs = self.logarithms
        plain = [term_name(name, logs[name]) if name in logs else name for name in self.names]
        plain += [f"{name} is missing" for name in self.marked]
        names = [
            *plain,
            *(
                f"{k}={level}"
                for k, known in self.levels.items()
                for level in list(known.values())[1:]
            ),
        ]
        if len(set(names)) == len(names):
            return names
        seen = Counter[str]()  # a column may be called as a level of another is
        for place, name in enumerate(names):
            seen[name] += 1
            if seen[name] > 1:
                names[place] += f" ({seen[name]})"
        return names

    @property
    def constants(self) -> Constants:
        return {self.names.index(name): constant for name, constant in self.logarithms.items()}

    def as_read(self, design: Floats) -> Floats:
        """The columns of numbers of a design, as they were before any logarithm."""
        numbers = design[:, : len(self.names)].copy()
        for j, constant in self.constants.items():
            numbers[:, j] = np.exp(numbers[:, j]) - constant
        return numbers

    def features_of(self, column: str) -> list[str]:
        owners = [*self.names, *[""] * len(self.marked)]
        owners += [name for name, level in self.levels.items() for _ in range(len(level) - 1)]
        return [name for name, owner in zip(self.features, owners, strict=True) if owner == column]

    def design(
        self, rows: UncodedTable, notes: list[str] | None = None, n_unseen: Ints | None = None
    ) -> Floats:
        """`n_unseen` is raised by each row's number of levels that the training rows lacked."""
        is_gap = np.isnan(rows.X)
        parts = [np.where(is_gap, self.medians, rows.X) if is_gap.any() else rows.X]
        if self.logarithms:
            parts[0] = logged(parts[0], self.constants)
        parts += [1.0 * is_gap[:, [self.names.index(name)]] for name in self.marked]
        for name, spellings in self.levels.items():
            texts = rows.categories[name]
            indicators = _indicators(texts, spellings)
            if (is_unseen := ~indicators.any(axis=1)).any():
                indicators[is_unseen, 1:] = self.shares[name]
                unseen = listed(repr(text or GAP) for text in pd.unique(texts[is_unseen]))
                if n_unseen is not None:
                    n_unseen += is_unseen
                if notes is not None:
                    notes.append(
                        f"{rows.title}: {name} has the unseen level {unseen}, which is taken as "
                        "the target's average level."
                    )
            parts.append(indicators[:, 1:])
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def dataset(self, rows: UncodedTable, title: str = "target") -> Dataset:
        categories = tuple(
            Category(name, tuple(levels.values()), _codes(rows.categories[name], levels))
            for name, levels in self.levels.items()
        )
        return Dataset(
            self.design(rows),
            rows.y,
            tuple(self.features),
            title,
            rows.likelihood,
            Schema(rows.descriptions, rows.response, rows.place, rows.is_in_targets_file),
            rows.lines,
            subjects=rows.subjects,
            categories=categories,
        )

    def notes(self) -> list[str]:
        notes = [
            f"The category {name} has a column for each of {listed(others)}, beside {baseline}."
            for name, spellings in self.levels.items()
            for baseline, *others in [spellings.values()]
            if others
        ]
        if self.logarithms:
            terms = listed(term_name(*item) for item in self.logarithms.items())
            notes.append(
                f"Skewed columns that predict better as logarithms are used so: {terms}. "
                "--no-transform keeps them as they are."
            )
        if self.marked:
            gappy = listed(self.marked)
            notes.append(f"A gap in {gappy} predicts the response, and so has an indicator.")
        return notes


def coded(table: UncodedTable, levels: Levels, gaps: Collection[str] = ()) -> Dataset:
    """A whole table, filled by its own medians. `gaps` are the folded names to be marked."""
    gappy = np.flatnonzero(np.isnan(table.X).any(axis=0))
    medians = np.zeros(len(table.names))  # only those with gaps are worth working out
    medians[gappy] = column_medians(table.X[:, gappy])
    coding = Coding(
        table.names,
        medians,
        {name: levels[name] for name in table.categories},
        {},
        _marked(table, gaps),
    )
    return coding.dataset(table, table.title)


def with_columns(data: Dataset, names: Sequence[str]) -> Dataset:
    """The data with these columns in this order. One that it lacks is zero."""
    if data.labels == tuple(names):
        return data
    X = pd.DataFrame(data.X, columns=data.labels).reindex(columns=names, fill_value=0.0).to_numpy()
    return replace(data, X=np.ascontiguousarray(X), labels=tuple(names), categories=())


def _marked(table: UncodedTable, gaps: Collection[str]) -> list[str]:
    return [name for name in table.names if folded(name) in gaps] if gaps else []


def _codes(texts: Texts, levels: dict[str, str]) -> Ints:
    """A text is the level that is spelt so, or else the only one in another letter case, or −1."""
    codes, distinct = pd.factorize(texts)
    names = Names(levels.values())
    matches = [names.matches(text) for text in (*distinct, GAP)]
    return np.array([places[0] if len(places) == 1 else -1 for places in matches])[codes]


def _indicators(texts: Texts, levels: dict[str, str]) -> Floats:
    return (_codes(texts, levels)[:, None] == np.arange(len(levels))).astype(float)
