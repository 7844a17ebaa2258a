"""AutoTransfer's time beside other Gaussian processes, and beside the latest release."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from benchmarks.measuring import Row, comparison, duration
from benchmarks.released import RELEASE, ROOT, unpacked
from cstl import AutoTransfer

COLUMNS, TARGET_ROWS, DRAWS = 10, 40, {500: 3, 5000: 1}
Sample = tuple[np.ndarray, np.ndarray]
Predict = Callable[[np.ndarray], np.ndarray]


def friedman(rng: np.random.Generator, n: int, domain: int) -> Sample:
    """Friedman's first function. Each domain has its own intercept, and its own fourth slope."""
    X = rng.random((n, COLUMNS))
    mean = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 5 * X[:, 4]
    return X, mean + (10 + (0, 1, -1)[domain]) * X[:, 3] + domain + rng.normal(size=n)


def measure_peers() -> Iterator[list[str]]:
    """All have a Matérn kernel with a relevance for each column, and are told each row's domain."""
    yield ["Rows", "Method", "Time", "Over ours", "Test MSE"]
    for rows, draws in DRAWS.items():
        runs_by_method: dict[str, list[tuple[float, float]]] = {}
        for rng in np.random.default_rng(0).spawn(draws):
            sizes = TARGET_ROWS, *[(rows - TARGET_ROWS) // 2] * 2
            domains = [friedman(rng, n, k) for k, n in enumerate(sizes)]
            (X, y), limit = friedman(rng, 2000, 0), np.inf
            _ours(domains, limit)  # compiles
            for name, fit in _METHODS.items():
                if name == "GPBoost, exact" and rows > 1000:
                    continue
                start = time.perf_counter()
                with warnings.catch_warnings(action="ignore"):
                    predict = fit(domains, limit)
                seconds = time.perf_counter() - start
                loss = float(np.mean((predict(X) - y) ** 2)) if predict else np.nan
                runs_by_method.setdefault(name, []).append((seconds, loss))
                limit = seconds if rows > 1000 else limit  # scikit-learn would take very long
        ours = np.mean(runs_by_method["AutoTransfer"], axis=0)[0]
        for name, runs in runs_by_method.items():
            seconds, loss = np.mean(runs, axis=0)
            over, mse = ("over ", "stopped") if np.isnan(loss) else ("", f"{loss:.2f}")
            yield [f"{rows:,}", name, over + duration(seconds), f"{over}{seconds / ours:.1f}", mse]


def _ours(domains: list[Sample], limit: float) -> Predict:
    return AutoTransfer(nonlinear=True).fit(*domains[0], source=domains[1:]).predict


def _stacked(domains: list[Sample]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    marks = np.eye(len(domains)).repeat([len(y) for _, y in domains], axis=0)
    return np.vstack([X for X, _ in domains]), marks, np.concatenate([y for _, y in domains])


def _as_target(X: np.ndarray) -> np.ndarray:
    return np.tile([1.0, 0, 0], (len(X), 1))


def _gpboost(approximation: str) -> Callable[[list[Sample], float], Predict]:
    def fit(domains: list[Sample], limit: float) -> Predict:
        import gpboost

        X, marks, y = _stacked(domains)
        options = {"cov_function": "matern_ard", "cov_fct_shape": 1.5, "num_parallel_threads": 1}
        model = gpboost.GPModel(gp_coords=X, gp_approx=approximation, **options)
        model.fit(y=y, X=np.column_stack([marks[:, 1:], X, np.ones(len(X))]))
        return lambda new: model.predict(
            gp_coords_pred=new,
            X_pred=np.column_stack([_as_target(new)[:, 1:], new, np.ones(len(new))]),
        )["mu"]

    return fit


def _scikit_learn(domains: list[Sample], limit: float) -> Predict | None:
    X, marks, y = _stacked(domains)
    deadline = time.perf_counter() + limit

    def optimiser(objective: Callable, start: np.ndarray, bounds: np.ndarray) -> tuple:
        def timed(point: np.ndarray) -> tuple:
            if time.perf_counter() > deadline:
                raise TimeoutError
            return objective(point)

        optimum = minimize(timed, start, method="L-BFGS-B", jac=True, bounds=bounds)
        return optimum.x, optimum.fun

    smooth = kernels.Matern(np.ones(COLUMNS + len(domains)), nu=1.5)
    kernel = kernels.ConstantKernel() * smooth + kernels.WhiteKernel(0.1)
    model = GaussianProcessRegressor(kernel, optimizer=optimiser, normalize_y=True)
    try:
        model.fit(np.hstack([X, marks]), y)
    except TimeoutError:
        return None
    return lambda new: model.predict(np.hstack([new, _as_target(new)]))


_METHODS = {
    "AutoTransfer": _ours,
    "GPBoost, exact": _gpboost("none"),
    "GPBoost, Vecchia": _gpboost("vecchia"),
    "scikit-learn": _scikit_learn,
}
_TIMED = """
import sys, time, numpy as np, cstl
family, nonlinear, n_t, n_s, count, d = sys.argv[1], *map(int, sys.argv[2:])
rng = np.random.default_rng(0)
coef = rng.normal(size=d) * (np.arange(d) < 20) / 4
def domain(n):
    X = rng.normal(size=(n, d))
    y = X @ coef + np.abs(X[:, 0]) + rng.normal(size=n)
    return X, y if family == "gaussian" else 1.0 * (y > 1)
times = []
for _ in range(4):
    target, sources, start = domain(n_t), [domain(n_s) for _ in range(count)], time.perf_counter()
    cstl.AutoTransfer(family=family, nonlinear=bool(nonlinear)).fit(*target, source=sources)
    times.append(time.perf_counter() - start)
print(np.mean(times[1:]))
"""
_SHAPES = [
    ("gaussian", 40, 300, 5, 20),
    ("binomial", 60, 300, 5, 20),
    ("gaussian", 40, 300, 5, 200),
    ("gaussian", 200, 500, 1, 600),
    ("gaussian", 100, 100_000, 1, 20),
]


def measure_release() -> Iterator[Row]:
    """The release needs LightGBM for its nonlinear fit."""
    with unpacked() as released:
        for nonlinear in (0, 1):
            for family, *shape in _SHAPES:
                command = [sys.executable, "-c", _TIMED, family, *map(str, (nonlinear, *shape))]
                ours, theirs = (
                    float(subprocess.check_output(command, cwd=root, env=_one_thread(root)))
                    for root in (ROOT, released)
                )
                work = "{} target rows, {:,} in each of {} sources, {} columns".format(*shape)
                kind = "Nonlinear" if nonlinear else "Linear"
                yield comparison(f"{kind}, {family}: {work}", ours, RELEASE, theirs)


def _one_thread(root: object) -> dict[str, str]:
    return os.environ | {
        "PYTHONPATH": str(root),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
