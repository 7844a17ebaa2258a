"""An output folder as the report sees it: one section for each setting."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sims._common.choices import Search
from sims._common.errors import require, suggestion
from sims._common.nodes import Node, level_text, levels_among
from sims._regression.wording import axis_words, is_built_in, is_sample_size
from sims._report.styles import Style, method_styles
from sims._store.folder import Folder
from sims._store.manifest import CellOutline, Outline, RecordedNames, StudyManifest
from sims._store.tables import RESULTS, SUMMARY, read_table
from sims._summary.cases import Cases
from sims._summary.views import OF_SUMMARIES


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
        return self.manifest.plan.as_shown(published.names if published else RecordedNames())

    @cached_property
    def cases(self) -> Cases:
        return Cases(self.results, self.outline, self.outline.axes, [(self.folder, self.outline)])

    @property
    def problems(self) -> list[str]:
        return self.manifest.published.problems if self.manifest.published else []

    def cells(self, setting: str) -> list[CellOutline]:
        return [cell for cell in self.outline.cells if cell.setting == setting]

    def variant(self, setting: str) -> str:
        """The overrides that no column of the results shows."""
        axes = self.cells(setting)[0].levels
        shown = {"setting", "experiment", "method", "output", *filter(is_sample_size, axes)}
        shown |= {f"{group}.{axis}" for axis in axes for group in ("setting", "grid", "+grid")}
        return " ".join(o for o in self.overrides if o.partition("=")[0] not in shown)


@dataclass(frozen=True, eq=False)
class Section(Cases):
    """The cases of one setting.

    Attributes
    ----------
    name : str
        Safe as a file name.
    inapplicable : list of str
        The labels of the methods that apply to no cell.
    siblings : list of Section
        All of the report's, with itself.
    """

    setting: str
    name: str
    title: str
    studies: list[Study]
    styles: dict[str, Style]
    inapplicable: list[str]
    siblings: list["Section"] = field(repr=False)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """For each case its labels and its counts."""
        return pd.concat([self.labels, self.counts], axis=1)

    def own_summary(self, name: str) -> pd.DataFrame:
        """One of the user's, by case, as it is stored. Only their code could compute it again."""
        keys = [*self.keys, "method"]
        stored = pd.concat(study.summary for study in self.studies)
        stored = stored[stored["setting"] == self.setting].drop_duplicates(keys)
        parts = {name + suffix: part for part, suffix in OF_SUMMARIES.items()}
        stored = stored.reindex(columns=[*keys, "reference", *parts])
        table = self.labels[keys].merge(stored, "left", keys)[["reference", *parts]]
        table = table.rename(columns=parts)
        table.loc[table["reference"] != self.reference, ["difference", "difference_mcse"]] = np.nan
        return table

    @property
    def config(self) -> Node:
        """The setting's."""
        return self.studies[0].manifest.setting_config(self.setting)

    @property
    def reference(self) -> str:
        return self.references[0]

    @property
    def search(self) -> Search | None:
        return self.outline.searches.get(self.setting)

    @property
    def is_ours(self) -> bool:
        return is_built_in(self.config)

    @property
    def is_cut(self) -> bool:
        """Whether some finished fits are left out, as not every method finished their replicate."""
        return bool((self.summary["compared"] < self.summary["replicates"]).any())

    @property
    def method_axes(self) -> list[str]:
        return self.outline.method_axes

    @cached_property
    def varying(self) -> list[str]:
        return [key for key in self.keys if self.labels[key].nunique() > 1]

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

    def matching(self, where: Mapping[str, Any]) -> np.ndarray:
        """By case, whether it has these levels of some axes. A list stands for any of its items."""
        matches = np.ones(self.groups.size, bool)
        for axis, levels in where.items():
            hint = suggestion(str(axis), [*self.keys, *self.method_axes])
            require(axis in (*self.keys, *self.method_axes), f"There is no axis {axis}. {hint}")
            known = self.labels[axis].map(level_text, na_action="ignore")
            wanted = levels_among(axis, levels, known.dropna().unique())
            matches &= (known.isin(wanted) | known.isna()).to_numpy()
        return matches

    def select(self, methods: Sequence[str], where: Mapping[str, Any]) -> pd.DataFrame:
        """The summary's rows for these methods and levels, in the order in which they are shown."""
        for name in methods:
            hint = suggestion(str(name), self.styles)
            require(self.methods_named(name), f"{self.setting} has no method {name}. {hint}")
        chosen = [method for name in methods for method in self.methods_named(name)]
        order = {method: i for i, method in enumerate(dict.fromkeys(chosen or self.styles))}
        rows = self.summary[self.matching(where) & np.isin(self.method, list(order))]
        places = pd.DataFrame({"cell": self.cell[rows.index], "method": rows["method"].map(order)})
        if self.keys and is_sample_size(self.keys[0]):
            places.insert(0, "size", rows[self.keys[0]])
        return rows.loc[places.sort_values(list(places)).index]

    def words(self, key: str) -> tuple[str, str]:
        """What an axis means, and its symbol."""
        return axis_words(key, self.keys, is_ours=self.is_ours, has_sources=self._has_sources)

    @cached_property
    def _has_sources(self) -> bool:
        return any(cell.source_features for cell in self.studies[0].cells(self.setting))

    def describe(self, levels: dict[str, Any]) -> str:
        return ", ".join(f"{self.words(key)[1]} = {level_text(v)}" for key, v in levels.items())


