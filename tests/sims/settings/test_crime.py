"""The crime setting. Downloads come from a server on loopback."""

import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from sims import Streams
from sims._common.errors import DataUnavailable
from sims.settings import Crime, _crime
from tests.sims.running import results


@pytest.fixture
def url(tmp_path, monkeypatch):
    """Where tmp_path/crime.zip is served."""
    monkeypatch.setattr(_crime, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/crime.zip"
        server.shutdown()


def publish(folder, content):
    with zipfile.ZipFile(folder / "crime.zip", "w") as archive:
        archive.writestr("CommViolPredUnnormalizedData.txt", content)


def test_a_draw_splits_washington_and_keeps_new_jersey_whole(crime_file):
    setting = Crime(path=crime_file)
    draw = setting.draw(setting.n_t, Streams(0, 0))
    assert [len(y) for _, y in (draw.target, draw.test, draw.source)] == [32, 8, 211]
    assert draw.d_t == draw.d_s
    np.testing.assert_allclose(draw.target[0].mean(axis=0), 0, atol=1e-12)


def test_a_header_changes_nothing(crime_file, tmp_path):
    header = ",".join(f"name{j}" for j in range(147)).encode("utf-8-sig")
    (tmp_path / "named.csv").write_bytes(header + b"\n" + crime_file.read_bytes())
    assert Crime(path=tmp_path / "named.csv").fingerprint == Crime(path=crime_file).fingerprint


def test_a_download_is_checked_and_then_cached(crime_file, tmp_path, url):
    publish(tmp_path, crime_file.read_bytes().replace(b"11980", b"11981"))
    with pytest.raises(DataUnavailable, match="not the known ones"):
        Crime(url=url)
    publish(tmp_path, crime_file.read_bytes())
    downloaded = Crime(url=url)
    (tmp_path / "crime.zip").unlink()
    assert Crime(url=url).fingerprint == downloaded.fingerprint


def test_without_the_file_the_setting_says_where_to_get_it(inline, url):
    assert "Get https://archive.ics.uci.edu" in inline(
        "setting=crime", f"setting.url={url}", status=1
    )


def test_without_the_file_the_paper_goes_on(inline, url):
    small = "replicates=1", "n_t=60", "method=[lasso]", "report=false", "output=a"
    assert "Left out" in inline("experiment=paper", f"settings.crime.url={url}", *small)
    assert len(results("a")) == 25


def test_other_states_help(inline, crime_file):
    study = "experiment=crime_states", f"setting.path={crime_file}", "setting.state=[NJ,WA]"
    inline(*study, "replicates=3", "method=[lasso,auto]", "report=false", "output=a")
    errors = np.log(results("a").set_index("method")["mse"]).groupby("method").mean()
    assert errors["auto"] < errors["lasso"]
