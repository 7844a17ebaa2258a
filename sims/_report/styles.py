"""A label and a look for each method, which no other method has."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice, product
from typing import NamedTuple

import numpy as np

from sims._common.nodes import level_text
from sims._store.manifest import MethodOutline

# From Paul Tol's colour-blind-safe schemes, for methods that name no colour.
_SPARE_COLOURS = (
    "#4477AA",
    "#EE6677",
    "#228833",
    "#CCBB44",
    "#AA3377",
    "#66CCEE",
    "#777777",
    "#332288",
    "#EE7733",
    "#44AA99",
    "#882255",
    "#999933",
)
_MARKERS = "osD^vP*Xph<>"
_DISTINCT = 75  # the distance in RGB, of at most 441, from which two colours are easily told apart


class Style(NamedTuple):
    label: str
    colour: str
    marker: str


def capitalised(text: str) -> str:
    """A Greek letter stays as it is."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text


def method_styles(
    methods: dict[str, MethodOutline], without: Sequence[str] = ()
) -> dict[str, Style]:
    """Variants of a method share a style if they differ only in the axes `without`."""
    labels = _labels(methods, without)
    asked: dict[str, str] = {}
    for name, shown in methods.items():
        colour = (shown.colour or "").upper()
        if colour and colour not in asked.values():
            asked.setdefault(labels[name], colour)
    spare = _spare_colours(list(asked.values()))
    markers = cycle(_MARKERS)
    looks = {
        label: Style(label, asked.get(label) or next(spare), next(markers))
        for label in dict.fromkeys(labels.values())
    }
    return {name: looks[label] for name, label in labels.items()}


def level_colours(count: int, *, is_ordered: bool) -> list[str]:
    """Ordered levels go from dark to light."""
    if not is_ordered:
        return list(islice(_spare_colours([]), count))
    from matplotlib import colormaps, colors  # slow to import

    return [colors.to_hex(colormaps["viridis"](x)) for x in np.linspace(0, 0.85, count)]


def with_other_marker(style: Style, steps: int) -> Style:
    return style._replace(marker=_MARKERS[(_MARKERS.index(style.marker) + steps) % len(_MARKERS)])


def _labels(methods: dict[str, MethodOutline], without: Sequence[str]) -> dict[str, str]:
    """Methods that were given the same label go by their names."""
    names = {
        name: f"{shown.base or shown.fit or name} {shown.output or ''}".strip()
        for name, shown in methods.items()
    }
    given = list({names[name]: shown.label for name, shown in methods.items()}.values())
    labels = {}
    for name, shown in methods.items():
        axes = shown.levels
        levels = [f"{axis} = {level_text(axes[axis])}" for axis in axes if axis not in without]
        start = shown.label if given.count(shown.label) == 1 else names[name]
        labels[name] = ", ".join([start, *levels])
    return labels


def _spare_colours(used: list[str]) -> Iterator[str]:
    """The first spare one that is distinct from all before it, or else the most distinct of any."""
    grid = np.array(list(product(range(0, 205, 17), repeat=3)))
    points = np.vstack([list(map(_rgb, _SPARE_COLOURS)), grid])
    distances = np.full(len(points), np.inf)
    for colour in ["#FFFFFF", *used]:
        distances = np.minimum(distances, np.linalg.norm(points - _rgb(colour), axis=1))
    while True:
        distinct = np.flatnonzero(distances[: len(_SPARE_COLOURS)] >= _DISTINCT)
        chosen = distinct[0] if len(distinct) else distances.argmax()
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen], axis=1))
        yield "#{:02X}{:02X}{:02X}".format(*points[chosen])


def _rgb(colour: str) -> list[int]:
    return list(bytes.fromhex(colour[1:]))
