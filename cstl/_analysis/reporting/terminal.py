"""A fit as plain text. Names from users never act as markup or control codes."""

import re
import textwrap
from collections.abc import Iterator

import pandas as pd
from rich.cells import cell_len

from cstl._analysis.matches import shown_matches
from cstl._analysis.reporting.findings import Findings, number_text, source_texts
from cstl._messages import counted, inert, listed

_SHOWN, _MATCHES_SHOWN = 12, 40  # rows of a table


def summary(fit: Findings) -> str:
    return inert("\n\n".join(_paragraphs(fit)))


def table_text(title: str, table: pd.DataFrame) -> str:
    columns = []
    for name in table:
        cells = [str(name), *map(number_text, table[name].tolist())]
        is_text = not all(re.fullmatch(r"[-+\d.e%]*", cell) for cell in cells[1:])
        width = max(map(cell_len, cells))
        padded = []
        for cell in cells:
            padding = " " * (width - cell_len(cell))
            padded.append(cell + padding if is_text else padding + cell)
        columns.append(padded)
    rows = ("  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True))
    return "\n".join([title, *rows])


def _paragraphs(fit: Findings) -> Iterator[str]:
    yield fit._description()
    shown, rest = fit._leading(_SHOWN)
    shown = pd.concat([fit.coefficients[: fit._n_constants], shown]).drop(columns="is_clear")
    shown = shown.loc[:, ~shown.columns.str.contains("inclusion|ratio_|conflict")]
    yield f"{table_text('Coefficients, in the units of the data', shown)}\n{rest}".rstrip()
    if bending := fit._bending():
        if most := listed(bend.feature for bend in fit._model.bends):
            bending += f" What bends most: {most}."
        yield textwrap.fill(bending, 100)
    if len(fit.sources):
        title = f"Sources, of {len(fit.sources)}" if len(fit.sources) > _SHOWN else "Sources"
        by = fit.sources.columns[4:].tolist()
        order = fit.sources.sort_values(by, ascending=False, kind="stable")
        yield table_text(title, source_texts(order[:_SHOWN]))
    if fit.matches is not None and len(fit.sources):
        yield from _matches(fit, fit.matches)
    if fit.links is not None and len(fit.links):
        links = fit.links.groupby("target", sort=False)["source"].agg(listed, 5).reset_index()
        yield table_text("Links: features with equal coefficients", links[:_SHOWN])
    if fit.comparison is not None:
        yield table_text("Cross-validated error on the target", fit._errors())
    yield textwrap.fill(fit.verdict, 100)


def _matches(fit: Findings, matches: pd.DataFrame) -> Iterator[str]:
    shown, plain = shown_matches(matches)
    shown = shown.assign(
        conversion=[textwrap.shorten(text, 40, placeholder=" …") for text in shown["conversion"]]
    )
    title = "Matched columns. To change one, use --match."
    lines = [] if shown.empty else [table_text(title, shown[:_MATCHES_SHOWN])]
    if len(shown) > _MATCHES_SHOWN:
        lines.append(f"And {len(shown) - _MATCHES_SHOWN:,} more.")
    if plain:
        lines.append(f"Matched by the same name, in the same unit: {counted(plain, 'column')}.")
    lacking = [(name, columns) for name, columns in fit.unmatched.items() if columns]
    for name, columns in lacking[:_SHOWN]:
        lines.append(f"Without a match in {name}: {listed(columns, 8)}.")
    if lines:
        yield "\n".join(lines)
