"""A target and its sources, read and matched, and ready to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from inspect import signature
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from cstl._core.dataset import Dataset
from cstl._core.families.registry import FAMILIES
from cstl._core.samples import likelihood_for
from cstl._core.sharing import confidential
from cstl._io.missing_codes import drop_likely_codes
from cstl._io.names import Names, folded
from cstl._io.options import Reading, as_texts
from cstl._io.reader import Table
from cstl._io.schema_file import TARGET
from cstl._io.sheet import Sheet
from cstl._messages import InputError, check_keywords, counted, listed, require
from cstl._prepare.matching.by_name import respellings
from cstl._prepare.tables.agreement import named_groups, read_all, with_options
from cstl._prepare.tables.coding import (
    Levels,
    coded,
    learn_levels,
    related_levels,
    with_baselines_of,
)
from cstl._prepare.tables.grouping import Grouping
from cstl._prepare.tables.groups import Part, named_sources, split_sheet
from cstl._prepare.tables.overlap import Overlap, find_overlap
from cstl._prepare.tables.rare_levels import (
    without_rare_cells_of,
    without_rare_classes,
    without_rare_levels,
)
from cstl._prepare.tables.response import Response
from cstl._prepare.tables.roles import (
    Remarks,
    Roles,
    check_response,
    default_family,
    told_classes,
    usable_part,
)
from cstl._prepare.tables.subjects import is_identifier
from cstl._prepare.tables.survival import events_of, refuse_late_entry, status_column
from cstl._prepare.tables.uncoded import (
    MIN_ROWS,
    Column,
    Kinds,
    UncodedTable,
    check_named,
    column_schema,
    log_exposures,
    uncoded_table,
)

_READING = "na", "decimal", "encoding", "dates", "transpose", "names", "keep_codes"


class Purpose(NamedTuple):
    """What `fit_tables` needs beyond the arrays that `Tables` gives."""

    is_our_model: bool = False  # which marks telling gaps, and whose files may be shared
    borrows_effects: bool = False  # also of a column that is constant in the target
    has_published: bool = False  # sources without rows
    keywords: Sequence[str] = ()  # the caller's own, for a suggestion


class TableSet:
    """The parameters are those of `Tables`."""

    def __init__(
        self,
        target: Table,
        sources: Table | Sequence[Table] | Mapping[Any, Table] | None = None,
        *,
        response: str,
        source_response: str | Sequence[str] | None = None,
        split_by: str | None = None,
        target_value: Any = None,
        source_value: Any = None,
        pool: bool = False,
        exclude: Sequence[str] | str = (),
        categorical: Sequence[str] | str = (),
        family: str | None = None,
        source_family: str | None = None,
        event: Any = None,
        source_event: Any = None,
        order: Sequence[Any] = (),
        match_classes: Mapping[Any, Any] | None = None,
        exposure: str | None = None,
        source_exposure: str | None = None,
        group: str | Literal[False] | None = None,
        schema: Any = None,
        _purpose: Purpose = Purpose(),  # noqa: B008
        _predictors: Sequence[str] = (),  # those that the caller's options name
        **reading: Any,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        check_keywords(reading, [*_READING, *signature(TableSet).parameters, *_purpose.keywords])
        self.reading, self.exposure, self._purpose = Reading(**reading), exposure, _purpose
        named, self._is_one_file = named_sources(sources), split_by is not None
        require(
            (split_by is None)
            == (target_value is None)
            == (bool(named) or (_purpose.has_published and split_by is None)),
            "Give either source tables, or a column to split by and the target's value in it.",
        )
        responses = _response_headings(response, source_response, len(named), self._is_one_file)
        reading_all = replace(
            self.reading, known=named_groups(split_by, target_value, source_value)
        )
        sheets = read_all(target, named, responses, reading_all, schema, as_texts(categorical))
        self._target_sheet = sheets[0]
        for sheet in sheets:
            self.notes += self._about_cells(sheet, sheet.notes)
        left_out = check_named(as_texts(exclude), sheets, "to leave out")
        declared = set(map(folded, check_named(as_texts(categorical), sheets, "of categories")))
        is_declared = folded(responses[0]) in declared
        if not self.reading.keep_codes:
            has_named_values = is_declared or order or family == "multinomial"
            # An option that names a value, such as --event status=99, has said what it means.
            marked = [text.rpartition("=")[0] for text in as_texts([event, source_event])]
            spared = {*as_texts(split_by), *as_texts(group or None), *marked}
            spared = set(map(folded, spared | set(responses if has_named_values else ())))
            drop_likely_codes(sheets, lambda name: folded(name) in spared or is_identifier(name))
        if split_by is None:
            parts = [Part(s.file, s, np.ones(s.lines.size, bool)) for s in sheets]
        else:
            parts = split_sheet(sheets[0], split_by, target_value, source_value, pool, self.notes)
            left_out += [split_by, *responses]
            responses += responses[-1:] * (len(parts) - 2)
        with_roles = [*responses, *as_texts(split_by), *as_texts(exposure), *_predictors]
        self._grouping = Grouping(parts, group, {*declared, *map(folded, with_roles)})
        self._left_out = [*left_out, *self._grouping.identifiers, *as_texts(exposure)]
        self._kinds = Kinds(set(), set(), _purpose.is_our_model)
        for part in parts:
            self._kinds.learn(part.sheet, part.rows)

        roles = Roles(responses[0], exposure, str(event) if family == "cox" and event else None)
        first = usable_part(parts[0], roles, self.notes)
        self.group = self._grouping.column_in(first)
        require(
            self.group is None or self.group != first.sheet.names.spelling(roles.response),
            "The group cannot be the response.",
        )
        alike = [] if source_family else list(zip(parts[1:], responses[1:], strict=True))
        family = family or default_family((first, roles.response), alike, is_declared)
        self.response = Response.found(
            first, roles.response, family, event, as_texts(order), is_declared
        )
        self.source_family = source_family or self.response.family
        require(self.source_family in FAMILIES, f"Unknown source family {source_family!r}.")
        self._told = told_classes(self.response, match_classes, source_event)
        status = source_event or roles.status if self.source_family == "cox" else None
        require(
            self.source_family != "cox" or status, "A source of family cox needs --source-event."
        )
        at_risk = (
            (source_exposure or exposure) if FAMILIES[self.source_family].takes_exposure else None
        )
        names = named or [part.title for part in parts[1:]]
        usable = self._usable_sources(
            {
                name: (part, Roles(heading, at_risk, status and str(status)))
                for name, part, heading in zip(names, parts[1:], responses[1:], strict=True)
            }
        )

        def may_be_borrowed(name: str) -> bool:
            is_known = _purpose.has_published or any(p.varies(name) for p, _ in usable.values())
            return _purpose.borrows_effects and is_known

        self.target = self._uncoded(first, roles, self.response, {}, may_be_borrowed)
        self._report(check_response(self.response, self.target.y, self.source_family, exposure))
        self._as_spelt = {
            name: self._uncoded(part, theirs, self._kind(part, theirs), self._told, lambda _: False)
            for name, (part, theirs) in usable.items()
        }
        if _purpose.is_our_model:
            self._hide_rare_levels()
        with_files = {TARGET: self.target} | ({} if split_by else self._as_spelt)
        with_files[TARGET] = self.target  # even if a source has that name
        self.schemas = {
            key: {name: with_options(column, self.reading) for name, column in table.schema.items()}
            for key, table in with_files.items()
        }
        self.sources = {name: self._respelt(own) for name, own in self._as_spelt.items()}
        require(
            self.sources or _purpose.has_published,
            f"No group of {split_by} but the target has {MIN_ROWS} usable rows.",
        )
        # Each row of one table is a row of its own, whatever another holds.
        find = self._overlap if split_by is None else partial(Overlap.none, self.target)
        self.overlaps = {name: find(source) for name, source in self.sources.items()}
        self.headings = sheets[0].names, {name: usable[name][0].sheet.names for name in usable}
        self.notes += self._grouping.notes(self.group, self.target, self.sources.values())
        self.notes = list(dict.fromkeys(self.notes))
        self.warnings = list(dict.fromkeys(self.warnings))

    @cached_property
    def source_levels(self) -> Levels:
        return with_baselines_of(self.target, learn_levels(self.sources.values()))

    @cached_property
    def source_gaps(self) -> frozenset[str]:
        """The folded names of the columns in which some source's gaps predict its response."""
        tables = self.sources.values() if self._purpose.is_our_model else ()
        return frozenset(folded(name) for table in tables for name in table.informative_gaps)

    @cached_property
    def coded_sources(self) -> dict[str, Dataset]:
        return {
            name: coded(source, self.source_levels, self.source_gaps)
            for name, source in self.sources.items()
        }

    @cached_property
    def related_levels(self) -> Levels:
        return related_levels(self.target, (learn_levels([s]) for s in self.sources.values()))

    @cached_property
    def separately_coded_sources(self) -> dict[str, Dataset]:
        """Each with its own spelling and levels, for a column map to match."""
        return {
            name: coded(own, learn_levels([own]), self.source_gaps)
            for name, own in self._as_spelt.items()
        }

    def unshared(self) -> list[str]:
        """The plain columns of numbers that some table lacks."""
        domains = [self.target, *self.sources.values()]
        everywhere = set.intersection(*(set(domain.names) for domain in domains))
        alone = (
            n for d in domains for n in d.names if n not in everywhere and n not in d.converted
        )
        return list(dict.fromkeys(alone))

    def _report(self, remarks: Remarks) -> None:
        self.notes += remarks.notes
        self.warnings += remarks.warnings

    def _about_cells(self, sheet: Sheet, notes: list[str]) -> list[str]:
        """Notes that may quote cells stay out of the files, unless they are the target's."""
        if sheet is self._target_sheet and not self._is_one_file:
            return notes
        public = f"Some notes on {sheet.file} may quote a source's cells, and so are not saved."
        return [confidential(note, public) for note in notes]

    def _usable_sources(
        self, sources: dict[str, tuple[Part, Roles]]
    ) -> dict[str, tuple[Part, Roles]]:
        """Each with its usable rows. The response gains the classes that only they have."""
        usable, is_alike = {}, self.source_family == self.response.family
        for name, (part, roles) in sources.items():
            try:
                part = usable_part(part, roles, self.notes, self.exposure)
                if is_alike and self._purpose.is_our_model:
                    part = without_rare_classes(
                        part, roles.response, self.response, self._told, self.notes
                    )
                usable[name] = part, roles
            except InputError as error:  # of many groups, a small one need not stop the fit
                require(self._is_one_file and len(sources) > 1, str(error))
                self.notes += self._about_cells(part.sheet, [f"Left out as a source. {error}"])
        for part, roles in usable.values() if is_alike else ():
            self.response = self.response.with_classes_of(
                part, roles.response, self._told, self.warnings
            )
        return usable

    def _hide_rare_levels(self) -> None:
        self._as_spelt = {
            name: without_rare_levels(source, self.target)
            for name, source in self._as_spelt.items()
        }
        if self._is_one_file:
            self.target = without_rare_cells_of(self.target, self._as_spelt.values())

    def _kind(self, source: Part, roles: Roles) -> Response:
        if self.source_family == self.response.family:
            return self.response
        return Response.found(source, roles.response, self.source_family, roles.status)

    def _uncoded(
        self,
        part: Part,
        roles: Roles,
        response: Response,
        told: Mapping[str, str],
        varies_elsewhere: Callable[[str], bool],
    ) -> UncodedTable:
        (title, sheet, rows), column = part, part.sheet.position(roles.response)
        y, time = response.values(part, roles.response, told, self.warnings), None
        left_out = self._left_out + as_texts(roles.exposure)
        omitted = {column, *(j for name in left_out for j in sheet.names.matches(name))}
        if roles.status:
            omitted.add(status_column(sheet, roles.status)[0])
            refuse_late_entry(part, roles.response, omitted)
            y, time = events_of(part, roles.status, self.notes), y
        offset = None if roles.exposure is None else log_exposures(sheet, roles.exposure, rows)
        likelihood, cell_notes = likelihood_for(response.kind, offset, time), list[str]()
        domain = uncoded_table(
            part, y, likelihood, omitted, self._kinds, self.notes, cell_notes, varies_elsewhere
        )
        cell_notes += [f"{title}: {note}" for note in sheet.retypings([column])]
        self.notes += self._about_cells(sheet, cell_notes)
        cautions = sheet.warnings([column, *map(sheet.position, domain.predictors)])
        self.warnings += self._about_cells(sheet, cautions)
        numbers = [column] * (column not in sheet.categories) + [
            *map(sheet.position, as_texts(roles.exposure))
        ]
        kind = f"response ({response.family})"
        unit, classes = sheet.convention(column).unit or "", listed(response.classes)
        gaps = int(sheet.gaps(column).sum())
        others = [
            Column(
                name,
                "",
                dropped="subjects" if self._grouping.was_found(name) else "named in an option",
            )
            for name in (sheet.names[j] for j in sorted(omitted - {column}))
        ]
        return replace(
            domain,
            columns=[
                Column(sheet.names[column], kind, unit, classes, gaps),
                *domain.columns,
                *others,
            ],
            subjects=self._grouping.subjects_in(part),
            response=sheet.names[column],
            place=sheet.place,
            is_in_targets_file=self._is_one_file,
            schema=domain.schema | {sheet.names[j]: column_schema(sheet, j) for j in numbers},
        )

    def columns(self) -> pd.DataFrame:
        tables = {"target": self.target, **self._as_spelt}
        rows = [(name, *column) for name, table in tables.items() for column in table.columns]
        return pd.DataFrame(rows, columns=["table", *Column._fields])

    def _respelt(self, source: UncodedTable) -> UncodedTable:
        """The source, with the target's spelling of each name that they share."""
        spelling = respellings(self.target.predictors, source.predictors)
        return replace(
            source,
            names=Names(spelling[name] for name in source.names),
            categories={spelling[name]: texts for name, texts in source.categories.items()},
            converted={spelling[name]: kind for name, kind in source.converted.items()},
        )

    def _overlap(self, source: UncodedTable) -> Overlap:
        overlap = find_overlap(self.target, source)
        if (copies := overlap.copies()).any():
            count = counted(int(copies.sum()), "row")
            lines = listed(source.lines[copies], 6)
            found = f"{source.title} shares {count} with the target (at line {lines})"
            if overlap.may_be_chance:
                self.notes.append(f"{found}, some perhaps by chance. No comparison uses them.")
            else:
                self.warnings.append(f"{found}. They are left out of it, as they would leak.")
        return overlap


def _response_headings(
    response: str, of_sources: Any, n_sources: int, is_one_file: bool
) -> list[str]:
    """That of the target, and then that of each source, or of all groups of one file."""
    headings = as_texts(of_sources) or [str(response)]
    require(len(headings) in (1, n_sources), "Give one source response, or one for each.")
    repeats = 1 if is_one_file else n_sources // len(headings)
    return [str(response), *headings * repeats]
