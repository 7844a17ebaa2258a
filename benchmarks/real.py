"""Accuracy on real tables. `CSTL_REAL_TABLES` names their folder, as docs/auto.md describes."""

import os
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_tweedie_deviance

import cstl

SPLITS, TEST_ROWS, SOURCES, SOURCE_ROWS = 16, 400, 5, 300
TARGET_ROWS = {"gaussian": 40, "binomial": 60, "poisson": 60}
LEAST_IN_CLASS = 10
COLUMNS = ["TransGLM", "No source", "Disguised sources", "AutoTransfer", "Coverage", "Seconds"]

Sample = tuple[pd.DataFrame, np.ndarray]


class Split(NamedTuple):
    family: str
    target: Sample
    test: Sample
    sources: list[Sample]


def measure() -> Iterator[list[str]]:
    if not (folder := os.environ.get("CSTL_REAL_TABLES")):
        yield ["Real tables: skipped, as CSTL_REAL_TABLES is not set"]
        return
    yield ["Table", *COLUMNS]
    for family, names in pd.read_csv(Path(folder, "index.csv")).groupby("family", sort=False).name:
        tables = {name: pd.read_parquet(Path(folder, f"{name}.parquet")) for name in names}
        means = pd.DataFrame({name: _score(table, family) for name, table in tables.items()}).T
        if len(means) > 1:
            means.loc[f"All {family}"] = means.mean()
        means.iloc[:, :4] = np.exp(means.iloc[:, :4])
        for name, row in means.iterrows():
            yield [str(name), *(f"{value:.2f}".replace("nan", "–") for value in row)]


def _score(table: pd.DataFrame, family: str) -> pd.Series:
    """Mean log ratios to the Lasso's loss, and how AutoTransfer's own fits went."""
    rows = []
    for rng in np.random.default_rng(0).spawn(SPLITS):
        split = _split(table, family, rng)
        (X, y), auto = split.test, partial(cstl.AutoTransfer(family=family).fit, *split.target)
        with warnings.catch_warnings(action="ignore"):
            lasso = cstl.TargetLasso(family=family).fit(*split.target).predict(X)
            by_name = cstl.AutoTransfer(family=family, match="names")
            by_name.fit(*split.target, _disguised(split))
            means = [_trans_glm(split), auto().predict(X), by_name.predict(X)]
            start = time.perf_counter()
            mean, spread = auto(split.sources).predict(X, return_std=True)
            seconds = time.perf_counter() - start
        ratios = np.log([_loss(split, own) / _loss(split, lasso) for own in (*means, mean)])
        coverage = np.mean(np.abs(y - mean) < 1.96 * spread) if family != "binomial" else np.nan
        rows.append([*ratios, coverage, seconds])
    return pd.DataFrame(rows, columns=COLUMNS).mean()


def _loss(split: Split, mean: np.ndarray) -> float:
    y = split.test[1]
    if split.family == "binomial":
        return log_loss(y, np.clip(mean, 1e-4, 1 - 1e-4), labels=[0, 1])
    return mean_tweedie_deviance(y, mean, power=float(split.family == "poisson"))


def _split(table: pd.DataFrame, family: str, rng: np.random.Generator) -> Split:
    shuffled = table.sample(frac=1, random_state=rng).groupby("domain", sort=False)
    domains = [rows.drop(columns="domain").dropna(axis=1).astype(float) for _, rows in shuffled]
    domains = [domains[k] for k in rng.permutation(len(domains))]
    enough = min(50, 0.8 * max(map(len, domains)))
    target = domains.pop(next(k for k, rows in enumerate(domains) if len(rows) >= enough))
    n = min(TARGET_ROWS[family], int(0.6 * len(target)))
    if family == "binomial" and not LEAST_IN_CLASS <= target["y"][:n].sum() <= n - LEAST_IN_CLASS:
        return _split(table, family, rng)
    parts = [target[:n], target[n:][:TEST_ROWS], *(d[:SOURCE_ROWS] for d in domains[:SOURCES])]
    first, test, *sources = ((rows.drop(columns="y"), rows["y"].to_numpy()) for rows in parts)
    return Split(family, first, test, sources)


def _disguised(split: Split) -> list[Sample]:
    """With other names and in another order, so that only cross-semantic transfer is left."""
    return [
        (X.sample(frac=1, axis=1, random_state=k).add_prefix(f"{k}:"), y)
        for k, (X, y) in enumerate(split.sources)
    ]


def _trans_glm(split: Split) -> np.ndarray:
    """On the target's columns, with each domain centred. A column that a source lacks is zero."""
    (X, y), centres_y = split.target, split.family == "gaussian"
    sources = [
        (
            (X_s - X_s.mean()).reindex(columns=X.columns, fill_value=0.0),
            y_s - centres_y * y_s.mean(),
        )
        for X_s, y_s in split.sources
    ]
    level = centres_y * y.mean()
    model = cstl.TransGLM(family=split.family).fit(X - X.mean(), y - level, source=sources)
    return model.predict(split.test[0] - X.mean()) + level
