"""Which factors a measure depends on, or its paired difference from another method's."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sims._report.measures import Measure, remembered
from sims._report.study import Section
from sims._report.styles import capitalised
from sims._report.table import DASH, PrintedTable
from sims._summary.samples import Contrast, Sample
from sims._summary.variation import VariationShare, divided_variation

_MOST_BATCHES = 200  # into which the replicates are summed


def factor_effects(
    section: Section,
    sample: Sample,
    cases: np.ndarray,
    against: str | None = None,
    *,
    of_ratio: bool = False,
) -> list[VariationShare]:
    """Over these `cases`. With `of_ratio`, the paired difference is that of the logarithms."""
    contrast = _contrast(section, sample, against)
    our_noise, other_noise = contrast.influences.noise(
        min(section.replicates.max() + 1, _MOST_BATCHES)
    )
    values, noise = contrast.difference, our_noise - other_noise
    if of_ratio:
        with np.errstate(all="ignore"):
            values = np.log(contrast.ours / contrast.other)
            noise = our_noise / contrast.ours[:, None] - other_noise / contrast.other[:, None]
    is_known = np.isfinite(values) & np.isfinite(contrast.sampling_error) & (contrast.count > 1)
    cases = cases[is_known[cases] & (section.method[cases] != against)]
    if not len(cases):
        return []
    factors = section.labels.loc[cases, [*section.keys, *section.method_axes]]
    shown = section.outline.methods
    factors["method"] = [
        (shown[m].base or shown[m].fit or m, shown[m].output) for m in section.method[cases]
    ]
    return divided_variation(values[cases], noise[cases], factors)


@remembered
def _contrast(section: Section, sample: Sample, against: str | None) -> Contrast:
    if against is None:
        return sample.less_nominal(np.zeros(section.groups.size), is_share=False)
    return sample.less(section.partners(against))


def importance(terms: Sequence[VariationShare]) -> Counter[str]:
    """By factor, the variance of the terms that it is in."""
    variances = Counter[str]()
    for term in terms:
        variances.update(dict.fromkeys(term.factors, term.sd**2))
    return variances


def effects_frame(terms: Sequence[VariationShare]) -> pd.DataFrame:
    rows = [(":".join(term.factors) or "rest", *term[1:]) for term in terms]
    return pd.DataFrame(rows, columns=["term", "share", "sd", "is_clear"])


def effects_table(section: Section, measures: Sequence[Measure]) -> Iterator[PrintedTable]:
    """For a design of several factors. The levels of a search are no design."""
    if len(section.varying) < 2 or section.search:
        return
    columns, cases = {}, np.arange(section.groups.size)
    for measure in measures:
        if measure.sample is None:
            continue
        columns[capitalised(measure.label)] = {
            _words(section, term): f"{term.share:.1%}"
            for term in factor_effects(section, measure.sample, cases)
            if term.is_clear
        }
    if len(texts := pd.DataFrame(columns, dtype=object).fillna(DASH)):
        caption = "Shares of the variation, net of Monte-Carlo noise, where they are clear"
        stubs = pd.DataFrame({"Factors": texts.index})
        yield PrintedTable._of_texts("factor_effects", caption, stubs, texts.reset_index(drop=True))


def _words(section: Section, term: VariationShare) -> str:
    return " × ".join(section.words(factor)[1] for factor in term.factors) or "Three or more"
