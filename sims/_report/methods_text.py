"""A draft of a paper's Methods, in the order of Morris, White and Crowther (2019).

It states only what the folder knows. What only the author can know is marked in square brackets.
"""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from sims._common.nodes import Node, level_text
from sims._report.failures import failure_kinds
from sims._report.measures import (
    Measure,
    estimand_label,
    named_estimands,
    reported_estimands,
    section_estimates,
)
from sims._report.solutions import solved_measure, target_words
from sims._report.study import Section, Study
from sims._report.tables import main_measures, measures_in_findings
from sims._report.wording import joined, names, number, span

_MOST_LEVELS, _MOST_CAUSES, _LONGEST_VALUE = 12, 3, 60
# The framework's keys in the config of a setting, and in that of a method.
_OF_DESIGN = {"name", "title", "axes", "grid", "replicates", "cells", "omit", "skip", "solve"}
_OF_DESIGN |= {"skip_by_default", "method_defaults", "headline"}
_OF_DISPLAY = {"label", "colour", "remark", "knows_truth", "resources", "axes"}


def methods_text(studies: list[Study], sections: list[Section]) -> str:
    parts = {
        "Aims": _aims(sections),
        "Data-generating mechanisms": map(_mechanism, sections),
        "Estimands": _by_section(sections, [_estimands(section) for section in sections]),
        "Methods": _methods(studies, sections),
        "Performance measures": _performance(sections),
        "Failures": _failures(studies),
        "Software": _software(studies),
    }
    blocks = []
    for heading, paragraphs in parts.items():
        blocks += [f"{heading}\n{'-' * len(heading)}", *map(_filled, paragraphs)]
    return "\n\n".join(blocks) + "\n"


def _filled(paragraph: str) -> str:
    """A command is indented, and stays on its line."""
    if paragraph.startswith(" "):
        return paragraph
    return textwrap.fill(paragraph, 100, break_long_words=False, break_on_hyphens=False)


def _to_add(what: str) -> str:
    return f"[Author to add: {what}.]"


def _by_section(sections: list[Section], texts: list[str]) -> Iterator[str]:
    """What holds for several settings is said once."""
    for text in dict.fromkeys(texts):
        titles = [f"“{s.title}”" for s, its in zip(sections, texts, strict=True) if its == text]
        yield text if len(titles) == len(sections) else f"In {joined(titles)}: {text}"


def _leading_measures(section: Section) -> list[Measure]:
    return [solved_measure(section)] if section.search else measures_in_findings(section)


def _aims(sections: list[Section]) -> Iterator[str]:
    aims = []
    for section in sections:
        methods = names([style.label for style in section.styles.values()])
        labels = [measure.label for measure in _leading_measures(section)]
        if search := section.search:
            aims.append(
                f"We sought the value of {section.words(search.axis)[1]} at which a method's "
                f"{labels[0]} reaches {target_words(section)}."
            )
        else:
            verb = "compared" if len(section.styles) > 1 else "evaluated"
            by = f" by the {joined(labels)}" if labels else ""
            aims.append(f"We {verb} {methods}{by}.")
    yield from _by_section(sections, aims)
    yield _to_add("the question that this answers, and why it matters")


def _mechanism(section: Section) -> str:
    config, cells = section.config, section.cell.max() + 1
    if "_target_" in config:
        text = f"The data of “{section.title}” came from "
        text += _call(config, {*_OF_DESIGN, *section.keys}) + "."
    else:
        text = f"The results of “{section.title}” were computed elsewhere."
    levels = {key: list(section.labels[key].dropna().unique()) for key in section.keys}
    if search := section.search:
        low, high = map(level_text, search.between)
        text += f" A search chose {len(levels.pop(search.axis))} levels of "
        text += f"{section.words(search.axis)[1]} from {low} to {high}."
    if levels:
        factors = [f"{section.words(key)[1]} = {_levels(its)}" for key, its in levels.items()]
        text += f" The {'other ' if search else ''}factors were {'; '.join(factors)}."
    if len(section.varying) > 1 and not search:
        is_full = cells == np.prod([len(its) for its in levels.values()])
        text += f" We ran {'all' if is_full else 'only'} {cells:,} of their combinations."
    return f"{text} {_to_add('the model, and why these values were chosen')}"


def _levels(levels: list[Any]) -> str:
    texts = [level_text(level) for level in levels]
    if len(texts) > _MOST_LEVELS:
        return f"{texts[0]}, {texts[1]}, …, {texts[-1]} ({len(texts):,} levels)"
    return joined(texts, "or")


def _call(config: Node, hidden: set[str]) -> str:
    """The function or class, with the parameters that the config gives it."""
    given = [
        f"{key} = {textwrap.shorten(str(value), _LONGEST_VALUE, placeholder=' …')}"
        for key, value in config.items()
        if key not in hidden and not key.startswith("_") and value is not None
    ]
    name = str(config["_target_"]).removesuffix(" object")
    return f"{name}, with {joined(given)}" if given else name


