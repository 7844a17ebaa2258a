"""The measures that are means of a column: named values, metrics, and what methods report."""

import numpy as np

from sims._contracts import Floats
from sims._regression.measures import DERIVED, REGRESSION_TRAITS
from sims._summary import statistics
from sims._summary.cases import Cases
from sims._summary.samples import Sample
from sims._summary.traits import Traits

# The built-in metrics, in the order of the summary.
METRICS = REGRESSION_TRAITS | {
    "coverage": Traits("coverage", is_share=True, liberal=-1),
    "fdp": Traits("FDR", is_share=True, liberal=1, term="FDP"),
    "power": Traits("power", better=1, is_share=True, can_be_bought=True),
    "prediction_coverage": Traits("prediction coverage", is_share=True, liberal=-1),
    "prediction_width": Traits("width of the prediction intervals", better=-1, can_be_bought=True),
}
TIME = Traits("time in seconds", better=-1)


def built_in_terms(cases: Cases, name: str) -> Floats:
    return DERIVED[name].terms(cases) if name in DERIVED else cases.built_in(name)


def mean_of(cases: Cases, *columns: Floats) -> Sample:
    """Several columns are stacked."""
    terms = np.concatenate([np.where(cases.compared, column, np.nan) for column in columns])
    copies = len(columns)
    return Sample(statistics.mean, terms, cases.stacked(copies), np.tile(cases.replicates, copies))
