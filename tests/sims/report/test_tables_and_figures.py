"""The tables and figures for a paper."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import sims
from sims._report.styles import method_styles
from sims._store.manifest import MethodOutline
from tests.sims.planted import TRUTH, Mean, Survey, survey
from tests.sims.running import run

AWKWARD = "50% <b>|θ_1| & $x$ ≥ [2]"


class Counted(Mean):
    def fit(self, draw, seed):
        found = super().fit(draw, seed)
        return sims.Estimate(**vars(found) | {"details": {"rows": len(draw.data["table"])}})


def spread(study):
    """The <spread> of the estimates."""
    Path("drawn").touch()
    ax = Figure().subplots()
    ax.hist(study.results.ate)
    return ax


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    rash = {"_target_": Mean, "share": 0.5, "claimed": 0.5, "label": AWKWARD}
    return survey(
        {"all": Counted(), "rash": rash, "quarter": Mean(0.25)},
        setting={"s": {"_target_": Survey, "axes": ["shape"], "shape": ["plain"]}},
        n_t=[16, 64],
        replicates=60,
        metrics={"size": lambda estimate, draw: abs(estimate.values["ate"] - TRUTH)},
        output=tmp_path_factory.mktemp("tables"),
        report=True,
    )


def test_a_table_has_the_numbers_of_the_performance_in_the_layout_asked_for(done):
    table = done.table(rows="method", columns="n_t", metrics=["bias", "coverage"])
    expected = done.performance().set_index(["method", "n_t"])
    frame, errors = table.to_frame(), table.to_frame(errors=True)
    assert frame.columns.tolist() == [(n, m) for n in (16, 64) for m in ("Bias", "Coverage")]
    assert frame.index.tolist() == ["all", AWKWARD, "quarter"]
    assert frame.loc["quarter", (64, "Bias")] == expected["bias"]["quarter", 64]
    assert errors.loc["all", (16, "Coverage")] == expected["coverage_mcse"]["all", 16]
    latex = table.to_latex()
    for part in (
        r"\toprule",
        r"\label{tab:bias-coverage}",
        r"\multicolumn{2}{c}{n = 64}",
        r"\cmidrule(lr){4-5}",
        "shape = plain",
        r"50\% \textless{}b",
    ):
        assert part in latex
    assert "plain" not in latex.partition("tabular")[2]


def test_one_line_of_headings_is_plain_text(done):
    assert r"n & Method & RMSE \\" in done.table(metrics="rmse").to_latex()


def test_the_best_is_the_lowest_the_highest_or_the_nearest(done):
    def bold(name, **choices):
        text = done.table(
            metrics=name, where={"n_t": 16}, digits=6, errors=False, **choices
        ).to_markdown()
        return [float(number) for number in re.findall(r"\*\*(.*?)\*\*", text)]

    rows, sizes = (
        done.performance().query("n_t == 16"),
        done.summary.query("n_t == 16")["size_mean"],
    )
    assert bold("rmse") == [round(rows["rmse"].min(), 6)]
    assert bold("bias") == [round(min(rows["bias"], key=abs), 6)]
    assert set(bold("coverage")) == {round(min(rows["coverage"], key=lambda c: abs(c - 0.95)), 6)}
    assert bold("length") == [round(rows["length"].iloc[0], 6)]  # the shortest does not cover
    assert bold("size") == []
    assert bold("size", better={"size": "higher"}) == [round(sizes.max(), 6)]


def test_an_axis_that_varies_is_never_averaged_over(done):
    frame = done.table(metrics="rmse", methods=["quarter", "all"]).to_frame()
    assert frame.index.tolist() == [(n, m) for n in (16, 64) for m in ("quarter", "all")]
    assert done.table(rows="n_t", columns="method", metrics="rmse").to_frame().shape == (2, 3)
    assert done.table(
        rows="metric", columns=["n_t", "method"], metrics=["ate", "seconds"]
    ).to_frame().shape == (2, 6)


def test_users_text_stays_text_in_markdown_and_html(done):
    table = done.table(metrics="rmse")
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table.to_markdown().splitlines()} == {4}
    assert "50% &lt;b&gt;|θ_1| &amp;" in table._repr_html_()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"metrics": "rsme"}, "Did you mean 'rmse'"),
        ({"columns": "nt"}, "Did you mean 'n_t'"),
        ({"methods": "quater"}, "Did you mean 'quarter'"),
        ({"where": {"n_t": 17}}, "no level 17"),
        ({"rows": "n_t", "columns": "n_t"}, "twice"),
        ({"digits": -1}, "digits must be"),
    ],
)
def test_a_bad_choice_is_named(done, choices, message):
    with pytest.raises(ValueError, match=message):
        done.table(**choices)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="There is no pdflatex.")
def test_the_latex_compiles(done, call, inline):
    inline("setting=example1", "method=[lasso,cstl,bayesian_cstl]", "replicates=3", "output=b")
    done.table(columns="n_t", metrics=["bias", "coverage"]).to_latex(
        "own.tex", caption=AWKWARD, label=AWKWARD
    )
    done.table(rows="metric", columns=["n_t", "method"], metrics=["bias", "ate"]).to_latex(
        "deep.tex"
    )
    paths = [
        *Path().glob("*.tex"),
        *done.folder.glob("figures/*.tex"),
        *Path("b").glob("figures/*.tex"),
    ]
    body = "\\clearpage\n".join(path.read_text("utf-8") for path in paths)
    for packages in ("booktabs", "booktabs,graphicx"):
        start = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
        Path("paper.tex").write_text(start + body + r"\end{document}", "utf-8")
        log = run("pdflatex", "-halt-on-error", "paper.tex", errors="replace")
        assert f"({len(paths)} pages" in log
    assert "Overfull" not in log


def heights(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"]


def test_a_curve_shows_the_chosen_methods_and_the_nominal_level(done):
    (ax,) = done.plot("coverage", methods=["quarter", "all"], level=0.9).axes
    expected = done.performance(level=0.9).groupby("method")["coverage"].agg(list)
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [
        expected["quarter"],
        expected["all"],
    ]
    assert heights(ax) == [0.9]
    assert heights(done.plot("size", nominal=0.3).axes[0]) == [0.3]
    assert heights(done.plot("coverage", nominal=False).axes[0]) == []


def test_times_and_details_can_be_plotted(done):
    assert list(done.plot("rows").axes[0].lines[0].get_ydata()) == [16, 64]
    times = done.results.query("method == 'all'").groupby("n_t")["seconds"].mean()
    np.testing.assert_allclose(done.plot("seconds", log_y=True).axes[0].lines[0].get_ydata(), times)


def test_one_metric_against_another(done):
    (ax,) = done.plot("coverage", x="length").axes
    expected = done.performance().query("method == 'all'")[["length", "coverage"]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected)


@pytest.mark.parametrize("x", [None, "n_t"])
def test_box_plots_show_the_replicates_round_the_truth(done, x):
    axes = done.plot("ate", kind="box", x=x).axes
    medians = [line.get_ydata()[0] for ax in axes for line in ax.lines if line.get_linewidth() == 2]
    np.testing.assert_allclose(
        sorted(medians), sorted(done.results.groupby(["n_t", "method"]).ate.median())
    )
    assert heights(axes[0]) == [TRUTH]
    with pytest.raises(ValueError, match="no value in a single replicate"):
        done.plot("rmse", kind="box")


def test_a_zip_plot_changes_colour_at_the_coverage(done):
    (ax,) = done.plot("coverage", kind="zip", methods="rash", where={"n_t": 16}).axes
    colours = ax.collections[0].get_colors()
    covers = (colours == colours[0]).all(axis=1)
    assert covers.tolist() == sorted(covers, reverse=True)
    assert (
        covers.mean()
        == done.performance().query("n_t == 16 and method == 'rash'")["coverage"].item()
    )


def test_no_two_methods_share_a_look():
    methods = {
        "auto": {"label": "auto", "colour": "#332288"},
        "copy": {"label": "auto", "colour": "#332288"},
    }
    methods |= {f"m{k}": {"label": f"m{k}"} for k in range(18)}
    styles = method_styles({name: MethodOutline(**keys) for name, keys in methods.items()}).values()
    colours = [np.array(to_rgb(style.colour)) for style in styles]
    assert min(np.linalg.norm(a - b) for a, b in combinations(colours, 2)) > 0.2
    assert len({style.label for style in styles}) == 20


def test_a_users_figure_is_kept_for_a_report_that_runs_no_code(call, capsys):
    survey(Mean(), figures=[spread, lambda study: None], report=True)
    assert "must return a matplotlib Figure" in capsys.readouterr().err
    page = Path("a/report.html").read_text()
    assert "The &lt;spread&gt; of the estimates." in page
    Path("drawn").unlink()
    shutil.rmtree("a/figures")
    call("cstl-report", "a")
    assert Path("a/report.html").read_text() == page
    sims.load("a").evaluate({"one": lambda estimate, draw: 1})
    assert b"/Type /Page" in Path("a/figures/spread.pdf").read_bytes()
    assert not Path("drawn").exists()
    survey(Mean(), report=True)
    assert not list(Path("a").glob("*/spread.*"))
