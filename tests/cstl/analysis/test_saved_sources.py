"""A site fits its own table, and its saved model is a source for others."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cstl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WARDS = {"east": 0.0, "north": 1.0, "west": -1.0}


def patients(n, seed, family="gaussian"):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n),
            "weight_kg": rng.normal(75, 12, n),
            "marker": rng.lognormal(0, 1, n),
            "ward": rng.choice(list(WARDS), n),
            "smoker": rng.choice(["no", "yes"], n, p=[0.7, 0.3]),
        }
    )
    eta = 0.06 * (table["age"] - 60) - 0.05 * (table["weight_kg"] - 75) + np.log(table["marker"])
    eta += table["ward"].map(WARDS) + 0.8 * (table["smoker"] == "yes")
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return table.assign(y=np.minimum(time, end), event=1 * (time < end))
    if family == "binomial":
        return table.assign(y=np.where(rng.random(n) < expit(eta), "ill", "well"))
    if family == "multinomial":
        utility = np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(n, 3))
        return table.assign(y=np.array(["cold", "flu", "rash"])[utility.argmax(axis=1)])
    return table.assign(y=eta + rng.normal(size=n))


def fit(*tables, **options):
    return cstl.fit_tables(*tables, **{"response": "y", "folds": 0, "n_jobs": 1} | options)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    fit(patients(600, 1), output=(folder := tmp_path_factory.mktemp("site")))
    return folder


def otherwise_written(table):
    table = table.assign(weight_kg=1000 * table["weight_kg"], marker=100 * table["marker"])
    table["ward"] = table["ward"].replace({"west": "West", "north": "North", "east": "East"})
    return table.rename(columns={"weight_kg": "weight_g", "age": "Age", "smoker": "smokes"})


@pytest.mark.parametrize("wards", [list(WARDS), ["north", "west"]])
def test_the_sites_model_in_the_targets_columns_predicts_as_it_does_at_home(site, wards):
    at_home = patients(90, 2).query("ward in @wards")
    result = fit(otherwise_written(at_home), site, folds=2)
    assert "log(marker)" in result.coefficients["feature"].tolist()
    assert result.matches.set_index("target_column").loc["weight_g", "scale"] == 1000
    assert result.held_out["The source's model as it is"].tolist() == pytest.approx(
        cstl.load(site).predict(at_home)["prediction"].tolist(), abs=1e-6
    )


def test_without_logarithms_the_sites_term_becomes_its_best_line(site):
    target = patients(60, 2)
    result = fit(target, site, transform=False, folds=2)
    assert "marker" in result.coefficients["feature"].tolist()
    difference = cstl.load(site).predict(target)["prediction"].to_numpy()
    difference = difference - result.held_out["The source's model as it is"]
    assert [difference.mean(), difference @ target["marker"]] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox", "multinomial"])
def test_saved_models_help_nearly_as_their_rows_do(family):
    options = {"family": family} | ({"event": "event"} if family == "cox" else {})
    rows, new = [patients(300, seed, family) for seed in (1, 2)], patients(300, 9, family)
    models, target = [fit(table, **options) for table in rows], patients(40, 3, family)
    column = "probability_rash" if family == "multinomial" else "prediction"
    best = fit(patients(3000, 4, family), **options).predict(new)[column]

    def error(sources):
        return np.var(fit(target, sources, **options).predict(new)[column] - best)

    alone, with_rows = error(None), error(rows)
    for sources in (models, [models[0], rows[1]]):
        assert alone - error(sources) > 0.75 * (alone - with_rows) > 0


def test_a_site_that_modelled_the_other_class_is_turned_round():
    rows, target = patients(300, 1, "binomial"), patients(40, 2, "binomial")
    same, turned = (
        fit(target, fit(rows, event=event), event="ill").predict(target)["prediction"]
        for event in ("ill", "well")
    )
    assert np.abs(same - turned).max() < 0.05


def test_a_site_is_described_without_sources_and_is_known_by_its_folder(tmp_path):
    options = {"family": "cox", "event": "event"}
    alone = fit(patients(300, 1, "cox"), output=tmp_path / "north", **options)
    assert "The predictors leave out event" in alone.methods
    assert "pooled" not in alone.methods
    assert "<h2>Links" not in (tmp_path / "north" / "report.html").read_text()
    result = fit(patients(40, 2, "cox"), tmp_path / "north" / "model.cstl", **options)
    assert "north" in result.sources["source"].item()


def test_a_large_site_counts_with_all_its_rows():
    assert fit(patients(40, 2), fit(patients(2500, 1))).sources["rows"].tolist() == [2500]


def test_a_model_that_does_not_suit_is_a_question(site):
    with pytest.raises(ValueError, match=r"models 'y', and not 'z'.*--source-response"):
        fit(patients(40, 2).rename(columns={"y": "z"}), site, response="z")
    fit(patients(40, 2).rename(columns={"y": "z"}), site, response="z", source_response="y")
    with pytest.raises(ValueError, match="has the family gaussian"):
        fit(patients(40, 2, "binomial"), site)
    with pytest.raises(ValueError, match="fitted to the target's own rows"):
        fit(patients(600, 1)[::-1], site)
    with pytest.raises(ValueError, match="is an input"):
        fit(patients(40, 2), site, output=site, overwrite=True)
    with pytest.raises(ValueError, match="Use --method auto"):
        fit(patients(40, 2), site, method="cstl")
    with pytest.raises(TypeError, match="is a source for fit_tables"):
        cstl.AutoTransfer().fit(np.eye(9), np.arange(9), source=cstl.load(site))


def test_a_model_of_an_earlier_format_is_a_source_too(site):
    model = cstl.load(site)
    vars(model)["_summary"] = None
    assert fit(patients(40, 2), model).sources["matched"].tolist() == [5]


def contents(path):
    """The text of a saved model, and all its numbers."""
    numbers = []
    with zipfile.ZipFile(Path(path, "model.cstl")) as archive:
        text = archive.read("model.json").decode()
        json.loads(text, parse_float=lambda number: numbers.append(float(number)))
        for name in archive.namelist():
            if name.endswith(".npy"):
                numbers += np.load(io.BytesIO(archive.read(name))).ravel().tolist()
    return text, np.array(numbers)


@pytest.mark.parametrize(
    ("family", "nonlinear"),
    [("gaussian", True), ("gamma", False), ("cox", False), ("multinomial", False)],
)
def test_a_sites_model_holds_none_of_its_cells(family, nonlinear, tmp_path):
    table = patients(151, 1, family)
    if family == "gamma":
        table["y"] = np.exp(table["y"] / 2)
    if family == "multinomial":
        table.loc[:1, "y"] = "quince pox"
    table.loc[:2, "ward"] = "Quince ward"
    table.loc[3:6, "scarce"] = np.random.default_rng(0).normal(size=4)
    table.loc[10:19, "age"], table.loc[30, "marker"] = np.nan, 81.2345678
    options = {"event": "event"} if family == "cox" else {}
    result = fit(table, family=family, nonlinear=nonlinear, output=tmp_path, **options)
    text, numbers = contents(tmp_path)
    assert "quince" not in text.casefold()
    cells = table.drop(columns="event", errors="ignore").select_dtypes("number").to_numpy().ravel()
    for form in (cells[np.isfinite(cells)], np.log(cells[cells > 0])):
        assert not np.isin(form.round(9), numbers.round(9)).any()
    pd.testing.assert_frame_equal(cstl.load(tmp_path).predict(table), result.predict(table))


def test_grouped_event_times_leave_the_risks_as_they_were():
    table, times = patients(400, 1, "cox"), [0.2, 0.5, 1.0]
    result = fit(table, family="cox", event="event", transform=False)
    risks = result.predict(table, times=times)[[f"risk_at_{time:g}" for time in times]]
    hazard = np.exp(result.predict(table)["prediction"].to_numpy())
    time, events = table["y"].to_numpy(), table["y"][table["event"] == 1]
    breslow = [sum(1 / hazard[time >= t].sum() for t in events[events <= end]) for end in times]
    assert risks.to_numpy() == pytest.approx(-np.expm1(-np.outer(hazard, breslow)), abs=0.02)
