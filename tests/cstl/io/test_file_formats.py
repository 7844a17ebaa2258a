"""A table as people save it reads as the clean one does."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cstl import Tables, read_table
from cstl._io import limits, unpacking

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = pd.DataFrame(
    {
        "Größe": [1.5, 2.25, np.nan, 4.0, 5.75, 6.5],
        "age": [30.0, 41, 25, 58, 33, 47],
        "y": [0.1, -0.25, 0.3, 1200.5, 0.5, 0.65],
    }
)
CLEAN = TABLE.astype({"age": int}).to_csv(index=False, lineterminator="\n")
SPACED = TABLE.to_csv(index=False, sep=" ", na_rep="nan")


def saved(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def prepared(path, **options):
    return Tables(path, TABLE + 1, response="y", **options)


def assert_is_the_table(path, **options):
    X, y = prepared(path, **options).unfilled()
    assert [name.casefold() for name in X] == ["größe".casefold(), "age"]
    np.testing.assert_array_equal(np.c_[X, y], TABLE)


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


def tarred(*contents):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for number, content in enumerate(contents):
            (member := tarfile.TarInfo(f"{number}.csv")).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped, tarred]
PACKERS.append(lambda content: pa.compress(content, "zstd", asbytes=True))
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "title": "Survey of 2020, wave one\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "spaces and case": CLEAN.replace("age,y", " AGE , Y "),
    **{c: TABLE.to_csv(index=False, na_rep=c) for c in ("NA", "?", ".a", "#NULL!", "#DIV/0!")},
    "pandas' index": TABLE.to_csv(),
    "R's write.table": TABLE.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "R's row names": TABLE.rename("car {}".format).to_csv(index_label=False),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "total": CLEAN + "Total,234,1201.8\n",
    "summaries, then remarks": CLEAN
    + "Mean,39,200.3\nSD,12,490\nN,6,6\nSource: notes,,\n* rough\n",
    "a total with no label": CLEAN + "20,234,1201.8\n",
    "a total in Finnish": CLEAN + "Yhteensä,234,1201.8\n",
    "a footnote with a comma": CLEAN + "Source: the survey, 2020\n",
    "units": CLEAN.replace("y\n", "y\ncm,years,\n"),
    "remarks with no heading": CLEAN.replace("\n", ",\n")
    .replace("y,", "y")
    .replace("3,\n", "3,ill\n"),
    "one remark": CLEAN.replace("0.3\n", "0.3,ill\n"),
    "numpy's header": "# made on a Monday\n# " + SPACED,
    "numpy's header with commas": "# " + CLEAN,
    "spaces and tabs": SPACED.replace(" ", "\t", 2).replace("0 ", "0   "),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(tmp_path, form):
    assert_is_the_table(saved(tmp_path, FORMS[form]))


@given(
    seed=st.integers(0, 2**32 - 1),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", "."), ("\t", ",")]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", "NA", ".", ".b", "#N/A", "-999"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%d%b%Y"]),
    extras=st.sets(st.sampled_from(["title", "units", "total", "remark", "brackets"])),
    pack=st.sampled_from(PACKERS),
)
def test_any_way_of_saving_reads_back_equal(
    tmp_path_factory, seed, dialect, ending, encoding, gap, dates, extras, pack
):
    rng, (sep, sign) = np.random.default_rng(seed), dialect
    n = rng.integers(8, 30)
    table = pd.DataFrame(rng.normal(0, 50, (n, 3)).round(2) + 0.0, columns=["a", "Größe", "y"])
    table.loc[rng.integers(n), "Größe"] = np.nan
    table.insert(0, "soil", rng.choice(["clay", "sandy loam", "a, b; c"], n))
    table["sown"] = pd.Timestamp("2020-01-28") + pd.to_timedelta(11 * np.arange(n), "D")

    def number(value):
        text = f"({-value:.2f})" if value < 0 and "brackets" in extras else f"{value:.2f}"
        return gap if np.isnan(value) else text.replace(".", sign)

    numeric = ["a", "Größe", "y"]
    cells = table.assign(sown=table["sown"].dt.strftime(dates), **table[numeric].map(number))
    lines = cells.to_csv(sep=sep, index=False, lineterminator="\n").splitlines()
    lines[1:1] = [sep.join(["", "kg", "m/s", "%", ""])] * ("units" in extras)
    lines[:0] = ["Field trial"] * ("title" in extras)
    lines += [sep.join(["Total", *table[numeric].sum().map(number), ""])] * ("total" in extras)
    lines += ["Source: own notes"] * ("remark" in extras)
    path = saved(tmp_path_factory.getbasetemp(), pack(ending.join(lines).encode(encoding)))
    read = read_table(path, na=-999)
    pd.testing.assert_frame_equal(read, table.astype(read.dtypes), check_exact=True)


def test_a_line_end_may_straddle_two_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "CHUNK", 7)
    assert_is_the_table(saved(tmp_path, FORMS["doubled returns"].replace("41,", '"41",')))


def test_last_rows_that_only_look_like_summaries_stay(tmp_path):
    names = ["Ann", "Bo", "Cy", "Di", "Ed", "Max"], ["mean", "sum"] * 3, list("NSNSSN")
    for first in names:
        assert len(read_table(saved(tmp_path, TABLE.set_axis(first).to_csv()))) == 6


def write_xls(table, path):
    import xlwt

    page = (book := xlwt.Workbook()).add_sheet("one")
    for i, row in enumerate([list(table), *table.astype(object).to_numpy()]):
        for j, value in enumerate(row):
            form = xlwt.easyxf(num_format_str="D-MMM-YY" if hasattr(value, "year") else "General")
            page.write(i, j, None if pd.isna(value) else value, form)
    book.save(path)


WRITERS = {
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "xls": write_xls,
    "old.dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "sav": lambda table, path: pytest.importorskip("pyreadstat").write_sav(table, str(path)),
    "xpt": lambda table, path: pytest.importorskip("pyreadstat").write_xport(table, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_binary_formats(tmp_path, kind):
    table = TABLE.rename(columns={"Größe": "size"}).assign(zero=[0, 1.234] * 3)
    table["soil"] = pd.Categorical(["clay", "loam"] * 3) if "dta" in kind else ["clay", "loam"] * 3
    table["sown"] = pd.date_range("2020-03-01", periods=6)
    WRITERS[kind](table, path := tmp_path / f"t.{kind}")
    read = read_table(path.rename(tmp_path / "no suffix"))
    pd.testing.assert_frame_equal(read, table.astype(read.dtypes))


def test_an_r_data_frame():
    # saveRDS(data.frame(y = c(1.5, NA), n = 1:2, soil = factor(c("b", "a")), on = c(TRUE, FALSE),
    #                    sown = as.Date(c("2020-03-01", NA))), "frame.rds")
    read = read_table(Path(__file__).with_name("frame.rds"))
    np.testing.assert_array_equal(read[["y", "n", "on"]], [[1.5, 1, 1], [np.nan, 2, 0]])
    assert (read["soil"].tolist(), read["sown"][0]) == (["b", "a"], pd.Timestamp("2020-03-01"))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=r"needs pyreadstat.*\[formats\]"):
        read_table(saved(tmp_path, b"$FL2" + bytes(200)))


def test_a_workbook_with_several_sheets_needs_a_name(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        TABLE[::-1].to_excel(book, sheet_name="Old")
        TABLE.to_excel(book, sheet_name="New", startrow=2)
    assert_is_the_table(tmp_path / "t.xlsx#new")
    with pytest.raises(ValueError, match="several sheets: Old, New"):
        read_table(tmp_path / "t.xlsx")


def test_per_cent_is_a_fraction_as_in_a_workbook(tmp_path):
    with pytest.warns(UserWarning, match="50% is 0.5"):
        read = read_table(saved(tmp_path, "a;b\n50%;€ 1,5\n(2,5 %);€ -\n"))
    assert read.to_numpy().tolist() == [[0.5, 1.5], [-0.025, 0]]


def test_a_code_is_missing_whether_or_not_it_is_declared(tmp_path):
    path = saved(tmp_path, TABLE.to_csv(index=False, na_rep="-999.0"))
    assert "-999 read as missing" in " ".join(prepared(path).notes)
    assert_is_the_table(path)
    assert_is_the_table(path, na=-999)


def test_features_in_rows(tmp_path):
    path = saved(tmp_path, TABLE.T.add_prefix("s").to_csv(index_label="feature"))
    with pytest.raises(ValueError, match="looks transposed"):
        prepared(path)
    assert_is_the_table(path, transpose=True)
    assert_is_the_table(TABLE.T, transpose=True)


def test_whatever_is_dropped_or_filled_is_noted(tmp_path):
    extras = {"town": list("abcdef"), "one": 1, "rare": [1, 2, *[None] * 4]}
    table = TABLE.assign(**extras, plot_id=[9, 3, 7, 1, 5, 2], y=[None, 1, 2, 3, 4, 5])
    notes = prepared(saved(tmp_path, table.to_csv())).notes
    assert [note.partition(": ")[2] for note in notes[:6]] == [
        "Dropped 1 row with no response: line 2.",
        "Dropped as row numbers or unnamed: column 1.",
        "Missing values filled with the median: Größe (1).",
        "Dropped as identifiers or free text: town, plot_id.",
        "Dropped as constant: one.",
        "Dropped as more than half missing: rare.",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("41", "4l"), "line 3, column 'age': '4l' is not a number"),
        (CLEAN.replace("41", "inf"), "line 3, column 'age': 'inf' is infinite"),
        (CLEAN.replace("41", "41%"), "line 3, column 'age': '41%' has a unit that other"),
        (CLEAN.replace("41", "41,7"), "line 3: 4 fields, but the header has 3"),
        (CLEAN[:-6], "line 7: 2 fields, but the header has 3"),
        (CLEAN.replace("41", '"41'), "line 3: a quotation mark is never closed"),
        (CLEAN.replace("Größe", "age"), "columns 1, 2 are all named 'age'"),
        (CLEAN.replace(",y", ",yy"), "no column 'y'. Did you mean 'yy'"),
        (TABLE.assign(y=None).to_csv(), "the response column 'y' is empty"),
        ("x;y\n" + "1.234;1\n2.345;2\n" * 3, "column 'x': '1.234' may have a decimal sign or"),
        ("x,y\n" + "01/02/2020,1\n03/04/2020,2\n" * 3, "may have its day or its month first"),
        ("plot,y\n" + "".join(f"p{i},{i},ok\n" for i in range(6)), "2 headings for 3 columns"),
        (gzip.compress(CLEAN.encode())[:-9], "is damaged"),
        (zipped(CLEAN, CLEAN), "holds 2 files"),
        (tarred(*[CLEAN.encode()] * 2), "holds several files"),
        (b"PAR1" + bytes(30), "damaged Parquet file"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[-25:] if isinstance(value, str) else "bytes",
)
def test_doubts_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=rf"table\.csv.*{cause}"):
        prepared(saved(tmp_path, content))


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize(
    ("limit", "cause"), [("MAX_CELLS", "GB of memory"), ("MAX_BYTES", "bytes")]
)
def test_the_limits_hold_for_the_unpacked_data(tmp_path, monkeypatch, pack, limit, cause):
    monkeypatch.setattr(limits, limit, 3000)
    with pytest.raises(ValueError, match=cause):
        read_table(saved(tmp_path, pack(b"a,b\n" + b"1,2\n" * 5000)))
