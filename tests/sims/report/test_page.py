"""The report's page, and `cstl-report`."""

import shutil
from pathlib import Path

import pytest

from sims._report.figures import section_figures
from sims._report.measures import named_measure
from sims._report.study import Study, make_sections
from sims._report.tabulating import with_error
from sims._store.folder import Folder
from sims._store.output import read_manifest
from tests.sims.running import PROBED, SMALL, results


def test_a_report_is_rebuilt_from_the_published_files_alone(call, inline):
    inline(*SMALL, "replicates=2", "method=[lasso,oracle]", "output=a")
    page = Path("a/report.html").read_text()
    for folder in ("a/parts", "a/figures"):
        shutil.rmtree(folder)
    Path("a/report.html").unlink()
    call("cstl-report", "a")
    assert Path("a/report.html").read_text() == page
    assert page.count("data:image/png") == 2
    assert {path.suffix for path in Path("a/figures").glob("setting2_sse.*")} == {
        ".png",
        ".pdf",
        ".tex",
    }


def test_users_text_stays_text(inline):
    title = "setting.title='<i>50% & $x_$'"
    inline(
        *PROBED,
        "replicates=3",
        "report=true",
        title,
        "method.probe.fault=raise",
        "output=a",
        status=1,
    )
    page = Path("a/report.html").read_text()
    assert "&lt;i&gt;50% &amp; $x_$" in page
    assert "&lt;b&gt;no luck" in page
    assert (
        r"\textless{}i\textgreater{}50\% \& \$x\_\$"
        in Path("a/figures/example1_sse.tex").read_text()
    )


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [(0.16117, 0.0083, "0.1612 (0.0083)"), (12345.6, 210, "12346 (210)"), (None, None, "–")],
)
def test_a_mean_is_rounded_by_its_error(mean, error, text):
    assert with_error(mean, error) == text


def test_the_page_opens_with_findings_that_the_results_bear_out(inline):
    inline(*SMALL, "setting.d=60", "replicates=8", "method=[lasso,ols,cstl,oracle]", "output=a")
    page = Path("a/report.html").read_text()
    sse = results("a").pivot_table("sse", "m", "method")
    low, high = sorted(1 - sse["cstl"] / sse["lasso"])
    gain = f"The SSE of CSTL is {low:.0%} to {high:.0%} lower than that of Lasso in both cells"
    assert page.index(gain) < page.index("<figure>") < page.index("apply to no cell")
    assert "<th>OLS</th>" not in page
    assert "nₜ = 40" in page


def test_equal_methods_are_within_noise(inline):
    inline(*PROBED, "method=[probe,rival]", "replicates=5", "report=true", "output=a")
    assert "rival does not differ clearly from that of probe" in Path("a/report.html").read_text()


@pytest.mark.parametrize(("change", "is_shown"), [("seed=1", True), ("setting.h=0.1", False)])
def test_the_papers_figures_stand_beside_its_own_setting_only(inline, change, is_shown):
    cell = "setting=setting4", "n_t=200", "setting.d_s=600"
    inline(*cell, change, "replicates=2", "method=[oracle]", "output=a")
    assert ("/ 0.00152" in Path("a/report.html").read_text()) == is_shown


def test_no_band_falls_off_a_log_axis(inline):
    inline(*SMALL, "replicates=2", "method=[lasso,oracle]", "report=false", "output=a")
    (section,) = make_sections([Study.load(Folder.at("a"), read_manifest(Folder.at("a")))])
    table = named_measure(section, "sse").table
    table["mcse"] = table["value"]
    (sse,), (mse,) = (picture.figure.axes for picture in section_figures(section, {}))
    low, high = sse.get_ylim()
    for band in sse.collections:
        assert low < band.get_paths()[0].vertices[:, 1].min() < high
    assert mse.get_ylabel() == "MSE less that of Lasso"