def _estimands(section: Section) -> str:
    described = [_estimand(section, estimand) for estimand in reported_estimands(section)]
    if not named_estimands(section) and section.has("sse"):
        described.insert(0, f"the vector of the target's {section.width:,} coefficients")
    if section.has("mse"):
        described.append("the responses of test rows")
    if (unreported := len(named_estimands(section)) - len(described)) > 0:
        described.append(f"{unreported:,} more")
    if not described:
        return _to_add("what the methods aim at")
    return f"The methods aimed at {joined(described)}. {_to_add('what each stands for')}"


def _estimand(section: Section, estimand: str | int) -> str:
    fits, facts = section_estimates(section, estimand, None), []
    for what, values in (("true value", fits.truth), ("null value", fits.null)):
        if len(known := values[~np.isnan(values)]):
            facts.append(f"{what} {span([known.min(), known.max()])}")
    if (fits.truth_se > 0).any():
        facts.append(f"itself simulated, to a standard error of {number(np.nanmax(fits.truth_se))}")
    return estimand_label(estimand) + (f" ({', '.join(facts)})" if facts else "")


def _methods(studies: list[Study], sections: list[Section]) -> Iterator[str]:
    described = {}
    for study in studies:
        configs = study.manifest.config.get("method") or {}
        for name, shown in study.outline.methods.items():
            config = configs.get(shown.base or shown.fit or name)
            config = {"_target_": config} if isinstance(config, str) else config
            facts = [shown.remark or "", _call(config, _OF_DISPLAY) if config else ""]
            if shown.knows_truth:
                facts.append("it knows the truth, and is not ranked")
            if any(name in section.styles for section in sections):
                described[shown.label] = "; ".join(filter(None, facts))
    listed = [f"{label} ({facts})" if facts else label for label, facts in described.items()]
    text = f"We applied {joined(listed)}." if listed else "No method applied."
    if len(sections[0].styles) > 1:
        references = dict.fromkeys(s.styles[s.reference].label for s in sections)
        text += " The methods of a cell analysed the same data sets, and their differences from "
        text += f"{joined(references, 'or')} are paired."
    yield f"{text} {_to_add('a description of each method, with its reference')}"


def _performance(sections: list[Section]) -> Iterator[str]:
    yield from _by_section(sections, list(map(_precision, sections)))
    yield (
        "The measures and their Monte-Carlo standard errors follow Morris, White and Crowther "
        f"(2019). {_to_add('why this precision is enough')}"
    )


def _precision(section: Section) -> str:
    counts = section.counts[["replicates", "failed", "not_applicable"]].sum(axis=1)
    text = f"Each cell had {span(counts, 9)} replicates."
    stopping = section.studies[0].manifest.config.get("stopping") or {}
    if stopping.get("target_se"):
        text += f" A cell stopped once its standard errors were at most {stopping['target_se']}."
    measures = list(dict.fromkeys([*_leading_measures(section), *main_measures(section)]))
    errors = [
        f"{number(largest, 2)} for the {measure.label}"
        for measure in measures
        if np.isfinite(largest := measure.table["mcse"].max())
    ]
    if errors:
        text += f" The Monte-Carlo standard error was at most {joined(errors)}."
    if any(measure.traits.is_of_tests for measure in measures):
        text += f" Tests were at the level {section.outline.alpha:g}."
    if section.search:
        text += (
            " The levels nearest to a solution had the most replicates. Its 95% interval holds the "
            "values at which the measure, interpolated between levels, does not differ clearly "
            "from the target."
        )
    return text


def _failures(studies: list[Study]) -> Iterator[str]:
    counts = sum(study.cases.counts.sum() for study in studies)
    assert not isinstance(counts, int)
    total = counts["replicates"] + counts["failed"]
    text = f"Of {total:,} fits, {counts['failed']:,} failed and {counts['unconverged']:,} "
    text += "reported that they had not converged."
    causes = [
        f"{study.outline.methods[kind.method].label} in {kind.n_fits:,} fits ({kind.cause})"
        for study in studies
        for kind in failure_kinds(study).rename(columns={"count": "n_fits"}).itertuples()
    ]
    if causes:
        text += f" The commonest failures were those of {joined(causes[:_MOST_CAUSES])}."
        if studies[0].outline.compare == "common":
            text += " A replicate that any method failed was left out for all methods of its cell."
        else:
            text += " A method's measures leave out its failed fits, and a paired difference uses "
            text += "the replicates that both methods finished."
    if counts["unconverged"]:
        text += " Fits that had not converged were kept."
    if counts["not_applicable"]:
        text += f" In {counts['not_applicable']:,} further cases a method did not apply."
    yield text


def _software(studies: list[Study]) -> Iterator[str]:
    manifest = studies[0].manifest
    if not manifest.versions:
        yield _to_add("the software, its seed and its command")
        return
    seeds = dict.fromkeys(str(study.outline.seed) for study in studies)
    versions = joined([f"{name} {version}" for name, version in manifest.versions.items()])
    yield (
        f"The seed was {joined(seeds, 'or')}, from which each replicate had its own streams of "
        f"random numbers. We used {versions}. The study was run by:"
    )
    for study in studies:
        yield from (f"    {each.command}" for each in study.manifest.history.commands[-1:])
