"""What the page's explorer needs: every measure as data, its script, and the library plotly.js."""

import base64
import gzip
import json
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from sims._common.choices import FigureChoice
from sims._common.nodes import level_text
from sims._report.aims import with_headline
from sims._report.comparisons import differences
from sims._report.measures import (
    Measure,
    built_in_measure,
    performance_measure,
    reported_estimands,
)
from sims._report.panels import Arrangement
from sims._report.solutions import solved_measure
from sims._report.study import Section
from sims._report.styles import capitalised, method_styles
from sims._report.tables import main_measures, measures_in_findings
from sims._summary.definitions import DEFINITIONS
from sims._summary.metrics import METRICS

_MOST_NUMBERS = 300_000  # of a section's values. The measures that come last are then left out.


def explorer(sections: list[Section]) -> dict[str, str] | None:
    """None if no measure has a value."""
    data = [_section_data(s, measures) for s in sections if (measures := _measures(s))]
    if not data:
        return None
    return {
        "data": _packed(json.dumps(data, allow_nan=False, separators=(",", ":"))),
        "library": _library(),
        "version": get_plotlyjs_version(),
        "script": Path(__file__).with_suffix(".js").read_text("utf-8"),
    }


@cache
def _library() -> str:
    return _packed(get_plotlyjs())


def _packed(text: str) -> str:
    """In this form no user's text can end its element."""
    return base64.b64encode(gzip.compress(text.encode(), 4, mtime=0)).decode()


def _measures(section: Section) -> list[Measure]:
    leading = [solved_measure(section)] if section.search else []
    leading += [*measures_in_findings(section), *main_measures(section)]
    leading = list(dict.fromkeys(leading))
    most = max(_MOST_NUMBERS // section.groups.size, len(leading))
    by_label = {measure.label: with_headline(section, measure) for measure in leading}
    further = filter(None, _further_measures(section, leading))
    while len(by_label) < most and (measure := next(further, None)):
        by_label.setdefault(measure.label, measure)
    return [m for m in by_label.values() if np.isfinite(m.table["value"]).any()]


def _further_measures(section: Section, leading: list[Measure]) -> Iterator[Measure | None]:
    if len(section.styles) > 1:
        yield from (differences(section, measure, section.reference) for measure in leading)
    for estimand in reported_estimands(section):
        yield from (performance_measure(section, name, estimand, None) for name in DEFINITIONS)
    yield from (built_in_measure(section, name) for name in METRICS)


def _section_data(section: Section, measures: list[Measure]) -> dict[str, Any]:
    """Each list of `codes` or of a measure's numbers has an item for each case."""
    layout = Arrangement.of(section, FigureChoice(metric=""), measures[0], needs_x=True)
    every = [*section.keys, *section.method_axes]
    ranked = [*layout.ranked, *(axis for axis in every if axis not in layout.ranked)]
    shown = section.outline.methods
    styles = method_styles(shown, section.method_axes)
    codes, methods = pd.factorize(pd.Series([styles[method] for method in section.method]))
    return {
        "title": section.title,
        "axes": [
            _axis_data(section, axis) for axis in ranked if section.labels[axis].notna().any()
        ],
        "methods": {
            "labels": [style.label for style in methods],
            "colours": [style.colour for style in methods],
            "codes": codes.tolist(),
        },
        "measures": [
            {"label": capitalised(measure.label)}
            | {
                part: _numbers(measure.table[part])
                for part in ("value", "mcse", "count", "nominal")
            }
            for measure in measures
        ],
    }


def _axis_data(section: Section, axis: str) -> dict[str, Any]:
    """The code of a method that lacks the axis is −1."""
    has_numbers = section.labels[axis].dtype.kind in "iuf"
    codes, levels = pd.factorize(section.labels[axis], sort=has_numbers)
    return {
        "name": axis,
        "labels": [level_text(level) for level in levels.tolist()],
        "numbers": _numbers(pd.Series(levels))
        if has_numbers and np.isfinite(levels).all()
        else None,
        "codes": codes.tolist(),
    }


def _numbers(column: pd.Series) -> list[float | None]:
    values = column.to_numpy(float, na_value=np.nan)
    return [value if math.isfinite(value) else None for value in values.tolist()]
