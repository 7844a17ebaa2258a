"""Compiling the large kernels side by side. Run as a script, this module compiles one group."""

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pkgutil import resolve_name

import numpy as np
from joblib import cpu_count

from cstl._compiling.kernels import is_cold

# By method, the groups of kernels that a fit needs after its Lasso.
LATER_KERNELS = {"auto": ("sampler",), "bayesian_cstl": ("sampler",), "cstl": ("solver",)}
# Each process imports only the group that it needs, as the others would delay it by a second.
_KERNELS = {
    "lasso": "cstl._solvers.lasso.active_set:follow_paths",
    "solver": "cstl._solvers.fusion.polish:polish",
    "sampler": "cstl._solvers.sampler.sweep:run_sweeps",
}
_considered: set[str] = set()


def compile_ahead(groups: Iterable[str], n_jobs: int | None = None) -> None:
    """Start a process for each group that is not in the cache, if there is a core to spare."""
    is_alone = n_jobs == 1 or (n_jobs is None and os.environ.get("OMP_NUM_THREADS") == "1")
    for group in set(groups) - _considered:
        _considered.add(group)
        if not is_alone and is_cold(resolve_name(_KERNELS[group])) and cpu_count() > 1:
            with suppress(OSError):  # then the fit compiles it when it gets there
                helper = subprocess.Popen(
                    [sys.executable, "-Pm", __name__, group],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                atexit.register(_end, helper)


def _end(helper: subprocess.Popen[bytes]) -> None:
    helper.terminate()
    helper.wait()


def _compile(group: str) -> None:
    """Run the smallest problem that needs this group of kernels."""
    from cstl._core.data.dataset import Dataset
    from cstl._core.data.domain import own_units

    data = Dataset(np.eye(12), np.arange(12.0))
    if group == "lasso":
        from cstl._solvers.lasso.selection import tuned_lasso

        tuned_lasso(data, 0, True)
    elif group == "sampler":
        from cstl._solvers.lasso.start import Start
        from cstl._solvers.sampler.chains import Sampler, Schedule

        start = Start(data, own_units(data, True), np.zeros(data.d), 1.0)
        Sampler([], True).sample(start, Schedule(1, 16, 16), 0)
    else:
        from cstl._solvers.fusion.solve import solve

        solve((data.X, data.y), (data.X, data.y), 0.1, 0.1)


if __name__ == "__main__":
    gc.disable()
    _compile(sys.argv[1])
