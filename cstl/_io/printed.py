"""A table of coefficients as a paper or a program prints it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cstl._core.data.effects import is_intercept
from cstl._io.column import Column
from cstl._io.figures import LEVEL, REFERENCE, Figures
from cstl._io.names import folded
from cstl._io.numbers import number_in
from cstl._io.sheet import Sheet
from cstl._messages import InputError, listed, require
from cstl._types import Floats

SCALES = ("linear", "ratio")
_RATIO = r"(odds|hazards?|rates?|risks?|incidence|prevalence|means?) ratios?"
_RATIO += r"|relative (risk|hazard|odds)s?"
_SHORT = r"(a|adj|c|s|m)?(or|hr|rr|irr|pr)s?"
# Each is searched for in a heading, in this order. Headings have spaces for dots and underscores.
_HEADINGS = {
    "other": r"^(p|pr|z|t|n|df|sig|wald|chi\w*|events?|no|exp\(-coef\))\b|p ?value|inclusion|alone",
    "lower": r"\b(low(er)?|lcl|lci|ll|lb)\b|^\[?0? ?025|^2 5 ?%",
    "upper": r"\b(up(per)?|high|ucl|uci|ul|ub)\b|^0? ?975|^97 5 ?%",
    "error": r"^s ?e\b|\b(std|standard|robust) ?(err|se)|^stderr",
    "ratio": r"\bexp ?\(",
    "linear": rf"\b(log|ln) ?\(?({_RATIO}|{_SHORT}|odds|hazard|rate)\b|\bcoef|\bbeta|β|^b\b|slope",
    "ratio ": rf"\b({_RATIO}|{_SHORT})\b|^odds$|\bratio\b",
    "limits": r"\b(ci|cri|c i|interval|limits)\b",
    "statistic": r"^statistic$",
    "estimate": r"\b(estimates?|est|effect|value|weight)\b",
}
_ADJUSTED = re.compile(r"(?<!un)adj|multi|\ba(or|hr|rr|irr)\b")
_PER = re.compile(r"[\s,;(\[]*\bper (?:each |every )?(?:(\d[\d.,]*)[ -]?)?([^)\]]*)[)\]]?$", re.I)


class Printed(NamedTuple):
    table: pd.DataFrame  # feature, coefficient and standard_error
    notes: list[str]


def read_printed(
    sheet: Sheet,
    has_ratios: bool,
    scale: str | None,
    levels: Mapping[str, Sequence[str]],
    decimal: str | None,
) -> Printed:
    """`sheet` has its cells as text. `levels` are those of the target's categories.

    With `has_ratios`, the family's effects are often printed as ratios.
    """
    layout = _Layout(sheet, decimal)
    column = layout.estimates
    value = layout.figures.at(layout.chosen, 0)
    errors = layout.errors()
    low, high, level = layout.limits()
    statistic = layout.statistic()
    features, multiples = _features(sheet, layout.named, layout.chosen, value, levels)
    is_used = np.isfinite(value) & pd.notna(features)
    is_constant = np.array([is_intercept(str(name)) for name in features])
    require((is_used & ~is_constant).any(), f"{sheet.file} has no row with a name and an estimate.")

    if (scale := scale or layout.roles[layout.chosen]) not in SCALES:
        evidence = (figures[is_used] for figures in (value, low, high, errors, statistic))
        scale = _evident_scale(*evidence) if has_ratios else "linear"
    require(
        scale,
        f"{sheet.file}: the values under {column.name!r} are all above 0, so they may be "
        "ratios or their logs. Say which by --coefficient-scale ratio or linear.",
    )
    is_ratio = np.full(value.size, scale == "ratio") & ~(is_constant & (value < 0))
    if (is_bad := is_used & is_ratio & (value <= 0)).any():
        raise sheet.complaint(column, int(is_bad.argmax()), "is no ratio, which is above 0")
    with np.errstate(divide="ignore", invalid="ignore"):
        coef, bottom, top = (np.where(is_ratio, np.log(x), x) for x in (value, low, high))
        if not _agree(coef / errors, statistic):  # broom leaves the error on the log scale
            errors = np.where(is_ratio, errors / value, errors)
    is_outside = ((low > value) | (high < value))[is_used & np.isfinite(low)]
    if 2 * is_outside.sum() <= is_outside.size + 1:  # or else they are another column's limits
        by_limits = (top - bottom) / (2 * ndtri((1 + level) / 2))
        errors = np.where(np.isfinite(by_limits) & (by_limits > 0), by_limits, errors)

    table = pd.DataFrame(
        {"feature": features, "coefficient": coef / multiples, "standard_error": errors / multiples}
    )[is_used]
    how = (
        "ratios, whose logs are"
        if scale == "ratio"
        else "coefficients, and not as ratios. They are"
    )
    notes = [f"{sheet.file}: {column.name!r} was read as {how} {described(table)}."]
    notes += [
        f"{sheet.file}: The effect of {name} is printed per {multiple:g}, and was divided by that."
        for name, multiple in zip(features[is_used], multiples[is_used], strict=True)
        if multiple != 1
    ]
    if not is_used.all():
        lines = listed(sheet.lines[~is_used])
        notes.append(f"{sheet.file}: Taken as headings or reference levels: {sheet.place} {lines}.")
    return Printed(table, notes)


class _Layout:
    """Which columns hold the names, the estimates and their uncertainty.

    Attributes
    ----------
    roles : dict
        By the position of each column of figures, its key in `_HEADINGS`, or "".
    named : list of int
        The columns of text.
    chosen : int
        That of the estimates.
    """

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._headings = [re.sub(r"[\s._]+", " ", folded(name)).strip() for name in sheet.names]
        self.roles: dict[int, str] = {}
        self.named: list[int] = []
        for j, column in enumerate(sheet.columns):
            n_filled = _count_filled(column)
            if 2 * sum(map(_starts_with_number, column.labels)) > n_filled:
                self.roles[j] = _role(self._headings[j])
            elif n_filled:
                self.named.append(j)
        self.chosen = _estimates(sheet, self._headings, self.roles)
        require(self.named, f"{sheet.file} needs a column of names. It has {listed(sheet.names)}.")
        self.estimates = sheet.columns[self.chosen]
        self.figures = Figures(sheet, self.roles, decimal)
        self._is_triple = np.isfinite(self.figures.at(self.chosen, 2))  # as in 2.0 (1.6–2.5)

    def errors(self) -> Floats:
        if (j := self._beside("error")) is not None:
            return self.figures.at(j, 0)
        return np.where(self._is_triple, np.nan, self.figures.at(self.chosen, 1))

    def limits(self) -> tuple[Floats, Floats, float]:
        """The lower and the upper ones, and their level."""
        figures, j = self.figures, self.chosen
        low, high = np.where(self._is_triple, [figures.at(j, 1), figures.at(j, 2)], np.nan)
        if not self._is_triple.any() and (both := self._beside("limits")) is not None:
            j = both
            low = figures.at(both, 0)
            high = figures.at(both, 1)
            if np.isnan(high).all() and both + 1 in self.roles:  # the heading spans two columns
                high = figures.at(both + 1, 0)
        elif not self._is_triple.any() and (lower := self._beside("lower")) is not None:
            j = lower
            low = figures.at(lower, 0)
            high = figures.at(self._beside("upper"), 0)
        stated = LEVEL.search(self._headings[j])
        level = float(stated[1].replace(" ", ".")) if stated else 95
        return low, high, (level if 50 <= level < 97.5 or level > 98 else 95) / 100

    def statistic(self) -> Floats:
        tests = (
            j
            for j, role in self.roles.items()
            if role == "statistic" or re.match(r"[zt]\b", self._headings[j])
        )
        return self.figures.at(next(tests, None), 0)

    def _beside(self, role: str) -> int | None:
        """The first column of this role after the estimates, or else before them."""
        positions = [j for j in self.roles if self.roles[j] == role]
        return min(positions, key=lambda j: (j < self.chosen, j), default=None)


def described(table: pd.DataFrame) -> str:
    return listed(
        (
            f"{name} {coef:.4g}" + (f" (standard error {error:.2g})" if error > 0 else "")
            for name, coef, error in table.itertuples(index=False)
        ),
        60,
    )


def _role(heading: str) -> str:
    roles = (role for role, pattern in _HEADINGS.items() if re.search(pattern, heading))
    return next(roles, "").strip()


def _estimates(sheet: Sheet, headings: list[str], roles: dict[int, str]) -> int:
    """The column of the estimates. Of crude and adjusted ones, it is the adjusted."""
    for role in ("linear", "ratio", "estimate", ""):
        if candidates := [j for j in roles if roles[j] == role]:
            adjusted = [j for j in candidates if _ADJUSTED.search(headings[j])]
            names = listed(repr(sheet.names[j]) for j in candidates)
            require(
                len(adjusted or candidates) == 1,
                f"{sheet.file} has several columns that may hold the estimates: {names}. Keep "
                "one, or call it coefficient, odds ratio or hazard ratio.",
            )
            return (adjusted or candidates)[0]
    raise InputError(
        f"{sheet.file} needs a column of names, and one called coefficient, estimate or odds "
        f"ratio. It has {listed(sheet.names)}."
    )


def _count_filled(column: Column) -> int:
    return sum(bool(text) and not REFERENCE.fullmatch(text.strip(".()")) for text in column.labels)


def _starts_with_number(text: str | None) -> bool:
    return bool(
        re.fullmatch(r"[(\[<−–+-]* ?[.·]?\d([^a-z]|e|x ?10|to|ci|ref\w*)*[a-d]?", text or "", re.I)
    )


def _evident_scale(
    value: Floats, low: Floats, high: Floats, errors: Floats, statistic: Floats
) -> str | None:
    """Ratios are above 0, and their limits and test statistics are those of their logs."""
    if (value <= 0).any() or (low <= 0).any():
        return "linear"
    with np.errstate(divide="ignore", invalid="ignore"):
        votes = [
            (_agree(value / errors, statistic), _agree(np.log(value) / errors, statistic)),
            (_agree(high - value, value - low), _agree(np.log(high / value), np.log(value / low))),
        ]
    return next((SCALES[is_ratio] for is_linear, is_ratio in votes if is_linear != is_ratio), None)


def _agree(first: Floats, second: Floats) -> bool:
    """Whether two columns are equal, up to the rounding of a printed table."""
    known = np.isfinite(first) & np.isfinite(second)
    return bool(
        known.any() and np.abs(first - second)[known].sum() <= 0.08 * np.abs(second[known]).sum()
    )


def _features(
    sheet: Sheet, named: list[int], chosen: int, value: Floats, levels: Mapping[str, Sequence[str]]
) -> tuple[np.ndarray, Floats]:
    """Each row's name, and the number of units that its effect is for.

    A level below a heading, or beside its variable's name, becomes VARIABLE=LEVEL.
    """
    names = []
    multiples = np.ones(value.size)
    heading = ""
    second = named[1] if len(named) > 1 and named[1] < chosen else None
    for row, text in enumerate(sheet.columns[named[0]].labels):
        level = None if second is None else sheet.columns[second].labels[row]
        if text and (level or not (np.isfinite(value[row]) or sheet.columns[chosen].labels[row])):
            heading = text
        name = f"{text or heading} {level}" if level and _PER.search(level) else text
        if name and (per := _PER.search(name)):
            unit = re.sub(
                r"[ -]*\b(increase|increment|older|higher|more|units?)\b", "", per[2]
            ).strip()
            if re.search(r"\b(sd|s\.d|standard|iqr|doubling|log|fold|decrease|\w+ile)", unit, re.I):
                raise sheet.complaint(
                    sheet.columns[named[0]], row, "is not per unit. Convert it to a number of units"
                )
            number = number_in((per[1] or "1").rstrip(".,"), None)
            multiples[row], unit = (10 * number, "years") if "decade" in unit else (number, unit)
            name = name[: per.start()] + (f" ({unit})" if unit else "")
        elif key := level or text:
            owners = [name for name, known in levels.items() if folded(key) in map(folded, known)]
            if len(owners) > 1:
                owners = [owner for owner in owners if folded(owner) in folded(heading)]
            if owners and (heading or not _starts_with_number(key)):
                name = f"{owners[0]}={key}"
            elif level:
                name = f"{heading}={level}"
        names.append(name)
    return np.array(names, object), multiples
