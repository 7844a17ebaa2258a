"""A column means the same in every format, in every table, and in new rows."""

import datetime
import io
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cstl import AutoTransfer, Tables, TransferClassifier, fit_tables, read_table
from cstl._io import layout
from cstl._io.delimited import TextRows
from cstl._io.options import Reading
from cstl._io.reader import read_sheet

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("call")]


def clinic(seed, n=24, **more):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(20, 80, n), "dose": rng.integers(20, 90, n) / 10})
    score = 10 + 0.5 * table["age"] - 2 * table["dose"] + 0.1 * rng.standard_normal(n)
    return table.assign(score=score.round(2), **{k: np.resize(v, n) for k, v in more.items()})


CLEAN, SOURCE = clinic(0), clinic(1, 90)


def written(table, name="t.csv", **options):
    table.to_csv(name, index=False, **options)
    return name


def book(rows, merged=(), name="t.xlsx"):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(list(row))
    for cells in merged:
        workbook.active.merge_cells(cells)
    workbook.save(name)
    return name


@pytest.fixture(params=["private", "public"])
def private_or_not(request, monkeypatch):
    """As if pandas and openpyxl had dropped the two private names that the readers prefer."""
    if request.param == "public":
        monkeypatch.setattr("cstl._io.typed._LABEL_SETS", "_gone")
        monkeypatch.setattr("cstl._io.workbooks._SHEET_XML", "_gone")


def rows_of(table):
    return [list(table), *table.astype(object).to_numpy().tolist()]


def fitted(target, source=SOURCE, **options):
    return fit_tables(target, source, response="score", folds=0, **options)


def assert_reads_as(path, table, **options):
    pd.testing.assert_frame_equal(read_table(path, **options), table, check_dtype=False)


WRITERS = {
    "csv": lambda t, p: t.to_csv(p, index=False),
    "txt": lambda t, p: t.to_csv(p, index=False, sep=";", decimal=","),
    "xlsx": lambda t, p: t.to_excel(p, index=False),
    "parquet": lambda t, p: t.to_parquet(p),
    "arrow": lambda t, p: t.to_feather(p),
    "arrows": lambda t, p: pl.from_pandas(t).write_ipc_stream(p),
    "dta": lambda t, p: t.to_stata(p, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32 - 1), digits=st.sampled_from([1, 2, 3, 6]))
def test_one_table_in_every_format(tmp_path_factory, seed, digits):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(0, 3, (12, 2)).round(digits), columns=["x", "gappy"])
    table.loc[0, "x"], table.loc[rng.integers(12), "gappy"] = 0.5, np.nan
    table["level"] = rng.permutation(["None", "4", "a, b"] * 4)
    table["seen"] = pd.Timestamp("2020-01-28") + pd.to_timedelta(rng.integers(999, size=12), "D")
    weights = rng.integers(40, 99, 12)
    expected = read_table(table).assign(weight=weights.astype(float))
    table["weight"] = [f"{weight} kg" for weight in weights]
    assert expected["level"].tolist() == table["level"].tolist()
    for suffix, write in WRITERS.items():
        write(table, path := tmp_path_factory.getbasetemp() / f"one.{suffix}")
        assert_reads_as(path, expected)
    for frame in pl.from_pandas(table), pa.Table.from_pandas(table), pl.from_pandas(table).lazy():
        assert_reads_as(frame, expected)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_tables_are_matched_by_name(convert):
    (X, y), (X_s, y_s) = ((t[["age", "dose"]], t["score"]) for t in (CLEAN, SOURCE))
    for model, cut in (AutoTransfer(), lambda v: v), (TransferClassifier(), lambda v: v > 25):
        plain = model.fit(X, cut(y), source=(X_s, cut(y_s))).coef_
        model.fit(convert(X), cut(y), source=(convert(X_s.iloc[:, ::-1]), cut(y_s)))
        np.testing.assert_allclose(model.coef_, plain, rtol=1e-6)
        np.testing.assert_array_equal(model.predict(convert(X)), model.predict(X))
    levels = clinic(0, ward=["a", "b"]).astype({"ward": "category"})
    fits = fitted(levels), fitted(convert(levels), convert(SOURCE))
    np.testing.assert_allclose(fits[0].predict(levels), fits[1].predict(convert(levels)))


def test_codes_do_not_hide_each_other():
    table = read_table(CLEAN.assign(age=[-999, -998, 999, *CLEAN["age"][3:]]))
    np.testing.assert_array_equal(table["age"], [np.nan] * 3 + [*CLEAN["age"][3:]])


