"""Finished tasks, whose rows travel from a worker to the folder as columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from sims._contracts import LEVEL
from sims._estimates.value_columns import CollectedValues, ValueColumns
from sims._execution.tasks import Task, failure
from sims._store.schema import PART_SCHEMA, Row, used_columns

_STORED = frozenset(PART_SCHEMA.names)
_OF_THE_TASK = ("elapsed", "inputs")  # which a row keeps when its estimate is refused


@dataclass(frozen=True)
class Batch:
    """Tasks, and a row for each.

    Attributes
    ----------
    table : Table
        Those columns of `PART_SCHEMA` that any of the rows has.
    remarks : dict
        By the position of a row, what it tells the driver and is not stored.
    """

    tasks: list[Task]
    table: pa.Table
    remarks: dict[int, Row]

    @classmethod
    def of_rows(cls, finished: Sequence[tuple[Task, Row]]) -> Self:
        return cls._of([task for task, _ in finished], [row for _, row in finished], {})

    @classmethod
    def of_new_rows(
        cls, tasks: list[Task], rows: list[Row], collected: CollectedValues, stamp: Row
    ) -> Self:
        """It checks and measures their named values. Each row gets the columns of `stamp`."""
        columns = {name: pa.repeat(value, len(rows)) for name, value in stamp.items()}
        if not collected.names:
            return cls._of(tasks, rows, columns)
        values = ValueColumns(collected)
        if faults := values.faults():
            values.empty(list(faults))
            for position, fault in faults.items():
                kept = {k: v for k, v in rows[position].items() if k in _OF_THE_TASK}
                rows[position] = failure(f"ValueError: {fault}") | kept
        coverage = values.coverage([row.get("nominal_level", LEVEL) for row in rows])
        for position in np.flatnonzero(np.isnan(coverage)).tolist():
            coverage[position] = rows[position].get("coverage", np.nan)  # of its coefficients
        columns |= {"values": values.lists(), "coverage": pa.array(coverage, from_pandas=True)}
        return cls._of(tasks, rows, columns)

    @classmethod
    def _of(cls, tasks: list[Task], rows: list[Row], columns: dict[str, pa.Array]) -> Self:
        columns["work"] = pa.array([task.work for task in tasks], pa.string())
        columns["replicate"] = pa.array([task.replicate for task in tasks], pa.int64())
        names = {"status"}.union(*rows) - columns.keys()
        table = used_columns(rows, sorted(names & _STORED))
        columns |= dict(zip(table.column_names, table.columns, strict=True))
        remarks: dict[int, Row] = {}
        for name in names - _STORED:
            for position, row in enumerate(rows):
                if name in row:
                    remarks.setdefault(position, {})[name] = row[name]
        return cls(tasks, pa.table(columns), remarks)

    def packed(self) -> tuple[bytes, dict[int, Row]]:
        """For the driver, which knows the tasks. Arrow's own format is quicker than a pickle."""
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, self.table.schema) as writer:
            writer.write_table(self.table)
        return stream.getvalue().to_pybytes(), self.remarks

    @classmethod
    def unpacked(cls, tasks: list[Task], content: bytes, remarks: dict[int, Row]) -> Self:
        """It holds the leading `tasks`."""
        table = pa.ipc.open_stream(content).read_all()
        return cls(tasks[: len(table)], table, remarks)

    def only(self, positions: list[int]) -> "Batch":
        return Batch.of_rows(list(self.rows(positions)))

    def rows(self, positions: Sequence[int] | None = None) -> Iterator[tuple[Task, Row]]:
        """All, or those at the `positions`. A row lacks the columns that are empty in it."""
        table = self.table if positions is None else self.table.take(pa.array(positions, "int64"))
        wanted = range(len(table)) if positions is None else positions
        for position, stored in zip(wanted, table.to_pylist(), strict=True):
            row = {name: value for name, value in stored.items() if value is not None}
            yield self.tasks[position], row | self.remarks.get(position, {})
