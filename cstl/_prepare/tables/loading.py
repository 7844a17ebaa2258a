"""From a user's tables to a `TableSet`. All is read and checked before anything is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cstl._core.data.samples import likelihood_for
from cstl._core.data.sharing import confidential
from cstl._core.families.registry import FAMILIES
from cstl._io.column import Column
from cstl._io.missing_codes import drop_likely_codes
from cstl._io.names import Names, folded
from cstl._io.options import as_texts
from cstl._io.reader import Table
from cstl._io.sheet import Part, Sheet, change_notes
from cstl._messages import InputError, counted, listed, require, suggestion
from cstl._prepare.tables.agreement import named_groups, read_all
from cstl._prepare.tables.domain_rows import named_sources, split_sheet
from cstl._prepare.tables.predictors import Predictors, TextKinds, schema_entry
from cstl._prepare.tables.rare_levels import as_site, without_rare_cells_of, without_rare_levels
from cstl._prepare.tables.request import Request
from cstl._prepare.tables.subjects import Grouping, is_identifier
from cstl._prepare.tables.table_set import TableSet
from cstl._prepare.tables.uncoded import ColumnReport, UncodedTable
from cstl._prepare.tables.usable_rows import MIN_TABLE_ROWS, log_exposures, usable_part
from cstl._responses.choice import default_family, response_in, response_type
from cstl._responses.classes import Classes
from cstl._responses.response import Remarks, Response, Roles
from cstl._responses.status import refuse_late_entry, status_column


class Purpose(NamedTuple):
    """What `fit_tables` needs beyond the arrays that `Tables` gives."""

    is_our_model: bool = False  # which marks telling gaps, and whose files may be shared
    borrows_effects: bool = False  # also of a column that is constant in the target
    has_published: bool = False  # sources without rows
    predictors: Sequence[str] = ()  # those that the caller's options name


class _Source(NamedTuple):
    part: Part
    roles: Roles


def load_tables(target: Table, sources: Any, request: Request, purpose: Purpose) -> TableSet:
    named = named_sources(sources)
    is_split = request.is_one_file and request.target_value is not None and not named
    has_sources = bool(named) or purpose.is_our_model  # which needs none
    require(
        is_split or (has_sources and not request.is_one_file and request.target_value is None),
        "Give either source tables, or a column to split by and the target's value in it.",
    )
    return _Loader(target, named, request, purpose).table_set()


class _Loader:
    """It reads the sheets, and finds each domain's rows and what its columns are for."""

    def __init__(
        self, target: Table, sources: dict[str, Table], request: Request, purpose: Purpose
    ) -> None:
        self._request = request
        self._purpose = purpose
        self._remarks = Remarks()
        self._headings = request.response_headings(len(sources))
        self._sheets = self._read(target, sources)
        self._left_out = _columns_named(request.exclude, self._sheets, "to leave out")
        categorical = _columns_named(request.categorical, self._sheets, "of categories")
        self._categorical = set(map(folded, categorical))
        if not request.reading.keep_codes:
            self._drop_likely_codes()
        self._parts = self._domains()
        self._source_names = list(sources) or [part.title for part in self._parts[1:]]

        with_roles = [*self._headings, *as_texts(request.split_by), *as_texts(request.exposure)]
        settled = {*self._categorical, *map(folded, [*with_roles, *purpose.predictors])}
        self._grouping = Grouping(self._parts, request.group, settled)
        self._left_out += [*self._grouping.identifiers, *as_texts(request.exposure)]
        self._kinds = TextKinds(self._parts)

    def table_set(self) -> TableSet:
        request, remarks = self._request, self._remarks
        status = request.event if response_type(request.family).has_status else None
        roles = Roles(self._headings[0], request.exposure, str(status) if status else None)
        first = usable_part(self._parts[0], roles, remarks.notes)
        group = self._grouping.column_in(first)
        require(
            group is not first.sheet.column(roles.response), "The group cannot be the response."
        )

        response = self._response_in(first)
        is_site = len(self._parts) == 1 and not self._purpose.has_published
        if is_site and (rest := response.own_shareable_rows(first, roles.response, remarks)):
            first, response = rest, self._response_in(rest)
        source_family = request.source_family or response.family
        require(source_family in FAMILIES, f"Unknown source family {source_family!r}.")
        told = response.told_classes(request.class_pairs(), request.source_event)
        usable = self._usable_sources(response, source_family, roles, told)
        for part, its_roles in usable.values() if source_family == response.family else ():
            response = response.with_classes_of(part, its_roles.response, told, remarks)

        target = self._uncoded(first, roles, response, {}, self._borrowing_test(usable))
        _check_families(response, source_family, request.exposure)
        response.check_target(target.y, remarks)
        if is_site:
            target = as_site(target)
        sources = {
            name: self._uncoded_source(source, response, source_family, told)
            for name, source in usable.items()
        }
        if self._purpose.is_our_model:
            sources = {name: without_rare_levels(s, target) for name, s in sources.items()}
            if request.is_one_file:
                target = without_rare_cells_of(target, sources.values())

        tables = TableSet(
            request,
            target,
            sources,
            response,
            source_family,
            group.name if group else None,
            self._sheets[0].names,
            {name: source.part.sheet.names for name, source in usable.items()},
            marks_gaps=self._purpose.is_our_model,
        )
        self._note_overlaps(tables)
        self._grouping.check(tables.group, target)
        remarks.notes += self._grouping.notes(tables.group, target, tables.sources.values())
        tables.notes += dict.fromkeys(remarks.notes)
        tables.warnings += dict.fromkeys(remarks.warnings)
        return tables

    def _read(self, target: Table, sources: dict[str, Table]) -> list[Sheet]:
        request = self._request
        groups = named_groups(request.split_by, request.target_value, request.source_value)
        reading = replace(request.reading, known=groups)
        categorical = as_texts(request.categorical)
        sheets = read_all(target, sources, self._headings, reading, request.schema, categorical)
        self._target_sheet = sheets[0]
        for sheet in sheets:
            self._remarks.notes += self._about_cells(sheet, sheet.notes)
        return sheets

    def _drop_likely_codes(self) -> None:
        """An option that names a value, such as --event status=99, has said what it means."""
        request = self._request
        spared = [*as_texts(request.split_by), *as_texts(request.group or None)]
        spared += [
            text.rpartition("=")[0] for text in as_texts([request.event, request.source_event])
        ]
        if (
            self._is_declared_response()
            or request.order
            or response_type(request.family) is Classes
        ):
            spared += self._headings
        keys = set(map(folded, spared))
        drop_likely_codes(self._sheets, lambda name: folded(name) in keys or is_identifier(name))

    def _is_declared_response(self) -> bool:
        return folded(self._headings[0]) in self._categorical

    def _domains(self) -> list[Part]:
        """The target, and then the sources."""
        request = self._request
        if request.split_by is None:
            return [Part(s.file, s, np.ones(s.lines.size, bool)) for s in self._sheets]
        values = request.target_value, request.source_value
        notes = self._remarks.notes
        parts = split_sheet(self._sheets[0], request.split_by, *values, request.pool, notes)
        self._left_out += [request.split_by, *self._headings]
        self._headings += [self._headings[-1]] * (len(parts) - 2)
        return parts

    def _response_in(self, target: Part) -> Response:
        request, heading = self._request, self._headings[0]
        sources = list(zip(self._parts[1:], self._headings[1:], strict=True))
        family = request.family or default_family(
            (target, heading),
            [] if request.source_family else sources,
            self._is_declared_response(),
        )
        return response_in(target, heading, family, request.event, as_texts(request.order))

    def _usable_sources(
        self, response: Response, family: str, of_target: Roles, told: Mapping[str, str]
    ) -> dict[str, _Source]:
        """Each with its usable rows."""
        request = self._request
        remarks = self._remarks
        status = None
        exposure = None
        if response_type(family).has_status:
            status = str(request.source_event or of_target.status or "")
            require(status, "A source of family cox needs --source-event.")
        if FAMILIES[family].takes_exposure:
            exposure = request.source_exposure or request.exposure
        usable = {}
        sources = zip(self._source_names, self._parts[1:], self._headings[1:], strict=True)
        for name, part, heading in sources:
            try:
                roles = Roles(heading, exposure, status)
                part = usable_part(part, roles, remarks.notes, request.exposure)
                if family == response.family and self._purpose.is_our_model:
                    part = response.shareable_rows(part, heading, told, remarks)
                usable[name] = _Source(part, roles)
            except InputError as error:  # of many groups, a small one need not stop the fit
                require(request.is_one_file and len(self._source_names) > 1, str(error))
                remarks.notes += self._about_cells(part.sheet, [f"Left out as a source. {error}"])
        require(
            usable or not request.is_one_file,
            f"No group of {request.split_by} but the target has {MIN_TABLE_ROWS} usable rows.",
        )
        return usable

    def _borrowing_test(self, sources: dict[str, _Source]) -> Callable[[str], bool]:
        """A function that says whether the sources can lend the effect of a column."""

        def may_be_borrowed(name: str) -> bool:
            varies = any(source.part.varies(name) for source in sources.values())
            return self._purpose.borrows_effects and (self._purpose.has_published or varies)

        return may_be_borrowed

    def _uncoded_source(
        self, source: _Source, response: Response, family: str, told: Mapping[str, str]
    ) -> UncodedTable:
        if family != response.family:
            response = response_in(source.part, source.roles.response, family, source.roles.status)
        return self._uncoded(*source, response, told, lambda _: False)

    def _uncoded(
        self,
        part: Part,
        roles: Roles,
        response: Response,
        told: Mapping[str, str],
        varies_elsewhere: Callable[[str], bool],
    ) -> UncodedTable:
        (title, sheet, rows), remarks = part, self._remarks
        column = sheet.column(roles.response)
        left_out = self._left_out + as_texts(roles.exposure)
        omitted = {column, *(other for name in left_out for other in sheet.named(name))}
        if roles.status:
            omitted.add(status_column(sheet, roles.status)[0])
            refuse_late_entry(part, roles.response, omitted)
        y, time = response.read(part, roles, told, remarks)
        offset = None if roles.exposure is None else log_exposures(sheet, roles.exposure, rows)
        predictors = Predictors(
            part,
            y,
            likelihood_for(response.kind, offset, time),
            self._kinds,
            keeps_informative_gaps=self._purpose.is_our_model,
            varies_elsewhere=varies_elsewhere,
        )
        table = predictors.table(omitted)
        remarks.notes += predictors.notes()
        on_cells = predictors.notes_on_cells() + change_notes(title, [column])
        remarks.notes += self._about_cells(sheet, on_cells)
        cautions = sheet.warnings([column, *map(sheet.column, table.predictors)])
        remarks.warnings += self._about_cells(sheet, cautions)

        numbers = [] if column.is_category else [column]
        numbers += map(sheet.column, as_texts(roles.exposure))
        others = [other for other in sheet.columns if other in omitted and other is not column]
        return replace(
            table,
            columns=[_report(column, response), *table.columns, *map(self._omission, others)],
            subjects=self._grouping.subjects_in(part),
            response=column.name,
            is_in_targets_file=self._request.is_one_file,
            schema=table.schema | {number.name: schema_entry(number) for number in numbers},
        )

    def _omission(self, column: Column) -> ColumnReport:
        reason = "subjects" if self._grouping.was_found(column.name) else "named in an option"
        return ColumnReport(column.name, "", dropped=reason)

    def _note_overlaps(self, tables: TableSet) -> None:
        for name, source in tables.sources.items():
            overlap = tables.overlaps[name]
            if not (copies := overlap.copies()).any():
                continue
            count = counted(int(copies.sum()), "row")
            lines = listed(source.lines[copies], 6)
            shares = f"{source.title} shares {count} with the target (at line {lines})"
            if overlap.may_be_chance:
                note = f"{shares}, some perhaps by chance. No comparison uses them."
                self._remarks.notes.append(note)
            else:
                warning = f"{shares}. They are left out of it, as they would leak."
                self._remarks.warnings.append(warning)

    def _about_cells(self, sheet: Sheet, notes: list[str]) -> list[str]:
        """Notes that may quote cells stay out of the files, unless they are the target's."""
        if sheet is self._target_sheet and not self._request.is_one_file:
            return notes
        public = f"Some notes on {sheet.file} may quote a source's cells, and so are not saved."
        return [confidential(note, public) for note in notes]


def _report(column: Column, response: Response) -> ColumnReport:
    kind = f"response ({response.family})"
    unit = column.convention.unit or ""
    return ColumnReport(column.name, kind, unit, listed(response.classes), int(column.gaps.sum()))


def _check_families(response: Response, source_family: str, exposure: str | None) -> None:
    require(exposure is None or response.kind.takes_exposure, "An exposure needs family poisson.")
    kinds = type(response), response_type(source_family)
    require(
        source_family == response.family or Classes not in kinds,
        "Unordered classes borrow only from sources with the same classes.",
    )


def _columns_named(given: Sequence[str] | str, sheets: Sequence[Sheet], purpose: str) -> list[str]:
    """'a,b' means two columns, unless one is really named so."""
    known = Names(name for sheet in sheets for name in sheet.names)
    names = []
    for text in as_texts(given):
        names += [text] if known.matches(text) else text.split(",")
    for name in names:
        if not known.matches(name):
            raise InputError(f"No table has a column {name!r} {purpose}. {suggestion(name, known)}")
    return names
