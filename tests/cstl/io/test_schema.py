"""A fit decides each column's schema once, and new rows are read by it alone."""

import json
from functools import cache
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cstl
from cstl._io import layout
from tests.cstl.io.test_column_conventions import CLEAN, SOURCE, WRITERS, clinic, fitted, written

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("call")]
TRAINING = {
    "seen": ["13/01/2020", "20/04/2020", "25/08/2020", "28/12/2020", "02/03/2020"],
    "smoker": ["Yes", "No", "No"],
    "ward": ["East", "West", "None", "7"],
    "weight": ["70 kg", "81.5 kg", "64 kg", "90 kg", "77 kg", "58 kg", "99 kg"],
}
# The cells that new rows are made of. Some fit their column, and some do not.
NEW = {
    "age": ["40", "55.5", "", "NA", "unknown", "<30", "-99", "1e1", "yes", "6 months"],
    "dose": ["2", "2.125", "3,5", "", "?", "1,250"],
    "seen": ["01/12/2020", "2020-06-01", "13/06/20", "", "12/25/2020"],
    "smoker": ["yes", "NO", "1", "", "unknown", "2"],
    "ward": ["East", "east", "None", "07", "North", "", "Total", "#2"],
    "weight": ["70 kg", "70", "", "60kg", "150 lb"],
}


@cache
def model():
    return fitted(clinic(0, 60, **TRAINING), clinic(1, 90, **TRAINING))


def predicted(rows, suffix, folder):
    """Or the error's cause, without its line."""
    WRITERS[suffix](rows, path := folder / "new")
    try:
        return model().predict(path).to_numpy()
    except ValueError as error:
        return str(error).partition(", column ")[2]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32 - 1),
    suffix=st.sampled_from(["csv", "csv", "txt", "parquet", "xlsx"]),
    n_odd=st.integers(0, 2),
)
def test_a_rows_prediction_never_depends_on_the_other_rows(tmp_path_factory, seed, suffix, n_odd):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.getbasetemp()
    odd = rng.choice(list(NEW), n_odd)
    rows = pd.DataFrame({k: rng.choice(v if k in odd else v[:-2], 4) for k, v in NEW.items()})
    order = rng.permutation(4)
    whole, shuffled = (predicted(own, suffix, folder) for own in (rows, rows.iloc[order]))
    singly = [predicted(rows.iloc[[k]], suffix, folder) for k in range(4)]
    if causes := [own for own in singly if isinstance(own, str)]:
        assert all(causes) and whole in causes and shuffled in causes
    else:
        np.testing.assert_allclose(whole, np.vstack(singly), rtol=1e-12)
        np.testing.assert_allclose(shuffled, whole[order], rtol=1e-12)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("age", "yes", "is not a number"),
        ("age", "6 months", "has a unit"),
        ("seen", "12/25/2020", "is no date with the day first"),
        ("smoker", "2", "is neither yes nor no"),
        ("weight", "150 lb", "is not in the schema's unit, kg"),
    ],
)
def test_a_cell_that_does_not_fit_is_named_in_any_part_of_a_file(monkeypatch, column, cell, cause):
    monkeypatch.setattr(layout, "_BLOCK_CELLS", 240)
    rows = pd.DataFrame({name: [cells[0]] * 300 for name, cells in NEW.items()})
    rows.loc[290, column] = cell
    with pytest.raises(ValueError, match=f"line 292, column '{column}': '{cell}' {cause}"):
        model().predict(written(rows))


def test_rows_with_filled_gaps_or_unseen_levels_are_flagged():
    rows = pd.DataFrame({name: [cells[0]] * 3 for name, cells in NEW.items()})
    rows.loc[1, ["age", "dose"]], rows.loc[2, "ward"] = "", "North"
    flags = model().predict(written(rows))[["filled_gaps", "unseen_levels"]]
    assert flags.to_numpy().tolist() == [[0, 0], [2, 0], [0, 1]]


def test_a_third_word_beside_yes_and_no_is_named_and_flagged():
    rows = pd.DataFrame({name: [cells[0]] * 3 for name, cells in NEW.items()})
    with pytest.warns(UserWarning, match="'former' read as missing: smoker"):
        found = model().predict(rows.assign(smoker=["no", "former", None]))
    assert found["filled_gaps"].tolist() == [0, 1, 1]
    assert found["prediction"][1] == found["prediction"][2]


