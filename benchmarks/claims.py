"""How often a report's findings make a claim, in studies whose truth is planted.

Each study has three methods in twelve cells. Their estimates are made up directly, so that
thousands of studies take minutes. The truth is 0 throughout.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sims._common.choices import Aim
from sims._report.findings import findings
from sims._report.study import Study, make_sections
from sims._store.folder import Folder
from sims._store.manifest import (
    CellOutline,
    MethodOutline,
    Outline,
    Publication,
    RecordedNames,
    StudyManifest,
)

METHODS, CELLS = ("a", "b", "c"), 12
REPLICATES, STUDIES = (20, 50, 200, 1000), 200
_CLAIM = re.compile(r"by more than Monte-Carlo error|\b(lower|higher|times|nearer|further)\b")

Shape = tuple[int, int, int]  # cells, replicates, methods
Parts = dict[str, Any]


class Scenario(NamedTuple):
    headline: dict[str, Any] | None
    parts: Callable[[np.random.Generator, Shape], Parts]


def _skewed(rng: np.random.Generator, shape: Sequence[int], sigma: float = 1.0) -> np.ndarray:
    """Lognormal, with mean 0 and variance 1."""
    mean = np.exp(sigma**2 / 2)
    return (rng.lognormal(0, sigma, shape) - mean) / (mean * np.sqrt(np.expm1(sigma**2)))


def _shared(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Normal, and nearly the same in all cells of a replicate."""
    return 0.99**0.5 * rng.normal(size=(1, *shape[1:])) + 0.1 * rng.normal(size=shape)


def _twins(rng: np.random.Generator, shape: Shape) -> Parts:
    """Methods whose estimates have a correlation of 0.9999."""
    return {"estimate": rng.normal(size=(*shape[:2], 1)) + 0.01 * rng.normal(size=shape)}


def _equal_mse(sigma: float) -> Callable[[np.random.Generator, Shape], Parts]:
    """The first method's errors are normal, and the others' are lognormal."""

    def parts(rng: np.random.Generator, shape: Shape) -> Parts:
        estimates = _skewed(rng, shape, sigma)
        estimates[..., 0] = rng.normal(size=shape[:2])
        return {"estimate": estimates}

    return parts


def _tests(shifts: Any, inflation: Any = 1.0) -> Callable[[np.random.Generator, Shape], Parts]:
    """z tests whose null is true in half of the cells. Two methods' z have a correlation of 0.9."""

    def parts(rng: np.random.Generator, shape: Shape) -> Parts:
        is_false = np.arange(shape[0])[:, None, None] % 2
        z = 0.9**0.5 * rng.normal(size=(*shape[:2], 1)) + 0.1**0.5 * rng.normal(size=shape)
        z = (z + is_false * np.asarray(shifts)) * inflation
        return {"p_value": 2 * special.ndtr(-np.abs(z)), "null": -is_false}

    return parts


_BIAS = {"metric": "bias", "target": 0}
NULLS = {
    "Normal errors, with intervals": Scenario(
        None, lambda rng, shape: {"estimate": rng.normal(size=shape), "standard_error": 1.0}
    ),
    "The same, with random numbers that the cells share": Scenario(
        None, lambda rng, shape: {"estimate": _shared(rng, shape), "standard_error": 1.0}
    ),
    "Bias and RMSE, of lognormal errors": Scenario(
        _BIAS, lambda rng, shape: {"estimate": _skewed(rng, shape)}
    ),
    "Bias, of an event with the chance 0.02": Scenario(
        _BIAS, lambda rng, shape: {"estimate": (rng.random(shape) < 0.02) - 0.02}
    ),
    "Equal RMSE, of normal against skewed errors": Scenario(None, _equal_mse(0.5)),
    "The same, against errors with a kurtosis of 114": Scenario(None, _equal_mse(1)),
    "RMSE, of nearly identical methods": Scenario(None, _twins),
    "Median absolute error, of those": Scenario(
        {"metric": "median_absolute_error", "better": "lower"}, _twins
    ),
    "Exact tests of equal power": Scenario(None, _tests(2.0)),
}
EFFECTS = {
    "A bias of 0.25 standard deviations": Scenario(
        _BIAS, lambda rng, shape: {"estimate": rng.normal([0, 0, 0.25], size=shape)}
    ),
    "An RMSE that is 20% lower": Scenario(
        None, lambda rng, shape: {"estimate": rng.normal(0, [1, 1, 0.8], shape)}
    ),
    "A coverage of 0.92": Scenario(
        {"metric": "coverage", "target": 0.95},
        lambda rng, shape: {
            "estimate": rng.normal(0, [1, 1, 1.1195], shape),
            "standard_error": 1.0,
        },
    ),
    "A size of 0.10": Scenario(None, _tests(0.0, np.array([1, 1, 1.1916]))),
    "A power of 0.64 against 0.52": Scenario(None, _tests([2.0, 2.0, 2.32])),
}


def claims(scenario: Scenario, replicates: int, studies: int, cells: int = CELLS) -> int:
    """In how many of these studies the findings claim a difference or a departure."""
    rng, shape = np.random.default_rng(0), (cells, replicates, len(METHODS))
    texts = (
        _findings(scenario.parts(rng, shape), shape, scenario.headline) for _ in range(studies)
    )
    return sum(_CLAIM.search(text) is not None for text in texts)


def measure() -> Iterator[Sequence[str]]:
    yield "The truth", *(f"{n:,} replicates" for n in REPLICATES)
    for name, scenario in (NULLS | EFFECTS).items():
        yield name, *(f"{claims(scenario, n, STUDIES) / STUDIES:.1%}" for n in REPLICATES)


def _findings(parts: Parts, shape: Shape, headline: dict[str, Any] | None) -> str:
    cell, replicate, method = np.indices(shape).reshape(3, -1)
    columns = {
        "setting": "s",
        "k": cell,
        "replicate": replicate,
        "method": np.array(METHODS)[method],
    }
    columns |= {"status": "ok", "converged": True, "x_truth": 0.0}
    for part, values in parts.items():
        columns["x" if part == "estimate" else f"x_{part}"] = (
            np.broadcast_to(values, shape).ravel() * 1.0
        )
    sizes = {"features": 0, "source_features": 0, "replicates": shape[1]}
    outline = Outline(
        seed=0,
        title=None,
        titles={"s": "s"},
        cells=[
            CellOutline(setting="s", levels={"k": k}, works={}, **sizes) for k in range(shape[0])
        ],
        methods={name: MethodOutline(label=name) for name in METHODS},
        reference=METHODS[0],
        compare="own",
        metrics={},
        figures=[],
        headlines={"s": [Aim(**headline)] if headline else []},
        asked_estimands=None,
    )
    manifest = StudyManifest.of_fits(outline)
    manifest.published = Publication(
        state="", problems=[], names=RecordedNames(estimands={"x": "x"})
    )
    (section,) = make_sections(
        [Study(Folder(Path()), manifest, pd.DataFrame(columns), pd.DataFrame())]
    )
    return " ".join(findings(section))
