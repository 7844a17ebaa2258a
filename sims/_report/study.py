"""An output folder as the report sees it: one section for each setting."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from sims._report.summary import summarise
from sims._store.results import RESULTS

# From Paul Tol's colour-blind-safe schemes, for methods that name no colour.
_SPARE_COLOURS = ("#332288", "#999933", "#44AA99", "#AA4499", "#777777", "#117733", "#CC6677")
_MARKERS = "osD^vP*Xph"
_AXES = {
    "n_t": ("Target rows", "nₜ"),
    "d_s": ("Source features", "dₛ"),
    "m": ("Signals moved to other features", "m"),
    "h": ("Shift of the source's signals", "h"),
    **{kind: (f"{kind.title()} sources", kind) for kind in ("related", "permuted", "useless")},
}


def level_text(level: Any) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)


class Style(NamedTuple):
    label: str
    colour: str
    marker: str


@dataclass(frozen=True)
class Study:
    folder: Path
    manifest: dict[str, Any]
    results: pd.DataFrame
    overrides: Sequence[str]  # what sets it apart within a sweep

    @classmethod
    def load(cls, folder: Path, manifest: dict[str, Any], overrides: Sequence[str] = ()) -> Self:
        return cls(folder, manifest, pd.read_parquet(folder / RESULTS), overrides)

    @property
    def outline(self) -> dict[str, Any]:
        return self.manifest["plan"]

    def cells(self, setting: str) -> list[dict[str, Any]]:
        return [cell for cell in self.outline["cells"] if cell["setting"] == setting]

    def variant(self, setting: str) -> str:
        """The overrides that no column of the results shows."""
        axes = [f"setting.{axis}" for axis in self.cells(setting)[0]["axes"]]
        shown = {"setting", "experiment", "method", "n_t", "output", *axes}
        return " ".join(o for o in self.overrides if o.partition("=")[0] not in shown)


@dataclass(frozen=True)
class Section:
    setting: str
    name: str  # safe as a file name
    title: str
    studies: list[Study]
    keys: list[str]  # n_t, then the axes
    results: pd.DataFrame
    summary: pd.DataFrame
    styles: dict[str, Style]
    inapplicable: list[str]  # the labels of the methods that apply to no cell

    @property
    def config(self) -> dict[str, Any]:
        """The setting's."""
        whole = self.studies[0].manifest["config"]
        return whole["settings"].get(self.setting) or whole.get("setting") or {}

    @property
    def is_gaussian(self) -> bool:
        rows = self.results.filter(["mse", "deviance"]).dropna()
        return "deviance_mean" not in self.summary or rows["deviance"].equals(rows["mse"])

    @property
    def prediction_error(self) -> str:
        return "mse" if self.is_gaussian else "deviance"

    def words(self, key: str) -> tuple[str, str]:
        """What an axis means, and its symbol. In a user's own setting, only n_t is known."""
        is_ours = str(self.config.get("_target_")).startswith("sims.settings.")
        if key in _AXES and (is_ours or key == "n_t"):
            return _AXES[key]
        return "", key.replace("_", " ")

    def describe(self, levels: dict[str, Any]) -> str:
        return ", ".join(f"{self.words(key)[1]} = {level_text(v)}" for key, v in levels.items())

    @property
    def headline(self) -> str:
        if self.results["sse"].notna().any():
            return "sse"
        return "log_mse" if self.is_gaussian else "deviance"

    @property
    def cell_count(self) -> int:
        return len(self.summary[self.keys].drop_duplicates())


def make_sections(studies: list[Study]) -> list[Section]:
    """Jobs of a sweep share a section if they differ only in cells or methods."""
    groups = defaultdict(list)
    for study in studies:
        for setting in study.results["setting"].unique():
            groups[setting, study.variant(setting)].append(study)
    styles = _styles(studies)
    return [_section(*key, members, styles) for key, members in groups.items()]


def _section(setting: str, variant: str, studies: list[Study], styles: dict[str, Style]) -> Section:
    outline = studies[0].outline
    keys = ["n_t", *studies[0].cells(setting)[0]["axes"]]
    results = pd.concat(study.results[study.results["setting"] == setting] for study in studies)
    results = results.drop_duplicates([*keys, "replicate", "method"]).reset_index(drop=True)
    applies = (results["status"] != "not_applicable").groupby(results["method"]).transform("any")
    inapplicable = [styles[method].label for method in results["method"][~applies].unique()]
    results = results[applies].reset_index(drop=True) if applies.any() else results
    summary = summarise(results, ["setting", *keys], outline["reference"])
    title = outline["settings"][setting] + (f" ({variant})" if variant else "")
    fitted = set(results["method"])
    present = {method: style for method, style in styles.items() if method in fitted}
    name = _file_name(f"{setting} {variant}".strip())
    summary = summary.sort_values("n_t", kind="stable")
    return Section(setting, name, title, studies, keys, results, summary, present, inapplicable)


def _styles(studies: list[Study]) -> dict[str, Style]:
    methods = {k: v for study in studies for k, v in study.outline["methods"].items()}
    labels = [shown["label"] for shown in methods.values()]
    spare = cycle(_SPARE_COLOURS)
    return {
        name: Style(
            shown["label"] if labels.count(shown["label"]) == 1 else name,
            shown.get("colour") or next(spare),
            marker,
        )
        for (name, shown), marker in zip(methods.items(), cycle(_MARKERS), strict=False)
    }


def _file_name(text: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:60]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