@pytest.mark.parametrize(
    "text",
    [
        "age,dose\nunknown,unknown\n40,2\n50,3\n",
        "id,age,dose\n#1,,\n#2,40,2\nTotal,50,3\n",
        "age,dose,score\n,\n40,2\n50,3\n",
    ],
)
def test_there_is_one_prediction_for_each_row(text):
    Path("new.csv").write_text(text)
    found = fitted(CLEAN).predict("new.csv")
    assert found["filled_gaps"].tolist() == [2, 0, 0]
    assert found["prediction"][1:].tolist() == pytest.approx([26, 29], abs=0.2)


def test_a_column_does_not_stand_in_for_its_namesake_in_another_case():
    fit = fitted(CLEAN.set_axis(["T", "t", "score"], axis=1))
    with pytest.raises(ValueError, match="lacks the target's column t"):
        fit.predict(pd.DataFrame({"T": [40]}))


def test_a_code_is_missing_in_a_file_of_one_row():
    fit, row = fitted(CLEAN), pd.DataFrame({"age": [-99], "dose": 2})
    with pytest.warns(UserWarning, match="-99 in age read as missing"):
        assert fit.predict(row)["filled_gaps"].tolist() == [1]
    with pytest.warns(UserWarning, match="--na -99"):
        assert fit.predict(row, keep_codes=True)["outside_range"].tolist() == [1]


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        ("age,dose\n40,2\n40,\\N", "--na", ["--na", "\\N"]),
        ("age;dose\n40;2,000\n40;2,125", "--decimal", ["--decimal", ","]),
        ("row,a,b\nage,40,40\ndose,2,3", "--transpose", ["--transpose"]),
        ("40,2\n41,3\n42,4\n40,3", "--names", ["--names", "age", "dose"]),
    ],
)
def test_predict_takes_the_options_that_its_errors_advise(call, text, advice, options):
    fitted(CLEAN).save("fit")
    Path("new.csv").write_text(text)
    assert advice in call("cstl", "predict", "fit", "new.csv", status=1)
    call("cstl", "predict", "fit", "new.csv", *options, "--output", "p.csv")
    assert pd.read_csv("p.csv")["prediction"][0] == pytest.approx(26, abs=0.2)


def test_a_schema_that_is_passed_back_gives_the_same_fit():
    target, source = (clinic(k, 60, **TRAINING, children=["0", "1", "2", "3+"]) for k in range(2))
    paths = written(target, sep=";", decimal=","), written(source, "s.csv")
    (first := fitted(*paths)).save("fit")
    second = fitted(*paths, schema="fit/schema.json")
    pd.testing.assert_frame_equal(second.coefficients, first.coefficients)
    assert second.schema == first.schema == json.loads(Path("fit/schema.json").read_text())
    assert first.schema["target"]["seen"] == {"type": "date", "date_order": "dmy"}


def test_a_schema_settles_what_is_ambiguous_and_corrects_a_reading(call):
    more = {
        "seen": ["01/02/2020", "03/02/2020"],
        "size": ["1,250", "2,500"],
        "lab": ["<5", "7", "9"],
    }
    written(clinic(0, **more), sep="\t")
    with pytest.raises(ValueError, match="may have"):
        cstl.read_table("t.csv")
    schema = {
        "seen": {"type": "date", "date_order": "mdy"},
        "size": {"type": "number", "decimal": ","},
        "lab": {"type": "number", "replace": {"<5": 2.5}},
        "age": {"type": "category"},
    }
    first = cstl.read_table("t.csv", schema=schema).iloc[0]
    expected = [pd.Timestamp("2020-01-02"), 1.25, 2.5, str(CLEAN["age"][0])]
    assert first[list(schema)].tolist() == expected
    del schema["age"]
    Path("schema.json").write_text(json.dumps(schema))
    options = "--response score --folds 0 --schema schema.json --output fit"
    call("cstl", "fit", "t.csv", written(SOURCE, "s.csv"), *options.split())
    again = pd.read_csv(StringIO(call("cstl", "predict", "fit", "t.csv")), nrows=24)
    np.testing.assert_allclose(again["prediction"], CLEAN["score"], atol=0.4)


@pytest.mark.parametrize(
    ("schema", "cause"),
    [
        ({"aeg": {"type": "number"}}, "Did you mean 'age'"),
        ({"age": {"type": "integer"}}, "type must be one of"),
        ({"age": {"type": "number", "units": "y"}}, "Did you mean 'unit'"),
        ({"age": {"type": "number", "missing_ranges": [1]}}, "missing_ranges cannot be"),
        ({"age": "number"}, "must look like"),
    ],
)
def test_a_faulty_schema_is_refused(schema, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(CLEAN, schema=schema)
