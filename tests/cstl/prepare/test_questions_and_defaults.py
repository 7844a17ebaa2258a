"""By default a fit to tables is right, or it asks."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cstl
from cstl._prepare.matching.levels import paired_levels
from cstl._responses.grades import natural_order

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(*tables, response="y", **options):
    return cstl.fit_tables(*tables, response=response, folds=0, n_jobs=1, **options)


def effects(result):
    return result.coefficients.set_index("feature")


def plain(n, seed):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(27, 4, n).round(1), rng.normal(size=n).round(2)
    return pd.DataFrame({"x": x, "w": w, "y": (2 * x + w + rng.normal(size=n)).round(2)})


def pair(change, sizes=(60, 300)):
    return [change(plain(n, seed)) for seed, n in enumerate(sizes)]


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1)])
def test_a_response_of_two_numbers_is_binomial_unless_a_family_is_named(codes):
    tables = pair(lambda t: t.assign(y=np.where(t.y + 5 * t.w > 55, codes[1], codes[0])))
    named = fit(*tables, family="binomial")
    pd.testing.assert_frame_equal(fit(*tables).coefficients, named.coefficients)
    assert cstl.Tables(*tables, response="y", family="gaussian").family == "gaussian"


def test_two_points_of_a_longer_scale_stay_numbers():
    ours, theirs = pair(lambda t: t.assign(y=(t.y // 8).clip(3, 9)))
    assert cstl.Tables(ours.assign(y=ours.y.clip(6, 7)), theirs, response="y").family == "gaussian"


def followed(time, status, labels=(0, 1)):
    def change(table):
        seen = np.where(table.w > -0.5, labels[1], labels[0])
        return table.rename(columns={"y": time}).assign(**{status: seen})

    return pair(change)


@pytest.mark.parametrize(
    "names",
    [
        "time status",
        "os_months os_status",
        "OS.time OS",
        "PFS progressed",
        "srv srv.s",
        "T E",
        "futime fustat",
        "TIME CENSOR",
        "AVAL CNSR",
        "week arrest",
        "tenure churn",
        "survivalDays vitalStatus",
    ],
)
def test_a_time_beside_a_status_is_a_question(names):
    time, status = names.split()
    with pytest.raises(ValueError, match=f"--family cox --event {status}"):
        cstl.Tables(*followed(time, status), response=time)
    assert cstl.Tables(*followed(time, status), response=time, family="gaussian").n_rows == 60


@pytest.mark.parametrize(
    "names", ["years marital_status", "wage status", "days census_region", "cigs_per_day died"]
)
def test_an_ordinary_pair_of_columns_is_no_question(names):
    response, other = names.split()
    assert cstl.Tables(*followed(response, other), response=response).family == "gaussian"


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("death", (0, 1)),
        ("CNSR", (1, 0)),
        ("censored", ("Yes", "No")),
        ("alive", (1, 0)),
        ("outcome", ("Survived", "Expired")),
        ("outcome", ("survivor", "non-survivor")),
        ("os_status", ("0:LIVING", "1:DECEASED")),
        ("dfs", ("disease free", "recurred")),
    ],
)
def test_a_certain_status_is_read_rightly(name, labels):
    tables = followed("time", name, labels)
    survival = cstl.Tables(*tables, response="time", family="cox", event=name).unfilled()[1]
    np.testing.assert_array_equal(survival["event"], tables[0].w > -0.5)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("cens", (0, 1)), ("death", (2, 1)), ("state", ("A", "B")), ("relapse_free", (1, 0))],
)
def test_an_uncertain_status_is_a_question(name, labels):
    with pytest.raises(ValueError, match=f"--event {name}="):
        cstl.Tables(*followed("time", name, labels), response="time", family="cox", event=name)


@pytest.mark.parametrize(("start", "stop"), [("tstart", "tstop"), ("a", "b")])
def test_rows_of_start_and_stop_are_refused(start, stop):
    def spells(table):
        ends = table.y.groupby(table.index // 2).cumsum()
        return table.assign(**{start: ends.shift().where(table.index % 2 == 1, 0), stop: ends})

    tables = [t.assign(died=t.index % 2).drop(columns="y") for t in pair(spells)]
    options = {"response": stop, "family": "cox", "event": "died"}
    with pytest.raises(ValueError, match=f"{start} looks like the start"):
        cstl.Tables(*tables, **options)
    assert cstl.Tables(*tables, **options, exclude=start).n_rows == 60


def test_a_column_of_subjects_groups_the_rows():
    tables = pair(lambda t: t.assign(patient=[f"P{k // 4}" for k in t.index]))
    named = fit(*tables, group="patient")
    pd.testing.assert_frame_equal(fit(*tables).coefficients, named.coefficients)
    assert "patient=P1" in effects(fit(*tables, group=False)).index


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("household", range(1, 8)),
        ("child_num", range(6)),
        ("subject", ["art", "maths", "music", "latin", "greek"]),
    ],
)
def test_a_few_kinds_are_no_subjects(name, values):
    tables = pair(lambda t: t.assign(**{name: np.resize(values, len(t))}))
    assert name in cstl.Tables(*tables, response="y").unfilled()[0]


def test_too_few_subjects_to_group_are_a_question():
    tables = pair(lambda t: t.assign(patient=t.index % 4))
    with pytest.raises(ValueError, match=r"patient has 4 values.*--no-group"):
        cstl.Tables(*tables, response="y")
    assert "patient" in cstl.Tables(*tables, response="y", categorical="patient").unfilled()[0]


@pytest.mark.parametrize("code", [-999, 9999, -99])
def test_a_far_code_is_missing(code, tmp_path):
    tables = pair(lambda t: t.assign(x=t.x.mask(t.index % 7 == 0, code)))
    result, declared = fit(*tables), fit(*tables, na=code)
    pd.testing.assert_frame_equal(result.coefficients, declared.coefficients)
    assert abs(effects(fit(*tables, keep_codes=True, transform=False)).coefficient["x"]) < 0.1

    result.save(tmp_path)
    new = pd.DataFrame({"x": [code, -9999, np.nan], "w": 0.0})
    predicted = cstl.load(tmp_path).predict(new)
    assert predicted.prediction.nunique() == 1
    assert predicted.filled_gaps.tolist() == [1, 1, 1]


def test_a_lone_99_that_another_table_makes_plausible_is_a_number():
    ours, theirs = pair(lambda t: t)
    ours.loc[0, "x"], theirs["x"] = 99, np.linspace(20, 110, 300)
    assert cstl.Tables(ours, theirs, response="y").unfilled()[0].x[0] == 99


def test_the_effect_of_a_column_that_is_constant_in_the_target_is_borrowed():
    ours, theirs = pair(lambda t: t.assign(ill=0), (40, 1000))
    theirs.loc[::10, "ill"] = 1
    theirs["y"] += 6 * theirs.ill
    row = effects(fit(ours, theirs)).loc["ill"]
    assert row.coefficient == pytest.approx(6, abs=1)
    assert row.lower_95 < 6 < row.upper_95


def test_an_effect_that_no_table_shows_has_no_interval(tmp_path):
    published = pd.Series({"x": 2.0, "w": 1.0})
    result = fit(plain(40, 0).assign(ill=0), coefficients=published, output=tmp_path)
    assert effects(result).loc["ill", ["lower_95", "upper_95"]].isna().all()
    assert any("effect of ill cannot be estimated" in text for text in result.warnings)


def treated(table, arms):
    arm = np.resize(arms, len(table))
    return table.assign(arm=arm, y=table.y + (arm == "drug"))


def test_a_baseline_is_a_level_that_the_target_has():
    ours = treated(plain(60, 0), ["control", "drug"])
    theirs = treated(plain(450, 1), ["active", "control", "drug"])
    X = np.column_stack([np.ones(60), ours.x, ours.w, ours.arm == "drug"])
    for match in ("auto", "names"):
        row = effects(fit(ours, theirs, unpenalized="arm", match=match)).loc["arm=drug"]
        assert row.coefficient == pytest.approx(np.linalg.lstsq(X, ours.y)[0][3], abs=0.1)
        assert row.upper_95 - row.lower_95 < 1.5


def test_a_twin_of_a_column_is_named():
    tables = pair(lambda t: treated(t, ["control", "drug"]).assign(code=t.index % 2 + 1))
    with pytest.raises(ValueError, match="code and the unpenalised arm=drug"):
        fit(*tables, unpenalized="arm")
    assert any("code, arm=drug say the same" in text for text in fit(*tables).warnings)


def test_groups_of_one_file_share_their_names_and_units():
    table = pd.concat([plain(60, 0).assign(site="a"), plain(200, 1).assign(site="b")])
    table.loc[table.site == "b", "x"] *= 12
    matches = fit(table, split_by="site", target_value="a").matches
    assert (matches.target_column == matches.source_column).all()
    assert matches.scale.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("ours", "theirs", "is_same"),
    [
        ("Australia", "Austria", False),
        ("Niger", "Nigeria", False),
        ("Virginia", "West Virginia", False),
        ("North Korea", "South Korea", False),
        ("stage 1", "stage 2", False),
        ("Female", "F", True),
        ("never_smoked", "Never smoked", True),
        ("Black", "Black or African American", True),
    ],
)
def test_levels_are_paired_by_their_words_and_not_by_their_letters(ours, theirs, is_same):
    sides = ([text] for text in (ours, theirs))
    assert bool(paired_levels(*sides)) == is_same


@pytest.mark.parametrize(
    "grades",
    [
        "<5|5-9|10-19|20+",
        "Under 20k|20-40k|40k to 100k|Over 100k",
        "less than $9,999|$10,000 - $99,999|$100,000 or more",
        "none|1-2 days|3 days or more",
        "(-inf, 5]|(5, 100]|(100,200]",
        "stage I|stage IIa|stage IIb|stage IV",
        "low|medium|high",
        "1 = poor|2 = fair|10 = best",
    ],
)
def test_grades_are_put_in_their_order(grades):
    assert natural_order(sorted(grades.split("|"))) == grades.split("|")


@pytest.mark.parametrize(
    "grades", ["under 6 months|1-2 years|3+ years", "H|L|M", "bronze|silver|gold"]
)
def test_grades_of_unclear_order_are_a_question(grades):
    tables = pair(lambda t: t.assign(y=np.resize(grades.split("|"), len(t))))
    with pytest.raises(ValueError, match="--order"):
        cstl.Tables(*tables, response="y", family="ordinal")


def read(folder, text, **options):
    (folder / "table.txt").write_text(text, encoding="utf-8")
    return cstl.read_table(folder / "table.txt", **options)


@pytest.mark.parametrize("cell", ["2.5D+03", "2.5d3", "2.5x10^3", "2.5 × 10³", "25000×10⁻¹"])
def test_other_spellings_of_an_exponent_are_numbers(cell, tmp_path):
    text = f"a;b\n{cell};1.5\n{cell};2.5\n7.5;3.5\n"
    for schema in (None, {"a": {"type": "number"}}):
        assert read(tmp_path, text, schema=schema).a.tolist() == [2500, 2500, 7.5]


def test_aligned_cells_may_hold_blanks(tmp_path):
    rows = [("school", "age"), *zip(["under 9 years", "13+ years"] * 4, range(8), strict=True)]
    table = read(tmp_path, "".join(f"{school:>14}{age:>7}\n" for school, age in rows))
    assert list(table.itertuples(index=False, name=None)) == rows[1:]


def test_na_among_regions_is_one_of_them(tmp_path):
    table = read(tmp_path, "region,x\n" + "APAC,1\nNA,2\nEMEA,3\n" * 3)
    assert set(table.region) == {"APAC", "NA", "EMEA"}


@pytest.mark.parametrize("odd", [["4a"], ["4ER+", "4ER+"]])
def test_codes_with_a_suffix_are_a_category(odd, tmp_path):
    cells = ["3", "10", "1", "7", "8"] * 8 + odd
    assert read(tmp_path, "c,x\n" + "".join(f"{c},1\n" for c in cells)).c.tolist() == cells


def test_numbers_with_a_zero_in_front_are_codes_or_a_question(tmp_path):
    rows = "01234,1\n90210,2\n60601,3\n"
    assert read(tmp_path, f"zip,x\n{rows}").zip.tolist() == ["01234", "90210", "60601"]
    with pytest.raises(ValueError, match=r"line 2, .* --categorical"):
        read(tmp_path, f"own,x\n{rows}")
    assert read(tmp_path, f"own,x\n{rows}", schema={"own": {"type": "number"}}).own[0] == 1234


def test_day_numbers_are_dates_where_another_table_has_dates():
    ours, theirs = pair(lambda t: t.assign(seen=pd.date_range("2021-01-01", periods=len(t))))
    tables = cstl.Tables(ours.assign(seen=44197 + ours.index), theirs, response="y")
    assert (
        tables.unfilled()[0].seen[0] == (datetime.date(2021, 1, 1) - datetime.date(1970, 1, 1)).days
    )


def test_a_stray_zero_byte_is_named(tmp_path):
    for padding in ("", "0"):
        with pytest.raises(ValueError, match="zero byte"):
            read(tmp_path, f"a,b\nx\0,1\ny,2{padding}\n")


def workbook(path, heading, cells):
    book = openpyxl.Workbook()
    for row in [(heading, "y"), *((cell, k / 7) for k, cell in enumerate(cells))]:
        book.active.append(row)
    book.save(path)
    return path


def test_one_date_among_numbers_is_named(tmp_path):
    cells = [*range(30_000, 30_005), datetime.datetime(2001, 1, 1), *range(40_000, 40_009)]
    with pytest.raises(ValueError, match="line 7, column 'income'"):
        cstl.read_table(workbook(tmp_path / "a.xlsx", "income", cells))


def test_dates_that_a_spreadsheet_half_converted_are_named(tmp_path):
    days = pd.date_range("2021-01-05", periods=40, freq="9D")
    cells = [
        datetime.datetime(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days
    ]
    with pytest.raises(ValueError, match=r"line 2, .* day and month swapped"):
        cstl.read_table(workbook(tmp_path / "a.xlsx", "visit", cells))


def test_a_duration_of_spss_keeps_its_days(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = pd.DataFrame({"stay": [27.8 * 3600, 1800.0], "y": [1.0, 2.0]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_format={"stay": "TIME8"})
    assert cstl.read_table(tmp_path / "a.sav").stay.tolist() == pytest.approx([27.8, 0.5])


def test_a_sources_codes_of_unknown_sense_are_a_question():
    ours, theirs = pair(lambda t: t.assign(y=1 * (t.y > 55)))
    recoded = theirs.assign(y=2 - theirs.y)
    with pytest.raises(ValueError, match="--match-class"):
        fit(ours, recoded)
    told = fit(ours, recoded, source_event=1)
    pd.testing.assert_frame_equal(told.coefficients, fit(ours, theirs).coefficients)


def test_a_limit_in_the_response_is_a_question_and_as_a_grade_is_the_highest():
    def counted(table):
        return table.assign(y=((table.y - 45) // 6).clip(0, 3).astype(int).astype(str))

    clean = pair(counted)
    capped = [table.replace({"y": {"3": "3+"}}) for table in clean]
    with pytest.raises(ValueError, match=r"'3\+' is a limit.*--schema"):
        fit(*capped, family="poisson")
    schema = {"y": {"type": "number", "replace": {"3+": 3}}}
    for options in ({"family": "poisson", "schema": schema}, {"family": "ordinal"}):
        ours, expected = (fit(*tables, **options).coefficients for tables in (capped, clean))
        np.testing.assert_array_equal(ours["coefficient"], expected["coefficient"])


def test_two_named_patients_are_not_saved_as_levels():
    tables = pair(lambda t: t.assign(patient=np.where(t.index % 2, "Ann Quill", "Bo Reed")))
    with pytest.raises(ValueError, match="--no-group"):
        fit(*tables)


def test_day_numbers_among_dates_are_read_again_by_the_schema():
    def dated(table):
        days = pd.Series(44_000 + table.index)
        dates = pd.to_datetime(days, origin="1899-12-30", unit="D").astype(str)
        return table.assign(visit=dates.where(table.index % 4 > 0, days.astype(str)))

    mixed = pair(dated)
    result = fit(*mixed)
    assert result.schema["target"]["visit"] == {"type": "date", "day_numbers": True}
    rows = mixed[0][:1]
    expected = result.predict(rows.assign(visit="2020-06-18"))
    pd.testing.assert_frame_equal(result.predict(rows), expected)
