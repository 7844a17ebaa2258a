"""A study in a bucket, on a mock of S3 that listens on loopback."""

import hashlib
import io
import os
import signal
import threading
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.server import ThreadedMotoServer

import sims
from sims._store.folder import Folder
from sims._store.parts import encoded
from tests.marks import slow
from tests.sims.bucket import Bucket
from tests.sims.running import PROBED, assert_same_numbers, study, wait_until

SECRET = "wJalr/K7MDENG+bPxRfiCY"
STUDY = "setting=example1", "method=ols", "report=false", "output=s3://bucket/team/a"


def point_at(monkeypatch, port):
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_EC2_METADATA_DISABLED": "true",
        "CSTL_URL_CREDENTIALS": "{}",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def limited(monkeypatch):
    with Bucket("team/a/") as bucket:
        point_at(monkeypatch, bucket.server_port)
        yield bucket
        bucket.shutdown()


@pytest.fixture
def bucket(monkeypatch):
    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    point_at(monkeypatch, server.get_host_and_port()[1])
    yield boto3.resource("s3").create_bucket(Bucket="bucket")
    server.stop()


def test_a_study_is_written_resumed_and_opened_there(bucket, call, inline):
    keys = "setting=example1", "method=ols", "report=false"
    inline(*keys, "replicates=2", "output=s3://bucket/x")
    assert "2 done, 1 to compute" in inline(*keys, "replicates=3", "output=s3://bucket/x")
    call("cstl-report", "s3://bucket/x")
    inline("-m", *keys, "replicates=2", "seed=0,1", "output=s3://bucket/sweep")
    assert not list(Path().iterdir())
    names = {item.key for item in bucket.objects.all()}
    assert {"x/report.html", "x/figures/example1_sse.tex", "sweep/seed=1/results.parquet"} <= names
    assert_same_numbers(sims.load("s3://bucket/x").results, study(method="ols").results)
    sweep = sims.load("s3://bucket/sweep").evaluate({"first": lambda e, d: e.coef[0]})
    assert sweep.results["first"].tolist() == sweep.estimates(0)["estimate"].tolist()
    assert sweep.performance()["job"].tolist() == ["seed=0", "seed=1"]
    assert "Cannot open nosuch://" in inline(*keys, "output=nosuch://bucket/x", status=1)


@pytest.mark.parametrize("status", [408, 409])
def test_a_timeout_or_a_clash_is_tried_again(limited, inline, status):
    limited.refusals = [status] * 4  # more than pyarrow tries by itself
    inline(*STUDY, "replicates=2")
    assert not limited.refusals
    assert len(sims.load("s3://bucket/team/a").results) == 2


def test_rights_to_a_prefix_are_enough_and_no_secret_is_written(limited, call, inline):
    output = f"output='s3://AKIAEXAMPLE:{SECRET}@bucket/team/a'"
    said = "".join(inline(*STUDY, output, "report=true", f"replicates={n}") for n in (2, 3))
    said += call("cstl-report", output[8:-1])
    assert (limited.denied, limited.keys) == ([], {"AKIAEXAMPLE"})
    assert len(sims.load("s3://bucket/team/a").results) == 3
    refused = inline(*STUDY, output.replace("team", "other"), status=1)
    assert "ACCESS_DENIED" in refused
    for text in [(said + refused).encode(), *limited.objects.values()]:
        assert b"AKIAEXAMPLE" not in text and b"K7MDENG" not in text


def test_a_launchers_logs_hold_no_secret(limited, inline):
    output = f"output='s3://AKIAEXAMPLE:{SECRET}@bucket/team/a'"
    inline("-m", "hydra/launcher=submitit_local", *STUDY[:3], output, "replicates=2")
    assert len(sims.load("s3://bucket/team/a").results) == 2
    logs = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    assert limited.keys == {"AKIAEXAMPLE"}
    assert logs and not any(b"K7MDENG" in text for text in logs)


@pytest.mark.parametrize("seconds", [4, *slow(120)])
def test_a_study_waits_out_an_outage(limited, inline, seconds):
    def go_down(key):
        if "/parts/" in key:
            limited.is_down, limited.on_upload = True, lambda key: None
            threading.Timer(seconds, setattr, [limited, "is_down", False]).start()

    limited.on_upload = go_down
    said = inline(
        *PROBED, STUDY[-1], "method.probe.log=log", "method.probe.pause=0.2", "replicates=9"
    )
    assert "Waiting for s3://bucket" in said
    assert sims.load("s3://bucket/team/a").results["status"].tolist() == ["ok"] * 9


def test_ctrl_c_during_an_upload_commits_no_cut_off_file(limited):
    previous, content = signal.signal(signal.SIGINT, signal.default_int_handler), os.urandom(10**7)
    limited.on_upload = lambda key: signal.pthread_kill(
        threading.main_thread().ident, signal.SIGINT
    )
    limited.delay = 0.1
    with pytest.raises(KeyboardInterrupt):
        Folder.at("s3://bucket/team/a").write("results.parquet", content)
    signal.signal(signal.SIGINT, previous)
    wait_until(lambda: limited.objects)
    assert limited.objects == {"team/a/results.parquet": content}


@pytest.mark.parametrize("count", [300, *slow(10_000)])
def test_many_parts_resume_in_few_requests_one_after_another(limited, inline, count):
    inline(*STUDY, f"replicates={count}")
    parts = [limited.objects.pop(key) for key in list(limited.objects) if "/parts/" in key]
    rows = [row for part in parts for row in pq.read_table(io.BytesIO(part)).to_batches(1)]
    for number, row in enumerate(rows, 1):
        content = encoded(pa.Table.from_batches([row]))
        name = f"{number}-{hashlib.sha256(content).hexdigest()[:16]}.parquet"
        limited.objects[f"team/a/parts/{name}"] = content
    # So slow that the time in this process, which is also the server, adds little.
    limited.delay, limited.spans = max(count / 30_000, 0.02), []
    assert f"{count} done" in inline(*STUDY, f"replicates={count}")
    print(limited.longest_chain(), "requests in a row")
    assert limited.longest_chain() <= 200
    limited.spans = []
    assert f"{count} done, 1 to compute" in inline(*STUDY, f"replicates={count + 1}")
    assert len(limited.spans) <= 200
