"""An output folder as the report sees it: one section for each setting."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import pandas as pd

from sims._common.choices import Aim
from sims._common.errors import require, suggestion
from sims._common.nodes import Node
from sims._regression.wording import axis_words, is_built_in
from sims._report.styles import Style, level_text, method_styles
from sims._store.folder import Folder
from sims._store.manifest import CellOutline, Names, Outline, StudyManifest
from sims._store.tables import RESULTS, SUMMARY, read_table
from sims._summary.bootstrap import SUFFIXES
from sims._summary.summary import is_compared, summarise


@dataclass(frozen=True)
class Study:
    folder: Folder
    manifest: StudyManifest
    results: pd.DataFrame
    summary: pd.DataFrame
    overrides: Sequence[str] = ()  # what sets it apart within a sweep

    @classmethod
    def load(cls, folder: Folder, manifest: StudyManifest, overrides: Sequence[str] = ()) -> Self:
        tables = (read_table(folder, name) for name in (RESULTS, SUMMARY))
        return cls(folder, manifest, next(tables), next(tables), overrides)

    @cached_property
    def outline(self) -> Outline:
        published = self.manifest.published
        return self.manifest.plan.as_shown(published.names if published else Names())

    @property
    def problems(self) -> list[str]:
        return self.manifest.published.problems if self.manifest.published else []

    def cells(self, setting: str) -> list[CellOutline]:
        return [cell for cell in self.outline.cells if cell.setting == setting]

    def variant(self, setting: str) -> str:
        """The overrides that no column of the results shows."""
        size, *axes = self.cells(setting)[0].levels
        shown = {"setting", "experiment", "method", "output", size, *(f"setting.{a}" for a in axes)}
        return " ".join(o for o in self.overrides if o.partition("=")[0] not in shown)


@dataclass(frozen=True, eq=False)
class Section:
    """A case is one method in one cell, and has one row of the `summary`."""

    setting: str
    name: str  # safe as a file name
    title: str
    studies: list[Study]
    outline: Outline  # with the methods, metrics and estimands of all its studies
    keys: list[str]  # the axes of its setting
    results: pd.DataFrame
    summary: pd.DataFrame
    styles: dict[str, Style]
    inapplicable: list[str]  # the labels of the methods that apply to no cell
    computed: dict[Any, Any] = field(default_factory=dict)  # for the modules that work on it

    @property
    def config(self) -> Node:
        """The setting's."""
        return self.studies[0].manifest.setting_config(self.setting)

    @property
    def aims(self) -> list[Aim]:
        return self.outline.headlines.get(self.setting, [])

    @property
    def asks_for_estimands(self) -> bool:
        return self.outline.asked_estimands is not None

    @property
    def reference(self) -> str:
        return self.summary["reference"].iloc[0]

    @property
    def is_ours(self) -> bool:
        return is_built_in(self.config)

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return max(cell.features for cell in self.studies[0].cells(self.setting))

    @property
    def is_cut(self) -> bool:
        """Whether some finished fits are left out, as not every method finished their replicate."""
        return bool((self.summary["compared"] < self.summary["replicates"]).any())

    @property
    def method_axes(self) -> list[str]:
        return self.outline.method_axes

    @cached_property
    def varying(self) -> list[str]:
        return [key for key in self.keys if self.summary[key].nunique() > 1]

    @cached_property
    def compared(self) -> pd.Series:
        return is_compared(self.results, self.keys, self.outline)

    @cached_property
    def case(self) -> pd.Series:
        """For each row of the results, its row of the summary."""
        return self.results.groupby([*self.keys, "method"], sort=False, dropna=False).ngroup()

    @cached_property
    def cell(self) -> pd.Series:
        """For each row of the summary, the number of its cell."""
        return self.summary.groupby(self.keys, sort=False, dropna=False).ngroup()

    def has(self, column: str) -> bool:
        return column in self.results and bool(self.results[column].notna().any())

    def methods_named(self, name: str) -> list[str]:
        """The methods that match a name, a label or an estimate's key.

        A name stands for all its variants.
        """
        shown = self.outline.methods
        return [
            method
            for method, style in self.styles.items()
            if name
            in (method, style.label, shown[method].base, shown[method].fit, shown[method].output)
        ]

    def cases(self, methods: Sequence[str], where: dict[str, Any]) -> pd.DataFrame:
        """The summary's rows for these methods, in their order, at these levels of some axes."""
        rows = self.summary
        for axis, levels in where.items():
            hint = suggestion(str(axis), [*self.keys, *self.method_axes])
            require(axis in (*self.keys, *self.method_axes), f"There is no axis {axis}. {hint}")
            wanted = list(map(level_text, levels if isinstance(levels, list | tuple) else [levels]))
            known = rows[axis].map(level_text, na_action="ignore")
            for level in wanted:
                hint = suggestion(level, known.dropna().unique())
                require(level in set(known), f"{axis} has no level {level}. {hint}")
            rows = rows[known.isin(wanted) | known.isna()]
        for name in methods:
            hint = suggestion(str(name), self.styles)
            require(self.methods_named(name), f"{self.setting} has no method {name}. {hint}")
        chosen = [method for name in methods for method in self.methods_named(name)]
        order = {method: i for i, method in enumerate(dict.fromkeys(chosen or self.styles))}
        rows = rows[rows["method"].isin(order)]
        places = pd.DataFrame({"cell": self.cell[rows.index], "method": rows["method"].map(order)})
        return rows.loc[places.sort_values(["cell", "method"]).index]

    def words(self, key: str) -> tuple[str, str]:
        """What an axis means, and its symbol."""
        has_sources = any(cell.source_features for cell in self.studies[0].cells(self.setting))
        return axis_words(key, self.keys, is_ours=self.is_ours, has_sources=has_sources)

    def describe(self, levels: dict[str, Any]) -> str:
        return ", ".join(f"{self.words(key)[1]} = {level_text(v)}" for key, v in levels.items())


