"""A study in a bucket, on a mock of S3 that listens on loopback."""

from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

import sims
from tests.sims.running import assert_same_numbers, study


@pytest.fixture
def bucket(monkeypatch):
    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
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
