"""A table, and the forms in which it is written. Users' text stays text in each."""

import html
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, starmap
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from sims._report.latex import escaped

DASH = "–"
_LINE = 72  # digits that fit into a narrow page
_SHRINKING = (
    r"\footnotesize\setlength{\tabcolsep}{4pt}",
    r"\providecommand{\resizebox}[3]{#3}% with graphicx, a wide table is scaled to the page",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
)


@dataclass(frozen=True, repr=False)
class PrintedTable:
    """What `Results.table` returns. It prints as Markdown, and shows in a notebook."""

    _name: str
    _caption: str
    _stubs: pd.DataFrame  # the leading columns, which say what each row is
    _texts: pd.DataFrame  # its columns are a MultiIndex
    _is_best: pd.DataFrame
    _values: pd.DataFrame
    _errors: pd.DataFrame
    _key_to_marks: str = ""

    @classmethod
    def _of_texts(cls, name: str, caption: str, stubs: pd.DataFrame, texts: pd.DataFrame) -> Self:
        """One that is only shown, and so needs no numbers."""
        texts = texts.set_axis(pd.MultiIndex.from_arrays([list(texts)]), axis=1)
        is_best = pd.DataFrame(False, texts.index, texts.columns)
        return cls(name, caption, stubs, texts, is_best, pd.DataFrame(), pd.DataFrame())

    def to_frame(self, *, errors: bool = False) -> pd.DataFrame:
        """The numbers, unrounded. With ``errors=True``, their Monte-Carlo standard errors."""
        return (self._errors if errors else self._values).copy()

    def to_latex(
        self,
        path: str | PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """A ``table`` environment for the package booktabs, which is also written to ``path``.

        A ``caption`` is text, so any special character in it is escaped. A wide table is set in
        smaller type, and if the paper loads graphicx, it is also scaled to fit the page.
        """
        stubs, width = self._stubs.shape[1], self._texts.shape[1]
        label = re.sub(r"[^\w:.-]+", "-", label or f"tab:{self._name}", flags=re.ASCII)
        styled = self._styled(escaped, _latex_entry)
        tabular = styled.to_latex(
            column_format="l" * stubs + "r" * width, hrules=True, multicol_align="c"
        )
        opening = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{escaped(caption or self._full_caption())}}}",
            rf"\label{{{label}}}",
        ]
        lines = self._with_rules(tabular.splitlines())
        last_headings = [*self._stubs.columns, *(column[-1] for column in self._texts.columns)]
        columns = zip(last_headings, self._as_text().to_numpy().T, strict=True)
        if sum(2 + max(map(len, [head, *cells])) for head, cells in columns) > _LINE:
            lines = [*_SHRINKING, *lines[:-1], lines[-1] + "}"]
        return _written(path, "\n".join([*opening, *lines, r"\end{table}"]) + "\n")

    def to_markdown(self, path: str | PathLike[str] | None = None) -> str:
        """A pipe table, which is also written to ``path``."""
        text = self._as_text()
        rows = [list(map(_markdown, text.columns))]
        for labels, entries in self._rows():
            cells = [_marked(_markdown(entry), is_best, "**{}**") for entry, is_best in entries]
            rows.append([*map(_markdown, labels), *cells])
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        stubs = self._stubs.shape[1]
        rows.insert(1, ["-" * (w - 1) + "-:"[j >= stubs] for j, w in enumerate(widths)])
        lines = (
            " | ".join(f"{cell:{'<>'[j >= stubs]}{widths[j]}}" for j, cell in enumerate(row))
            for row in rows
        )
        return _written(path, "".join(f"| {line} |\n" for line in lines))

    def __repr__(self) -> str:
        return f"{self._full_caption()}\n\n{self.to_markdown()}"

    def _repr_html_(self) -> str:
        styled = self._styled(
            html.escape, lambda text, best: _marked(html.escape(text), best, "<b>{}</b>")
        )
        return styled.to_html(exclude_styles=True).replace(" >", ">")

    def _styled(self, escape: Callable[[str], str], entry: Callable[[str, bool], str]) -> Any:
        """As a Styler of texts that are ready for the format."""
        from pandas.io.formats.style import Styler  # it imports matplotlib

        above = [""] * (self._texts.columns.nlevels - 1)
        headings = [(*above, name) for name in self._stubs.columns] + list(self._texts.columns)
        rows = [
            [*map(escape, labels), *starmap(entry, entries)] for labels, entries in self._rows()
        ]
        columns = pd.MultiIndex.from_tuples([tuple(map(escape, heading)) for heading in headings])
        # The Styler would print the headings of a MultiIndex with one level as tuples.
        frame = pd.DataFrame(rows, columns=columns if above else columns.get_level_values(0))
        return Styler(frame, cell_ids=False).hide(axis="index")

    def _with_rules(self, lines: list[str]) -> list[str]:
        """pandas draws no rule under a heading that spans columns, and no gap between groups."""
        has_groups = self._stubs.iloc[:, :-1].duplicated().any()
        body = lines.index(r"\midrule") + 1
        for number, (labels, _) in reversed(list(enumerate(self._rows()))):
            if number and has_groups and any(labels[:-1]):
                lines.insert(body + number, r"\addlinespace")
        for depth in reversed(range(1, self._texts.columns.nlevels)):
            rules, start = [], self._stubs.shape[1] + 1
            for _, spanned in groupby(column[:depth] for column in self._texts.columns):
                end = start + len(list(spanned))
                rules.append(rf"\cmidrule(lr){{{start}-{end - 1}}}")
                start = end
            lines.insert(lines.index(r"\toprule") + depth + 1, " ".join(rules))
        return lines

    def _as_text(self) -> pd.DataFrame:
        """The table as plain text, with one line of headings."""
        names = [", ".join(column) for column in self._texts.columns]
        return pd.concat([self._stubs, self._texts.set_axis(names, axis=1)], axis=1)

    def _full_caption(self) -> str:
        return f"{self._caption}.{self._key_to_marks}"

    def _rows(self) -> Iterator[tuple[list[str], list[tuple[str, bool]]]]:
        """A row that differs from the one above only in its last label shows only that."""
        above = None
        tables = (part.to_numpy().tolist() for part in (self._stubs, self._texts, self._is_best))
        for labels, texts, flags in zip(*tables, strict=True):
            shown = [""] * len(labels[:-1]) + labels[-1:] if labels[:-1] == above else labels
            above = labels[:-1]
            yield shown, list(zip(texts, flags, strict=True))


def _marked(entry: str, is_best: bool, bold: str) -> str:
    """The best entry has its leading number in the form `bold`."""
    number, rest = re.findall(r"^([^ ,]*)(.*)$", entry, re.DOTALL)[0]
    return bold.format(number) + rest if is_best else entry


def _latex_entry(entry: str, is_best: bool) -> str:
    return _marked(re.sub(r"^-(?=\d)", "$-$", escaped(entry)), is_best, r"\textbf{{{}}}")


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", " ".join(text.splitlines()))


def _written(path: str | PathLike[str] | None, text: str) -> str:
    if path is not None:
        Path(path).write_text(text, "utf-8")
    return text
