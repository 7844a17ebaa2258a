"""What a study found, in sentences. A lead is clear if its paired 95% interval leaves out zero."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from sims._common.errors import listed
from sims._report.study import Section, level_text

_NAMED_CELLS = 3


class Contest(NamedTuple):
    """One cell's two best methods."""

    levels: dict[str, Any]
    best: str
    second: str
    saving: float  # the share of the second's error that the best avoids
    is_clear: bool


def contests(section: Section) -> list[Contest]:
    """The oracle knows the truth, and so does not compete."""
    rows, is_log = (
        section.results[[*section.keys, "replicate", "method"]],
        section.headline == "log_mse",
    )
    errors = section.values(section.headline)
    rows = rows.assign(_error=errors)[errors.notna() & (rows["method"] != "oracle")]
    found = []
    for levels, cell in rows.groupby(section.keys, sort=False):
        table = cell.pivot(index="replicate", columns="method", values="_error")
        pair = table[table.mean().nsmallest(2).index].dropna()
        if pair.shape[1] < 2 or pair.empty:
            continue
        best, second = pair.mean().sort_values(kind="stable").index
        lead, scale = pair[second] - pair[best], pair[second].mean()
        saving = -np.expm1(-lead.mean()) if is_log else lead.mean() / (scale or 1.0)
        is_clear = len(lead) > 1 and lead.mean() > stdtrit(len(lead) - 1, 0.975) * lead.sem()
        labels = (section.styles[method].label for method in (best, second))
        where = dict(zip(section.keys, levels, strict=True))
        found.append(Contest(where, next(labels), next(labels), float(saving), bool(is_clear)))
    return found


def overall(everything: list[Contest]) -> str:
    wins = Counter(contest.best for contest in everything if contest.is_clear)
    if not wins:
        return f"In none of the {len(everything)} cells is one method clearly the best."
    (leader, count), *others = wins.most_common()
    text = f"{leader} is clearly the best method in {count} of the {len(everything)} cells"
    text += "".join(f", {label} in {count}" for label, count in others) + "."
    unclear = len(everything) - wins.total()
    return text + f" In {unclear}, the lead is within Monte-Carlo noise." * (unclear > 0)


def findings(section: Section, cells: list[Contest]) -> str:
    return " ".join(_sentences(section, cells) if cells else _without_rivals(section))


def _sentences(section: Section, cells: list[Contest]) -> Iterator[str]:
    error = "MSE" if section.headline == "log_mse" else section.label(section.headline)
    for label, _ in Counter(cell.best for cell in cells if cell.is_clear).most_common():
        won = [cell for cell in cells if cell.is_clear and cell.best == label]
        seconds = " or ".join(name for name, _ in Counter(c.second for c in won).most_common())
        yield (
            f"{label} has the lowest {error}{_where(section, won, cells)}, "
            f"{_span([cell.saving for cell in won], '.0%')} below the next best ({seconds})."
        )
    if ties := [cell for cell in cells if not cell.is_clear]:
        pairs = Counter(" and ".join(sorted((cell.best, cell.second))) for cell in ties)
        names = "; ".join(pair for pair, _ in pairs.most_common())
        yield (
            f"The best two ({names}) are within noise of each other{_where(section, ties, cells)}, "
            f"with a gap in {error} of {_span([cell.saving for cell in ties], '.0%')}."
        )


def _without_rivals(section: Section) -> Iterator[str]:
    metric = next(filter(section.has, [section.headline, *section.own_metrics]), "sse")
    column = f"{metric}_mean"
    measured = section.summary.dropna(subset=column)
    for method, rows in measured.groupby("method", sort=False):
        label, error = section.styles[method].label, section.label(metric)
        yield f"{label} has a mean {error} of {_span(rows[column].tolist(), '.3g')}."
    if measured.empty:
        yield (
            "No metric has a value." if section.summary["replicates"].any() else "No fit finished."
        )


def _where(section: Section, some: list[Contest], cells: list[Contest]) -> str:
    if len(some) == len(cells):
        return f" in all {len(cells)} cells" * (len(cells) > 1)
    varying = [key for key in section.keys if len({cell.levels[key] for cell in cells}) > 1]
    for key in varying:  # one axis may tell them apart
        values = list(dict.fromkeys(cell.levels[key] for cell in some))
        if sum(cell.levels[key] in values for cell in cells) == len(some):
            return f" where {section.words(key)[1]} is {listed(map(level_text, values), 8)}"
    places = [section.describe({key: cell.levels[key] for key in varying}) for cell in some]
    named = f" ({'; '.join(places)})" * (len(some) <= _NAMED_CELLS)
    return f" in {len(some)} of {len(cells)} cells{named}"


def _span(values: list[float], form: str) -> str:
    ends = (format(end(values), f"z{form}") for end in (min, max))
    return " to ".join(dict.fromkeys("over 99%" if end == "100%" else end for end in ends))
