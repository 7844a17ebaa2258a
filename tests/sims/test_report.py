import shutil
from pathlib import Path

import pytest

from sims._report.tables import with_error
from tests.sims.running import PROBED, SMALL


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
