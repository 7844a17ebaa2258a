"""What R gets, as R itself describes it."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sims import Draw
from sims.methods import RScript
from tests.sims.methods.test_r_scripts import pytestmark  # noqa: F401

DESCRIBE = """fit <- function(data) {
  x <- if (is.data.frame(data)) data$x else data
  shown <- if (is.complex(x)) paste(Re(x), Im(x))
    else if (inherits(x, "POSIXct")) format(x, "%Y-%m-%d %H:%M:%S")
    else if (inherits(x, "difftime")) as.character(as.numeric(x, units = "mins"))
    else as.character(x)
  labels <- if (is.data.frame(data)) rownames(data) else names(x)
  list(values = c(n = length(x)), kind = class(x)[1], shown = ifelse(is.na(x), "<NA>", shown),
       labels = c("", labels), levels = c("", levels(x)), shape = c(0, 0, dim(x)))
}"""
WORDS = st.text("abcé ü€", min_size=1, max_size=4)
DAYS = st.dates(datetime.date(1900, 1, 1), datetime.date(2200, 1, 1))
TIMES = st.integers(10**8, 2 * 10**9).map(lambda s: pd.Timestamp(s, unit="s"))
ZONED = TIMES.map(lambda t: t.tz_localize("UTC").tz_convert("Asia/Kolkata"))
WHOLE = st.integers(-9999, 9999)
GRADES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
# The class in R, the values, their type in pandas, and what R should print for each.
KINDS = [
    ("numeric", WHOLE, "Int64", str),
    ("numeric", WHOLE.map(lambda k: k + 0.25), float, str),
    ("logical", st.booleans(), "boolean", lambda flag: str(flag).upper()),
    ("logical", st.booleans(), object, lambda flag: str(flag).upper()),
    ("character", WORDS, object, str),
    ("character", WORDS, "string", str),
    ("ordered", st.sampled_from(GRADES.categories.tolist()), GRADES, str),
    ("complex", st.builds(complex, WHOLE, WHOLE), complex, lambda z: f"{z.real:g} {z.imag:g}"),
    ("Date", DAYS, object, str),
    ("Date", DAYS, "date32[pyarrow]", str),
    ("POSIXct", TIMES, "datetime64[s]", str),
    ("POSIXct", ZONED, "datetime64[ns, Asia/Kolkata]", lambda t: str(t)[:19]),
    (
        "difftime",
        WHOLE.map(lambda k: datetime.timedelta(minutes=k)),
        "timedelta64[ns]",
        lambda span: f"{span.total_seconds() / 60:g}",
    ),
    (
        "hms",
        st.builds(datetime.time, st.integers(0, 23), st.integers(0, 59)),
        object,
        lambda t: str(60 * t.hour + t.minute),
    ),
]


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    (path := tmp_path_factory.mktemp("r") / "describe.R").write_text(DESCRIBE)
    method = RScript(path)
    return lambda data: method.fit(Draw(data=data), 0).extra


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.data())
def test_a_column_keeps_its_kind_its_values_its_gaps_and_its_names(described, source):
    kind, values, dtype, printed = source.draw(st.sampled_from(KINDS))
    items = [source.draw(values), *source.draw(st.lists(st.none() | values, max_size=5))]
    labels = source.draw(st.lists(WORDS, min_size=len(items), max_size=len(items), unique=True))
    column = pd.Series(items, labels, dtype)
    seen = described(column.to_frame("x") if source.draw(st.booleans()) else column)
    assert seen["kind"] == [kind]
    assert seen["shown"] == ["<NA>" if item is None else printed(item) for item in items]
    assert seen["labels"][1:] == labels
    assert seen["levels"][1:] == (["low", "mid", "high"] if kind == "ordered" else [])


@pytest.mark.parametrize(
    ("value", "kind", "shown"),
    [
        (np.ma.masked_equal([1, -99, 3], -99), "numeric", ["1", "<NA>", "3"]),
        (np.ma.masked_array([True, False], [0, 1]), "logical", ["TRUE", "<NA>"]),
        (np.ma.masked_array(["a", "b"], [1, 0]), "character", ["<NA>", "b"]),
        (np.array(["2020-02-29", "NaT"], "datetime64[D]"), "Date", ["2020-02-29", "<NA>"]),
        (np.array([90], "timedelta64[s]"), "difftime", ["1.5"]),
        ([datetime.date(2001, 2, 3)] * 2, "Date", ["2001-02-03"] * 2),
        (datetime.date(2001, 2, 3), "Date", ["2001-02-03"]),
        (1 - 2j, "complex", ["1 -2"]),
        ([1, 2.5], "numeric", ["1", "2.5"]),
        (pd.Categorical(["b", "a"]), "factor", ["b", "a"]),
        (pl.DataFrame({"x": [datetime.date(2001, 2, 3)]}), "Date", ["2001-02-03"]),
        (np.array([(1.5, 2)], [("x", float), ("y", int)]), "numeric", ["1.5"]),
        (np.array([["a", "b"], ["c", "d"]]), "matrix", ["a", "c", "b", "d"]),
    ],
)
def test_arrays_and_single_values(described, value, kind, shown):
    seen = described(value)
    assert (seen["kind"], seen["shown"]) == ([kind], shown)


def test_what_r_cannot_hold_is_refused(described):
    with pytest.raises(ValueError, match="beyond 2"):
        described(pd.Series([2**60 + 1]))
    with pytest.raises(TypeError, match="cannot be passed to R"):
        described(object())


def test_a_regression_on_dates_has_one_slope_for_them(call):
    rng = np.random.default_rng(0)
    days = np.datetime64("2020-01-01") + np.arange(30) % 10
    table = pd.DataFrame({"x": rng.normal(size=30), "day": days.tolist()})
    table["y"] = table["x"] + 2 * (np.arange(30) % 10)
    Path("fit.R").write_text(
        "fit <- function(data) list(values = coef(lm(y ~ x + day, data)), last = max(data$day))"
    )
    estimate = RScript("fit.R").fit(Draw(data=table), 0)
    assert list(estimate.values) == ["(Intercept)", "x", "day"]
    assert estimate.values["day"] == pytest.approx(2)
    assert estimate.extra["last"] == ["2020-01-10"]
