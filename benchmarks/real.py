"""Accuracy on public tables, beside our peers. docs/results.md describes the design."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import log_loss, mean_tweedie_deviance

import cstl
from benchmarks.peers import Peers
from benchmarks.public_tables import CASES, Case

SPLITS, TEST_ROWS, SOURCES, SOURCE_ROWS = 16, 400, 5, 300
TARGET_ROWS = {"gaussian": 40, "binomial": 60, "poisson": 60}
LEAST_IN_CLASS = 4
METHODS = ["TransGLM", "Pooled ridge", "Pooled LightGBM", "cstl", "cstl, nonlinear"]


def measure() -> Iterator[list[str]]:
    """An entry is the test deviance over the Lasso's, as a geometric mean. The best is bold."""
    yield ["Case", "Shaped the defaults", *METHODS]
    means_by_kind: dict[tuple[bool, bool], list[np.ndarray]] = {}
    results = Parallel(-1, return_as="generator")(delayed(log_ratios)(case) for case in CASES)
    for case, logs in zip(CASES, results, strict=True):
        means_by_kind.setdefault((case.is_grouped, case.shaped_defaults), []).append(
            logs.mean(axis=0)
        )
        kind = {"gaussian": "", "binomial": " (binary)", "poisson": " (counts)"}[case.family]
        yield _row(case.name + kind, case.shaped_defaults, logs.mean(axis=0))
    for (is_grouped, shaped), means in means_by_kind.items():
        kind = "tables cut into groups" if is_grouped else "topics of independent studies"
        yield _row(f"{len(means)} {kind}", shaped, np.mean(means, axis=0))


def measure_logarithms() -> Iterator[list[str]]:
    """The default's test deviance over that with `transform=False`, on the same splits."""
    yield ["Case", "With logarithms, over without"]
    logs = Parallel(-1)(delayed(_log_ratio_of_logarithms)(case) for case in CASES)
    for case, log in zip(CASES, logs, strict=True):
        yield [case.name, f"{np.exp(log):.2f}"]
    yield ["All", f"{np.exp(np.mean(logs)):.2f}"]


def log_ratios(case: Case, splits: int = SPLITS) -> np.ndarray:
    """A row for each split."""
    rows = []
    for target, n, sources in _splits(case, splits):
        with warnings.catch_warnings(action="ignore"):
            means = _predictions(case, target, n, sources)
        losses = np.log([_loss(case.family, target["y"][n:], mean) for mean in means])
        rows.append(losses[1:] - losses[0])
    return np.array(rows)


def _log_ratio_of_logarithms(case: Case) -> float:
    logs = []
    for target, n, sources in _splits(case, SPLITS):
        with warnings.catch_warnings(action="ignore"):
            means = [_ours(case, target, n, sources, transform=flag) for flag in (True, False)]
        transformed, raw = (_loss(case.family, target["y"][n:], mean) for mean in means)
        logs.append(np.log(transformed / raw))
    return float(np.mean(logs))


def _splits(case: Case, count: int) -> Iterator[tuple[pd.DataFrame, int, dict[str, pd.DataFrame]]]:
    """The domains that are large enough take turns as the target."""
    domains, rng = case.domains(), np.random.default_rng(0)
    enough = min(50, 0.8 * max(map(len, domains.values())))
    targets = rng.permutation([name for name, table in domains.items() if len(table) >= enough])
    for name in np.resize(targets, count).tolist():
        target, n = _target(domains[name], case.family, rng)
        others = rng.permutation([other for other in domains if other != name])[:SOURCES].tolist()
        sources = {k: domains[k].sample(frac=1, random_state=rng)[:SOURCE_ROWS] for k in others}
        yield target, n, sources


def _target(rows: pd.DataFrame, family: str, rng: np.random.Generator) -> tuple[pd.DataFrame, int]:
    """Its first n rows are for training, and the rest for the test."""
    n = min(TARGET_ROWS[family], int(0.6 * len(rows)))
    while True:
        rows = rows.sample(frac=1, random_state=rng)
        if family != "binomial" or LEAST_IN_CLASS <= rows["y"][:n].sum() <= n - LEAST_IN_CLASS:
            return rows[: n + TEST_ROWS].reset_index(drop=True), n


def _predictions(
    case: Case, target: pd.DataFrame, n: int, sources: dict[str, pd.DataFrame]
) -> list[np.ndarray]:
    """The Lasso's, and then those of the METHODS."""
    options = {"response": "y", "family": case.family}
    rows = np.arange(len(target))
    split = cstl.Tables(target, sources, **options).split(rows[:n], rows[n:], standardize=False)
    samples = [split.train, *split.sources.values()]
    peers = Peers(case.family, samples, split.test[0], has_units=case.is_grouped)
    means = [peers.lasso(), peers.trans_glm(), peers.ridge(), peers.lightgbm()]
    return means + [_ours(case, target, n, sources, nonlinear=flag) for flag in (False, True)]


def _ours(
    case: Case, target: pd.DataFrame, n: int, sources: dict[str, pd.DataFrame], **options: bool
) -> np.ndarray:
    fit = cstl.fit_tables(
        target[:n], sources, response="y", family=case.family, folds=0, n_jobs=1, **options
    )
    return fit.predict(target[n:].drop(columns="y"))["prediction"].to_numpy(float)


def _loss(family: str, y: pd.Series, mean: np.ndarray) -> float:
    if family == "binomial":
        return log_loss(y, np.clip(mean, 1e-4, 1 - 1e-4), labels=[0, 1])
    if family == "poisson":
        return mean_tweedie_deviance(y, np.clip(mean, 1e-4, 1e100), power=1)
    return mean_tweedie_deviance(y, mean)


def _row(name: str, shaped: bool, logs: np.ndarray) -> list[str]:
    ratios = np.exp(logs).round(2)
    cells = [f"**{ratio:.2f}**" if ratio == ratios.min() else f"{ratio:.2f}" for ratio in ratios]
    return [name, "yes" if shaped else "no", *cells]