def make_sections(studies: list[Study]) -> list[Section]:
    """Jobs of a sweep share a section if they differ only in cells or methods."""
    groups = defaultdict(list)
    for study in studies:
        for setting in study.results["setting"].unique():
            groups[setting, study.variant(setting)].append(study)
    styles = method_styles(_joined(studies).methods)
    return [_section(*key, members, styles) for key, members in groups.items()]


def _section(setting: str, variant: str, studies: list[Study], styles: dict[str, Style]) -> Section:
    outline, keys = _joined(studies), list(studies[0].cells(setting)[0].levels)
    results = pd.concat(_rows_where(s.results, s.results["setting"] == setting) for s in studies)
    if len(studies) > 1:
        results = results.drop_duplicates([*keys, "replicate", "method"]).reset_index(drop=True)
    applies = (results["status"] != "not_applicable").groupby(results["method"]).transform("any")
    inapplicable = [styles[method].label for method in results["method"][~applies].unique()]
    results = _rows_where(results, applies) if applies.any() else results
    summary = summarise(results, ["setting", *keys], outline, outline.names.summaries)
    if outline.names.summaries:  # only the user's code could compute them again
        columns = [name + suffix for name in outline.names.summaries for suffix in SUFFIXES]
        stored = pd.concat(study.summary for study in studies)
        stored = stored[stored["setting"] == setting].drop_duplicates([*keys, "method"])
        stored = stored.reindex(columns=[*keys, "method", *columns, "reference"])
        summary = summary.drop(columns=columns, errors="ignore").merge(
            stored.rename(columns={"reference": "_paired_with"}), "left", [*keys, "method"]
        )
        is_other = summary.pop("_paired_with") != summary["reference"]
        summary.loc[
            is_other, [name for name in columns if name.endswith(("_diff", "_diff_se"))]
        ] = None
    title = outline.titles[setting] + (f" ({variant})" if variant else "")
    fitted = set(results["method"].unique())
    present = {method: style for method, style in styles.items() if method in fitted}
    name = file_name(f"{setting} {variant}".strip())
    summary = summary.sort_values(keys[0], kind="stable")
    return Section(
        setting, name, title, studies, outline, keys, results, summary, present, inapplicable
    )


def _rows_where(results: pd.DataFrame, kept: pd.Series) -> pd.DataFrame:
    """The chosen rows, with no copy if all are kept, as there may be millions."""
    return results if kept.all() else results[kept].reset_index(drop=True)


def _joined(studies: list[Study]) -> Outline:
    """The first study's outline, with the methods and the names of all."""
    first, outlines = studies[0].outline, [study.outline for study in studies]
    names = {
        key: {k: v for outline in outlines for k, v in getattr(outline.names, key).items()}
        for key in ("metrics", "estimands", "summaries")
    }
    methods = {name: method for outline in outlines for name, method in outline.methods.items()}
    return first.model_copy(
        update={"methods": methods, "names": first.names.model_copy(update=names)}
    )


def file_name(text: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:60]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
