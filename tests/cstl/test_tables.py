"""A table as people save it reads as the clean one does."""

import numpy as np
import pandas as pd
import pytest

from cstl._messages import InputError
from cstl._tables import limits
from cstl._tables.reader import read_sheet
from cstl._tables.regression import to_regression

TABLE = pd.DataFrame(
    {
        "Größe": [1.5, 2.25, np.nan, 4.0, 5.75, 6.5],
        "age": [30, 41, 25, 58, 33, 47],
        "y": [0.1, -0.25, 0.3, 1200.5, 0.5, 0.65],
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")


def read(path, **options):
    return to_regression(read_sheet(path, ["y"], **options), "y", [])


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_is_the_table(regression):
    assert [name.casefold() for name in regression.names] == ["größe".casefold(), "age"]
    np.testing.assert_array_equal(np.c_[regression.X, regression.y], TABLE)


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
    "NA": TABLE.to_csv(index=False, na_rep="NA"),
    "question mark": TABLE.to_csv(index=False, na_rep="?"),
    "pandas' index": TABLE.to_csv(),
    "R's write.table": TABLE.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "total": CLEAN + "Total,234,1201.8\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(tmp_path, form):
    assert_is_the_table(read(saved(tmp_path, FORMS[form])))


def test_parquet_and_workbooks(tmp_path):
    TABLE.to_parquet(tmp_path / "t.parquet")
    assert_is_the_table(read(tmp_path / "t.parquet"))
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        TABLE[::-1].to_excel(book, sheet_name="Old")
        TABLE.to_excel(book, sheet_name="New", startrow=2)
    assert_is_the_table(read(tmp_path / "t.xlsx#new"))
    with pytest.raises(InputError, match="several sheets: Old, New"):
        read(tmp_path / "t.xlsx")


def test_whatever_is_dropped_or_filled_is_noted(tmp_path):
    extras = {"town": list("abcdef"), "one": 1, "rare": [1, 2, *[None] * 4]}
    table = TABLE.assign(**extras, y=[None, 1, 2, 3, 4, 5])
    assert [note.partition(": ")[2] for note in read(saved(tmp_path, table.to_csv())).notes] == [
        "Dropped 1 rows with no response: line 2.",
        "Dropped as row numbers or unnamed: column 1.",
        "Missing values filled with the median: Größe (1).",
        "Dropped as text: town.",
        "Dropped as constant: one.",
        "Dropped as more than half missing: rare.",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("41", "4l"), "line 3, column 'age': '4l' is not a number"),
        (CLEAN.replace("41", "inf"), "line 3, column 'age': 'inf' is infinite"),
        (CLEAN.replace("41", "41,7"), "line 3: 4 fields, but the header has 3"),
        (CLEAN.replace("41", '"41'), "line 3: a quotation mark is never closed"),
        (CLEAN.replace("Größe", "age"), "columns 1, 2 are all named 'age'"),
        (CLEAN.replace(",y", ",yy"), "no column 'y'. Did you mean 'yy'"),
        ("x;y\n" + "1.234;1\n2.345;2\n" * 3, "column 'x': '1.234' may have a decimal sign or"),
        ("", "is empty"),
    ],
)
def test_doubts_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(saved(tmp_path, content))


def test_a_table_past_the_limit_is_refused_with_its_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="GB of memory"):
        read(saved(tmp_path, CLEAN))
