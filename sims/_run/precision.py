"""How precise each cell is so far, in the measure by which a study stops."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sims._contracts import Floats
from sims._plan.plan import Plan
from sims._regression.measures import COEFFICIENT_ERROR
from sims._report.measures import (
    Measure,
    built_in_measure,
    named_estimands,
    named_measure,
    own_measure,
    performance_measure,
)
from sims._report.study import Section
from sims._run.interim import interim_sections, provide_coefficients
from sims._store.collecting import Collected
from sims._store.schema import OPTIONAL_METRICS
from sims._summary.statistics import gain_in_precision


class Precision:
    """
    Attributes
    ----------
    labels : list of str
        Of the measures that `errors` last judged.
    """

    def __init__(self, collected: Collected, plan: Plan) -> None:
        self._collected = collected
        self._stopping = plan.config.stopping
        self._results = collected.results()
        self._temporary = tempfile.TemporaryDirectory()
        metric = self._stopping.metric
        self._scratch = Path(self._temporary.name)
        self._summaries = {
            name: summary for name, summary in plan.summaries.items() if name == metric
        }
        provide_coefficients(collected, metric, self._stopping.estimand, self._scratch)
        self.labels: list[str] = []

    def errors(self, replicates: list[int]) -> Floats:
        """By cell, the largest standard error of any method in so many of its first replicates.

        It is NaN where one is zero or absent, as that shows only that nothing has varied yet.
        """
        cell = self._collected.labels["_cell"].to_numpy()
        is_judged = self._results["replicate"].to_numpy() < np.array(replicates)[cell]
        largest = np.full(len(replicates), -np.inf)
        labels = dict[str, None]()
        if not is_judged.any():
            return np.full(len(replicates), np.nan)
        results = self._results.assign(_cell=cell)[is_judged].reset_index(drop=True)
        for section in interim_sections(self._collected, results, self._summaries, self._scratch):
            cell_of_case = section.groups.max(section.numbers("_cell")).astype(int)
            is_open = np.ones(section.groups.size, bool)
            for measures in self._measures(section):
                has_value = np.zeros(section.groups.size, bool)
                for measure in filter(None, measures):
                    judged = is_open & _is_judged(section, measure)
                    with np.errstate(invalid="ignore"):
                        np.maximum.at(largest, cell_of_case[judged], _errors(measure)[judged])
                    has_value |= judged
                    if judged.any():
                        labels[measure.label] = None
                is_open &= ~has_value
        self.labels = list(labels)
        return np.where(largest > 0, largest, np.nan)

    def _measures(self, section: Section) -> Iterator[list[Measure | None]]:
        """Each case is judged by the first list in which it has any value."""
        name = self._stopping.metric
        estimand = self._stopping.estimand
        named = named_estimands(section)
        if name is not None:
            measure = named_measure(section, name, estimand)
            is_of_each = measure and isinstance(measure.estimand, str) and estimand is None
            if is_of_each and measure and measure.name == name and name not in named:
                yield [performance_measure(section, name, each, None) for each in named]
            else:
                yield [measure]
            return
        if estimand is None:
            yield [built_in_measure(section, COEFFICIENT_ERROR)]
            yield [built_in_measure(section, "mse")]
        estimands = named if estimand is None else [estimand]
        yield [
            *(
                performance_measure(section, m, e, None)
                for m in ("mean", "rejection")
                for e in estimands
            ),
            *(own_measure(section, metric) for metric in section.outline.names.metrics),
            *(built_in_measure(section, metric) for metric in OPTIONAL_METRICS),
        ]


def _is_judged(section: Section, measure: Measure) -> np.ndarray:
    """By case. The reference's gain over itself is exact."""
    is_exact = measure.sample is not None and measure.sample.statistic is gain_in_precision
    return (measure.table["count"] > 0).to_numpy() & ~(
        is_exact & (section.method == section.reference)
    )


def _errors(measure: Measure) -> Floats:
    """More replicates do not lessen the error of a simulated truth, so that is left out."""
    errors = measure.sample.cautious_error if measure.sample else measure.table["mcse"].to_numpy()
    return np.where(errors > 0, errors, np.nan)
