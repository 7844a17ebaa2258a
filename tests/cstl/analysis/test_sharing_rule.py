"""No file of a fit holds an identifier, or a cell, row or rare level of a source."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import cstl
from cstl._core.data.sharing import averaged_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = [f"{a} {b}" for a in ("Aaa", "Bbb", "Ccc", "Ddd") for b in ("Vv", "Ww", "Xx", "Yy", "Zz")]


def patients(n, seed):
    rng = np.random.default_rng(seed)
    age, weight = rng.uniform(20, 90, n), rng.normal(75, 12, n)
    table = pd.DataFrame({"age": age, "weight": weight, "ward": rng.choice(["east", "west"], n)})
    return table.assign(y=((age - 55) / 10) ** 2 + 0.05 * weight + rng.normal(size=n))


def saved(folder):
    """All its text, and all the numbers in the model's arrays."""
    texts = [path.read_text("utf-8") for path in folder.iterdir() if path.suffix != ".cstl"]
    with zipfile.ZipFile(folder / "model.cstl") as archive:
        texts.append(archive.read("model.json").decode())
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = [np.load(io.BytesIO(archive.read(name))).ravel() for name in names]
    return "\n".join(texts), np.concatenate(arrays)


def fit(*tables, **options):
    return cstl.fit_tables(*tables, response="y", folds=0, n_jobs=1, **options)


@pytest.mark.parametrize("layout", ["files", "names", "one file"])
def test_planted_values_are_in_no_file(layout, tmp_path):
    ours, theirs = patients(40, 0).assign(who=np.repeat(NAMES, 2)), patients(300, 1)
    theirs.loc[:3, "ward"] = ["Quince ward", "QUINCE WARD", "Quince ward", "Second quince"]
    theirs.loc[9, "weight"] = 987654
    theirs["age"] = theirs.age.astype(object)
    theirs.loc[11, "age"] = ">91.2345"
    if layout == "one file":
        lone = patients(2, 2).assign(site="Tiny quince")
        table = pd.concat([ours.assign(site="a"), theirs.assign(site="b"), lone])
        result = fit(table, split_by="site", target_value="a", output=tmp_path)
    else:
        theirs["patient"] = np.repeat([f"Quince {k}" for k in range(30)], 10)
        result = fit(ours, theirs, match="names" if layout == "names" else "auto", output=tmp_path)
    text, _ = saved(tmp_path)
    for secret in ("quince", "987654", "91.2345", "bbb ww"):
        assert secret not in text.casefold()
    assert any("987654" in warning for warning in result.warnings)


def test_a_class_that_few_rows_of_a_source_have_is_in_no_file(tmp_path):
    ours, theirs = (
        t.assign(y=np.resize(list("abc"), len(t))) for t in map(patients, (45, 90), (0, 1))
    )
    theirs.loc[:3, "y"] = "quince"
    fit(ours, theirs, family="multinomial", output=tmp_path)
    assert "quince" not in saved(tmp_path)[0]


@pytest.mark.parametrize("nonlinear", [False, True])
def test_no_cell_or_row_of_a_source_can_be_read_from_the_model(nonlinear, tmp_path):
    theirs = patients(300, 1)
    fit(patients(40, 0), theirs, nonlinear=nonlinear, output=tmp_path)
    cells, numbers = theirs[["age", "weight", "y"]].to_numpy(), np.unique(saved(tmp_path)[1])
    assert not np.isin(cells.round(9), numbers.round(9)).any()

    terms = cstl.load(tmp_path)._predictor.model.terms
    assert bool(terms) == nonlinear
    for term in terms:
        warp, landmarks = term.function.warp, term.function.landmarks
        back = np.array(list(map(np.interp, landmarks.T, warp.values, warp.knots))).T
        assert np.abs(back[:, None, :2] - cells[:, :2]).max(axis=2).min() > 1e-3


def test_a_knot_is_a_common_value_or_the_mean_of_five():
    column = np.array([0.0] * 5 + [1, 2, 3, 4, 90])
    assert averaged_quantiles(column, np.array([0, 0.6, 1])).tolist() == [0, 20, 20]