@pytest.mark.usefixtures("private_or_not")
def test_labelled_codes_are_missing_in_the_target_and_in_new_rows():
    table = CLEAN.assign(age=[-9, 98, 90, *CLEAN["age"][3:]])
    labels = {"age": {-9: "Refused", 98: "Don't know", 90: "90 or older"}}
    table.to_stata("t.dta", write_index=False, value_labels=labels)
    np.testing.assert_array_equal(read_table("t.dta")["age"][:3], [np.nan, np.nan, 90])
    new = pd.DataFrame({"age": [-9, np.nan], "dose": 5})
    assert fitted("t.dta").predict(new)["prediction"].nunique() == 1


def test_a_labelled_column_keeps_its_numbers():
    scale = {1: "Poor", 2: "Fair", 3: "Good", 9: "Refused"}
    table = clinic(0, score2=[1, 2, 3, 9], ward=[1, 2, 2]).drop(columns="score")
    labels = {"score2": scale, "ward": {1: "East", 2: "West"}}
    pyreadstat.write_sav(table, "t.sav", variable_value_labels=labels)
    options = {"response": "score2", "source_response": "score", "na": 9}
    X, y = Tables("t.sav", SOURCE, family="gaussian", **options).unfilled()
    assert (y.tolist(), X["ward"][0]) == ([1, 2, 3] * 6, "East")
    fit, new = fit_tables("t.sav", SOURCE, folds=0, **options), table[:2]
    np.testing.assert_array_equal(fit.predict(new), fit.predict(new.assign(ward=["East", "West"])))


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y"])
@pytest.mark.parametrize(("first", "last"), [(1941, 2003), (1941, 1968), (2015, 2031)])
def test_years_of_two_digits_stay_in_order(form, first, last):
    days = pd.Series(pd.to_datetime([f"{year}-06-20" for year in range(first, last, 2)]))
    table = pd.DataFrame({"born": days.dt.strftime(form), "x": 1})
    assert read_table(written(table))["born"].tolist() == days.tolist()


def test_new_rows_are_read_as_the_target_was():
    target = clinic(0, pain=["None", "Mild", "Mild"], code=["01", "02", "x", "x"])
    target["score"] += 9 * (target["pain"] == "None") + 5 * (target["code"] == "01")
    cells = target.assign(dose=target["dose"].map("{:.3f}".format))  # 5.200 is 5200 here
    fit = fitted(written(cells, "t.tsv", sep="\t", decimal=","))
    rows = ["who\tage\tdose\tpain\tcode", "Total\t40\t5.200\tNone\t01", "\t\t\t\t"]
    Path("new.tsv").write_text("\n".join([*rows, "average\t40\t5.200\tNone\t01"]))
    predicted = fit.predict("new.tsv")["prediction"]
    assert predicted.index.tolist() == [2, 3, 4]
    assert predicted[2] == predicted[4] == pytest.approx(10 + 20 - 10.4 + 14, abs=0.4)
    typed = pd.DataFrame({"age": [40], "dose": 5200, "pain": "None", "code": 1})
    assert fit.predict(typed)["prediction"][0] == pytest.approx(predicted[2])


def test_one_table_settles_what_another_leaves_open():
    target = clinic(0, seen=["01/02/2020", "03/02/2020"], drive=[4]).round()
    source = clinic(1, 90, seen=["01/13/2020", "01/14/2020"], drive=["4", "f", "r"])
    target["drive"], target["dose"] = np.resize(["4", "6"], 24), CLEAN["dose"].map("{:.3f}".format)
    source["drive"], source["dose"] = np.resize([*"46fr"], 90), source["dose"] + 0.25
    paths = written(target, sep=";", float_format="%d"), written(source, "s.csv")
    with pytest.raises(ValueError, match="decimal sign"):
        read_table(paths[0])
    X, _ = Tables(*paths, response="score").unfilled()
    assert (X["dose"].tolist(), np.ptp(X["seen"])) == (CLEAN["dose"].tolist(), 60)
    assert X["drive"][:2].tolist() == ["4", "6"]


def test_typed_numbers_say_nothing_of_the_sign_in_a_workbooks_text():
    rows = [("a", "b", "c"), (1.234, "5.200", "27,46"), (0.5, "7.300", "19,8")]
    for options in {}, {"decimal": ","}:
        assert read_table(book(rows), **options).iloc[0].tolist() == [1.234, 5200, 27.46]


