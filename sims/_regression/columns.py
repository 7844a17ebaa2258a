"""The columns that a stored fit has for a regression."""

import pyarrow as pa

RECOVERY = (
    "selected",
    "support_recall",
    "support_precision",
    "pair_recall",
    "pair_precision",
    "attains_oracle",
    "coverage",
)
ERRORS = ("sse", "mse", "deviance", "auc")
# A study whose draws have a target shows these metrics even where they have no value.
REGRESSION_METRICS = (*ERRORS, *RECOVERY)
COEFFICIENTS = "coefficients.parquet"

# Each is stored by its non-zero entries, and is called so in a message.
VECTORS = {
    "beta": "coef",
    "theta": "source_coef",
    "true_beta": "the true coefficients",
    "true_theta": "the sources' true coefficients",
}
_FLOATS = pa.list_(pa.float64())
SPARSE_FIELDS = [
    (f"{vector}_{part}", pa.list_(kind))
    for vector in VECTORS
    for part, kind in (("index", pa.int32()), ("value", pa.float64()))
]
COEFFICIENT_FIELDS = [
    *SPARSE_FIELDS,
    ("theta_length", pa.int32()),
    ("intercept", pa.float64()),
    ("standard_error", _FLOATS),
    ("interval_lower", _FLOATS),
    ("interval_upper", _FLOATS),
    ("prediction", _FLOATS),
    ("support_index", pa.list_(pa.int32())),
    ("pair_index", pa.list_(pa.list_(pa.int32()))),
    ("extra", pa.string()),  # JSON
]
# The details by which CSTL says that a chosen penalty ends its grid.
GRID_EDGES = tuple(f"lambda{i}_at_{edge}" for i in (0, 1) for edge in ("floor", "ceiling"))
