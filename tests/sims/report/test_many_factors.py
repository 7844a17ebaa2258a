"""Designs of several factors: which of them matter, and figures that a page can hold."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import sims
from sims._report.figures import section_figures
from sims._report.study import make_sections
from sims._summary.variation import divided_variation
from tests.marks import slow

QUIET = {"executor": "inline", "report": False, "output": "a"}


def planted(streams, idle, strong, weak):
    """Its cells share no random numbers, and have much noise."""
    noise = streams(f"{idle} {strong} {weak}").normal(0, 8)
    return sims.Draw(data=3 * strong + 2 * strong * weak + weak + noise, truth={"mu": 0.0})


def as_it_is(data):
    return sims.Estimate(values={"mu": data})


def halved(data):
    return sims.Estimate(values={"mu": data / 2})


def test_the_shares_are_those_of_the_truth_and_choose_the_x_axis(call):
    grid = {"idle": range(12), "weak": [-1, 1], "strong": [-1, 1]}
    methods = {"whole": as_it_is, "half": halved}
    study = sims.run(setting=planted, method=methods, grid=grid, replicates=60, **QUIET)
    truth = {"strong": 9 / 14, "weak:strong": 4 / 14, "weak": 1 / 14, "idle": 0, "rest": 0}
    for choice in ({"methods": "whole"}, {"paired": True}):
        effects = study.factor_effects("bias", **choice).set_index("term")
        assert effects["share"][list(truth)].to_dict() == pytest.approx(truth, abs=0.045)
        assert effects.index[effects["is_clear"]].tolist() == list(truth)[:3]
    assert effects["sd"]["strong"] == pytest.approx(1.5, rel=0.15)
    assert "strong:method" in study.factor_effects("bias")["term"].tolist()
    assert study.plot("bias", where={"idle": 0}).axes[0].get_xlabel() == "strong"


@pytest.mark.parametrize("shared", [0.0, 0.9])
def test_noise_alone_is_seldom_given_a_share(shared):
    rng, claims = np.random.default_rng(0), 0
    factors = pd.DataFrame(np.indices((3, 4, 2)).reshape(3, -1).T, columns=list("abc"))
    for _ in range(100):
        y = shared * rng.normal(size=30) * (1 + factors[["a"]].to_numpy())
        y = y + (1 - shared) * rng.normal(size=(24, 30))
        noise = (y - y.mean(axis=1, keepdims=True)) / np.sqrt(30 * 29)
        claims += any(term.share for term in divided_variation(y.mean(axis=1), noise, factors))
    assert claims <= 9


def test_an_incomplete_design_gives_the_sequential_sums_of_squares():
    rng = np.random.default_rng(1)
    factors = pd.DataFrame(np.indices((3, 4, 3)).reshape(3, -1).T, columns=list("abc"))[5:-2]
    values, columns, squares = rng.normal(size=len(factors)), np.ones((len(factors), 1)), {}
    left = values - values.mean()
    for term in [*combinations("abc", 1), *combinations("abc", 2)]:
        indicators = pd.get_dummies(factors.groupby(list(term)).ngroup()).to_numpy(float)
        columns = np.c_[columns, indicators]
        before, left = left, values - columns @ np.linalg.lstsq(columns, values)[0]
        squares[term] = before @ before - left @ left
    squares[()] = left @ left
    shares = {t.factors: t.share for t in divided_variation(values, 0 * columns, factors)}
    assert shares == pytest.approx(
        {k: v / sum(squares.values()) for k, v in squares.items()}, abs=1e-3
    )


def scaled(rng, n, **others):
    return sims.Draw(data=rng.normal(0.3, 1 + len(str(others)) % 3, n), truth={"mu": 0.3})


def mean(data, k=1.0):
    return sims.Estimate(values={"mu": k * data.mean()}, standard_error={"mu": len(data) ** -0.5})


LONG = [f"a rather long name of the level {k}" for k in range(4)]
DESIGNS = {
    4: {"n": [10, 1000], "distribution of the errors": LONG[:2]},
    144: {"n": [10, 12, 14, 300], "kind": LONG, "rho": [0.125, 0.25, 0.375], "sign": list("abc")},
    500: {"n": [10, 11], "kind": [f"kind {k}" for k in range(25)], "rho": np.arange(10) / 7},
}


def overprinted(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    drawn, draw = [], Text.draw
    with pytest.MonkeyPatch.context() as patch:
        figure.draw(renderer)
        patch.setattr(Text, "draw", lambda text, to: (drawn.append(text), draw(text, to)))
        figure.set_layout_engine(None)
        figure.draw(renderer)
    boxes = {t: t.get_window_extent().padded(-1) for t in drawn if t.get_visible() and t.get_text()}
    clashes = [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    return clashes + [
        t for t, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4
    ]


@pytest.mark.parametrize("cells", [4, 144, *slow(500)])
def test_figures_fit_a_page_and_no_label_covers_another(call, cells):
    methods = {"Mean": mean, "A mean that is shrunk a little": {"_target_": mean, "k": 0.8}}
    study = sims.run(setting=scaled, method=methods, grid=DESIGNS[cells], replicates=8, **QUIET)
    (section,) = make_sections(study._studies())
    figures = [picture.figure for picture in section_figures(section, {})]
    if cells == 144:
        held = {"sign": "a", "rho": 0.25}
        figures += [
            study.plot("rmse", kind="heat", x="kind", y="n", where=held),
            study.plot("bias", kind="heat", paired=True, where={"sign": "a"}),
            study.plot("rmse", x="n", colour="kind", where=held),
            study.plot("rmse", x="kind", panels=["rho", "n"], where={"sign": ["a", "b"]}),
        ]
        assert figures[-1].axes[0].get_subplotspec().get_gridspec().get_geometry() == (3, 4)
        assert {line.get_linestyle() for line in figures[-1].axes[0].lines} == {"None"}
        assert len({line.get_color() for line in figures[-2].axes[0].lines}) == 4
        table = study.performance().query("sign == 'a' and rho == 0.25 and method == 'Mean'")
        expected = table.pivot(index="n", columns="kind", values="rmse").to_numpy()
        assert np.allclose(figures[-4].axes[0].images[0].get_array(), expected)
    for figure in figures:
        assert figure.get_figwidth() <= 10.5
        assert figure.get_figheight() <= 13
        assert not overprinted(figure)


def test_the_nested_loops_show_every_cell_in_order(call):
    grid = {"n": [10, 1000, 100], "kind": ["x", "yy"]}
    study = sims.run(setting=scaled, method=mean, grid=grid, replicates=20, **QUIET)
    (line,) = study.plot("rmse", kind="nested", x="n").axes[0].lines
    expected = study.performance().sort_values(["kind", "n"])["rmse"]
    assert line.get_ydata()[::3] == pytest.approx(expected.tolist())
    assert np.isnan(line.get_ydata()[2::3]).tolist() == [False, False, True] * 2


def test_the_methods_text_states_what_the_folder_knows(call):
    def fragile(data):
        return mean(data) if data[0] < 1 else 1 / 0

    methods = {"Shrunk": {"_target_": mean, "k": 0.8}, "Fragile": fragile}
    keys = QUIET | {"replicates": 30, "seed": 7, "report": True}
    study = sims.run(setting=scaled, method=methods, grid={"n": [10, 20]}, **keys)
    text, failed = " ".join(study.methods_text().split()), sum(study.summary["failed"])
    facts = [
        "Aims ---- We compared Shrunk and Fragile",
        "The factors were n = 10 or 20.",
        "mu (true value 0.3)",
        "Shrunk (mean, with k = 0.8)",
        "Each cell had 30 replicates.",
        f"{study.performance()['rmse_mcse'].max():.2g} for the RMSE",
        f"Of 120 fits, {failed} failed",
        "ZeroDivisionError",
        "The seed was 7",
        f"numpy {np.__version__}",
        "sims.run(setting=scaled",
    ]
    assert [text.index(fact) for fact in facts] == sorted(map(text.index, facts))
    assert text.count("[Author to add") == 5
    assert (study.folder / "methods.txt").read_text("utf-8") == study.methods_text()
