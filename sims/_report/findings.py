"""What a study found, in a few sentences. The first answers the headline."""

from collections import Counter, defaultdict

from sims._report.merit import leading_sentences, other_methods
from sims._report.questions import Question, questions
from sims._report.ranking import contests, failing
from sims._report.solutions import solution_sentences, solutions_of
from sims._report.study import Section
from sims._report.validity import check_sentences, failure_clause, is_missed
from sims._report.wording import joined, names

_MOST_SENTENCES = 4  # unless more must be said


def findings(section: Section) -> list[str]:
    checks = [text for check in told_checks(section) for text in check_sentences(check)]
    if section.search and solutions_of(section):
        return [*solution_sentences(section), *checks, _basis(section)]
    held = contests(section)
    leads, further = [], []
    for contest in held:
        lead, *rest = leading_sentences(contest)
        leads.append(lead)
        is_mixed = contest.pair and any(
            contest.evidence.of(method)["sign"].nunique() > 1 for method in contest.pair
        )
        if is_mixed and len(held) == 1:
            leads += rest
        elif contest is held[0]:
            further += rest
    if not leads and not checks:
        return [
            "No metric has a value." if section.counts["replicates"].any() else "No fit finished."
        ]
    if held and held[0].pair:
        further += other_methods(held[0])
    leads += further[: max(_MOST_SENTENCES - len(leads) - len(checks), 0)]
    sentences = checks + leads if questions(section).checks_first else leads + checks
    if unfinished := _never_finished(section):
        sentences.append(f"Every fit of {names(unfinished)} failed.")
    if len(sentences) < _MOST_SENTENCES - 1:
        sentences.append(_basis(section))
    return sentences


def told_checks(section: Section) -> list[Question]:
    """Those that the headline asks, and of each other kind the first that some method misses."""
    checks = questions(section).checks
    told = [check for check in checks if check.aim]
    usual = [check for check in checks if not check.aim]
    by_kind: dict[str, Question] = {}
    for check in sorted(usual, key=lambda check: not failing(section, check)):
        if failing(section, check) or (not told and is_missed(check)):
            by_kind.setdefault(check.plain.name, check)
    if not told:
        by_kind = {check.plain.name: check for check in usual[:1]} | by_kind
    return told + list(by_kind.values())


def overall(sections: list[Section]) -> str:
    """For several settings: in how many cells each valid method beats the reference, and loses."""
    invalid: dict[str, Question] = {}
    for section in sections:
        for check in questions(section).checks:
            for method in failing(section, check):
                invalid.setdefault(section.styles[method].label, check)
    counts, bases = defaultdict[str, Counter[int]](Counter), set()
    for section in sections:
        for contest in [] if section.search else contests(section)[:1]:
            better = contest.question.measure.traits.better
            for method, sign in contest.evidence.cells[["method", "sign"]].to_numpy():
                if better and (label := section.styles[method].label) not in invalid:
                    counts[label][sign * better] += 1
                    bases.add(section.styles[contest.base].label)
    sentences = []
    for clause in dict.fromkeys(failure_clause(check, 1) for check in invalid.values()):
        labels = [label for label in invalid if failure_clause(invalid[label], 1) == clause]
        verb = "is" if len(labels) == 1 else "are"
        fault = failure_clause(invalid[labels[0]], len(labels))
        sentences.append(f"{names(labels)} {fault}, and {verb} not ranked.")
    clauses = [
        f"{label} is clearly better in {signs[1]} and worse in {signs[-1]} of {signs.total()} cells"
        for label, signs in sorted(counts.items(), key=lambda item: item[1][-1] - item[1][1])
    ]
    if clauses:
        sentences.append(f"Against {joined(sorted(bases), 'or')}, {'; '.join(clauses)}.")
    return " ".join(sentences)


def _never_finished(section: Section) -> list[str]:
    counts = section.counts.groupby(section.method, sort=False).sum()
    methods = counts.index[(counts["failed"] > 0) & (counts["replicates"] == 0)]
    return [section.styles[method].label for method in methods]


def _basis(section: Section) -> str:
    counts = section.counts["compared"]
    cells = section.cell.max() + 1
    place = f" in each of {cells:,} cells" if cells > 1 else ""
    numbers = " to ".join(dict.fromkeys(f"{end:,}" for end in (counts.min(), counts.max())))
    return f"This rests on {numbers} {'replicate' if numbers == '1' else 'replicates'}{place}."
