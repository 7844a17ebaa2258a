"""What the hosts' results are compared with."""

from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import sims

MINE = Path(__file__).with_name("mine")


@cache
def inline(*overrides):
    with TemporaryDirectory() as output, chdir(MINE.parent):
        keys = {"executor": "inline", "report": False, "output": output}
        return sims.run(*overrides, config_dir=MINE, **keys).results


def my_study():
    return inline("setting=my_setting", "setting.pause=0")


def hosts_at_work(folder):
    parts = Path(folder).glob("parts/[0-9]*.parquet")
    return {host for part in parts for host in pd.read_parquet(part)["host"]}
