"""Whole fits at the paper's size, against glmnet, adelie and scikit-learn."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np

import cstl
from benchmarks.measuring import Row, comparison, seconds, setting4, two_sklearn_fits
from cstl._core.data.samples import check_dataset
from cstl._core.families.registry import FAMILIES
from cstl._solvers.lasso.selection import folds_for
from sims import Draw
from sims._common.environment import ONE_THREAD

DRAWS = 5


def measure_lasso() -> Iterator[Row]:
    cases = [("gaussian", "target"), ("gaussian", "source"), ("binomial", "target")]
    return _beside_peers([*cases, ("poisson", "target")], DRAWS)


def measure_cox() -> Iterator[Row]:
    """One draw, as glmnet takes about a minute for each."""
    return _beside_peers([("cox", "target")], 1)


def _beside_peers(cases: list[tuple[str, str]], draws: int) -> Iterator[Row]:
    """CSTL_ADELIE names a Python that has adelie."""
    probe, here = ["Rscript", "-e", "library(glmnet)"], Path(__file__).parent
    peers = {}
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        peers["`cv.glmnet`"] = "Rscript", here / "glmnet.R"
    if python := os.environ.get("CSTL_ADELIE"):
        peers["adelie"] = python, here / "adelie_cv.py"
    if not peers:
        yield Row("10-fold Lasso", "skipped: neither R's glmnet nor adelie is at hand")
        return
    for family, domain in cases:
        keys = {"response_family": family, "coefficient_factor": 0.2 if family == "poisson" else 1}
        samples = [getattr(setting4(r, mean_count=5, **keys), domain) for r in range(draws)]
        lasso, ours, theirs, same = cstl.TargetLasso(family=family), [], [], 0
        for X, y in samples:
            ours.append(seconds(partial(lasso.fit, X, y), 5))
            printed = [_peer(command, X, y, family) for command in peers.values()]
            theirs.append([time_taken for time_taken, *_ in printed])
            same += np.isclose(lasso.lambda_, printed[0][-1])
        work = f"10-fold Lasso, {family}, {len(y)} × {X.shape[1]}"
        for peer, time_taken in zip(peers, np.mean(theirs, axis=0), strict=True):
            agreement = f" (same penalty in {same} of {draws} draws)" if "glmnet" in peer else ""
            yield comparison(work, mean(ours), peer + agreement, time_taken)


def measure_estimators() -> Iterator[Row]:
    draws = [setting4(replicate) for replicate in range(DRAWS)]
    fits = {
        "`CSTL().fit`": lambda draw: cstl.CSTL().fit(*draw.target, source=draw.source),
        "A replicate with the paper's five methods": _five_methods,
        "`AutoTransfer().fit`": lambda d: cstl.AutoTransfer().fit(*d.target, source=d.source),
        "`BayesianCSTL().fit`": lambda d: cstl.BayesianCSTL().fit(*d.target, source=d.source),
    }
    # Draw by draw, so that a change in the machine's pace falls on both sides.
    times = [[two_sklearn_fits(d), *(seconds(partial(f, d)) for f in fits.values())] for d in draws]
    theirs, *ours = np.mean(times, axis=0)
    for work, time_taken in zip(fits, ours, strict=True):
        yield comparison(work, time_taken, "two `LassoCV(cv=10)` fits", theirs)


def measure_families() -> Iterator[Row]:
    """One linear predictor serves all families, on 80 target rows and 600 of a source."""
    rng, times = np.random.default_rng(0), {}
    X = rng.normal(size=(DRAWS, 680, 20))
    eta = X @ (0.7 * 0.75 ** np.arange(20))
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, eta.shape)
    scores = np.stack([eta, X[..., 1], 0 * eta], axis=2) + rng.gumbel(size=(*eta.shape, 3))
    cases = {
        "binomial": (cstl.TransferClassifier(), eta + rng.logistic(size=eta.shape) > 0),
        "cox": (cstl.TransferSurvival(), np.stack([np.minimum(time, end), time < end], axis=2)),
        "gamma": (cstl.AutoTransfer(family="gamma"), rng.gamma(2, np.exp(eta))),
        "tweedie": (cstl.AutoTransfer(family="tweedie"), rng.gamma(rng.poisson(np.exp(eta)))),
        "ordinal": (
            cstl.TransferClassifier(ordered=True),
            np.searchsorted([-1, 0, 1], eta + rng.logistic(size=eta.shape)),
        ),
        "three classes, for each of 2 predictors": (cstl.TransferClassifier(), scores.argmax(2)),
    }
    for name, (model, ys) in cases.items():
        fits = (
            partial(model.fit, A[:80], y[:80], (A[80:], y[80:])) for A, y in zip(X, ys, strict=True)
        )
        times[name] = mean(map(seconds, fits)) / (1 + name.startswith("three"))
    binary = times.pop("binomial")
    for name, time_taken in times.items():
        yield comparison(f"A fit, {name}", time_taken, "a binary one", binary)


def _five_methods(draw: Draw) -> None:
    with cstl.LassoCache():  # as in a worker, but empty at the start
        for estimator in (cstl.TargetLasso, cstl.TransLasso, cstl.TransGLM, cstl.CSTL):
            estimator().fit(*draw.target, source=draw.source)
    cstl.oracle(draw.target, draw.source, draw.beta, draw.theta)


def _peer(command: tuple, X: np.ndarray, y: np.ndarray, family: str) -> list[float]:
    """Its seconds and, if it takes our folds, its chosen penalty."""
    folds = folds_for(check_dataset((X, y), "target", FAMILIES[family]), 10, 0)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        np.savetxt(file.name, np.c_[1 + folds, y, X], delimiter=",")
        printed = subprocess.check_output(
            [*command, file.name, family], env=os.environ | ONE_THREAD
        )
        return list(map(float, printed.split()))