def make_sections(studies: list[Study]) -> list[Section]:
    """Jobs of a sweep share a section if they differ only in cells or methods."""
    groups = defaultdict(list)
    for study in studies:
        for setting in study.results["setting"].unique():
            groups[setting, study.variant(setting)].append(study)
    styles = method_styles(_joined(studies).methods)
    sections: list[Section] = []
    for (setting, variant), members in groups.items():
        sections.append(_section(setting, variant, members, styles, sections))
    return sections


def _section(
    setting: str,
    variant: str,
    studies: list[Study],
    styles: dict[str, Style],
    siblings: list[Section],
) -> Section:
    outline = _joined(studies)
    keys = list(studies[0].cells(setting)[0].levels)
    results, *others = (_rows_where(s.results, s.results["setting"] == setting) for s in studies)
    if others:
        results = pd.concat([results, *others]).drop_duplicates([*keys, "replicate", "method"])
        results = results.reset_index(drop=True)
    applies = (results["status"] != "not_applicable").groupby(results["method"]).transform("any")
    inapplicable = [styles[method].label for method in results["method"][~applies].unique()]
    results = _rows_where(results, applies) if applies.any() else results
    fitted = set(results["method"].unique())
    return Section(
        results,
        outline,
        keys,
        [(study.folder, study.outline) for study in studies],
        setting=setting,
        name=file_name(f"{setting} {variant}".strip()),
        title=outline.titles[setting] + (f" ({variant})" if variant else ""),
        studies=studies,
        styles={method: style for method, style in styles.items() if method in fitted},
        inapplicable=inapplicable,
        siblings=siblings,
    )


def _rows_where(results: pd.DataFrame, kept: pd.Series) -> pd.DataFrame:
    """The chosen rows, with no copy if all are kept, as there may be millions."""
    return results if kept.all() else results[kept].reset_index(drop=True)


def _joined(studies: list[Study]) -> Outline:
    """The first study's outline, with the methods and the names of all."""
    first = studies[0].outline
    outlines = [study.outline for study in studies]
    names: dict[str, Any] = {
        key: {k: v for outline in outlines for k, v in getattr(outline.names, key).items()}
        for key in ("metrics", "estimands", "summaries")
    }
    names["details"] = sorted({name for outline in outlines for name in outline.names.details})
    methods = {name: method for outline in outlines for name, method in outline.methods.items()}
    searches = {name: search for outline in outlines for name, search in outline.searches.items()}
    return first.changed(
        methods=methods, searches=searches, names=first.names.model_copy(update=names)
    )


def file_name(text: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:60]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