def test_totals_anywhere_are_skipped_if_their_numbers_bear_them_out():
    table = clinic(0, ward=np.repeat(["East", "Total hip", "West"], 8))
    parts = [table.sum(numeric_only=True).to_frame().T.assign(ward="Yhteensä")]
    assert_reads_as(written(pd.concat([*parts, table])), table)
    parts = []
    for ward, rows in table.groupby("ward"):
        parts += [rows, rows.sum(numeric_only=True).to_frame().T.assign(ward=f"{ward} Total")]
    table["ward"] = table["ward"].replace("Total hip", "Hip")
    parts[2] = parts[2].assign(ward="Hip")
    assert_reads_as(written(pd.concat(parts)), table)
    knees = clinic(0, surgery=["Partial", "Partial", "Total", "None"])
    assert_reads_as(written(knees), knees)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "1,2", "2,3", "3"], None),
        (["4", "4", "4", "f", "r"], None),
        (["1a", "2b", "2a"], None),
        (["1:20", "1:40", "1:80"], None),
        (["EU", "NA", "AS"], None),
        (["70 kg", "81.5 kg", "70 kg"], [70, 81.5, 70]),
        (["1 year", "2 years"], [1, 2]),
        (["3:30", "12:15 AM", "1 day, 2:00:00"], [3.5, 0.25, 26]),
    ],
)
def test_text_that_looks_like_numbers(cells, expected):
    read = read_table(written(clinic(0, own=np.array(cells, object))))
    assert read["own"][: len(cells)].tolist() == (expected or cells)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["6.5", "7.1", "8.2", "9.3", "5.5", "6.1", "7.7", "7..2"], "'7..2' is not a number"),
        (["70 kg", "71 kg", "150 lb"], "'150 lb' is not in kg"),
    ],
)
def test_text_that_cannot_be_one_number_is_refused(cells, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(written(clinic(0, own=cells)))


def test_a_file_without_a_header_is_refused_until_it_has_names():
    with pytest.raises(ValueError, match=r"no header.*--names"):
        read_table(written(CLEAN, header=False))
    assert_reads_as("t.csv", CLEAN, names=list(CLEAN))
    for names in ["0", "1", "2"], ["1100", "1102", "1110"]:
        assert list(read_table(written(CLEAN, header=names))) == names


@pytest.mark.usefixtures("private_or_not")
def test_merged_cells_and_a_header_of_two_rows():
    rows = [["Trial"], ["Patient", None, "score"], ["age", "dose", None], *rows_of(CLEAN)[1:]]
    table = CLEAN.assign(dose=CLEAN["dose"].where(CLEAN.index > 2, CLEAN["dose"][0]))
    assert_reads_as(book(rows, ["A1:C1", "A2:B2", "C2:C3", "B4:B6"]), table)
    assert_reads_as(written(pd.DataFrame(rows[1:]), header=False), CLEAN)


@pytest.mark.usefixtures("private_or_not")
def test_a_workbooks_times_serials_formulas_and_hidden_sheets():
    day = datetime.datetime(2021, 1, 2)
    rows = [("at", "took", "seen", "twice")]
    rows += [(datetime.time(3, 30), datetime.timedelta(hours=26), d, "=1*2") for d in (44197, day)]
    workbook = openpyxl.load_workbook(book(rows))
    lookup = workbook.create_sheet("Lookup", 0)
    lookup.append([1, 2]), lookup.append([3, 4])
    lookup.sheet_state = "hidden"
    workbook.save("t.xlsx")
    with pytest.raises(ValueError, match=r"line 2, column 'twice'.* formula with no saved value"):
        read_table("t.xlsx")
    first = read_table("t.xlsx", exclude="twice").iloc[0].tolist()
    assert first == [3.5, 26, pd.Timestamp("2021-01-01")]


def test_a_strict_workbook():
    usual = zipfile.ZipFile(io.BytesIO(Path(book(rows_of(CLEAN))).read_bytes()))
    with zipfile.ZipFile("strict.xlsx", "w") as strict:
        for name in usual.namelist():
            text = usual.read(name)
            for part in b"spreadsheetml", b"officeDocument":
                old = b"http://schemas.openxmlformats.org/%s/2006/" % part
                text = text.replace(old, b"http://purl.oclc.org/ooxml/%s/" % part)
            strict.writestr(name, text)
    assert_reads_as("strict.xlsx", CLEAN)


def test_a_member_of_a_transport_file_is_named_as_a_sheet_is():
    pyreadstat.write_xport(CLEAN, "a.xpt", table_name="ONE", file_format_version=5)
    pyreadstat.write_xport(SOURCE, "b.xpt", table_name="TWO", file_format_version=5)
    Path("t.xpt").write_bytes(Path("a.xpt").read_bytes() + Path("b.xpt").read_bytes()[240:])
    with pytest.raises(ValueError, match=r"ONE, TWO.*t\.xpt#ONE"):
        read_table("t.xpt")
    assert_reads_as("t.xpt#one", CLEAN)
    assert_reads_as("t.xpt#two", SOURCE)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed.")
def test_the_classes_of_columns_in_r():
    script = """d <- data.frame(a = c(1, 2, 3), day = as.Date("2021-01-01"))
    d$f <- factor(c("u", NA, "v"))
    d$a <- scale(d$a); d$big <- structure(c(2710000000, 0, 1) * 2^-1074, class = "integer64")
    d$sat <- structure(c(1, 2, 9), na_values = 9, class = "haven_labelled_spss")
    d$at <- structure(c(2, 1, 1), labels = c(N = 1, S = 2), class = "haven_labelled")
    f <- function(x) x + 1; save(d, f, file = "t.RData")
    names(d)[2] <- "a"; saveRDS(d, "twice.rds")"""
    subprocess.run(["Rscript", "-e", script], check=True)
    table = read_table("t.RData")
    assert table.iloc[0].tolist() == [-1, pd.Timestamp("2021-01-01"), "u", 2.71e9, 1, "S"]
    assert table[["f", "sat"]].isna().sum().tolist() == [1, 1]
    with pytest.raises(ValueError, match="all named 'a'"):
        read_table("twice.rds")


@pytest.mark.parametrize("method", ["auto", "cstl"])
def test_unknown_among_yes_and_no_is_a_gap(method):
    source = clinic(1, 90, smoker=["Yes", "No", "No", "Yes", "Unknown"])
    fit = fitted(clinic(0, smoker=["Yes", "No"]), source, method=method)
    read = fit.columns.query("column == 'smoker'")[["type", "missing"]]
    assert read.to_numpy().tolist() == [["yes/no", 0], ["yes/no", 18]]
    with pytest.warns(UserWarning, match="'Unknown' read as missing"):
        assert len(fit.predict(source)) == 90


def test_a_group_may_be_called_na():
    table = pd.concat([CLEAN.assign(region="NA"), SOURCE.assign(region="Europe")])
    assert (
        Tables(written(table), response="score", split_by="region", target_value="NA").n_rows == 24
    )


def test_the_result_and_the_page_say_how_each_column_was_read():
    table = clinic(0, ward=["<b>", "c"], site=["one"]).assign(age=CLEAN["age"].map("{} y".format))
    fit = fitted(table)
    read = fit.columns.query("table == 'target'").set_index("column")
    assert read.loc["age", ["type", "unit"]].tolist() == ["number", "y"]
    assert (read.loc["ward", "levels"], read.loc["site", "dropped"]) == ("<b>, c", "constant")
    assert "<td>&lt;b&gt;, c</td>" in fit._repr_html_()


def test_names_that_differ_only_in_case_keep_their_own_readings():
    table = clinic(0, AGE=["young", "old"])
    fit = fitted(table)
    np.testing.assert_allclose(fit.predict(written(table))["prediction"], table["score"], atol=0.5)


@pytest.mark.parametrize("block", [64, 2**19])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_runs_of_plain_lines_read_as_single_lines_do(tmp_path, monkeypatch, delimiter, block):
    rng = np.random.default_rng(0)
    odd = [
        "",
        ",,",
        "# remark",
        "a,b,c",
        ' 1,"2",3',
        '4,5,"two\nlines"',
        ",7,x",
        "8,9,x,",
        "NA,1,y",
    ]
    lines = [f"{i},{i / 8}, w{i % 3}" for i in range(600)]
    for place in rng.integers(20, 580, 40):
        lines[place] = rng.choice(odd)
    (path := tmp_path / "t.csv").write_text("\n".join(["a,b,c", *lines]).replace(",", delimiter))
    monkeypatch.setattr(layout, "_BLOCK_CELLS", block)
    fast = read_sheet(path, (), Reading())
    monkeypatch.setattr(TextRows, "plain_lines", lambda *_: (range(0), ""))
    slow = read_sheet(path, (), Reading())
    assert fast.notes == slow.notes and fast.lines.size > 550
    for part in (lambda s: s.lines), (lambda s: s.values), (lambda s: s.columns[2].labels):
        np.testing.assert_array_equal(part(fast), part(slow))
