"""The columns of a stored row."""

import json
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from sims._regression.columns import COEFFICIENT_FIELDS, ERRORS, RECOVERY, SPARSE_FIELDS

FORMAT_VERSION = 4

Row: TypeAlias = dict[str, Any]  # by the columns of `PART_SCHEMA`

# Rows with these statuses are no fits. They speak of the series `work`, and of their `subject`.
MEASURED = "measured"  # further metrics of the fit with this replicate
OUTDATED = "outdated"  # the earlier values of the metric whose key is the subject no longer count
WITHDRAWN = "withdrawn"  # its earlier fits, up to this replicate, no longer count
DIFFERED = "differed"  # it was refused, as this replicate of the subject did not reproduce
RENAMED = "renamed"  # the fits of the subject belong to it
WRITES = "writes"  # its fits write the files in `inputs`, in a way that Python cannot see
MARKS = (MEASURED, OUTDATED, WITHDRAWN, DIFFERED, RENAMED, WRITES)

# Built-in metrics that the tables show only if they have values.
OPTIONAL_METRICS = ("fdp", "power", "prediction_coverage", "prediction_width")
_FLOATS = pa.list_(pa.float64())

RESULT_FIELDS = [
    ("work", pa.string()),
    ("replicate", pa.int64()),
    ("status", pa.string()),
    *((name, pa.float64()) for name in ERRORS),
    ("seconds", pa.float64()),
    ("details", pa.string()),  # JSON, since each method has its own
    *((name, pa.float64()) for name in RECOVERY),
    ("converged", pa.bool_()),
    ("warnings", pa.string()),
    ("error", pa.string()),
    ("attempts", pa.int64()),
    ("worker", pa.string()),
    ("host", pa.string()),
    ("version", pa.string()),
]
GENERAL_FIELDS = [
    ("prediction_lower", _FLOATS),
    ("prediction_upper", _FLOATS),
    ("selection", pa.string()),  # JSON: the support, where the draw has no features
    ("nominal_level", pa.float64()),  # of the intervals, unless it is 0.95
]
VALUE_PARTS: tuple[str, ...] = ("estimate", "truth", "standard_error", "lower", "upper")
VALUE_PARTS += ("df", "p_value", "null", "truth_se")
_VALUE = pa.struct([("name", pa.string()), *((part, pa.float64()) for part in VALUE_PARTS)])
ESTIMATE_FIELDS = [
    *COEFFICIENT_FIELDS,
    *GENERAL_FIELDS,
    ("values", pa.list_(_VALUE)),
    ("outputs", pa.string()),  # JSON: for a fit with several estimates, the columns of each by name
]
_METRIC = pa.struct([("key", pa.string()), ("value", pa.float64()), ("error", pa.string())])
_ORIGIN_FIELDS = [
    ("metrics", pa.list_(_METRIC)),
    ("checksum", pa.float64()),  # of the draw
    ("inputs", pa.string()),  # JSON: the files that its draw and its fit opened
    ("metric_inputs", pa.string()),  # JSON: by the key of a metric, those that this opened
    ("subject", pa.string()),
    ("lacks", pa.string()),  # why only its coefficients are stored, if so
    ("elapsed", pa.float64()),  # seconds for the whole task
]
_OPTIONAL_FIELDS = [(name, pa.float64()) for name in OPTIONAL_METRICS]
PART_SCHEMA = pa.schema(RESULT_FIELDS + _OPTIONAL_FIELDS + ESTIMATE_FIELDS + _ORIGIN_FIELDS)
# A method's detail may have one of these names, and then takes that column for its fits.
YIELDING_COLUMNS = ("host", "deviance", "auc")
# The columns that give the tables their structure, and whose names no metric can have.
RESERVED_COLUMNS = {"job", "setting", "method", "base_method", "reference", "replicates", "failed"}
RESERVED_COLUMNS |= {"not_applicable", "unconverged", "compared"}
RESERVED_COLUMNS |= {name for name, _ in RESULT_FIELDS + SPARSE_FIELDS}
RESERVED_COLUMNS -= {"host", *ERRORS, *RECOVERY}
# An axis may also be called as one of those that only tell how a fit ran.
RESERVED_FOR_AXES = RESERVED_COLUMNS - {
    "error",
    "warnings",
    "seconds",
    "attempts",
    "worker",
    "version",
}


def built_in_alias(name: str) -> str:
    """Where a column of ours goes if the user has given its name to something else."""
    return f"{name}_builtin"


def output_method(method: str, output: str) -> str:
    """The name under which one of a fit's estimates is shown."""
    return f"{method} {output}" if output else method


def mark(status: str, work: str = "", replicate: int = -1, subject: str | None = None) -> Row:
    return {"status": status, "work": work, "replicate": int(replicate), "subject": subject}


def outputs_of(row: Row) -> dict[str, Row]:
    """The columns of each of a fit's estimates, by name. An only estimate has the name ""."""
    return json.loads(row["outputs"]) if row.get("outputs") else {"": row}


def entry_key(key: str, output: str, name: str) -> str:
    """For one value in `metrics`: the metric's key, the estimate's name and the name in its dict.

    Each metric that was tried also has an entry under its bare key, which holds any error.
    """
    return f"{key} {json.dumps([output, name])}" if output or name else key


def split_entry_key(whole: str) -> tuple[str, str, str]:
    key, _, place = whole.partition(" ")
    output, name = json.loads(place) if place else ("", "")
    return key, output, name


def value_lists(parts: dict[str, pa.Array], counts: np.ndarray) -> pa.Array:
    """The column `values`, from the parts of its entries and the number of entries in each row."""
    size = len(parts["name"])
    columns = [parts.get(field.name, _nulls(size, field.type)) for field in _VALUE]
    entries = pa.StructArray.from_arrays(columns, fields=list(_VALUE))
    offsets = pa.array(np.r_[0, np.cumsum(counts)], pa.int32())
    return pa.ListArray.from_arrays(offsets, entries, mask=pa.array(counts == 0))


_nulls = lru_cache(maxsize=32)(pa.nulls)


def used_columns(
    rows: list[Row], names: Iterable[str], schema: pa.Schema = PART_SCHEMA
) -> pa.Table:
    """Most columns are empty in any one study, and take no time while they are left out."""
    fields = pa.struct([schema.field(name) for name in names])
    return pa.Table.from_struct_array(pa.array(rows, fields))


def with_all_columns(table: pa.Table, schema: pa.Schema = PART_SCHEMA) -> pa.Table:
    used = set(table.column_names)
    columns = [
        table[field.name] if field.name in used else _nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def column(table: pa.Table, name: str) -> list[Any]:
    """Where it is empty, it has None. So may one of numbers, or else NaN."""
    if table.schema.get_field_index(name) < 0:
        return [None] * len(table)
    return table[name].to_numpy().tolist()


def as_table(rows: list[Row], schema: pa.Schema = PART_SCHEMA) -> pa.Table:
    names = set().union(*rows).intersection(schema.names) or schema.names[:1]
    return with_all_columns(used_columns(rows, names, schema), schema)
