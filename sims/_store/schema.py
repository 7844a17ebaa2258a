"""The columns of a stored row."""

import pyarrow as pa

FORMAT_VERSION = 1

RECOVERY = (
    "selected",
    "support_recall",
    "support_precision",
    "pair_recall",
    "pair_precision",
    "attains_oracle",
    "coverage",
)
_VECTORS = ("beta", "theta", "true_beta", "true_theta")

RESULT_FIELDS = [
    ("work", pa.string()),
    ("replicate", pa.int64()),
    ("status", pa.string()),
    ("sse", pa.float64()),
    ("mse", pa.float64()),
    ("deviance", pa.float64()),
    ("auc", pa.float64()),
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
COEFFICIENT_FIELDS = [
    (f"{vector}_{part}", pa.list_(kind))
    for vector in _VECTORS
    for part, kind in (("index", pa.int32()), ("value", pa.float64()))
]
PART_SCHEMA = pa.schema(RESULT_FIELDS + COEFFICIENT_FIELDS)
# Older parts lack these. An axis may have taken such a name, and then keeps it.
LATER_COLUMNS = ("host", "deviance", "auc")
RESERVED_COLUMNS = {"job", "setting", "n_t", "method", "replicates", "failed", *PART_SCHEMA.names}
RESERVED_COLUMNS -= set(LATER_COLUMNS)
