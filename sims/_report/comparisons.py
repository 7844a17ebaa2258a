"""Whether a measure differs between two methods, or from its nominal value, beyond chance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sims._report.measures import Measure
from sims._report.study import Section
from sims._summary.groups import Groups
from sims._summary.samples import Contrast
from sims._summary.significance import is_clear


class Evidence(NamedTuple):
    """Both tables have the columns of a `Contrast`, and the `sign` of a clear difference or 0.

    Attributes
    ----------
    cells : DataFrame
        By case, with its `method` and its `cell`.
    pooled : DataFrame
        By method, of the average over its cells. One with a single cell has no row.
    alpha : float
        The level of the strictest test.
    """

    cells: pd.DataFrame
    pooled: pd.DataFrame
    alpha: float

    def of(self, method: str) -> pd.DataFrame:
        return self.cells[self.cells["method"] == method]

    def pooled_sign(self, method: str) -> int:
        return int(self.pooled["sign"].get(method, 0))

    def signs(self, method: str) -> set[int]:
        """Of all that is clear about a method."""
        return {*self.of(method)["sign"], self.pooled_sign(method)} - {0}


def paired(section: Section, measure: Measure, other: str) -> Contrast:
    """Each case against the method `other` in its cell, on the replicates that both have."""
    if measure.sample is None:
        return _stored_contrast(section, measure, other)
    return measure.sample.less(section.partners(other))


def against_method(
    section: Section, measure: Measure, other: str, chosen: np.ndarray, alpha: float
) -> Evidence:
    contrast = paired(section, measure, other)
    chosen = chosen & (section.method != other)
    if not measure.is_best_at_zero or measure.sample is None:
        return _evidence(section, contrast, chosen, alpha)
    # |a| − |b| has the sign of (a − b)(a + b), so both factors must be clear.
    total = measure.sample.less(section.partners(other), negated=True)
    pools = _by_method(section)
    p = np.maximum(contrast.p_among(pools), total.p_among(pools))
    cells = _table(contrast, p).assign(difference=np.abs(contrast.ours) - np.abs(contrast.other))
    cells["error"] = np.fmax(contrast.error, total.error)
    return _judged(section, cells, cells[:0], chosen, alpha, 0)


def against_nominal(
    section: Section, measure: Measure, chosen: np.ndarray, alpha: float
) -> Evidence:
    table = measure.table
    nominal = measure.table["nominal"].to_numpy()
    if measure.sample is None:
        value, error, count = (table[part].to_numpy(float) for part in ("value", "mcse", "count"))
        contrast = Contrast(value, nominal, error, np.zeros(len(table)), count)
    else:
        contrast = measure.sample.less_nominal(nominal, is_share=measure.traits.is_share)
    # An error that never varies may just lack the rare draw that would balance it.
    untestable = measure.traits.is_signed & (contrast.sampling_error == 0)
    return _evidence(section, contrast, chosen, alpha, measure.side, untestable)


def _evidence(
    section: Section,
    contrast: Contrast,
    chosen: np.ndarray,
    alpha: float,
    side: int = 0,
    untestable: np.ndarray | bool = False,
) -> Evidence:
    pools = _by_method(section)
    cells = _table(contrast, np.where(untestable, 1.0, contrast.p_among(pools)))
    pooled = cells[:0]
    if contrast.deviations is not None:
        usable = chosen & np.isfinite(contrast.difference) & np.logical_not(untestable)
        if (has_several := pools.only(usable).count > 1).any():
            averages = contrast.pooled(pools, usable)
            pooled = _table(averages, averages.p).set_axis(pd.unique(section.method))[has_several]
    return _judged(section, cells, pooled, chosen, alpha, side)


def _judged(
    section: Section,
    cells: pd.DataFrame,
    pooled: pd.DataFrame,
    chosen: np.ndarray,
    alpha: float,
    side: int,
) -> Evidence:
    """The single cells and the averages each get half of `alpha`."""
    cells = cells.assign(method=section.method, cell=section.cell)[chosen].dropna(
        subset="difference"
    )
    alpha = alpha / 2 if len(pooled) else alpha

    def with_signs(table: pd.DataFrame) -> pd.DataFrame:
        sign = np.sign(table["difference"].to_numpy())
        p = table["p"].to_numpy()
        if side:
            p = np.where(sign == side, p / 2, 1.0)
        return table.assign(sign=np.where(is_clear(p, alpha), sign, 0).astype(int))

    return Evidence(with_signs(cells), with_signs(pooled), alpha / max(len(cells), 1))


def _by_method(section: Section) -> Groups:
    method, names = pd.factorize(section.method)
    return Groups(method, len(names))


def _table(contrast: Contrast, p: np.ndarray) -> pd.DataFrame:
    columns = ("ours", "other", "difference", "error", "count")
    return pd.DataFrame({name: getattr(contrast, name) for name in columns} | {"p": p})


def _stored_contrast(section: Section, measure: Measure, other: str) -> Contrast:
    """A user's summary was paired with the reference alone."""
    table, is_other = measure.table, section.method == other
    rival = pd.Series(np.flatnonzero(is_other), section.cell[is_other]).reindex(section.cell)
    theirs = table.reindex(rival.to_numpy()).reset_index(drop=True)
    if other != section.reference:
        table = theirs.assign(difference=-theirs["difference"])
        table.loc[section.method != section.reference, "difference"] = np.nan
    parts = ("difference", "difference_mcse", "difference_count")
    difference, error, count = (table[part].to_numpy(float) for part in parts)
    base = theirs["value"].to_numpy(float)
    return Contrast(base + difference, base, error, np.zeros(len(table)), np.nan_to_num(count))


def differences(section: Section, measure: Measure, other: str) -> Measure:
    """Each method's measure less that of `other`."""
    contrast = paired(section, measure, other)
    table = {"value": contrast.difference, "mcse": contrast.error, "count": contrast.count}
    return replace(
        measure,
        label=f"{measure.label} less that of {section.styles[other].label}",
        traits=replace(measure.traits, better=0),
        table=pd.DataFrame(table).astype({"count": int}).assign(nominal=np.nan),
        is_difference=True,
    )
