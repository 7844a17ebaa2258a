"""Cross-validation on the target's rows: the method with and without sources, and its rivals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cstl._analysis.model import TableModel, fit_fold
from cstl._analysis.recipe import Recipe
from cstl._analysis.validation.alternatives import alternatives
from cstl._analysis.validation.comparison import Verdict, compare, judge
from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._core.problem import Problem
from cstl._parallel import in_threads
from cstl._prepare.logarithms import with_logarithms
from cstl._prepare.matching.column_maps import column_maps
from cstl._prepare.repeated import is_shared, unless_too_few
from cstl._prepare.tables.uncoded import UncodedTable
from cstl._responses.forecasts import MeanForecasts
from cstl._responses.response import Response
from cstl._solvers.lasso.cache import LassoCache
from cstl._solvers.lasso.selection import folds_for
from cstl._types import Floats, Ints


class HeldOutComparison:
    """After `run`, it has the tables `comparison` and `held_out`, unless it has no folds."""

    def __init__(
        self,
        recipe: Recipe,
        target: UncodedTable,
        sources: Sources,
        n_folds: int,
        response: Response,
    ) -> None:
        self.recipe = recipe
        self._target = target
        self._sources = sources
        self._response = response
        is_possible = n_folds and recipe.method != "lasso" and sources
        self.folds = list(folds_of(target, n_folds, recipe.seed)) if is_possible else []
        self.comparison: pd.DataFrame | None = None
        self.held_out: pd.DataFrame | None = None

    def run(
        self,
        model: TableModel,
        problem: Problem,
        has_same_sources: bool,
        n_jobs: int | None,
        advance: Callable[[int], None],
    ) -> None:
        """`model` is the fit to all rows, and `problem` what it was fitted to."""
        if not self.folds:
            return
        target, maps = self._target, problem.maps
        forecasts = self._response.forecasts(model.coding.dataset(target))
        if not has_same_sources:
            match = self.recipe.match if self.recipe.method == "auto" else "names"
            raw = replace(model.coding, logarithms={}).dataset(target)
            maps = column_maps(raw, self._sources, match, True)
            of_folds = replace(problem, target=raw, sources=self._sources, maps=maps)
            maps = with_logarithms(of_folds, model.coding.constants).maps
        predicted = self._held_out_forecasts(forecasts, maps, n_jobs, advance)
        self.comparison = compare(predicted, target, forecasts)
        shown = {name: forecasts.shown(forecast) for name, forecast in predicted.items()}
        observed = {"line": target.lines, "observed": target.observed}
        self.held_out = pd.DataFrame(observed | shown | forecasts.outcomes())

    def verdict(self, n_sources: int) -> Verdict:
        subject = "The sources" if n_sources > 1 else "The source"
        if self.comparison is not None:
            return judge(self.comparison, subject)
        if not n_sources:
            return Verdict(
                "untested",
                "This table was fitted alone. Its saved model can be a source for others.",
            )
        if not self._sources:
            return Verdict("untested", f"{subject} could not help, having only the target's rows.")
        is_lasso = self.recipe.method == "lasso"
        cause = "The Lasso uses no source" if is_lasso else "With 0 folds, nothing is compared"
        return Verdict("untested", f"{cause}, so this fit does not say whether one helps.")

    def _held_out_forecasts(
        self,
        forecasts: MeanForecasts,
        maps: Sequence[ColumnMap],
        n_jobs: int | None,
        advance: Callable[[int], None],
    ) -> dict[str, Floats]:
        """By model, each row's forecast from the folds that did not hold it.

        The method without sources tells a gain from them apart from a gain from the method itself.
        """
        name = self.recipe.name
        several = len(self._sources.members) > 1
        recipe = self.recipe
        alone = replace(recipe, levels={}, gaps=frozenset())
        rivals = {
            f"{name} with the {'sources' if several else 'source'}": (recipe, self._sources),
            f"{name} without {'them' if several else 'it'}": (alone, Sources()),
            "Lasso on the target": (replace(alone, method="lasso"), Sources()),
        }
        simpler = alternatives(forecasts.target, maps, recipe.seed)

        def predict(fold: tuple[Ints, Ints]) -> list[Floats]:
            rest, held_out = map(self._target.rows, fold)
            offset, predicted = held_out.likelihood.offset, []
            with LassoCache():  # each rival starts from the target's Lasso
                for rival, sources in rivals.values():
                    model, coding = fit_fold(rival, rest, _without_subjects(sources, held_out))
                    predicted.append(forecasts.of(model, coding.design(held_out), offset))
            train, test = map(forecasts.target.rows, fold)
            predicted += [
                forecasts.of(fit(train, test), test.X, offset) for fit in simpler.values()
            ]
            advance(1)
            return predicted

        by_fold = in_threads(predict, self.folds, n_jobs)
        order = np.argsort(np.hstack([held_out for _, held_out in self.folds]))
        by_model = (np.vstack(parts)[order] for parts in zip(*by_fold, strict=True))
        return dict(zip([*rivals, *simpler], by_model, strict=True))


def _as_dataset(table: UncodedTable) -> Dataset:
    return Dataset(table.X, table.y, likelihood=table.likelihood, subjects=table.subjects)


def _without_subjects(sources: Sources, held_out: UncodedTable) -> Sources:
    shared = [is_shared(data, _as_dataset(held_out)) for data in sources]
    if not any(rows.any() for rows in shared):
        return sources
    members = [
        unless_too_few(data.rows(~rows), data) if rows.any() else data
        for data, rows in zip(sources, shared, strict=True)
    ]
    return replace(sources, members=members)


def folds_of(target: UncodedTable, count: int, seed: int) -> Iterator[tuple[Ints, Ints]]:
    if target.subjects or target.likelihood.family.has_classes:
        fold_of_row = folds_for(_as_dataset(target), count, seed)
    else:  # those of scikit-learn's KFold, which is slow to import
        order = np.random.RandomState(seed).permutation(target.n)
        fold_of_row = np.arange(target.n)
        fold_of_row[order] = np.sort(fold_of_row % count)
    for fold in np.unique(fold_of_row):
        yield np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)
