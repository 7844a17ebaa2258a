"""Whole fits at the paper's size, against glmnet and scikit-learn."""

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
from cstl._lasso.selection import random_folds
from sims import Draw
from sims._common.environment import ONE_THREAD

DRAWS = 8


def measure_lasso() -> Iterator[Row]:
    probe = ["Rscript", "-e", "library(glmnet)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        yield Row("10-fold Lasso", "skipped: R's glmnet is not installed")
        return
    for domain in ("target", "source"):
        samples = [getattr(setting4(replicate), domain) for replicate in range(DRAWS)]
        ours = [seconds(partial(cstl.TargetLasso().fit, *sample), 5) for sample in samples]
        theirs, penalties = np.array([_glmnet(*sample) for sample in samples]).T
        chosen = [cstl.TargetLasso().fit(*sample).lambda_ for sample in samples]
        work = "10-fold Lasso, {} × {}".format(*samples[0][0].shape)
        same = f"same penalty in {np.isclose(chosen, penalties).sum()} of {DRAWS} draws"
        yield comparison(work, mean(ours), f"`cv.glmnet` ({same})", theirs.mean())


def measure_estimators() -> Iterator[Row]:
    draws = [setting4(replicate) for replicate in range(DRAWS)]
    fits = {
        "`CSTL().fit`": lambda draw: cstl.CSTL().fit(*draw.target, source=draw.source),
        "A replicate with the paper's five methods": _five_methods,
        "`BayesianCSTL().fit`": lambda d: cstl.BayesianCSTL().fit(*d.target, source=d.source),
    }
    # Draw by draw, so that a change in the machine's pace falls on both sides.
    times = [[two_sklearn_fits(d), *(seconds(partial(f, d)) for f in fits.values())] for d in draws]
    theirs, *ours = np.mean(times, axis=0)
    for work, time_taken in zip(fits, ours, strict=True):
        yield comparison(work, time_taken, "two `LassoCV(cv=10)` fits", theirs)


def _five_methods(draw: Draw) -> None:
    with cstl.LassoCache():  # as in a worker, but empty at the start
        for estimator in (cstl.TargetLasso, cstl.TransLasso, cstl.TransGLM, cstl.CSTL):
            estimator().fit(*draw.target, source=draw.source)
    cstl.oracle(draw.target, draw.source, draw.beta, draw.theta)


def _glmnet(X: np.ndarray, y: np.ndarray) -> list[float]:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        np.savetxt(file.name, np.c_[1 + random_folds(len(y), 10, 0), y, X], delimiter=",")
        command = ["Rscript", Path(__file__).with_name("glmnet.R"), file.name]
        return list(
            map(float, subprocess.check_output(command, env=os.environ | ONE_THREAD).split())
        )
