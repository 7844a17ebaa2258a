"""Accuracy on real tables. `CSTL_REAL_TABLES` names their folder, as docs/auto.md describes."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cstl

SPLITS, TARGET_ROWS, TEST_ROWS, SOURCES, SOURCE_ROWS = 16, 40, 400, 5, 300

Sample = tuple[pd.DataFrame, np.ndarray]


class Split(NamedTuple):
    target: Sample
    test: Sample
    sources: list[Sample]


def measure() -> Iterator[list[str]]:
    if not (folder := os.environ.get("CSTL_REAL_TABLES")):
        yield ["Real tables: skipped, as CSTL_REAL_TABLES is not set"]
        return
    index = pd.read_csv(Path(folder, "index.csv"))
    scores = {
        name: _score(pd.read_parquet(Path(folder, f"{name}.parquet")))
        for name in index["name"][index["family"] == "gaussian"]
    }
    means = pd.DataFrame(scores).T
    means.loc["All"] = means.mean()
    means[list(_FITS)] = np.exp(means[list(_FITS)])
    yield ["Table", *means]
    for name, row in means.iterrows():
        yield [str(name), *(f"{value:.2f}" for value in row)]


def _score(table: pd.DataFrame) -> pd.Series:
    """Mean log ratios to the Lasso's loss, and how AutoTransfer's own fits went."""
    rows = []
    for rng in np.random.default_rng(0).spawn(SPLITS):
        split = _split(table, rng)
        X, y = split.test
        with warnings.catch_warnings(action="ignore"):
            losses = {name: np.mean((y - fit(split)) ** 2) for name, fit in _FITS.items()}
            baseline = np.mean((y - cstl.TargetLasso().fit(*split.target).predict(X)) ** 2)
            start = time.perf_counter()
            model = cstl.AutoTransfer().fit(*split.target, source=split.sources)
            seconds = time.perf_counter() - start
        mean, spread = model.predict(X, return_std=True)
        rows.append(
            {name: np.log(loss / baseline) for name, loss in losses.items()}
            | {"Coverage": np.mean(np.abs(y - mean) < 1.96 * spread), "Seconds": seconds}
        )
    return pd.DataFrame(rows).mean()


def _split(table: pd.DataFrame, rng: np.random.Generator) -> Split:
    shuffled = table.sample(frac=1, random_state=rng).groupby("domain", sort=False)
    domains = [rows.drop(columns="domain").dropna(axis=1).astype(float) for _, rows in shuffled]
    domains = [domains[k] for k in rng.permutation(len(domains))]
    enough = min(50, 0.8 * max(map(len, domains)))
    target = domains.pop(next(k for k, rows in enumerate(domains) if len(rows) >= enough))
    n = min(TARGET_ROWS, int(0.6 * len(target)))
    parts = [target[:n], target[n:][:TEST_ROWS], *(d[:SOURCE_ROWS] for d in domains[:SOURCES])]
    first, test, *sources = ((rows.drop(columns="y"), rows["y"].to_numpy()) for rows in parts)
    return Split(first, test, sources)


def _auto(sources: Callable[[Split], Any]) -> Callable[[Split], np.ndarray]:
    return lambda s: cstl.AutoTransfer().fit(*s.target, source=sources(s)).predict(s.test[0])


def _disguised(split: Split) -> list[Sample]:
    """With other names and in another order, so that only cross-semantic transfer is left."""
    return [
        (X.sample(frac=1, axis=1, random_state=k).add_prefix(f"{k}:"), y)
        for k, (X, y) in enumerate(split.sources)
    ]


def _trans_glm(split: Split) -> np.ndarray:
    """On the target's columns, with each domain centred. A column that a source lacks is zero."""
    (X, y), columns = split.target, split.target[0].columns
    sources = [
        ((X_s - X_s.mean()).reindex(columns=columns, fill_value=0.0), y_s - y_s.mean())
        for X_s, y_s in split.sources
    ]
    model = cstl.TransGLM().fit(X - X.mean(), y - y.mean(), source=sources)
    return model.predict(split.test[0] - X.mean()) + y.mean()


_FITS = {
    "TransGLM": _trans_glm,
    "No source": _auto(lambda split: None),
    "Disguised sources": _auto(_disguised),
    "AutoTransfer": _auto(lambda split: split.sources),
}
