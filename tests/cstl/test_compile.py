import os
import subprocess
import sys

from numba.core.caching import CacheImpl

from cstl._compile import kernel


def test_a_kernel_works_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    @kernel
    def double(x):
        return 2 * x

    assert double(3) == 6
    assert double.stats.cache_path is None


def test_processes_share_an_empty_cache(tmp_path):
    code = "import cstl; print(cstl._data.columns.rows_equal_to(cstl._data.columns.np.eye(2), 0))"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    racing = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(2)]
    assert [process.communicate()[0].strip() for process in racing] == [b"[ True False]"] * 2
    assert list(tmp_path.rglob("*.nbi"))
