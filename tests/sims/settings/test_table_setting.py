"""`setting=table`."""

import numpy as np
import pandas as pd

from sims import Streams
from sims.settings import Table
from tests.sims.running import assert_same_numbers, results


def test_one_table_split_by_a_column_equals_two_tables(inline, tables):
    target, source = tables
    source.iloc[:, ::-1].to_parquet("s.parquet")
    pd.concat({"small": target, "large": source}, names=["site", ""]).to_csv("both.csv")
    study = "setting=table", "setting.response=y", "replicates=2", "method=[translasso,cstl]"
    inline(*study, "setting.target=t.csv", "setting.source=s.parquet", "output=a", "report=false")
    split = "setting.path=both.csv", "setting.split_by=site", "setting.target_value=small"
    inline(*study, *split, "output=b", "report=false")
    assert set(results("a")["status"]) == {"ok"}
    assert_same_numbers(results("a"), results("b"))

    target.assign(y=-target["y"]).to_csv("t.csv", index=False)
    again = "setting.target=t.csv", "setting.source=s.parquet", "output=a", "dry_run=true"
    assert "4 fits to compute" in inline(*study, *again)


def test_no_test_row_is_in_a_source(tables):
    setting = Table(response="y", target="t.csv", source=["t.csv", "s.csv"], standardize=False)
    draw = setting.draw(setting.n_t, Streams(0, 0))
    assert [len(y) for _, y in draw.sources] == [48, 99]
    assert not np.isin(draw.test[1], draw.source[1]).any()


def test_no_subject_is_both_fitted_and_tested(tmp_path):
    rng = np.random.default_rng(0)
    for name in "ts":
        who = np.repeat(np.arange(12), 4)
        table = pd.DataFrame(
            {"patient": [f"{name}{k}" for k in who], "x": rng.normal(size=12)[who]}
        )
        table.assign(y=rng.normal(size=48)).to_csv(tmp_path / f"{name}.csv", index=False)
    setting = Table(response="y", target=tmp_path / "t.csv", source=str(tmp_path / "s.csv"))
    for replicate in range(5):
        draw = setting.draw(setting.n_t, Streams(0, replicate))
        assert len(draw.test[0]) == 8  # of the ten, two belong to a subject that is fitted
        assert not np.isin(draw.test[0], draw.target[0]).any()
