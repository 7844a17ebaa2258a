"""Reading loses nothing in silence, and does not refuse an ordinary table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cstl import Tables, fit_tables, read_table
from cstl._io import layout, limits
from tests.cstl.io.test_column_conventions import CLEAN, SOURCE, WRITERS, clinic, fitted, written

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("call")]
AWKWARD = [
    *("AA", "Aa", "aa", "Male", "male", " male", "042", "0042", "42", "250.1", "250.10", "1e3"),
    *("NA", "n/a", "None", "unknown", "?", "yes", "no", "Y", "3+", "<5", "5 kg", "$5", "50%"),
    *("1,5", '"', 'a "b"', "#2", "Total", "mean", "2020-01-31", "59:10", "é", "true", "1", "0"),
]


def with_effects(seed, n, levels, effects, name="own"):
    table = clinic(seed, n, **{name: np.array(levels, object)})
    return table.assign(score=table["score"] + np.resize(effects, n))


def said(result):
    return " ".join([*result.notes, *result.warnings])


@settings(max_examples=150)
@given(
    texts=st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=5, unique=True),
    suffix=st.sampled_from(["csv", "txt", "parquet", "dta"]),
    is_declared=st.booleans(),
)
def test_different_texts_stay_different_unless_a_note_names_them(
    tmp_path_factory, texts, suffix, is_declared
):
    WRITERS[suffix](table := clinic(0, own=texts), path := tmp_path_factory.getbasetemp() / "one")
    try:
        tables = Tables(path, SOURCE, response="score", categorical=["own"] * is_declared)
    except ValueError as error:
        assert not is_declared and re.search(r"(line|row) \d+, column 'own'", str(error))
        return
    X, y = tables.unfilled()
    assert y.tolist() == table["score"].tolist()
    if "own" not in X:
        assert re.search("Dropped as [^:]*: own", said(tables))
        return
    values = X["own"].astype(object).where(X["own"].notna(), None)
    for value, own in table["own"].str.strip().groupby(values, dropna=False):
        spellings = set(own)
        is_one_number = pd.to_numeric(own, errors="coerce").eq(value).all()
        is_one_number &= not any(re.match(r"0\d", text) for text in spellings)
        if len(spellings) > 1 and not is_one_number:
            assert not is_declared and all(repr(text) in said(tables) for text in spellings)
        elif is_declared:
            assert spellings == ({"NA"} if pd.isna(value) else {value})


@given(
    seed=st.integers(0, 2**32 - 1),
    odd=st.lists(
        st.sampled_from(["", ",,", "# a remark", "age,dose,score", "Total,,", '1,"2\n",3', " "]),
        max_size=6,
    ),
)
def test_every_line_is_a_row_or_is_named(tmp_path_factory, seed, odd):
    rng, lines = np.random.default_rng(seed), CLEAN.to_csv(index=False).splitlines()
    for line in odd:
        lines.insert(rng.integers(2, len(lines)), line)
    (path := tmp_path_factory.getbasetemp() / "lines.csv").write_text(text := "\n".join(lines))
    try:
        table = read_table(path)
    except ValueError as error:
        assert re.search(r"line \d+", str(error))
        return
    named = re.findall(r"lines? (\d+(?:, \d+)*)", " ".join(table.attrs["notes"]))
    n_named = len(set(", ".join(named).split(", ")) - {""}) + ("Further" in str(table.attrs))
    assert 1 + len(table) + n_named >= len(text.splitlines()) - max(odd.count('1,"2\n",3') - 4, 0)
    assert set(CLEAN["score"]) <= set(table["score"])


def test_a_guess_that_drops_a_line_in_silence_is_caught(monkeypatch):
    filled = layout._filled
    monkeypatch.setattr(layout, "_filled", lambda *own: (r for r in filled(*own) if r[0] != 7))
    with pytest.raises(ValueError, match="line 7 would be lost"):
        read_table(written(CLEAN))


def test_ditto_marks_swallow_no_rows():
    remarks = np.where(np.isin(np.arange(24), [4, 14]), '"', "ok")
    lines = [f"{a}\t{d}\t{s}\t{r}" for (a, d, s), r in zip(CLEAN.values, remarks, strict=True)]
    Path("t.tsv").write_text("\n".join(["age\tdose\tscore\tremark", *lines]))
    table = read_table("t.tsv")
    assert table["remark"].tolist() == remarks.tolist()
    assert "lines 6 to 16" in table.attrs["notes"][0]
    assert len(fitted(CLEAN).predict("t.tsv")) == 24


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        (["AA", "Aa", "aa"], {}),
        (["042", "0042", "250.1", "250.10"], {"categorical": "own"}),
        (["0", "1", "2", "3+"], {}),
        (["< 1 year", "1 year", "2 years", "3+ years"], {}),
        (["59:00", "1:00:00", "1:01:00", "1:02:00"], {}),
        (["20201230", "20201231", "20210101", "20210102"], {}),
    ],
)
def test_each_value_keeps_its_own_effect(levels, options):
    effects = 5 * np.arange(len(levels))
    target, source = (with_effects(k, n, levels, effects) for k, n in enumerate((24, 72)))
    fit = fitted(written(target), written(source, "s.csv"), **options)
    new = written(pd.DataFrame({"age": 40, "dose": 2, "own": levels}), "new.csv")
    np.testing.assert_allclose(fit.predict(new)["prediction"], 26 + effects, atol=0.3)


def test_spellings_of_one_word_are_merged_and_named():
    fit = fitted(clinic(0, sex=["Male", "Female", "Male", "male", "Female"]))
    assert "'Male', 'male' read as 'Male': sex" in said(fit)


@pytest.mark.parametrize(
    ("cells", "values", "advice"),
    [
        (["<5", "7", "12"], [4, 7, 12], "'<5' as 4.*--categorical.*--schema"),
        (["<6", "<6", "7.1", "8.2", "9.3"], [6, 6, 7.1, 8.2, 9.3], "'<6' as 6"),
        (["1.5", "[Not Available]", "2"], [1.5, np.nan, 2], ""),
    ],
)
def test_an_ordinary_column_is_read_with_advice(cells, values, advice):
    table = read_table(written(clinic(0, own=cells)))
    np.testing.assert_array_equal(table["own"][: len(cells)], values)
    assert re.search(advice, " ".join(table.attrs["notes"]))


def test_a_rare_word_among_codes_is_a_level_in_every_table():
    target = with_effects(0, 24, ["9", "10", "11", "12"], [0, 6, 2, 4])
    source = with_effects(1, 80, ["9", "10", "11", "12"], [0, 6, 2, 4])
    source.loc[0, "own"] = "other"
    fit = fitted(target, source)
    assert "'other' among a few whole numbers" in said(fit)
    new = fit.predict(pd.DataFrame({"age": 40, "dose": 2, "own": ["10", "11", "other"]}))
    np.testing.assert_allclose(new["prediction"][:2], [32, 28], atol=0.3)


def test_two_currencies_are_refused():
    with pytest.raises(ValueError, match=r"line 3.*'¥200' is not in \$"):
        read_table(written(clinic(0, own=["$1.50", "¥200"])))


def test_an_unlabelled_code_is_a_level_of_its_own():
    table = clinic(0, travel=[1, 2, 3, 4] * 5 + [5, 1, 2, 3])
    labels = {"travel": {1: "bus", 2: "car", 3: "foot", 4: "rail"}}
    pyreadstat.write_sav(table, "t.sav", variable_value_labels=labels)
    read = read_table("t.sav")
    assert set(read["travel"]) == {"bus", "car", "foot", "rail", "5"}
    assert "no label for 5" in " ".join(read.attrs["notes"])


def test_a_named_index_is_noted():
    assert "The index ward is not read" in said(
        fitted(clinic(0, ward=["a", "b"]).set_index("ward"))
    )


def test_valid_utf8_is_read_as_that():
    table = clinic(0, city=["Омск", "Тула"])
    for encoding in "utf-8", "cp1251":
        read = read_table(written(table, encoding=encoding), encoding="cp1251")
        assert read["city"].tolist() == table["city"].tolist()


def test_a_column_may_be_called_as_a_level_is():
    target = with_effects(0, 24, ["a", "b"], [0, 5], "g")
    target["g=b"] = np.random.default_rng(2).normal(size=24)
    found = fitted(target).coefficients.set_index("feature")["coefficient"]
    assert found[["g=b", "g=b (2)"]].tolist() == pytest.approx([0, 5], abs=0.2)


def test_rows_without_an_exposure_are_dropped_and_a_source_may_rename_it():
    target, source = (
        own.assign(score=own["age"] // 10, years=1.0 + own.index % 3) for own in (CLEAN, SOURCE)
    )
    source.loc[[3, 4], "years"] = 0, np.nan
    source = source.rename(columns={"years": "at_risk"})
    fit = fitted(target, source, family="poisson", exposure="years", source_exposure="at_risk")
    assert "Dropped 2 rows with no exposure: row 4, 5" in said(fit)
    assert fit.sources["rows"].tolist() == [88]


@pytest.mark.parametrize("shift", [0, 8])
def test_a_gap_gets_an_indicator_only_if_it_predicts_the_response(shift):
    def gappy(seed, n):
        table, is_gap = clinic(seed, n), np.arange(n) % 4 == 0
        lab = np.where(is_gap, np.nan, np.random.default_rng(seed + 9).normal(size=n))
        return table.assign(lab=lab, score=table["score"] + shift * is_gap)

    fit = fit_tables(gappy(0, 24), gappy(1, 90), response="score", folds=0)
    new = pd.DataFrame({"age": 40, "dose": 2, "lab": [0, np.nan]})
    np.testing.assert_allclose(fit.predict(new)["prediction"], [26, 26 + shift], atol=0.3)
    assert ("lab is missing" in fit.coefficients["feature"].tolist()) == bool(shift)


def test_a_tiny_parquet_file_of_much_text_is_refused_as_too_large(monkeypatch):
    texts = pa.DictionaryArray.from_arrays(np.zeros(2000, np.int32), ["x" * 1000])
    pq.write_table(pa.table({"a": texts}), "t.parquet", store_schema=False)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="more than the limit"):
        read_table("t.parquet")
