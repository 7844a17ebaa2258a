"""Kernels compile, are cached, and are compiled again when their source changes."""

import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numba
import pytest
from numba.core.caching import CacheImpl

import cstl
from cstl import _waiting
from cstl._compiling.kernels import kernel


def test_a_kernel_works_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    @kernel
    def double(x):
        return 2 * x

    assert double(3) == 6
    assert double.stats.cache_path is None


def test_a_change_to_a_called_function_reaches_the_cached_kernel(tmp_path):
    shutil.copytree(
        Path(cstl.__file__).parent, tmp_path / "cstl", ignore=lambda *_: ["__pycache__"]
    )
    (tmp_path / "cstl/_probe.py").write_text(
        "from cstl._compiling.kernels import kernel\n"
        "from cstl._core.numerics.linalg import row_start\n"
        "@kernel\ndef probe(): return row_start(3)"
    )
    code = "from cstl._probe import probe; print(probe(), len(probe.stats.cache_hits))"
    run = partial(subprocess.check_output, [sys.executable, "-Bc", code], cwd=tmp_path, text=True)
    assert (run().split(), run().split()) == (["6", "0"], ["6", "1"])
    called = tmp_path / "cstl/_core/numerics/linalg.py"
    called.write_text(called.read_text().replace("(index + 1) // 2", "(index + 1) // 4"))
    assert run().split() == ["3", "0"]


def test_of_two_processes_only_one_compiles(tmp_path):
    code = "from cstl._core.numerics.columns import np, rows_equal_to, _compare_rows as kernel; "
    code += "rows_equal_to(np.eye(2), 0); print(len(kernel.stats.cache_misses))"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    racing = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(2)]
    assert sorted(int(process.communicate()[0]) for process in racing) == [0, 1]


def test_without_the_systems_locks_no_marker_is_waited_for(tmp_path):
    (tmp_path / "probe.py").write_text(
        "import cstl._compiling.kernels as c\n@c.kernel\ndef probe(): return 1"
    )
    (tmp_path / "__pycache__").mkdir()
    (tmp_path / "__pycache__/probe.lock").write_text("4242\nanother-host\n")
    code = """
import errno, fcntl
def refuse(*_): raise OSError(errno.ENOSYS, "no locks")
fcntl.flock = refuse
from probe import probe; print(probe())"""
    assert (
        int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, timeout=100)) == 1
    )


def test_a_failed_write_or_a_damaged_file_is_only_a_miss(tmp_path):
    probe = tmp_path / "probe.py"
    source = "from cstl._compiling.kernels import kernel\n@kernel\ndef probe(): return {}"
    prelude = "import cstl._compiling.digest as c, pathlib; c._ROOT = pathlib.Path.cwd(); "
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "

    def run(before=""):
        code = f"{prelude}{before}from probe import probe; print(probe())"
        return int(subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path))

    probe.write_text(source.format(1))
    assert run() == 1
    probe.write_text(source.format(2))
    assert run(limit) == 2
    assert not list(tmp_path.glob("__pycache__/*.nbc"))
    assert run() == 2
    for suffix in "nbi", "nbc":
        (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
        file.write_bytes(b"")
        assert run() == 2
        assert file.stat().st_size


def test_the_users_own_kernels_can_call_what_numba_compiled_for_ours(tmp_path):
    code = """
import numba, numpy as np, cstl._compiling.kernels as c
def total(n): return np.zeros(n).sum() + max(n, 2)
print(c.kernel(total)(3), numba.njit(total)(4))
"""
    (tmp_path / "mixed.py").write_text(code)
    assert subprocess.check_output([sys.executable, tmp_path / "mixed.py"]).split() == [
        b"3.0",
        b"4.0",
    ]


BREAKAGES = {
    "a class is gone": "import numba.core.codegen as c; del c.JITCodeLibrary",
    "a method has changed": "import cstl._compiling.linking as k; k._Library.finalize = None",
    "the cache has changed": "import cstl._compiling.shortcuts as s; s._Cache.__init__ = None",
    "an untested release": "import cstl._compiling.kernels as k; k._NEWEST_TESTED = (0, 1)",
}
SMALL = """
from cstl._core.numerics.linalg import dot
from cstl._compiling.kernels import allocation_free_kernel
@allocation_free_kernel
def square(x): return dot(x, x)
assert square(np.arange(4.0)) == 14
print(len(square.stats.cache_hits))
"""
WHOLE = """
from sklearn.linear_model import Lasso
X = np.random.default_rng(0).normal(size=(60, 30))
X, y = (X - X.mean(0)) / X.std(0), X[:, 0] - X[:, 1] + X[:, 29] ** 2
ours = cstl.TargetLasso().fit(X, y)
assert np.allclose(ours.coef_, Lasso(ours.lambda_, tol=1e-12).fit(X, y).coef_, atol=1e-7)
for estimator in cstl.CSTL(), cstl.AutoTransfer():
    assert np.allclose(estimator.fit(X, y, source=(X[::-1], y[::-1])).coef_[:2], [1, -1], atol=0.5)
print("right")
"""


def with_broken_numba(folder, breakage, code):
    if not (folder / "probe.py").exists():  # older releases of numba go by the time of writing
        (folder / "probe.py").write_text(f"import cstl, numpy as np; {BREAKAGES[breakage]}{code}")
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, folder / "probe.py"], env=variables)


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_kernels_compile_and_are_cached_without_numbas_private_classes(tmp_path, breakage):
    assert [int(with_broken_numba(tmp_path, breakage, SMALL)) for _ in range(2)] == [0, 1]


@pytest.mark.slow
def test_whole_fits_are_right_without_numbas_private_classes(tmp_path):
    assert with_broken_numba(tmp_path, "an untested release", WHOLE).split() == [b"right"]


def test_the_shortcuts_work_with_the_installed_numba():
    """If this fails, all results still hold, but the first fit takes several times as long."""
    from numba.core.registry import cpu_target

    from cstl._compiling import kernels

    if tuple(numba.version_info[:2]) > kernels._NEWEST_TESTED:
        pytest.skip("The shortcuts were not tested with this numba, and are off.")
    assert isinstance(kernel(lambda: 1)._cache, kernels._shortcuts()._Cache)
    assert kernels._shortcuts()._can_link(cpu_target.target_context)


def test_only_a_long_wait_is_announced(monkeypatch, caplog):
    monkeypatch.setattr(_waiting, "_PATIENCE", 60)
    with _waiting.announced("Quick."):
        pass
    monkeypatch.setattr(_waiting, "_PATIENCE", 0)
    with _waiting.announced("Slow."):
        deadline = time.monotonic() + 30
        while not caplog.messages and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.messages == ["Slow."]
