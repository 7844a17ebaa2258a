from numba.core.caching import CacheImpl

from cstl._compile import kernel


def test_a_kernel_works_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    @kernel
    def double(x):
        return 2 * x

    assert double(3) == 6
    assert double.stats.cache_path is None
